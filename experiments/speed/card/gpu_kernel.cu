// The darters' bootstrap as a careful person would write it for CuPy: a thread for each replicate, which
// draws its catches and solves for N in float64. It has no safeguards and no statuses.

#define PASSES 7

// SplitMix64, whose state is a counter.
__device__ double uniform(unsigned long long &state) {
    unsigned long long z = state += 0x9E3779B97F4A7C15ULL;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL;
    return ((double)((z ^ (z >> 31)) >> 11) + 0.5) / 9007199254740992.0;
}

// Hormann's transformed rejection, BTRS. It is exact for p <= 1/2 and np >= 10, which the darters meet.
__device__ double binomial(unsigned long long &state, double n, double p) {
    double sd = sqrt(n * p * (1 - p)), b = 1.15 + 2.53 * sd, a = -0.0873 + 0.0248 * b + 0.01 * p;
    while (true) {
        double u = uniform(state) - 0.5, v = uniform(state), edge = 0.5 - fabs(u);
        double k = floor((2 * a / edge + b) * u + n * p + 0.5);
        if (edge >= 0.07 && v <= 0.92 - 4.2 / b) return k;
        if (k < 0 || k > n) continue;
        double mode = floor((n + 1) * p), hat = (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b);
        double log_ratio = lgamma(mode + 1) + lgamma(n - mode + 1) - lgamma(k + 1) - lgamma(n - k + 1);
        if (log(v * hat) <= log_ratio + (k - mode) * log(p / (1 - p))) return k;
    }
}

// `chances` has each pass's chance of capture for an animal that is left.
extern "C" __global__ void bootstrap(
    const double *chances, double start, unsigned long long seed, long long replicates, double *samples
) {
    long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= replicates) return;
    // Each replicate has 256 places of the sequence to itself, and uses about 16.
    unsigned long long state = ((seed << 40) + ((unsigned long long)i << 8)) * 0x9E3779B97F4A7C15ULL;
    double u[PASSES], uncaught = rint(start), N = start;
    for (int k = 0; k < PASSES; k++) uncaught -= u[k] = binomial(state, uncaught, chances[k]);

    // As `mqle_equal` in loops.py.
    for (int turn = 0; turn < 50; turn++) {
        double removed = 0, value = 0, slope = 0, exposed = 0;
        for (int k = 0; k < PASSES; k++) {
            double left = N - removed, share = u[k] / left;
            value += share;
            slope -= share / left;
            exposed += left;
            removed += u[k];
        }
        value -= PASSES * removed / exposed;
        slope += PASSES * PASSES * removed / (exposed * exposed);
        double step = -value / (slope + 2 * value / N);
        N = fmax(N + step, (N + removed) / 2);
        if (fabs(step) < 1e-8 * N) break;
    }
    samples[i] = N;
}
