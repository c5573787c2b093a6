"""Time one method on many sites beside a SciPy loop, from a file to JSON; and time the refusals.

    python experiments/speed/benchmark_sites.py        (needs the `bench` extra, and Linux or macOS)

The command starts cold, with no cache. Exits with 1 if a target is missed or the two ways disagree.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import loops
import numpy as np

SITES, SAMPLED = 10_000, 40


def survey(count):
    """Sites of 100 to 500 fish, with three to five passes."""
    rng = np.random.default_rng(0)
    for N, p, passes in zip(
        rng.integers(100, 500, count), rng.uniform(0.35, 0.6, count), rng.integers(3, 6, count), strict=True
    ):
        yield rng.multinomial(N, np.append(p * (1 - p) ** np.arange(passes), (1 - p) ** passes))[:-1]


def command(*args):
    """Its exit code, seconds and MiB."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        [sys.executable, "-m", "jaxcap", *args], env=os.environ | {"JAXCAP_CACHE": "off"}, **quiet
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return (
        process.returncode,
        time.perf_counter() - start,
        usage.ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10),
    )


def write_survey(folder, count):
    rows = (f"S{i},{k + 1},{u}\n" for i, catch in enumerate(survey(count)) for k, u in enumerate(catch))
    (folder / "in.csv").write_text("site,pass,catch\n" + "".join(rows))
    return folder / "in.csv"


def ours(folder, count):
    path = write_survey(folder, count)
    code, seconds, peak = command("removal", path, "--method", "mqle", "--out", folder / "out.json")
    assert code == 0
    print(f"{count:,} sites: {seconds:.1f} s and {peak:,.0f} MiB", flush=True)
    return seconds, peak


def scipy_loop():
    """The seconds that all the sites would take, and the widths of the first sites' intervals."""
    rng, widths, catches = np.random.default_rng(1), [], list(survey(SITES))[:SAMPLED]
    start = time.perf_counter()
    for catch in catches:
        q = catch[1:].sum() / catch[:-1].sum()
        root = loops.by_scipy(catch[None], [catch.sum() / (1 - q ** len(catch)), 1 - q])[0]
        samples = loops.by_scipy(loops.draws(rng, catch, root[0], 1000), root)[:, 0]
        widths.append(np.ptp(np.quantile(samples, [0.025, 0.975])))
    return (time.perf_counter() - start) * SITES / SAMPLED, widths


def refusals(folder):
    """Each file is as large as it can be, so that it is refused as late as it can be."""
    files = {
        "size": lambda: "catch\n" + "12345678\n" * 17_000_000,
        "cells": lambda: ("10," * 999 + "10\n") * 16_000,
        "occasions": lambda: ",".join(f"y{j}" for j in range(4000)) + ("\n" + "1,0," * 1999 + "1,0") * 3700,
        "passes": lambda: "catch,effort\n" + "".join(f"{i},{i}.5\n" for i in range(1_090_000)),
        "sites": lambda: "site,pass1,pass2,pass3\n" + "".join(f"S{i},40,20,10\n" for i in range(1_090_000)),
    }
    worst = np.zeros(2)
    for limit, content in files.items():
        (folder / "in.csv").write_text(content())
        code, *cost = command("closed" if limit == "occasions" else "removal", folder / "in.csv")
        print(
            f"Past the limit on {limit}: exit {code} after {cost[0]:.1f} s and {cost[1]:,.0f} MiB", flush=True
        )
        worst = np.maximum(worst, cost if code == 2 else np.inf)
    return worst


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        refusal = refusals(folder)
        seconds, peak = ours(folder, SITES)
        results = json.loads((folder / "out.json").read_text())["results"][:SAMPLED]
        loop, widths = scipy_loop()
        growth = ours(folder, 10 * SITES)[0] / seconds
    agreement = np.median([np.ptp(result["ci"]) - 1 for result in results] / np.array(widths))
    targets = {
        f"the intervals agree (ours are {agreement:.2f} times as wide)": 0.85 < agreement < 1.15,
        f"at least 50 times as fast as the SciPy loop's {loop:,.0f} s ({loop / seconds:.0f})": loop
        >= 50 * seconds,
        "under 2 GiB": peak < 2048,
        f"ten times the rows in at most 12 times as long ({growth:.1f})": growth <= 12,
        "every refusal within 10 s and 1 GiB": refusal[0] < 10 and refusal[1] < 1024,
    }
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return int(not all(targets.values()))


if __name__ == "__main__":
    sys.exit(main())
