"""Prove jaxcap on a GPU: first that it is right there, and then how fast it is.

    python experiments/gpu.py                   on a card. It needs CuPy, and stops within eight minutes
    python experiments/gpu.py --small           every path but CuPy's, on a CPU in an accelerator's layout
    python experiments/gpu.py --compile-only    for an H100, with no card. It needs JAX's CUDA 12 plug-in

It prints each result as it comes, and ends with a table for the manual. Exits with 1 if anything disagrees,
fails or is not reached in time. The work runs in other processes, so that one crash loses nothing else.
"""

import argparse
import contextlib
import functools
import multiprocessing
import os
import sys
import time
import traceback
from pathlib import Path

sys.path.extend(str(Path(__file__).parent / folder) for folder in ("speed", "speed/card"))
sys.path.append(str(Path(__file__).parents[1]))  # a borrowed machine may not allow an install

import gpu_checks
import gpu_compile
import gpu_speed
import jax

from jaxcap.core.system.process import cores

CHECKS_END, ALL_END = 220, 450  # seconds from the start
MOST_WORKERS = 12  # each holds about 0.5 GiB of the card


def attempt(task, item):
    """The item, and the task's result or else its traceback."""
    try:
        return item, task(item), None
    except Exception:
        return item, None, traceback.format_exc()


def results(task, items, pool, deadline, faults):
    """Each item with its result, as they come. What fails, or is not done by the deadline, is a fault."""
    left = list(items)
    coming = pool.imap_unordered(functools.partial(attempt, task), items)
    with contextlib.suppress(multiprocessing.TimeoutError):
        while left:
            item, result, error = coming.next(deadline and max(deadline - time.monotonic(), 0))
            left.remove(item)
            if error:
                print(f"FAILED: {item}\n{error}", flush=True)
                faults.append(f"{item} failed")
            else:
                yield item, result
    faults += [f"{item} crashed or was not reached" for item in left]


def workers(count, tasks_each=None, **environment):
    os.environ.update(environment)
    return multiprocessing.get_context("spawn").Pool(count, maxtasksperchild=tasks_each)


def describe():
    device = jax.devices()[0]
    return device.platform, device.device_kind


def run(small):
    start, faults = time.monotonic(), []
    checks_end, all_end = (None, None) if small else (start + CHECKS_END, start + ALL_END)
    tasks = gpu_checks.SMALL_TASKS if small else gpu_checks.TASKS
    # The workers share the card, so none may reserve most of it.
    count = 1 if small else min(cores(), MOST_WORKERS)
    with workers(count, XLA_PYTHON_CLIENT_PREALLOCATE="false", JAXCAP_CACHE="off") as pool:
        platform, card = pool.apply_async(describe).get(None if small else CHECKS_END)
        if platform == "cpu" and not small:
            sys.exit('JAX finds no GPU. Install "jax[cuda12]", or try --small or --compile-only.')
        print(f"{card}, beside {cores()} cores, with JAX {jax.__version__}\n", flush=True)
        worst = dict.fromkeys(gpu_checks.TOLERANCE, 0.0)
        for (name, precision), gap in results(gpu_checks.gap, tasks, pool, checks_end, faults):
            agrees = gap <= gpu_checks.TOLERANCE[precision]
            print(f"{name:34}{precision:9}{gap:9.1e}  {'agrees' if agrees else 'DIFFERS'}", flush=True)
            faults += [] if agrees else [f"{name} differs in {precision}"]
            worst[precision] = max(worst[precision], gap)
        is_right = not faults

    print()
    rows = []
    # A new process for each job has an honest first call, and a peak of memory that is the job's own.
    with workers(1, None if small else 1, XLA_PYTHON_CLIENT_PREALLOCATE="true") as pool:
        race = functools.partial(gpu_speed.race, small=small)
        for _, (row, disagreements) in results(race, list(gpu_speed.JOBS), pool, all_end, faults):
            rows.append(row)
            faults += disagreements

    print(
        f"\n{card}, beside {cores()} cores, with JAX {jax.__version__}, in {time.monotonic() - start:.0f} s."
    )
    if is_right:
        gaps = " and ".join(f"{gap:.0e} in {precision}" for precision, gap in worst.items())
        print(f"All {len(tasks)} checks agree with the CPU, to {gaps}.")
    print("", gpu_speed.HEADER, *rows, sep="\n")
    return faults


def compile_only():
    faults = []
    if missing := gpu_compile.missing():
        sys.exit(missing)
    print(gpu_compile.HEADER, flush=True)
    with workers(min(cores(), MOST_WORKERS), **gpu_compile.environment()) as pool:
        for _, (row, found) in results(gpu_compile.counted, gpu_compile.names(), pool, None, faults):
            print(row, flush=True)
            faults += found
    return faults


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--small", action="store_true")
    modes.add_argument("--compile-only", action="store_true")
    options = parser.parse_args()
    if options.small:
        os.environ["JAX_PLATFORMS"] = "cpu"
    faults = compile_only() if options.compile_only else run(options.small)
    print("\nFAULTS: " + "; ".join(faults) if faults else "\nNo fault.")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
