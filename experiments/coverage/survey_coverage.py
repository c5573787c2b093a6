"""Change, biomass from lengths and a basin's mean, from simulated catches through the default answer.

    python experiments/coverage/survey_coverage.py [change|biomass|basin [RUNS]]        (about five minutes)

Every site has three passes. Exits with 1 if false alarms pass 7%, or coverage falls under 91%, by more than
two Monte Carlo errors.
"""

import itertools
import sys

import jax
import numpy as np
import pandas as pd

import jaxcap as jc
from jaxcap.monitoring.draws import removals
from jaxcap.plausible.many import Study, posteriors
from jaxcap.plausible.models import Catches

MISSED = []


def judged(share, runs, what, most=1.0, least=0.0):
    limit = most if least == 0 else least
    if not least - (slack := 2 * np.sqrt(limit * (1 - limit) / runs)) <= share <= most + slack:
        MISSED.append(f"{what}: {share:.1%}")
    return 100 * share


def span(values):
    return f"{min(values):.0f}-{max(values):.0f}"


class Answers:
    """The default answer's N, and its s.e. for animals that are alike. Equal catches are worked out once."""

    def __init__(self):
        self.known = {0: (0.0, 0.0)}

    def __call__(self, rng, N):
        catch = removals(rng, N.ravel(), 0.5, 3).catch
        codes, first, which = np.unique(catch @ [1e8, 1e4, 1], return_index=True, return_inverse=True)
        new = [(code, catch[[i]]) for code, i in zip(codes, first, strict=True) if code not in self.known]
        studies = [Study(Catches(u, np.ones((1, 3)))) for _, u in new]
        both = zip(*(posteriors(studies, cv, 0.95, False) for cv in (0.8, 0)), strict=True)
        self.known |= {code: (x.N, y.se) for (code, _), (x, y) in zip(new, both, strict=True)}
        return np.array([self.known[code] for code in codes])[which].T.reshape(2, *N.shape)


def programmes(rng, runs, sites, years, correlation, year_sd, step):
    """Two groups of sites of about 20 fish, each with good and bad years of its own."""
    effects = rng.normal(size=(runs, 2, 1, years))
    for t in range(1, years):
        effects[..., t] = correlation * effects[..., t - 1] + np.sqrt(1 - correlation**2) * effects[..., t]
    log_mean = year_sd * effects + rng.normal(0, 0.5, (runs, 2, sites, 1)) + np.log(20 * step)
    return rng.poisson(np.exp(log_mean + rng.normal(0, 0.2, log_mean.shape)))


def change(runs=1000):
    """But for a group's first site, 15% of the visits are missing."""
    rng, answers, settings = (
        np.random.default_rng(0),
        Answers(),
        list(itertools.product([0, 0.5], [0, 0.2, 0.4])),
    )
    print("| Years, AR(1) | Trend | After | BACI | Versus | Coverage |\n|---|--:|--:|--:|--:|--:|")
    for years in (4, 8, 30):
        table = []
        for sites in (3, 10, 40):
            group, site, year = np.indices((2, sites, years)).reshape(3, -1)

            def surveyed(step, sites=sites, years=years, site=site):
                true = np.stack([programmes(rng, runs, sites, years, *x, step) for x in settings])
                N, se = answers(rng, true).reshape(2, len(settings), runs, -1)
                return np.where((rng.random(N.shape) < 0.15) & (site > 0), np.nan, N), se

            one, after, (N, se) = group == 0, years // 2, surveyed(np.ones(years))
            halved = surveyed(np.where(np.arange(years) < after, 1, 0.5))
            found = [
                jc.change(N[..., one], se[..., one], site[one], year[one], trend=True),
                jc.change(N[..., one], se[..., one], site[one], year[one], after=after),
                jc.change(N, se, site + sites * group, year, after=after, versus=one),
                jc.change(N, se, site + sites * group, year, versus=one),
                jc.change(*(x[..., one] for x in halved), site[one], year[one], after=after),
            ]
            held = [
                (x.ci[..., 0] <= y) & (y <= x.ci[..., 1])
                for x, y in zip(found, [1, 1, 1, 1, 0.5], strict=True)
            ]
            table.append(np.mean(held, axis=-1))
        for i, correlation in enumerate([0, 0.5]):
            *null, halving = np.array(table)[..., 3 * i : 3 * i + 3].swapaxes(0, 1).reshape(5, -1)
            name = f"{years}, {correlation}"
            cells = [span([judged(1 - x, runs, f"alarms, {name}", most=0.07) for x in own]) for own in null]
            cells.append(span([judged(x, runs, f"a halving, {name}", least=0.91) for x in halving]))
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


def large(length, rng):
    return rng.random(len(length)) < np.where(length > 130, 0.9, 0.05)


def five(length, rng):
    return np.isin(np.arange(len(length)), rng.choice(len(length), 5, replace=False))


SHEETS = {
    "Mostly large fish weighed": {},
    "And half only counted": {"counted": 0.5},
    "And instead 1% typing errors": {"typos": 0.01},
    "Five pairs": {"weighed": five},
    "Only small weighed": {"weighed": lambda length, rng: length < 100},
    "And the true line bends": {"weighed": lambda length, rng: length < 100, "bend": 0.15},
}


def sheet(rng, run, chance, weighed=large, counted=0.0, typos=0.0, bend=0.0):
    """Eight sites of 100 fish, of which the last has none weighed; and each site's true biomass."""
    site, length = np.repeat(np.arange(8), 100), 110 * rng.lognormal(0, 0.4, 800)
    log_weight = -11.5 + 3 * np.log(length) + bend * np.maximum(np.log(length / 100), 0) ** 2
    weight = np.exp(log_weight + rng.normal(0, 0.05, 8)[site] + rng.normal(0, 0.1, 800))
    passes, on_scale = rng.geometric(chance, 800), np.zeros(800, bool)
    measured = (passes <= 3) & (rng.random(800) >= counted)
    on_scale[measured & (site < 7)] = weighed(length[measured & (site < 7)], rng)
    slips = np.where(rng.random((2, 800)) < typos / 2, rng.choice([0.1, 10], (2, 800)), 1)
    rows = {"site": site, "species": f"fish {run}", "pass": passes}
    rows |= {
        "length": np.where(measured, length * slips[0], np.nan),
        "weight": np.where(on_scale, weight * slips[1], np.nan),
    }
    return pd.DataFrame(rows)[passes <= 3].round(3), np.bincount(site, weight)


def biomass(runs=300):
    """The second set catches nearly all, and takes the animals to be alike, so that the weights decide it."""
    print("| Sheet | B over truth | Site | None weighed | Total | The same three, with N all but known |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, design in SHEETS.items():
        cells = []
        for chance, max_cv in [(0.5, 0.8), (0.85, 0)]:
            rng = np.random.default_rng(1)
            frames, truth = zip(*(sheet(rng, run, chance, **design) for run in range(runs)), strict=True)
            data = jc.read(pd.concat(frames, ignore_index=True), "removal", passes_made=3)
            found = jc.fit(data, weight="weight", totals="all", max_cv=max_cv)
            sites = np.array(
                [[found[str(i), f"fish {run}"].amounts["biomass_ci"] for i in (0, 7)] for run in range(runs)]
            )
            totals = {x["group"]["species"]: (x["biomass"], *x["biomass_ci"]) for x in found.totals}
            whole, truth = np.array([totals[f"fish {run}"] for run in range(runs)]), np.array(truth)
            limits, true = (
                np.concatenate([sites, whole[:, None, 1:]], axis=1),
                np.c_[truth[:, [0, 7]], truth.sum(axis=1)],
            )
            held = ((limits[..., 0] <= true) & (true <= limits[..., 1])).mean(axis=0)
            is_judged = max_cv or "bend" in design  # the second set is there to try the allowance for a bend
            cells.append([f"{judged(x, runs, name, least=0.91) if is_judged else 100 * x:.0f}" for x in held])
            ratio = np.median(whole[:, 0] / true[:, 2])
        print(f"| {name} | {ratio:.2f} | {' | '.join(cells[0])} | {', '.join(cells[1])} |", flush=True)


def basin(runs=1000):
    """200 reaches of 100 to 300 m2, with a lognormal density of 0.15 on average."""
    print("| CV of density | 3 sites | 5 | 10 | 30 |\n|---|--:|--:|--:|--:|")
    for cv in (0.5, 1, 1.5):
        rng, sd, cells = np.random.default_rng(2), np.sqrt(np.log1p(cv**2)), []
        for n in (3, 5, 10, 30):
            area = rng.uniform(100, 300, (runs, 200))
            N = rng.poisson(0.15 * area * rng.lognormal(-(sd**2) / 2, sd, area.shape))
            catch, run = removals(rng, N[:, :n].ravel(), 0.5, 3).catch, np.repeat(np.arange(runs), n)
            sites = jc.Sites({str(i): jc.Removals(u) for i, u in enumerate(catch)})
            found = jc.fit(sites, area=area[:, :n].ravel(), totals=run, basin_area=area.sum(axis=1)[run])
            lower, upper = np.array([x["basin_N_ci"] for x in found.totals]).T
            held = np.mean((lower <= N.sum(axis=1)) & (N.sum(axis=1) <= upper))
            cells.append(f"{judged(held, runs, f'a basin, CV {cv}, {n} sites', least=0.91):.0f}")
        print(f"| {cv} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for table in (change, biomass, basin):
        if table.__name__ in sys.argv[1:2] or not sys.argv[1:]:
            table(*map(int, sys.argv[2:]))
    sys.exit(f"MISSED: {'; '.join(MISSED)}" if MISSED else 0)
