"""How often does the default answer's interval hold the true N?

    python experiments/coverage/answer_coverage.py [RUNS [WORD OF THE TABLES TO MAKE]]        (about ten
    minutes)

A design gets RUNS studies, and a mix four times as many. A study with no interval counts as a miss. The width
and the bias are medians, in percent of N. Exits with 1 if a mix or a total covers under 93%, if a design
inside the method's class covers under 90%, or if an interval is over a tenth wider than the prototype's.
"""

import sys

import numpy as np
from answer_designs import BEYOND, FRESH, INSIDE, alike, at_random, beta, closed, removal

import jaxcap as jc

# With the prototype's width. Its mix of frequencies is not on record, so that one has none to match.
MIXES = {"removal": 61, "closed": 64, "counts": 71, "continuous": np.inf}


def figures(N, limits, truth):
    """Coverage, width and bias."""
    lower, upper = np.transpose(limits)
    covers = np.mean((lower <= truth * (1 + 1e-9)) & (truth * (1 - 1e-9) <= upper))
    return 100 * covers, 100 * np.nanmedian((upper - lower) / truth), 100 * np.nanmedian(N / truth - 1)


def answered(studies, truth, *method, **options):
    fits = jc.fit(jc.Sites(dict(enumerate(studies))), *method, **options).values()
    return figures(np.array([fit.N for fit in fits]), [fit.ci for fit in fits], np.array(truth))


def generator(name):
    return np.random.default_rng(list(name.encode()))


def mixes(runs):
    for family, width in MIXES.items():
        rng = generator(family)
        designs = [at_random(family, rng) for _ in range(4 * runs)]
        yield family, answered([x.draw(rng) for x in designs], [x.N for x in designs]), 93, width


def of_designs(designs, least):
    def table(runs):
        for design in designs:
            rng = generator(design.name)
            found = answered([design.draw(rng) for _ in range(runs)], design.N)
            yield design.name, found, least, design.most_width

    return table


def _site(rng, sizes, passes, spread, cv, effort=0.0, kind=removal):
    """Its chance has the mean 0.5 in a removal and 0.3 otherwise, and this s.d. among sites on the logit."""
    p = 1 / (1 + (1 if kind is removal else 7 / 3) * rng.lognormal(0, spread))
    chances = beta(p, min(cv, np.sqrt((1 - p) / (2 * p)))) if cv else alike(p)
    hazards = list(rng.lognormal(0, effort, rng.choice(passes)))
    return kind("", int(rng.integers(*sizes)), chances, hazards, recorded=bool(effort))


SURVEYS = {
    "5 sites of 100-400, animals alike": (5, (100, 400), [3], 0, 0),
    "10 of 30-120, CV 0.4, sites differ": (10, (30, 120), [3], 0.5, 0.4),
    "40 of 10-60, animals alike": (40, (10, 60), [3], 0, 0),
    "40 of 0-15, CV 0.3, sites differ": (40, (1, 15), [3], 0.5, 0.3),
    "20 of 30-120, CV 0.4, two to four passes": (20, (30, 120), [2, 3, 4], 0.3, 0.4),
    "20 of 30-120, CV 0.3, unequal effort": (20, (30, 120), [3], 0.3, 0.3, 0.4),
    "20 of 30-120, CV 0.3, half with one pass": (20, (30, 120), [1, 3], 0.4, 0.3),
    "30 of 20-200, animals alike, most with one pass": (30, (20, 200), [1, 1, 1, 4], 0.4, 0),
    "10 of 20-80, CV 0.4, histories of 4 or 5 occasions": (10, (20, 80), [4, 5], 0.4, 0.4, 0.2, closed),
}


def totals(runs):
    for name, (sites, *how) in SURVEYS.items():
        rng = generator(name)
        designs = {key: _site(rng, *how) for key in np.ndindex(runs, sites)}
        data = jc.Sites({key: x.draw(rng) for key, x in designs.items()}, ["stream", "reach"])
        found = jc.fit(data, totals="stream")
        N, rows = (
            np.array([x["N"] for x in found.totals]),
            np.reshape([x.N for x in found.values()], (runs, -1)),
        )
        np.testing.assert_allclose(rows.sum(axis=1), N, rtol=1e-9)
        truth = np.reshape([x.N for x in designs.values()], (runs, -1)).sum(axis=1)
        yield name, figures(N, [x["ci"] for x in found.totals], truth), 93, np.inf


def _weighed(rng, N, chances, hazards):
    """Lognormal weights with a CV of 0.6, in kilograms. Gives the catches and the whole stock."""
    weights, missed = 0.2 * rng.lognormal(0, 0.55, N), 1 - chances(rng, N)
    escapes = missed[:, None] ** np.cumsum(hazards)[None]
    step = np.sum(rng.random(N)[:, None] < escapes, axis=1)
    return jc.Removals(np.bincount(step, weights, len(hazards) + 1)[:-1]), weights.sum()


def scatter(runs):
    """Weights, and counts that swing from day to day. A named method has 93% to reach where it is right."""
    for passes, N, p, cv, swing in [(3, 300, 0.5, 0, 0), (5, 2000, 0.25, 0.5, 0), (10, 20_000, 0.12, 0, 0.2)]:
        name = f"{N:,} animals weighed, {passes} passes, p {p}, CV {cv}, daily CV {swing}"
        rng, chances = generator(name), beta(p, cv) if cv else alike(p)
        drawn = [_weighed(rng, N, chances, rng.lognormal(0, swing, passes)) for _ in range(runs)]
        yield name, answered(*zip(*drawn, strict=True)), 90, np.inf
        if not cv:
            yield "The same, by `mqle`", answered(*zip(*drawn, strict=True), "mqle"), 90, np.inf
    for swing, passes, p in [(0.2, 8, 0.16), (0.5, 8, 0.16), (0.5, 4, 0.35)]:
        name = f"2,500 animals counted, {passes} passes, p {p}, daily CV {swing}"
        rng = generator(name)
        drawn = [
            removal("", 2500, alike(p), list(rng.lognormal(0, swing, passes))).draw(rng) for _ in range(runs)
        ]
        yield name, answered(drawn, 2500), 90 * (swing < 0.3), np.inf
        for method in ("mqle", "leslie") if swing < 0.3 else ():
            yield f"The same, by `{method}`", answered(drawn, 2500, method), 90, np.inf


TABLES = {
    "Mixes": mixes,
    "Inside the class": of_designs(INSIDE, 90),
    "Fresh designs": of_designs(FRESH, 90),
    "Beyond the class": of_designs(BEYOND, 0),
    "Totals": totals,
    "Weights and swings": scatter,
}


def main(runs=400, only=""):
    missed = 0
    for title, table in [item for item in TABLES.items() if only in item[0]]:
        print(f"\n| {title} | Covers | Width | Bias |\n|---|--:|--:|--:|")
        for name, (covers, width, bias), least, most in table(int(runs)):
            is_met = covers >= least and width <= 1.1 * most
            print(
                f"| {name} | {covers:.1f} | {width:.0f} | {bias:z.0f} |{'' if is_met else ' MISSED'}",
                flush=True,
            )
            missed += not is_met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
