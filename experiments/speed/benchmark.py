"""Time the removal bootstrap and a nested study beside loops that do the same work.

    python experiments/speed/benchmark.py        (needs the `bench` extra)

Every way draws its own replicates and solves them in float64. The ways take turns, so that a busy
machine slows them alike. jaxcap uses a GPU if JAX finds one.
Exits with 1 if a target is missed or the ways disagree.
"""

import platform
import subprocess
import sys
import time
from functools import partial

import jax
import loops
import numpy as np
import plain_vmap

import jaxcap as jc
from jaxcap.core.system.process import cores

jax.config.update("jax_enable_x64", True)

REPLICATES, ROUNDS = 100_000, 15
DARTERS = jc.datasets.load("darters")
UNEVEN = jc.Removals([180, 170, 45, 120, 33, 62, 75], [1, 1.5, 0.5, 1.5, 0.5, 1, 1.5])
METHODS = {"mqle": loops.MQLE, "cmle": loops.CMLE, "umle": loops.UMLE}
EFFORT, RATES = np.array([1, 1.5, 0.5, 1.5, 0.5]), np.full(400, 0.3)  # Chao and Chang's trial 2
FIVE = ["mqle", "cmle", "coverage", "coverage_h", "mqle_h"]


def ours(seed, method="mqle", data=DARTERS, replicates=REPLICATES):
    key = jax.random.key(seed)
    return jc.bootstrap(getattr(jc.removal, method), data, key=key, replicates=replicates).samples


def compiled_loop(method, data, replicates):
    estimate = getattr(jc.removal, method)(data)
    N, rate = float(estimate.N), float(estimate.params["rate"])

    def run(seed):
        draws = loops.draws(np.random.default_rng(seed), data.catch, N, replicates)
        if data is UNEVEN:
            return loops.any_effort(draws, np.array(data.effort), rate, METHODS[method])
        return (
            loops.mqle_equal(draws, N)
            if method == "mqle"
            else loops.likelihood_equal(draws, N, METHODS[method])
        )

    return run


def scipy_loop(seed):
    return loops.by_scipy(
        loops.draws(np.random.default_rng(seed), DARTERS.catch, 900.09, 1000), [900, 0.175]
    )[:, 0]


def plain_jax(seed):
    return plain_vmap.bootstrap(jax.random.key(seed), REPLICATES)


def our_study(seed):
    """The lower limit of each of five estimators, in each of 200 runs. The rest is computed too."""
    study = jc.study(
        lambda key: jc.simulate.removal(key, RATES, EFFORT),
        {name: getattr(jc.removal, name) for name in FIVE},
        key=jax.random.key(seed),
        runs=200,
        truth=400,
        bootstrap=1000,
        progress=False,
    )
    return np.transpose([result.ci[:, 0] for result in study.values()])


def study_loop(seed, runs=200, scipy=False):
    def fit(draws, i, N):
        if i > 1 and scipy:
            return np.array([loops.by_coverage(u, EFFORT, i - 2) for u in draws])
        if scipy:
            return loops.by_scipy(draws, [N, 0.3], EFFORT, i)[:, 0]
        return loops.coverages(draws, EFFORT, i - 2) if i > 1 else loops.any_effort(draws, EFFORT, 0.3, i)

    rng, results = np.random.default_rng(seed), np.empty((runs, 5, 3))
    for run in range(runs):
        left = np.sum(rng.random((400, 1)) < np.cumprod(1 - np.outer(RATES, EFFORT), axis=1), axis=0)
        catch = -np.diff(left, prepend=400)
        for i in range(5):
            N = fit(catch[None], i, 400)[0]
            samples = fit(loops.draws(rng, catch, N, 1000), i, N)
            samples = np.sort(samples[np.isfinite(samples)])
            results[run, i] = samples.std(), samples[len(samples) // 40], samples[-1 - len(samples) // 40]
    return results[..., 1]


def race(job, mine, rivals, rounds=ROUNDS, like=None, clock="wait"):
    """Print our time over each rival's, and give what was missed. A rival may do a share of the job.

    Ours must agree with each rival, or if they solve other equations, with the way `like`.
    The targets are for the `clock`: the "wait", or "processor" time.
    """
    ways = {"jaxcap": mine} | {name: way for name, (way, _) in rivals.items()}
    values = {name: np.asarray(way(0)) for name, way in ways.items()}  # this also compiles
    times, missed = {name: [] for name in ways}, []
    for seed in range(rounds):
        for name, way in ways.items():
            start = np.array([time.perf_counter(), time.process_time()])
            count = len(np.asarray(way(seed)))
            spent = [time.perf_counter(), time.process_time()] - start
            times[name].append(spent * len(values["jaxcap"]) / count)
    for name, (_, most) in rivals.items():
        wait, processor = np.median(np.divide(times["jaxcap"], times[name]), axis=0)
        ms = " | ".join(f"{1000 * np.median(times[x], axis=0)[0]:,.1f}" for x in ("jaxcap", name))
        ratio, target = processor if clock == "processor" else wait, f"{most}, {clock}" if most else ""
        print(f"| {job} | {name} | {ms} | {wait:.3g} | {processor:.3g} | {target} |", flush=True)
        a, b = values["jaxcap"], values[name] if like is None else like(0)
        error = np.nanstd(a, axis=0) * np.sqrt(1 / len(a) + 1 / len(b))
        if not np.all(np.abs(np.nanmedian(a, axis=0) - np.nanmedian(b, axis=0)) < 6 * error):
            missed.append(f"{job}: {name} disagrees")
        if most and ratio > most:
            missed.append(f"{job}: {name}")
    return missed


def ten_million():
    """In a new process: the MiB held beyond the results, and the time against one million's."""

    def peak():
        with open("/proc/self/status") as lines:
            return next(int(line.split()[1]) for line in lines if "VmHWM" in line) / 1024

    def run(replicates):
        start = time.perf_counter()
        boot = jc.bootstrap(jc.removal.mqle, DARTERS, key=jax.random.key(0), replicates=replicates)
        return sum(
            x.nbytes for x in jax.tree.leaves(jax.block_until_ready(boot))
        ) / 2**20, time.perf_counter() - start

    results, _ = run(10**7)
    beyond = peak() - results
    run(10**6)
    print(beyond, np.median([run(10**7)[1] / np.mean([run(10**6)[1] for _ in range(5)]) for _ in range(5)]))


def compilations_for_new_data():
    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    ours(1, data=jc.Removals([90, 70, 44, 40, 31, 20, 18], [2, 2, 1.5, 2, 2, 1.5, 2])).block_until_ready()
    return sum("backend_compile" in name for name in events)


def heading():
    device = jax.devices()[0].device_kind  # a GPU, if JAX finds one
    print(f"{device}, {platform.machine()}, {cores()} cores, JAX {jax.__version__}; {ROUNDS} rounds\n")
    print(
        "| Job | Against | jaxcap, ms | It, ms | Wait | Processor | At most |\n|---|---|--:|--:|--:|--:|--:|"
    )


def verdict(missed):
    print("MISSED: " + "; ".join(missed) if missed else "Every target is met.")
    return int(bool(missed))


def main():
    heading()
    loop = "compiled loop"
    rivals = {loop: (compiled_loop("mqle", DARTERS, REPLICATES), 0.4), "plain JAX": (plain_jax, 0.1)}
    missed = race("The yardstick", ours, rivals | {"SciPy loop": (scipy_loop, 0.01)}, clock="processor")
    missed += race("Inside the caller's `jit`", jax.jit(ours), {loop: (rivals[loop][0], 0.8)})
    many = jc.Removals(100 * DARTERS.catch)
    rivals = {loop: (compiled_loop("mqle", many, REPLICATES), 0.5)}
    missed += race("100 times the fish", partial(ours, data=many), rivals, clock="processor")
    missed += race(
        "1,000 replicates", partial(ours, replicates=1000), {loop: (compiled_loop("mqle", DARTERS, 1000), 0)}
    )
    for method, data in [("cmle", DARTERS), ("umle", DARTERS), *((method, UNEVEN) for method in METHODS)]:
        job = f"`{method}`{', unequal effort' * (data is UNEVEN)}"
        missed += race(
            job, partial(ours, method=method, data=data), {loop: (compiled_loop(method, data, REPLICATES), 1)}
        )
    rivals = {loop: (study_loop, 1), "SciPy loop": (partial(study_loop, runs=2, scipy=True), 0.01)}
    missed += race("The nested study", our_study, rivals)

    if compilations := compilations_for_new_data():
        missed.append(f"new data of the same shape compiled {compilations} programs")
    if sys.platform == "linux":
        output = subprocess.run(
            [sys.executable, __file__, "ten million"], capture_output=True, check=True
        ).stdout
        beyond, ratio = map(float, output.split())
        print(f"\nTen million: {beyond:.0f} MiB beyond the results, and {ratio:.1f} times a million's time")
        missed += ["ten million: memory"] * (beyond >= 1024) + ["ten million: time"] * int(ratio > 11)
    return verdict(missed)


if __name__ == "__main__":
    sys.exit(ten_million() if sys.argv[1:] == ["ten million"] else main())
