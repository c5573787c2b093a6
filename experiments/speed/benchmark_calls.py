"""What it costs to trace a user's function on every call, and whether a thousand calls hold on to memory.

python experiments/speed/benchmark_calls.py
"""

import gc
import resource
import statistics
import sys
import time
from pathlib import Path

import jax
import numpy as np

import jaxcap as jc

sys.path.append(str(Path(__file__).parents[1] / "peers"))
from textbook import removal

KEY, RNG = jax.random.key(0), np.random.default_rng(0)


def catches():
    return jc.Removals(RNG.poisson([90, 60, 40]))


def start(data):
    return {"N": jc.above(data.seen, 2 * data.seen), "p": jc.probability(0.2)}


MORAN = jc.ml_estimator(removal, start)
JITTED = jax.jit(MORAN)

# Each job, and the same work with no tracing.
JOBS = {
    "A likelihood on new data": (lambda: MORAN(catches()), lambda: JITTED(catches())),
    "A bootstrap with a new lambda": (
        lambda: jc.bootstrap(lambda data: jc.removal.mqle(data), catches(), key=KEY),
        lambda: jc.bootstrap(jc.removal.mqle, catches(), key=KEY),
    ),
}


def milliseconds(job):
    began = time.perf_counter()
    jax.block_until_ready(job())
    return 1000 * (time.perf_counter() - began)


def mebibytes():
    gc.collect()
    with open("/proc/self/statm") as pages:
        return int(pages.read().split()[1]) * resource.getpagesize() / 2**20


def main():
    jax.config.update("jax_enable_x64", True)
    for name, pair in JOBS.items():
        for job in pair * 2000:  # until JAX's own caches are full
            job()
        before = mebibytes()
        ours, bare = map(
            statistics.median, zip(*([*map(milliseconds, pair)] for _ in range(1000)), strict=True)
        )
        print(f"{name}: {ours:.1f} ms against {bare:.1f}; 1,000 calls add {mebibytes() - before:.1f} MiB")


if __name__ == "__main__":
    main()
