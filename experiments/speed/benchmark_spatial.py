"""Spatial capture-recapture's speed: against NumPy, from a cold start, and as a study grows.

    JAXCAP_DATA=folder python experiments/speed/benchmark_spatial.py        (needs Linux or macOS)

Without the field data it times only the growth. Exits with 1 if a target is missed or the two ways disagree.
"""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # with more, NumPy's small products are slower
sys.path.append(str(Path(__file__).parents[1] / "peers"))

import benchmark_start
import jax
import numpy as np
import peers_spatial

import jaxcap as jc

ROUNDS = 9
COMMANDS = {
    "deermouse": "deermouse.csv --traps deermouse-traps.csv",
    "stoat": "stoatcapt.txt --traps stoattrap.txt --detector proximity",
    "possum": "possum.csv --traps possum-traps.csv --detector single",
}
SIZES = {"animals": 1000, "traps": 100, "cells": 5000}


def by_numpy(data, mask):
    """Density, by Newton's steps on the same matrix products, with derivatives by central differences."""
    animal, trap = (x[data.animal >= 0] for x in (data.animal, data.trap))
    traps, T, Y = data.traps[0], data.occasions[0], np.zeros((len(data.counts), data.traps.shape[1]))
    np.add.at(Y, (animal, trap), 1)
    squares, used, times = ((traps[:, None] - mask.points) ** 2).sum(axis=2), Y.any(axis=0), Y.sum(axis=1)

    def psi(z):
        return z + np.log(-np.expm1(-z) / z)

    def loglik_and_area(x):
        log_g = -np.log1p(np.exp(-x[0])) - squares / (2 * np.exp(2 * x[1]))
        g = np.exp(np.maximum(log_g, -60))
        h = -np.log1p(-g)
        H, log_h = h.sum(axis=0), log_g[used] + np.log(h[used] / g[used])
        if data.detector == "proximity":
            log_P = Y[:, used] @ (log_h + psi(h[used])) - T * H
        else:
            log_P = Y[:, used] @ log_h - T * H + times[:, None] * psi(H)
        most, a = log_P.max(axis=1), -np.expm1(-T * H).sum()
        return np.sum(most + np.log(np.exp(log_P - most[:, None]).sum(axis=1) / a)), a * mask.spacing**2 / 1e4

    def f(x):
        return loglik_and_area(x)[0]

    spread = np.sum((traps[trap] - (Y @ traps / times[:, None])[animal]) ** 2) / (2 * (times - 1).sum())
    x, steps = max((np.array([g0, np.log(spread) / 2]) for g0 in (-5, -3, -1)), key=f), 1e-4 * np.eye(2)
    while True:
        (value, a), (up, down) = (
            loglik_and_area(x),
            (np.array([f(x + y) for y in z]) for z in (steps, -steps)),
        )
        cross = (f(x + 1e-4) + f(x - 1e-4) - up.sum() - down.sum() + 2 * value) / 2
        step = -np.linalg.solve(
            np.diag(up + down - 2 * value) + cross * (1 - np.eye(2)), (up - down) * 1e-4 / 2
        )
        if np.abs(step).max() < 1e-6:
            return len(Y) / a
        x = x + step / max(np.abs(step).max(), 1)


def timed(fn):
    """Its result, the wait and the processor time."""
    start = np.array([time.perf_counter(), time.process_time()])
    return fn(), [time.perf_counter(), time.process_time()] - start


def race(folder, name, case):
    data, mask, _ = peers_spatial.loaded(folder, case)
    rounds = []
    for _ in range(ROUNDS + 1):  # the first compiles
        ours, our_time = timed(lambda: float(jc.spatial.secr(data, mask).params["density"][0]))
        theirs, their_time = timed(lambda: by_numpy(data, mask))
        rounds.append([our_time[0], *(our_time / their_time)])
    wait, ratio, of_processor = np.median(rounds[1:], axis=0)
    words = [str(folder / x) if "." in x else x for x in COMMANDS[name].split()]
    _, first, later = np.median(
        [benchmark_start.one_round([["-m", "jaxcap", "spatial", *words]] * 2) for _ in range(3)], axis=0
    )
    print(
        f"| {name} | {1000 * wait:.0f} | {ratio:.2f} | {of_processor:.2f} | {first:.1f} | {later:.1f} |",
        flush=True,
    )
    return np.isclose(ours, theirs, rtol=1e-5) and ratio <= 1 / 3 and first <= 6


def large(animals, traps, cells):
    """In a process of its own: the seconds of a compiled fit, and the peak in MiB."""
    side = round(traps**0.5)
    places = 20.0 * np.column_stack(np.divmod(np.arange(traps), side))
    rough = jc.spatial.make_mask(places, 60, 10)
    mask = jc.spatial.make_mask(places, 60, 10 * (len(rough.points) / cells) ** 0.5)
    rng, found = np.random.default_rng(0), []
    while len(found) < animals:
        squares = ((rng.uniform(-90, places.max(axis=0) + 90) - places) ** 2).sum(axis=1)
        waits = rng.standard_exponential((5, traps)) / (1e-300 - np.log1p(-0.2 * np.exp(-squares / 450)))
        nights = np.flatnonzero(waits.min(axis=1) < 1)
        found += [[(len(found), t, waits[t].argmin()) for t in nights]] if len(nights) else []
    data = jc.SpatialCaptures(*np.concatenate(found).T, places, occasions=5)
    for _ in range(2):
        ok, (seconds, _) = timed(lambda: bool(jc.spatial.secr(data, mask).ok[0]))
    assert ok
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
    print(seconds, peak)


def growth():
    def run(sizes):
        out = subprocess.run(
            [sys.executable, __file__, *map(str, sizes.values())], capture_output=True, check=True
        )
        return map(float, out.stdout.split())

    (usual, _), met = run(SIZES), []
    print(f"\n{SIZES}: {usual:.2f} s")
    for name, size in SIZES.items():
        seconds, peak = run(SIZES | {name: 10 * size})
        print(f"Ten times the {name}: {seconds / usual:.1f} times as long, in {peak:,.0f} MiB", flush=True)
        met.append(seconds <= 12 * usual and peak <= 2048)
    return met


def main():
    met = []
    if folder := os.environ.get("JAXCAP_DATA"):
        print(
            "| Data | Compiled, ms | Our wait over NumPy's | Our processor time over its | First run, bare "
            "starts | Later |"
        )
        cases = peers_spatial.cases(Path(folder))
        met = [race(Path(folder, "spatial"), name, cases[name]) for name in COMMANDS]
    return int(not all(met + growth()))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    sys.exit(large(*map(int, sys.argv[1:])) if sys.argv[1:] else main())
