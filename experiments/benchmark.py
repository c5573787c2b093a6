"""Time 100,000 bootstrap replicates of removal `mqle` on the darters, beside three baselines.

    python experiments/benchmark.py        (needs the `bench` extra)

Every way draws its own replicates and solves them in float64. The ways take turns, so that a busy
machine slows them alike. Exits with 1 if a target is missed or the ways disagree.
"""

import os
import platform
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numba
import numpy as np
from scipy.optimize import fsolve

import jaxcap as jc

jax.config.update("jax_enable_x64", True)

REPLICATES, SCIPY_REPLICATES, ROUNDS = 100_000, 1000, 15
DARTERS = jc.datasets.load("darters")
N_HAT = float(jc.removal.mqle(DARTERS).N)
CELLS = np.append(DARTERS.catch, N_HAT - DARTERS.seen) / N_HAT
START = np.array([N_HAT, 0.175])


def equations(theta, u):
    """Chao and Chang's 2.9, for NumPy or JAX."""
    left = theta[0] - (u.cumsum() - u)
    residual = u - left * theta[1]
    return (residual / left).sum(), residual.sum()


def numpy_draws(seed, count):
    return np.random.default_rng(seed).multinomial(round(N_HAT), CELLS, count)[:, :-1]


def scipy_loop(seed):
    return np.array(
        [
            fsolve(equations, START, args=(u,), full_output=True)[0][0]
            for u in numpy_draws(seed, SCIPY_REPLICATES)
        ]
    )


@jax.jit
def plain_jax(seed):
    def solve(u):
        def residual(theta):
            return jnp.stack(equations(theta, u))

        def advance(state):
            theta, _, count = state
            step = -jnp.linalg.solve(jax.jacfwd(residual)(theta), residual(theta))
            size = jnp.abs(step / theta).max()
            return theta + step * jnp.minimum(1, 0.25 / size), size, count + 1

        return jax.lax.while_loop(lambda s: (s[1] > 1e-8) & (s[2] < 50), advance, (START, 1.0, 0))[0][0]

    keys = jax.random.split(jax.random.key(seed), REPLICATES)
    draws = jax.vmap(lambda key: jax.random.multinomial(key, float(round(N_HAT)), CELLS))(keys)
    return jax.vmap(solve)(draws[:, :-1])


@numba.njit(error_model="numpy")
def scalar_newton(draws, start):
    """Solve sum u_k / (N - D_(k-1)) = t D / sum (N - D_(k-1)) for each row."""
    result = np.empty(len(draws))
    for i, u in enumerate(draws):
        N, t = start, len(u)
        for _ in range(50):
            removed = value = slope = exposed = 0.0
            for k in range(t):
                left = N - removed
                share = u[k] / left
                value, slope, exposed, removed = (
                    value + share,
                    slope - share / left,
                    exposed + left,
                    removed + u[k],
                )
            value, slope = value - t * removed / exposed, slope + t * t * removed / exposed**2
            step = -value / (
                slope + 2 * value / N
            )  # Newton on N^2 times the equation, which is nearly linear
            N = max(N + step, (N + removed) / 2)
            if abs(step) < 1e-8 * N:
                break
        result[i] = N
    return result


def compiled_loop(seed):
    return scalar_newton(numpy_draws(seed, REPLICATES), N_HAT)


def jaxcap(seed, data=DARTERS):
    return jc.bootstrap(jc.removal.mqle, data, key=jax.random.key(seed), replicates=REPLICATES).samples


def peak_memory_of_a_million():
    """In MiB, for the whole of a new process."""
    program = (
        "import jax, jaxcap as jc; jax.config.update('jax_enable_x64', True);"
        "jc.bootstrap(jc.removal.mqle, jc.datasets.load('darters'), key=jax.random.key(0), replicates=10**6)"
        ".interval().block_until_ready();"
        "print([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    )
    return int(subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout) / 1024


def compilations_for_new_data():
    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    jaxcap(1, jc.Removals([90, 70, 44, 40, 31, 20, 18], [2, 2, 1.5, 2, 2, 1.5, 2])).block_until_ready()
    return sum("backend_compile" in name for name in events)


def main():
    inside_jit = jax.jit(jaxcap)
    ways = {
        "SciPy loop": scipy_loop,
        "plain JAX": plain_jax,
        "compiled loop": compiled_loop,
        "jaxcap": jaxcap,
        "  inside jit": lambda seed: inside_jit(seed, DARTERS),
    }
    samples = {name: np.asarray(way(0)) for name, way in ways.items()}  # this also compiles
    times = {name: [] for name in ways}
    for seed in range(ROUNDS):
        for name, way in ways.items():
            start = time.perf_counter()
            count = len(np.asarray(way(seed)))
            times[name].append((time.perf_counter() - start) * REPLICATES / count)

    print(f"{platform.machine()}, {os.cpu_count()} cores, JAX {jax.__version__}; medians of {ROUNDS} rounds")
    print(f"{'':14}{'ms':>9}{'/ jaxcap':>10}{'mean N':>9}{'s.e.':>7}")
    ratio = {name: np.median(np.divide(times[name], times["jaxcap"])) for name in ways}
    for name, N in samples.items():
        print(
            f"{name:14}{1000 * np.median(times[name]):9.0f}{ratio[name]:10.1f}{N.mean():9.1f}{N.std():7.1f}"
        )

    ours = samples["jaxcap"]
    agree = all(abs(N.mean() - ours.mean()) < 6 * ours.std() / len(N) ** 0.5 for N in samples.values())
    compilations = compilations_for_new_data()
    targets = {
        "the ways agree": agree,
        "no slower than the compiled loop": ratio["compiled loop"] >= 1,
        "at least 10 times faster than plain JAX": ratio["plain JAX"] >= 10,
        f"new data of the same shape compile nothing ({compilations} compilations)": compilations == 0,
    }
    if sys.platform == "linux":
        peak = peak_memory_of_a_million()
        targets[f"a million replicates stay under 1 GiB ({peak:.0f} MiB)"] = peak < 1024
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
