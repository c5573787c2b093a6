"""Time the default answer and its comparison against a bare JAX start, in processor seconds.

    python experiments/speed/benchmark_answer.py        (needs Linux or macOS)

Every job is a whole process. Install ml_dtypes 0.6.0 first, since 0.7.0 doubles the bare start and so would
flatter every ratio. Exits with 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmark_start import BARE, CATCHES, command, histories

ROUNDS, SITES = 5, 10_000


def measured(args, cache):
    """Processor seconds, and the peak of memory in MiB."""
    environment = os.environ | {"JAXCAP_CACHE": str(cache)}
    process = subprocess.Popen([sys.executable, *args], env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, args
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)


def first_and_later(processes):
    """In bare starts."""
    with tempfile.TemporaryDirectory() as cache:
        before, first, later, after = (measured(args, cache)[0] for args in [BARE, *processes, BARE])
    return np.array([first, later]) / np.mean([before, after])


def survey(folder, count):
    """Sites of 100 to 500 fish with three to five passes, so that hardly two have the same catches."""
    rng, path = np.random.default_rng(0), Path(folder, f"{count}.csv")
    with path.open("w") as file:
        file.write("site,pass,catch\n")
        for site in range(count):
            steps = rng.geometric(rng.uniform(0.35, 0.6), rng.integers(100, 500))
            catch = np.bincount(steps, minlength=6)[1 : rng.integers(4, 7)]
            file.writelines(f"S{site},{k},{u}\n" for k, u in enumerate(catch, start=1))
    return command("removal {} --json", path)[0]


def main():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        files = [histories(folder, seed) for seed in (0, 1)]
        for job, processes, targets in [
            ("`removal`", command("removal --catch {}", *CATCHES), (0.8, 0.8)),
            ("`closed`", command("closed {}", *files), (0.8, 0.8)),
            ("`continuous`", command("continuous --example cottontails"), (0.8, 0.8)),
            ("`read`", command("read {}", *files), (0.8, 0.8)),
            ("`removal --compare`", command("removal --catch {} --compare", *CATCHES), (6, 2.5)),
            ("`closed --compare`", command("closed {} --compare", *files), (6, 2.5)),
            ("`continuous --compare`", command("continuous --example cottontails --compare"), (6, 2.5)),
        ]:
            ratios = np.median([first_and_later(processes) for _ in range(ROUNDS)], axis=0)
            rows += [
                (f"{job}, {when}", *both)
                for when, *both in zip(["first", "later"], ratios, targets, strict=True)
            ]
        bare = np.median([measured(BARE, folder)[0] for _ in range(ROUNDS)])
        (few, peak), (many, _) = (measured(survey(folder, count), folder) for count in (SITES, 10 * SITES))
    rows += [(f"{SITES:,} sites", few / bare, 15), ("Their peak of memory, MiB", peak, 1024)]
    rows += [("Ten times the sites, over that", many / few, 12)]
    print(f"A bare start takes {bare:.2f} s.\n\n| Job | Bare starts | At most |\n|---|--:|--:|")
    for job, found, most in rows:
        print(f"| {job} | {found:.2f} | {most} |{' MISSED' * bool(found > most)}")
    return int(any(found > most for _, found, most in rows))


if __name__ == "__main__":
    sys.exit(main())
