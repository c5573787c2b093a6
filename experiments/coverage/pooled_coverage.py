"""Pooled removal in simulation: its error and coverage beside each site fitted alone.

    python experiments/coverage/pooled_coverage.py [RUNS]        (a few minutes)

A survey has 40 sites of 10 to 60 fish, and three passes. Each cell has the RMSE of a site's N as % of the
truth, and the coverage of 95% intervals for the sites and for the total. Exits with 1 if a pooled fit
fails, or a figure is further from the design study's, of 400 surveys, than chance allows. Last come surveys
in which the chance falls from pass to pass.
"""

import sys
from functools import partial

import jax
import numpy as np

import jaxcap as jc
from jaxcap.resampling import intervals

SITES, THEIR_RUNS, MOST_ERRORS = 40, 400, 3.5
# The median chance, sigma, and how many sites have one pass.
DESIGNS = [(0.5, 0, 0), (0.5, 0.5, 0), (0.3, 0, 0), (0.3, 0.5, 0), (0.5, 0.5, 30)]
MODELS = {
    "Conditional, shared p": {"site_effect": False},
    "Conditional, site effect": {},
    "Poisson, shared p": {"abundance": "~ 1", "mixture": "poisson", "site_effect": False},
    "Negative binomial, shared p": {"abundance": "~ 1", "site_effect": False},
    "Negative binomial, site effect": {"abundance": "~ 1"},
}
EXPECTED = {
    "Conditional, shared p": [(7.4, 98, 97), (14, 83, 60), (16, 96, 96), (25, 76, 69), (29, 81, 80)],
    "Conditional, site effect": [(7.7, 98, 97), (13, 96, 96), (19, 97, 97), (28, 92, 96), (34, 91, 91)],
    "Poisson, shared p": [(12, 93, 97), (14, 80, 60), (31, 82, 96), (27, 72, 69), (36, 71, 73)],
    "Negative binomial, shared p": [(7.5, 98, 97), (13, 83, 60), (16, 96, 96), (24, 77, 69), (27, 82, 82)],
    "Negative binomial, site effect": [(7.9, 98, 97), (16, 96, 94), (29, 94, 93), (45, 88, 86), (42, 88, 86)],
    "`cmle` alone: % that fail, RMSE": [(1.0, 35), (2.9, 41), (12.7, 76), (14.9, 63), (75.7, 38)],
    "`carle_strub` alone: RMSE, the total's bias": [(13, -3), (16, -4), (28, -12), (31, -16), ()],
}


def surveys(seed, runs, p, sigma, one_pass=0):
    N = np.random.default_rng(seed).integers(10, 61, (runs, SITES)).astype(float)
    effort = np.ones((SITES, 3))
    effort[:one_pass, 1:] = 0
    keys = jax.random.split(jax.random.key(seed), runs)
    return N, jax.vmap(lambda key, N: jc.simulate.pooled(key, N, p, effort, sigma=sigma))(keys, N)


@partial(jax.jit, static_argnums=1)
def pooled(data, name):
    def one(survey):
        estimate = jc.removal.pooled(survey, **MODELS[name])
        total, se = estimate.overall["total"], estimate.overall["total_se"]
        whole = intervals.whole_animals(intervals.log_transform(total, se, estimate.seen.sum(), 0.95))
        return estimate.N, intervals.limits("default", 0.95, estimate, survey, estimate.se), whole

    return jax.lax.map(one, data)


def covers(limits, truth):
    return (limits[..., 0] <= truth) & (truth <= limits[..., 1])


def percent(each_run):
    """The mean, and its Monte Carlo error."""
    return 100 * each_run.mean(), 100 * each_run.std() / np.sqrt(len(each_run))


def rmse(N, truth):
    ok = np.isfinite(N)
    squares = np.where(ok, N / truth - 1, 0) ** 2
    mean, error = percent(squares.mean(axis=1) / ok.mean())
    return 10 * np.sqrt(mean), 5 * error / np.sqrt(mean)


def figures(name, truth, data):
    """Each with its error; and the number of pooled fits that failed."""
    alone = jc.Removals(data.catch, data.effort)
    if name.startswith("`cmle"):
        N = np.array(jc.removal.cmle(alone).N)
        return [percent(np.isnan(N).mean(axis=1)), rmse(N, truth)], 0
    if name.startswith("`carle"):
        N = np.array(jc.removal.carle_strub(alone).N)
        bias = (N.sum(axis=1) / truth.sum(axis=1) - 1)[np.isfinite(N).all(axis=1)]
        return [rmse(N, truth), percent(bias)] if len(bias) else [], 0
    N, limits, whole = jax.device_get(pooled(data, name))
    coverage = [percent(covers(limits, truth).mean(axis=1)), percent(covers(whole, truth.sum(axis=1)))]
    return [rmse(N, truth), *coverage], np.isnan(N).any(axis=1).sum()


def is_near(ours, error, theirs, runs):
    rounding = 0.5 if theirs == round(theirs) else 0.05
    return abs(ours - theirs) <= rounding + MOST_ERRORS * error * np.sqrt(1 + runs / THEIR_RUNS)


def falling_chance(runs, chances):
    """The total's bias and coverage, and how often the model gains `later`, in percent."""
    N, data = surveys(len(DESIGNS), runs, np.array([chances]), 0)
    results = [jc.fit(jc.SiteRemovals(catch)) for catch in np.array(data.catch)]
    totals, truth = [result.totals[0] for result in results], N.sum(axis=1)
    bias = np.mean([total["N"] for total in totals] / truth - 1)
    covered = covers(np.array([total["ci"] for total in totals]), truth).mean()
    gained = np.mean(["later" in result.models()[0]["capture"] for result in results])
    print(f"p = {chances}: bias {bias:.0%}, coverage {covered:.0%}, and {gained:.0%} gain `later`.")


def two_species(runs):
    """The coverage of each total, if trout have a chance of 0.65 and eels of 0.25."""
    rng, chances, covered = np.random.default_rng(0), {"trout": 0.65, "eel": 0.25}, []
    for _ in range(runs):
        sizes = {(f"S{site}", name): rng.integers(10, 61) for site in range(20) for name in chances}
        steps = {key: rng.geometric(chances[key[1]], N) for key, N in sizes.items()}
        data = {key: jc.Removals(np.bincount(x, minlength=4)[1:4]) for key, x in steps.items()}
        totals = jc.fit(jc.Sites(data, ["site", "species"]), "pooled").totals
        truth = np.reshape(list(sizes.values()), (-1, 2)).sum(axis=0)
        covered.append(covers(np.array([total["ci"] for total in totals]), truth))
    print(
        *(
            f"The {name} total covers {x:.0%}."
            for name, x in zip(chances, np.mean(covered, axis=0), strict=True)
        )
    )


def main(runs=2000):
    jax.config.update("jax_enable_x64", True)
    runs, faults = int(runs), 0
    drawn = [surveys(seed, runs, *design) for seed, design in enumerate(DESIGNS)]
    titles = [f"p {p}, sigma {sigma}" + f"; {n} with one pass" * bool(n) for p, sigma, n in DESIGNS]
    print(f"| | {' | '.join(titles)} |\n|---|{'---|' * len(DESIGNS)}")
    for name, expected in EXPECTED.items():
        cells = []
        for (truth, data), theirs in zip(drawn, expected, strict=True):
            found, failed = figures(name, truth, data)
            apart = [x for ours, x in zip(found, theirs, strict=True) if not is_near(*ours, x, runs)]
            cells.append(", ".join(f"{x:.1f}" for x, _ in found) or "none")
            cells[-1] += f" NOT NEAR {apart}" * bool(apart) + f" {failed} FAILED" * bool(failed)
            faults += len(apart) + failed
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    for chances in [(0.5, 0.5, 0.5), (0.5, 0.43, 0.35), (0.5, 0.35, 0.35), (0.6, 0.3, 0.3)]:
        falling_chance(min(runs, THEIR_RUNS), chances)
    two_species(runs // 5)
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
