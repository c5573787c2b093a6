"""Large survival models: many groups, and a covariate for each of many animals.

    python experiments/speed/benchmark_groups.py        (Linux or macOS)

Times are of the processor. Each command runs with no cache, in a process of its own. Exits with 1 if ten
times the groups take over twelve times the time or the memory, or the covariate's fit over a bare JAX start.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from benchmark_start import BARE

import jaxcap as jc


def histories(rng, animals, occasions, logit):
    born = rng.integers(0, occasions - 1, (animals, 1))
    age, lived = np.arange(occasions) - born, rng.geometric(1 / (1 + np.exp(logit)))[:, None]
    return (age == 0) | ((age > 0) & (age < lived) & (rng.random(age.shape) < 0.5))


def colonies(folder, groups, occasions):
    rng, colony = np.random.default_rng(0), np.arange(groups).repeat(40 * occasions)
    caught = histories(rng, len(colony), occasions, rng.normal(1, 0.3, groups)[colony])
    rows = [f"{''.join(map(str, 1 * row))},c{i}\n" for row, i in zip(caught, colony, strict=True)]
    (path := Path(folder, f"{groups}-{occasions}.csv")).write_text("ch,colony\n" + "".join(rows))
    return path


def measured(args):
    """The seconds, and the peak in MiB."""
    environment = os.environ | {"JAXCAP_CACHE": "off"}
    child = subprocess.Popen([sys.executable, *args], env=environment, stdout=subprocess.DEVNULL)
    _, code, used = os.wait4(child.pid, 0)
    assert code == 0, args
    return np.array(
        [used.ru_utime + used.ru_stime, used.ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)]
    )


def by_groups(folder, *flags):
    def run(groups, occasions):
        path = colonies(folder, groups, occasions)
        return measured(["-m", "jaxcap", "open", path, "--survival", "~ colony * time", *flags])

    few, many, long = run(10, 6), run(100, 6), run(100, 20)
    print(
        f"~ colony * time {' '.join(flags)}: 100 groups take {many[0]:.1f} s and {many[1]:,.0f} MiB,", end=" "
    )
    print(
        f"{(many / few).round(1)} times what 10 take. 20 occasions take {(long / many).round(1)} times 6.",
        flush=True,
    )
    return (many <= 12 * few).all()


def with_a_covariate(bare, animals=100_000):
    rng = np.random.default_rng(0)
    mass = rng.normal(20, 3, animals)
    data = jc.Histories(histories(rng, animals, 12, 1 + 0.15 * (mass - 20)), covariates={"mass": mass})
    for _ in range(2):
        start = time.process_time()
        fit = jc.fit(data, "open.cjs", survival="~ mass", capture="~ 1")
    seconds, slope = time.process_time() - start, fit.overall["coefficients"]["survival"]["mass"]
    print(f"{animals:,} with a covariate: {seconds / bare:.2f} bare starts. A slope of 0.15 is {slope:.3f}.")
    return seconds <= bare


def main():
    met = [with_a_covariate(np.median([measured(BARE)[0] for _ in range(3)]))]
    with tempfile.TemporaryDirectory() as folder:
        met += [by_groups(folder, "--capture", "~ colony * time"), by_groups(folder)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
