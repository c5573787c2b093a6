"""The median bias and the default interval's coverage of each estimator, when its assumptions hold and not.

    python experiments/coverage/which_estimator.py [RUNS]        (about ten minutes)

README.md has these tables. Both figures are among the runs that gave an estimate.
"""

import sys
from functools import partial

import jax
import numpy as np
from scipy import stats

import jaxcap as jc

REPLICATES = 400


def spread(N, a, b):
    """Chances of capture at the quantiles of a beta distribution."""
    return stats.beta.ppf((np.arange(N) + 0.5) / N, a, b)


def removals(chances, effort):
    """The efforts change the chances, but are not recorded."""
    return len(chances), lambda key: jc.Removals(jc.simulate.removal(key, chances, effort).catch)


def captures(chances, effort=(1,) * 6, phi=1.0):
    return len(chances), lambda key: jc.simulate.closed(key, chances, effort, phi=phi).merged()


REMOVAL = {
    "N 40, p 0.5, three passes": removals(np.full(40, 0.5), [1] * 3),
    "N 400, p 0.3, five passes": removals(np.full(400, 0.3), [1] * 5),
    "The same, CV 0.55": removals(spread(400, 2, 14 / 3), [1] * 5),
    "The same, first pass 0.45": removals(np.full(400, 0.3), [1.5, 1, 1, 1, 1]),
}
CLOSED = {
    "Equal": captures(np.full(300, 0.25)),
    "By occasion": captures(np.full(300, 0.25), [0.5, 1.5, 1, 0.6, 1.4, 1]),
    "Trap-happy": captures(np.full(300, 0.25), phi=1.7),
    "Two classes": captures(np.repeat([0.15, 0.55], [200, 100])),
    "Beta, CV 0.58": captures(spread(300, 2, 6)),
}
BY_REMOVAL = "mqle cmle zippin carle_strub leslie mqle_h coverage_h generalized schnute jackknife"
BY_MARKING = {
    **{f"`mqle` {model}": partial(jc.closed.mqle, model=model) for model in ("Mt", "Mb", "Mh")},
    **{f"`{name}`": getattr(jc.closed, name) for name in ("chapman", "schnabel", "chao", "jackknife", "ice")},
    **{
        f"`loglinear` {x}": partial(jc.closed.loglinear, heterogeneity=x)
        for x in ("poisson", "darroch", "gamma")
    },
    "`mixture`": jc.closed.mixture,
}


def table(truths, estimators, runs):
    print("\n| Method | " + " | ".join(f"{name}: bias | covers" for name in truths) + " |")
    print("|---|" + "--:|" * 2 * len(truths))
    for name, estimator in estimators.items():
        cells = []
        for seed, (N, simulator) in enumerate(truths.values()):
            count = runs // 5 if estimator is jc.closed.mixture else runs  # its replicates are slow
            key = jax.random.key(seed)
            result = jc.study(
                simulator, {name: estimator}, key=key, runs=count, truth=N, bootstrap=REPLICATES
            )[name]
            failed = f" ({100 * result.failed / count:.0f})" * int(result.failed >= count / 50)
            cells.append(
                f"{100 * (np.nanmedian(result.estimates) / N - 1):z.0f} | {100 * result.coverage:.0f}{failed}"
            )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main(runs=1000):
    jax.config.update("jax_enable_x64", True)
    table(REMOVAL, {f"`{name}`": getattr(jc.removal, name) for name in BY_REMOVAL.split()}, runs)
    table(CLOSED, BY_MARKING, runs)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
