"""How often density's default interval covers, with the mask that `fit` makes.

    python experiments/coverage/spatial_coverage.py [RUNS]        (ten minutes for the default 1,000)

The studies come from the tests' own simulator. One with no interval counts as a miss. Exits with 1 if a
design whose model holds covers under 92% or over 98%, or if any fit does not converge.
"""

import multiprocessing
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import logit

sys.path.append(str(Path(__file__).parents[2] / "tests" / "support"))

from reference_spatial import as_captures, grid, simulated

import jaxcap as jc


class Design(NamedTuple):
    traps: np.ndarray
    density: float
    curve: object
    occasions: int
    detector: str = "multi"
    formulas: tuple = ()
    holds: bool = True


def plain(g0, sigma):
    return lambda *_: (logit(g0), sigma)


def by_sex(traits, *_):
    return logit(0.2) - 0.5 * traits["male"], 10 + 6 * traits["male"]


def learned(traits, t, before, here):
    return logit(0.12) + 0.8 * before, 13


EIGHT = grid(8, 8, 15)
DESIGNS = {
    "8 x 8, multi": Design(EIGHT, 25, plain(0.2, 12), 5),
    "6 x 6, proximity, few recaptures": Design(grid(6, 6, 1000), 0.005, plain(0.08, 700), 6, "proximity"),
    "8 x 8, single, two thirds filled": Design(EIGHT, 60, plain(0.25, 12), 5, "single"),
    "A line of 30": Design(grid(1, 30, 15), 20, plain(0.2, 15), 5),
    "Males range further, and `~ sex`": Design(
        EIGHT, 30, by_sex, 6, formulas=(("g0", "~ sex"), ("sigma", "~ sex"))
    ),
    "Trap-happy, and `~ behaviour`": Design(EIGHT, 30, learned, 6, formulas=(("g0", "~ behaviour"),)),
    "Males range further, and no formula": Design(EIGHT, 30, by_sex, 6, holds=False),
    "Trap-happy, and no formula": Design(EIGHT, 30, learned, 6, holds=False),
}


def runs_of(task):
    name, runs = task
    design, rng, found = DESIGNS[name], np.random.default_rng(list(DESIGNS).index(name)), []
    for _ in range(runs):
        effort = np.ones((len(design.traps), design.occasions))
        survey = simulated(rng, design.traps, design.density, design.curve, effort, design.detector)
        fit = jc.fit(as_captures([survey], design.detector), **dict(design.formulas))
        found.append(
            [
                fit.seen,
                fit.density[0],
                fit.density_se[0],
                *fit.density_ci[0],
                fit.status[0],
                bool(fit.changes),
            ]
        )
    return np.array(found).T


def main(runs=1000):
    print(
        "| Design | Seen | Median bias | s.e./s.d. | Covers | No estimate | Mask changed "
        "|\n|---|--:|--:|--:|--:|--:|--:|"
    )
    missed = 0
    with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
        each = pool.imap(runs_of, [(name, int(runs)) for name in DESIGNS])
        for (name, design), (seen, D, se, lower, upper, status, changed) in zip(
            DESIGNS.items(), each, strict=True
        ):
            covers = 100 * np.mean((lower <= design.density) & (design.density <= upper))
            cells = [f"{seen.mean():.0f}", f"{100 * (np.nanmedian(D) / design.density - 1):+.0f}"]
            cells += [f"{np.nanmean(se) / np.nanstd(D):.2f}", f"{covers:.1f}"]
            cells += [f"{100 * x.mean():.1f}" for x in (np.isnan(D), changed)]
            is_wrong = (design.holds and not 92 <= covers <= 98) or jc.Status.NOT_CONVERGED in status
            print(f"| {name} | {' | '.join(cells)} |{' MISSED' * int(is_wrong)}", flush=True)
            missed += is_wrong
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
