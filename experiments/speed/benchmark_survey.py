"""Time a plan, and what a change adds to a survey, in processor seconds against a bare JAX start.

    python experiments/speed/benchmark_survey.py        (needs Linux or macOS)

Exits with 1 if a target is missed.
"""

import sys
import tempfile
import time

import numpy as np
import pandas as pd
from benchmark_answer import measured
from benchmark_start import BARE

import jaxcap as jc

YEARS = 40
PLANS = {
    "A plan of removals": "--size 100 --chance 0.4",
    "A plan of marks": "--size 100 --chance 0.2 --marked",
}


def seconds(call, *args, **options):
    def once():
        start = time.process_time()
        call(*args, **options)
        return time.process_time() - start

    return min(once() for _ in range(2))


def entries(sites):
    """Small catches, so that the sites' own answers cost little beside the change."""
    (site, year), rng = np.indices((sites, YEARS)).reshape(2, -1), np.random.default_rng(0)
    passes = {f"pass{k + 1}": rng.poisson(4 / 2**k, len(site)) for k in range(3)}
    return pd.DataFrame({"site": site, "year": 1980 + year} | passes)


def main():
    figures = {}
    with tempfile.TemporaryDirectory() as cache:
        bare = np.median([measured(BARE, cache)[0] for _ in range(3)])
    for name, flags in PLANS.items():
        command = ["-m", "jaxcap", "plan", *flags.split(), "--decline", "50", "--sites", "6"]
        figures[f"{name} with its power, in bare starts"] = measured(command, "off")[0] / bare, 15
    data = jc.read(entries(1000))
    added = seconds(jc.fit, data, trend=True) - seconds(jc.fit, data)
    figures["What a trend adds at 1,000 sites and 40 years, in bare starts"] = added / bare, 2
    few, many = (
        seconds(jc.change, x.pass1, x.pass2, x.site, x.year, trend=True) for x in map(entries, (1000, 10_000))
    )
    figures["`change` at 10,000 sites, over its time at 1,000"] = many / few, 12
    for name, (value, most) in figures.items():
        print(f"{name}: {value:.1f}; at most {most}")
    return any(value > most for value, most in figures.values())


if __name__ == "__main__":
    sys.exit(int(main()))
