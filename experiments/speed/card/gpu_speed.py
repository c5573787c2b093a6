"""The jobs that `gpu.py` times, in float64 and with their draws. Results stay where they were computed."""

import time
import traceback
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import plain_vmap
from gpu_checks import DARTERS, GRID, QUASI, TRAPPED, on

import jaxcap as jc

KERNEL = Path(__file__).with_name("gpu_kernel.cu")
THREADS = 256  # in one of its blocks
ROUNDS, ENOUGH = 15, 3.0  # a way stops after so many calls, or seconds
WAYS = OURS, VMAP, CUPY, CPU = "jaxcap", "plain vmap", "CuPy kernel", "jaxcap on the CPU"
HEADER = (
    "| Job | jaxcap, ms | Plain `vmap`, ms | CuPy kernel, ms | jaxcap on the CPU, ms "
    "| First call, s: jaxcap, `vmap` | Peak memory, MiB |\n|---|--:|--:|--:|--:|--:|--:|"
)


# Each way takes a size and a key, and gives first the numbers by which the ways are compared.
def bootstrap(estimator, replicates, key):
    boot = jc.bootstrap(estimator, DARTERS, key=key, replicates=replicates)
    return boot.samples, boot.params, boot.status


def vmap_bootstrap(replicates, key):
    return (plain_vmap.bootstrap(key, replicates),)


def _stream(key):
    return jc.simulate.removal(key, np.full(900, plain_vmap.RATE), np.ones(7))


def study(size, key):
    options = {"runs": size, "bootstrap": size, "truth": 900, "interval": "percentile", "progress": False}
    found = jc.study(_stream, {"mqle": jc.removal.mqle}, key=key, **options)["mqle"]
    return found.se, found.ci


def vmap_study(size, key):
    return plain_vmap.study(key, size, size)


@cache
def _mask(cells):
    """Of about so many."""
    return jc.spatial.make_mask(
        GRID, 70, 10 * (len(jc.spatial.make_mask(GRID, 70, 10).points) / cells) ** 0.5
    )


def spatial(cells, key):
    estimate = jc.spatial.secr(TRAPPED, _mask(cells))
    return (jax.numpy.concatenate([estimate.params["density"], estimate.params["density_se"]]),)


@cache
def _kernel():
    import cupy

    left = plain_vmap.N - (DARTERS.catch.cumsum() - DARTERS.catch)
    return cupy, cupy.RawKernel(KERNEL.read_text(), "bootstrap"), cupy.asarray(DARTERS.catch / left)


def by_kernel(replicates, seed):
    cupy, kernel, chances = _kernel()
    samples = cupy.empty(replicates)
    given = chances, np.float64(plain_vmap.N), np.uint64(seed), np.int64(replicates), samples
    kernel((-(-replicates // THREADS),), (THREADS,), given)
    cupy.cuda.Device().synchronize()
    return (samples,)


class Job(NamedTuple):
    size: int
    small: int  # its size under `--small`
    ours: Callable
    vmap: Callable | None = None
    kernel: Callable | None = None
    is_random: bool = True


_MQLE = partial(bootstrap, jc.removal.mqle)
JOBS = {
    "The darters, {:,} replicates": Job(100_000, 2_000, _MQLE, vmap_bootstrap, by_kernel),
    "The same, {:,}": Job(10_000_000, 2_000, _MQLE, vmap_bootstrap, by_kernel),
    "Five-line equations, {:,}": Job(1_000_000, 2_000, partial(bootstrap, QUASI), vmap_bootstrap),
    "A study of {0:,} by {0:,}": Job(1000, 60, study, vmap_study),
    "A spatial fit on a mask of {:,} cells": Job(250_000, 2_000, spatial, is_random=False),
}


class Timing(NamedTuple):
    first: float  # seconds, with compiling
    later: float  # the median
    values: np.ndarray


def timed(way, size, source, rounds):
    """`source` makes the way's key of a seed."""
    times = []
    while len(times) < 2 or (len(times) <= rounds and sum(times[1:]) < ENOUGH):
        key, result = jax.block_until_ready(source(len(times))), None  # the last result would add to the peak
        start = time.perf_counter()
        result = jax.block_until_ready(way(size, key))
        times.append(time.perf_counter() - start)
    values = result[0].get() if hasattr(result[0], "get") else np.asarray(result[0])
    return Timing(times[0], float(np.median(times[1:])), values)


def agree(a, b):
    """Whether two samples have one distribution: Kolmogorov and Smirnov's test, at about P = 1e-7."""
    if min(np.isfinite(x).mean() for x in (a, b)) < 0.999:
        return False
    # Past a million, the test would see the solvers' last digits.
    a, b = (np.sort(x[np.isfinite(x)][:: -(-len(x) // 1_000_000)]) for x in (a, b))
    gap = np.abs(np.searchsorted(b, a, "right") / len(b) - np.searchsorted(a, a, "right") / len(a)).max()
    return bool(gap < 2.9 * np.sqrt(1 / len(a) + 1 / len(b)))


def _ms(seconds):
    return f"{1000 * seconds:,.{0 if seconds > 0.1 else 2}f}"


def race(name, small):
    """The job's row of the table, and what is wrong with the other ways. One that fails loses no other."""
    jax.config.update("jax_enable_x64", True)
    job, rounds = JOBS[name], 1 if small else ROUNDS
    size = job.small if small else job.size
    title, timings, faults = name.format(size), {}, []

    def measure(label, place, way, source=jax.random.key):
        with on(place):
            found = timings[label] = timed(way, size, source, rounds)
        print(f"{title}: {label}, {_ms(found.later)} ms, and at first {found.first:.1f} s", flush=True)
        return found.values

    ours = measure(OURS, "card", job.ours)
    peak = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    rivals = [(VMAP, "card", job.vmap)] * bool(job.vmap) + [(CPU, "cpu", job.ours)]
    is_same = agree if job.is_random else partial(np.allclose, rtol=1e-6)
    for rival in rivals + ([(CUPY, "card", job.kernel, int)] if job.kernel and not small else []):
        try:
            faults += [] if is_same(ours, measure(*rival)) else [f"{rival[0]} disagrees"]
        except Exception:
            print(traceback.format_exc(), flush=True)
            faults.append(f"{rival[0]} failed")
    cells = [_ms(timings[way].later) if way in timings else "" for way in WAYS]
    cells.append(", ".join(f"{timings[way].first:.1f}" for way in (OURS, VMAP) if way in timings))
    cells.append(f"{peak / 2**20:,.0f}" if peak else "")
    return f"| {' | '.join([title, *cells])} |", [f"{title}: {fault}" for fault in faults]
