"""Do the defaults for open populations cover, when animals pass through, rates vary, or the young grow up?

    python experiments/coverage/open_defaults.py [curve|survival [RUNS [TEXT ...]]]        (about half an
    hour)

Every study goes through `jc.fit` with no option but those that its design needs, as the command's does. With
TEXT, it runs only the designs whose name holds it. An estimate with no interval counts as a miss. Exits
with 1 if survival at a time covers under 92%, or the curve under 85% in a design that it is meant for.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from answer_designs import alike, beta, classes

import jaxcap as jc

AGES = {"age": "stage", "age_classes": {"young": 0, "adult": 1}}


class Truth(NamedTuple):
    N: np.ndarray
    survival: dict  # by the end of its name in `params`


class Design(NamedTuple):
    name: str
    chances: Callable = alike(0.4)
    size: int = 300
    periods: int = 8
    within: int = 1  # occasions in each
    survival: float = 0.75
    transients: Any = 0  # at each time, as a share of the size
    by_time: bool = False
    copies: int = 1  # of every history
    empty: bool = False
    young: float = 0  # the survival of the arrivals in their first interval, if they are young
    males: float = 0  # their survival, if it is not the females'
    uneven: bool = False
    response: float = 1  # multiplies the odds of capture at the time after one
    options: Any = ()
    judged: bool = True

    def draw(self, rng):
        s, size = self.periods, self.size // self.copies
        gaps = np.resize([1, 2, 0.5], s - 1) if self.uneven else np.ones(s - 1)
        phi = self.survival**gaps + self.by_time * rng.uniform(-0.15, 0.15, s - 1)
        effort = np.where(self.by_time, rng.uniform(0.625, 1.375, s), 1).repeat(self.within)
        effort[len(effort) // 2] *= not self.empty
        passing = np.round(size * np.broadcast_to(self.transients, s)).astype(int)
        residents = size - round(size * np.min(self.transients))
        births = np.append(residents, np.round(residents * (1 - phi) / (self.young or 1) ** 0.5)).astype(int)
        arrival = np.r_[np.repeat(np.arange(s), births), np.repeat(np.arange(s), passing)]
        stays, is_male = np.arange(len(arrival)) < births.sum(), rng.random(len(arrival)) < 0.5
        p, caught = self.chances(rng, len(arrival)), np.zeros((len(arrival), s * self.within), bool)
        alive, N, before = np.zeros(len(arrival), bool), np.zeros(s), np.zeros(len(arrival), bool)
        for j in range(s):
            alive |= arrival == j
            is_young = (arrival == j) & (j > 0) & (self.young > 0)
            N[j] = self.copies * np.sum(alive & ~(is_young & (self.within == 1)))
            for k in range(j * self.within, (j + 1) * self.within):
                odds = p * effort[k] / (1 - p * effort[k]) * np.where(before, self.response, 1)
                caught[:, k] = alive & (rng.random(len(p)) < odds / (1 + odds))
            before = caught[:, j * self.within : (j + 1) * self.within].any(axis=1)
            rates = np.where(is_male & (self.males > 0), self.males, phi[min(j, s - 2)])
            alive &= stays & (rng.random(len(p)) < np.where(is_young, self.young, rates))
        covariates, rates = {}, {"": phi}
        if self.young:
            is_young = (caught.argmax(axis=1) // self.within == arrival) & (arrival > 0)
            covariates["stage"] = np.where(is_young, "young", "adult")
            rates = {"[age=adult]": phi, "[age=young]": np.r_[np.nan, [self.young] * (s - 2)]}
        if self.males:
            covariates["sex"] = np.where(is_male, "m", "f")
            rates = {"[sex=f]": phi, "[sex=m]": self.males + 0 * phi}
        times = np.append(0, gaps.cumsum()).repeat(self.within) + np.tile(np.arange(self.within), s) / 100
        counts = np.full(len(caught), self.copies)
        return jc.Histories(caught, counts, covariates, times=times), Truth(N, rates)


def curve(name, chances=None, transients=0, judged=True):
    return Design(name, chances or alike(0.4), 400, 12, 1, 0.85, transients, judged=judged)


CURVES = [
    curve("Neither"),
    curve("5% transients", transients=0.05),
    curve("10% transients", transients=0.1),
    curve("25% transients", transients=0.25),
    curve("30% at three times in a row", transients=np.isin(np.arange(12), [4, 5, 6]) * 0.3 / 0.7),
    curve("30% at every third time", transients=np.isin(np.arange(12), [3, 6, 9]) * 0.3 / 0.7, judged=False),
    curve("CV 0.5", beta(0.4, 0.5)),
    curve("CV 0.5, 10%", beta(0.4, 0.5), 0.1),
    curve("CV 0.5, 25%", beta(0.4, 0.5), 0.25),
    curve("p 0.2, 25%", alike(0.2), 0.25),
    curve("p 0.2, CV 0.5", beta(0.2, 0.5)),
    curve("Half at p 0.2, half at 0.6", classes(0.2, 0.6)),
]
MODELS = [
    Design("Constant"),
    Design("By time", by_time=True),
    Design("10% transients", transients=0.1),
    Design("25% transients", transients=0.25),
    Design("Pairs", copies=2),
    Design("Empty occasion", empty=True),
    Design("Age classes", young=0.4, options=AGES),
    Design("Groups", males=0.6, options={"survival": ["~ 1", "~ sex", "~ time + sex"]}),
    Design("Uneven times", uneven=True),
    Design("Trap-happy", response=2),
    Design("Trap-shy", response=0.5),
]


def holds(limits, truth):
    return (limits[..., 0] <= truth) & (truth <= limits[..., 1])


def of_curve(design, runs, **options):
    """The bias and the root mean square log error, without the capped runs; the coverage; and the capped."""
    rng, errors, covered, capped = np.random.default_rng(0), [], [], []
    for _ in range(runs):
        data, truth = design.draw(rng)
        fit = jc.fit(data, family="open", **options)
        errors.append(np.log(fit.N / truth.N)[2:-2])
        covered.append(holds(fit.ci, truth.N)[2:-2])
        capped.append(not fit.ok.any())
    bias, error = np.nanmean(np.expm1(errors)), np.sqrt(np.nanmean(np.square(errors)))
    return 100 * np.array([bias, error, np.mean(covered), np.mean(capped)])


def of_models(design, method, runs):
    """The coverage of survival at a time, of N and of the study's survival; and the runs with no N."""
    options, rng, found = dict(design.options), np.random.default_rng(0), ([], [], [], [])
    if method == "robust":
        design = design._replace(chances=alike(0.35), size=200, periods=5, within=2)
        options["periods"] = [2] * 5
    for _ in range(runs):
        data, truth = design.draw(rng)
        fit = jc.fit(data, method, family="open", **options)
        for name, rates in truth.survival.items():
            limits = fit.params_ci["survival" + name][:-1]
            found[0].extend(holds(limits, rates)[~np.isnan(rates + fit.params["survival" + name][:-1])])
        found[1].extend(holds(fit.ci, truth.N)[fit.ok])
        for record, rates in zip(
            fit.predict(), list(truth.survival.values())[:: -1 if design.young else 1], strict=False
        ):
            middle = np.nanmedian(rates) if design.uneven else np.nanmean(rates)
            found[2].append(record["lower"] <= middle <= record["upper"])
        found[3].append(not fit.ok.any())
    return [100 * np.mean(x) for x in found]


def main(part=None, runs=100, *wanted):
    def chosen(designs, name):
        is_wanted = part in (None, name)
        return [x for x in designs if is_wanted and (not wanted or any(text in x.name for text in wanted))]

    missed, runs = False, int(runs)
    print("| Design | No transients: bias | error | covers | Default: bias | error | covers | Only a range |")
    for design in chosen(CURVES, "curve"):
        figures = [*of_curve(design, runs, transients=False)[:3], *of_curve(design, runs)]
        print(f"| {design.name} | {' | '.join(f'{x:z.0f}' for x in figures)} |", flush=True)
        missed |= design.judged and figures[5] < 85
    print("| Design | Method | Survival at a time | N | The study's survival | No N |")
    for design in chosen(MODELS, "survival"):
        for method in ("cjs", "robust") if design.young else ("cjs", "popan", "robust"):
            figures = of_models(design, method, runs)
            print(f"| {design.name} | `{method}` | {' | '.join(f'{x:.0f}' for x in figures)} |", flush=True)
            missed |= figures[0] < 92
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
