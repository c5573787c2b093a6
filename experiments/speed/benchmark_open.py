"""Time the open-population bootstrap beside a NumPy loop, and measure large studies.

    python experiments/speed/benchmark_open.py        (needs Linux for memory)

Exits with 1 if a target is missed or the two ways disagree.
"""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np

import jaxcap as jc

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
import reference_open as reference

jax.config.update("jax_enable_x64", True)

REPLICATES, LOOP_REPLICATES, ROUNDS = 1000, 8, 5
AT = np.linspace(1, 34, 130)
LOCAL = partial(jc.openpop.local, window=4, model="Mh", at=AT)


def study(animals, occasions):
    """Histories of this many animals seen, born throughout the study."""
    rng, parts = np.random.default_rng(0), []
    while sum(map(len, parts)) < animals:
        x = reference.simulate(rng, 20_000 // occasions, occasions, rng.beta(3, 5, (2000, 1)), 2000, 0.9)
        parts.append(x[x.any(axis=1)])
    return np.concatenate(parts)[:animals]


def numpy_loop(x, seed):
    rows, counts = np.unique(x, axis=0, return_counts=True)
    draws = np.random.default_rng(seed).multinomial(len(x), counts / len(x), LOOP_REPLICATES).astype(float)
    return np.array([[reference.local(rows, draw, t, 4, "Mh") for t in AT] for draw in draws])


def jaxcap(x, seed):
    boot = jc.bootstrap(LOCAL, jc.Histories(x), key=jax.random.key(seed), replicates=REPLICATES)
    return np.asarray(boot.samples)


def large(animals, occasions):
    """Seconds to compile; to estimate; and to fit with 200 replicates, compiling too. Then the peak MiB."""
    data, seconds = jc.Histories(study(animals, occasions)), []
    for run in [lambda: jc.openpop.local(data, model="Mh").N.block_until_ready()] * 4 + [
        lambda: jc.fit(data, "openpop.local", model="Mh")
    ]:
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1024
    print(seconds[0] - min(seconds[1:4]), min(seconds[1:4]), seconds[4], peak)


def main():
    x = study(2000, 34)
    theirs, ours = numpy_loop(x, 0), jaxcap(x, 0)  # this also compiles
    gap = np.abs(theirs.mean(axis=0) - ours.mean(axis=0)) / ours.std(axis=0) * LOOP_REPLICATES**0.5
    times = np.empty((ROUNDS, 2))
    for seed in range(ROUNDS):
        for i, way in enumerate((numpy_loop, jaxcap)):
            start = time.perf_counter()
            count = len(way(x, seed))
            times[seed, i] = (time.perf_counter() - start) * REPLICATES / count
    ratio = np.median(times[:, 0] / times[:, 1])
    print("1,000 replicates: NumPy loop {:.0f} ms, jaxcap {:.0f} ms".format(*1000 * np.median(times, axis=0)))
    targets = {
        "the ways agree": gap.max() < 5,
        f"at least 100 times faster than the loop ({ratio:.0f})": ratio >= 100,
    }

    results = {}
    for size in [(10_000, 500), (100_000, 50), (100_000, 500)]:
        results[size] = [
            float(x) for x in subprocess.check_output([sys.executable, __file__, *map(str, size)]).split()
        ]
        line = "{:,} animals on {} occasions: compile {:.1f} s, estimate {:.2f} s, fit {:.1f} s, {:.0f} MiB"
        print(line.format(*size, *results[size]))
    most = results.pop((100_000, 500))
    targets["the largest stays within 4 GiB"] = most[3] < 4096
    for size, less in results.items():
        growth = f"estimate {most[1] / less[1]:.1f}, fit {most[2] / less[2]:.1f}"
        targets[f"ten times {size} takes at most 12 times as long ({growth})"] = (
            max(most[1] / less[1], most[2] / less[2]) <= 12
        )
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(large(*map(int, sys.argv[1:])) if sys.argv[1:] else main())
