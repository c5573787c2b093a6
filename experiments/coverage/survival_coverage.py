"""Do the survival models' intervals cover, and do the tests keep their level?

    python experiments/coverage/survival_coverage.py [RUNS [TEXT]]        (about 10 minutes)

The truth for N is the number then alive and present. `popan` is judged on the size that the design expects,
which is what it estimates. Coverage is over the times and runs that have an interval; the last column gives
the share of estimates that have none. The tests get four times as many runs. Exits with 1 if a coverage is
outside 92% to 98%, or a test rejects more often than its level allows.
"""

import sys
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

import jaxcap as jc

LEVEL = 0.05


class Design(NamedTuple):
    name: str
    animals: int
    entry: list
    survival: list
    capture: float
    models: dict
    extra: dict  # for the simulator

    def draw(self, key):
        periods = self.extra.get("periods")
        simulate, effort = (
            (jc.simulate.robust, [1] * sum(periods)) if periods else (jc.simulate.popan, [1] * 7)
        )
        rates = np.full(self.animals, self.capture)
        return simulate(key, rates, effort, entry=self.entry, survival=self.survival, **self.extra)

    def expected(self):
        alive = [self.entry[0]]
        for survival, entry in zip(self.survival, self.entry[1:], strict=True):
            alive.append(alive[-1] * survival * (1 - self.capture * self.extra.get("loss", 0)) + entry)
        return self.animals * np.array(alive) / sum(self.entry)


PERIODS, GAPS, STEADY = (3,) * 5, np.array([1, 2, 0.5, 1, 2, 1]), [0.75] * 6


def by_occasion(name, animals, capture, survival=STEADY, formula="~ 1", **extra):
    models = {method: {"survival": formula} for method in ("cjs", "popan")}
    return Design(name, animals, [4, *[1] * 6], survival, capture, models, extra)


def by_period(name, capture, options, **extra):
    own = {"periods": PERIODS}
    return Design(name, 400, [3, 1, 1, 1, 1], STEADY[:4], capture, {"robust": own | options}, own | extra)


DESIGNS = [
    by_occasion("70 at a time, p 0.3", 180, 0.3),
    by_occasion("200 at a time, p 0.3", 500, 0.3),
    by_occasion("200 at a time, p 0.6", 500, 0.6),
    by_occasion("The same, survival by time", 500, 0.6, [0.5, 0.8, 0.6, 0.7, 0.5, 0.7], "~ time"),
    by_occasion("The same, 10% lost", 500, 0.6, loss=0.1),
    by_occasion("The same, uneven times", 500, 0.6, 0.75**GAPS, times=np.append(0, GAPS.cumsum())),
    by_period("190 at a time, p 0.3, M0", 0.3, {}),
    by_period("The same, Mb", 0.3, {"capture": "~ time + behaviour"}, phi=1.5),
    by_period("The same, random emigration", 0.3, {"emigration": "random"}, leave=0.2),
    by_period("The same at p 0.45, Markov", 0.45, {"emigration": "markov"}, leave=0.2, stay_away=0.4),
]


def covers(limits, truth):
    known = ~np.isnan(limits[..., 0])
    return 100 * np.mean(((limits[..., 0] <= truth) & (truth <= limits[..., 1]))[known])


def intervals(design, datasets):
    """Each model's coverages."""
    step = PERIODS[0] if "periods" in design.extra else 1
    alive = np.array([data.occasion_covariates["true_N"][::step] for data in datasets])
    recaptures = np.mean([data.occasion_counts().caught.sum() - data.seen for data in datasets])
    for method, options in design.models.items():
        estimator, limits = partial(getattr(jc.openpop, method), chat=1, **options), []
        for data in datasets:
            fit = jc.fit(data, estimator)
            limits.append([fit.ci, fit.params_ci["survival"], np.c_[fit.N, fit.params["survival"]]])
        sizes, rates, values = np.moveaxis(limits, 1, 0)
        found = [covers(rates[:, :-1], np.array(design.survival)), covers(sizes, alive)]
        found += [covers(sizes, design.expected())] if method == "popan" else []
        missing = 1 - np.sum(~np.isnan([sizes[..., 0], rates[..., 0]])) / np.sum(~np.isnan(values))
        cells = [f"{x:.1f}" for x in [*[*found, np.nan][:3], 100 * missing]]
        print(
            f"| {design.name} | {recaptures:.0f} | `{method}` | {' | '.join(cells).replace('nan', '')} |",
            flush=True,
        )
        yield from [found[0], found[-1]]


def rejections(design, key, runs):
    batch = jax.vmap(design.draw)(jax.random.split(key, runs))
    tests = jc.openpop.goodness_of_fit(batch, periods=design.extra.get("periods"))
    rates = {name: float(np.mean(test.P < LEVEL)) for name, test in tests.items()}
    return rates, max(rates.values()) <= LEVEL + 3 * np.sqrt(LEVEL * (1 - LEVEL) / runs)


def main(runs=1000, only=""):
    jax.config.update("jax_enable_x64", True)
    print("| Design | Recaptures | Method | Survival | N | Expected N | No interval |")
    coverages, levels, runs = [], {}, int(runs)
    for i, design in enumerate(DESIGNS):
        if only in design.name:
            batch = jax.device_get(jax.vmap(design.draw)(jax.random.split(jax.random.key(i), runs)))
            coverages += intervals(
                design, [jax.tree.map(lambda x, run=run: x[run], batch) for run in range(runs)]
            )
            if "Markov" not in design.name:  # under which the tests' model does not hold
                levels[design.name] = rejections(design, jax.random.key(100 + i), 4 * runs)
    print("\nRejected at 5%:")
    for name, (rates, _) in levels.items():
        print(name, {test: round(100 * rate, 1) for test, rate in rates.items()})
    return int(not all(92 <= x <= 98 for x in coverages) or not all(kept for _, kept in levels.values()))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
