"""How often the intervals of density, biomass and totals hold the truth.

    python experiments/coverage/totals_coverage.py [RUNS]        (about a quarter of an hour)

Every site has three passes with p = 0.5. Weights are lognormal with a CV of 0.6, and a fish that is caught is
weighed with the chance 0.6. A total's coverage is among the surveys that give one. Exits with 1 if a coverage
is under 92% by over two Monte Carlo errors. A total with no upper limit covers, so some are over 98%.
"""

import sys

import numpy as np

import jaxcap as jc

CV, WEIGHED = 0.6, 0.6
DESIGNS = {
    "40 sites of 10-60": (40, 10, 60),
    "10 sites of 30-120": (10, 30, 120),
    "5 of 100-400": (5, 100, 400),
}
METHODS = [("pooled", 0), ("cmle", 1000), ("cmle", 0), ("mqle", 1000), ("carle_strub", 1000)]


def surveys(runs, sites, least, most):
    """The data by survey and site, their areas and weights, and each site's true N and biomass."""
    rng, spread = np.random.default_rng(sites), np.sqrt(np.log1p(CV**2))
    data, areas, weights, truth = {}, [], [], []
    for key in np.ndindex(runs, sites):
        N = rng.integers(least, most + 1)
        weight, step = rng.uniform(5, 50) * rng.lognormal(0, spread, N), rng.geometric(0.5, N)
        data[f"s{key[0]}", f"r{key[1]}"] = jc.Removals(np.bincount(step, minlength=4)[1:4])
        areas.append(rng.uniform(50, 300))
        weights.append(weight[(step <= 3) & (rng.random(N) < WEIGHED)])
        truth.append((N, weight.sum()))
    return data, np.array(areas), weights, np.array(truth)


def fitted(method, replicates, data, areas, weights, sites):
    """Each site's amounts, and each survey's total. Only the sites of one survey may be pooled."""
    keys, size, each, totals = list(data), sites if method == "pooled" else len(data), [], []
    for start in range(0, len(keys), size):
        part = slice(start, start + size)
        survey = jc.Sites({key: data[key] for key in keys[part]}, ["stream", "reach"])
        given = {"area": areas[part], "weight": weights[part], "totals": "stream", "bootstrap": replicates}
        result = jc.fit(survey, method, **given)
        each, totals = each + [fit.amounts for fit in result.values()], totals + result.totals
    return each, totals


def coverage(records, key, truth):
    """In percent, with its error; and the share that have an interval."""
    lower, upper = np.array([record[key] for record in records]).T
    known = ~np.isnan(lower)
    share = np.mean((lower <= truth * (1 + 1e-9))[known] & ~(upper < truth * (1 - 1e-9))[known])
    return 100 * share, 100 * np.sqrt(0.95 * 0.05 / known.sum()), known.mean()


def main(runs=1000):
    runs, missed = int(runs), 0
    print("| Design | Method | Density | Biomass | Total N | Total biomass | Surveys with a total |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for design, (sites, *sizes) in DESIGNS.items():
        data, areas, weights, truth = surveys(runs, sites, *sizes)
        whole = truth.reshape(runs, sites, 2).sum(axis=1)
        for method, replicates in METHODS:
            each, totals = fitted(method, replicates, data, areas, weights, sites)
            found = [
                coverage(each, "density_ci", truth[:, 0] / areas),
                coverage(each, "biomass_ci", truth[:, 1]),
            ]
            found += [coverage(totals, "ci", whole[:, 0]), coverage(totals, "biomass_ci", whole[:, 1])]
            is_met = [x >= 92 - 2 * error for x, error, _ in found]
            cells = [f"{x:.1f}" + " MISSED" * (not met) for (x, *_), met in zip(found, is_met, strict=True)]
            name = f"`{method}`" + ", by formula" * (method != "pooled" and not replicates)
            print(f"| {design} | {name} | {' | '.join(cells)} | {found[2][2]:.0%} |", flush=True)
            missed += not all(is_met)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
