"""What follows from an N: density and biomass, with their errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.core.numerics.student import student
from jaxcap.monitoring.length_weight import Filled, variances_of
from jaxcap.output.document import Point, Record
from jaxcap.output.units import NAMES, Units
from jaxcap.results.length_weight import LengthWeight

Limits = tuple[float, float]


class Amount(NamedTuple):
    value: float
    se: float
    ci: Limits

    def times(self, factor: float) -> "Amount":
        return Amount(self.value * factor, self.se * factor, (self.ci[0] * factor, self.ci[1] * factor))

    def as_keys(self, name: str) -> Record:
        return {name: self.value, f"{name}_se": self.se, f"{name}_ci": self.ci}


UNKNOWN = Amount(math.nan, math.nan, (math.nan, math.nan))


class Total(NamedTuple):
    """One that the sites' N were made to add up to."""

    size: Amount
    weak: bool
    notes: list[str]


class Weights(NamedTuple):
    """Of the animals at one site that were weighed, or got a weight from their length."""

    count: float  # type: ignore[assignment]
    mean: float
    sd: float
    df: float
    weighed: float  # how many of them were, and their weight
    sum_weighed: float
    counted_only: float
    filled: Sequence[Filled]


def weighing_error(sites: Sequence[tuple[Weights, float]]) -> tuple[float, float]:
    """What a sum of N times the mean weight owes to the weights, and Satterthwaite's degrees of freedom."""
    parts = [(N * (N - x.count) * x.sd**2 / x.count, x.df) for x, N in sites if N > x.count]
    parts += variances_of((filled, N / x.count) for x, N in sites for filled in x.filled)
    variance, spread = sum(x for x, _ in parts), sum(x**2 / df for x, df in parts if x > 0)
    return variance, variance**2 / spread if spread else math.inf


def whole_animals(limits: Sequence[float]) -> Limits:
    """Rounded outward. Rounding error does not add an animal."""
    return float(np.floor(limits[0] + 1e-9)), float(np.ceil(limits[1] - 1e-9))


def log_interval(value: float, se: float, seen: float, quantile: float) -> Limits:
    """Chao's (1989), which takes the number unseen to be lognormal. With none unseen it has no width."""
    if not value > seen:
        return (seen, math.nan) if se >= 0 else UNKNOWN.ci
    factor = math.exp(min(quantile * math.sqrt(math.log1p((se / (value - seen)) ** 2)), 700))
    return seen + (value - seen) / factor, seen + (value - seen) * factor


def with_weighing_error(known: Amount, variance: float, df: float, weighed: float, level: float) -> Amount:
    """A biomass that is `known` but for N's error, joined on the log scale with the mean weights' error.

    It is no less than what was `weighed`.
    """
    B, (lower, upper) = known.value, known.ci
    if not B > 0:
        return known
    reach = student(level, df) * math.sqrt(variance) / B if variance else 0

    def limit(own: float, sign: int) -> float:
        if not 0 < own < math.inf:
            return own
        return B * math.exp(sign * min(math.hypot(math.log(own / B), reach), 700))

    lower, upper = limit(lower, -1), limit(upper, 1)
    return Amount(B, math.sqrt(known.se**2 + variance), (max(lower, min(weighed, B)), upper))


def amounts_of(size: Amount, biomass: Amount | None, area: float | None, units: Units) -> Record:
    """Under the JSON's keys."""
    found = biomass.as_keys("biomass") if biomass else {}
    if area is None:
        return found
    per_area = biomass.times(units.per_area / area).as_keys("biomass_density") if biomass else {}
    density = size.times(units.per_area / area).as_keys("density")
    return {"area": area, "per_area": units.per_area} | density | found | per_area


class Measures(NamedTuple):
    """What was measured at one site, beside its catch."""

    area: float | None
    weights: Weights | None
    units: Units
    lines: Sequence[LengthWeight] = ()  # the whole survey's

    def amounts(self, size: Amount, level: float) -> Record:
        if (weights := self.weights) is None:
            return amounts_of(size, None, self.area, self.units)
        biomass = UNKNOWN
        if size.value == 0:
            biomass = Amount(0.0, 0.0, (0.0, 0.0 if size.ci[1] == 0 else math.nan))
        elif weights.mean > 0:
            errors = *weighing_error([(weights, size.value)]), weights.sum_weighed
            biomass = with_weighing_error(size.times(weights.mean), *errors, level)
        more = {"weighed": weights.weighed, "from_length": weights.count - weights.weighed}
        more |= {"counted_only": weights.counted_only, "mean_weight": weights.mean}
        return amounts_of(size, biomass, self.area, self.units) | more


def sentences(amounts: Record, units: Units, level: float) -> list[str]:
    subjects = {name: f"The {title.lower()}" for name, title in NAMES.items()}
    if "mean_density" in amounts:
        subjects |= {"density": f"The density of {units.surveyed}", "basin_N": "Its whole population"}
        subjects["mean_density"] = f"{units.if_random.capitalize()}, the basin's mean density"
    return [
        f"{subject} was about {value} {units.of(name)}"
        + ("." if span == "-" else f" ({text.percent(level)} interval {span}).")
        for name, subject in subjects.items()
        if not math.isnan(amounts.get(name, math.nan))
        for value, span in [text.amount(amounts[name], amounts[f"{name}_ci"])]
    ]


def lines(amounts: Record, units: Units, level: float) -> list[str]:
    """In the form of a fit's own line."""
    return [
        f"{title.lower()} = {value} {units.of(name)}, s.e. {text.number(amounts[f'{name}_se'])}, "
        f"{text.percent(level)} interval {span}"
        for name, title in NAMES.items()
        if not math.isnan(amounts.get(name, math.nan))
        for value, span in [text.amount(amounts[name], amounts[f"{name}_ci"])]
    ]


def cells(amounts: Record, units: Units, level: float) -> Record:
    """For `Result.overview`."""
    found, percent = {"Area": amounts["area"]} if "area" in amounts else {}, text.percent(level)
    for name, title in [item for item in NAMES.items() if item[0] in amounts]:
        titles = title, f"{title}, lower {percent}", f"{title}, upper {percent}"
        values = amounts[name], *amounts[f"{name}_ci"]
        found |= {
            key: float(f"{x:.4g}") if x < 1000 else round(x, 0) for key, x in zip(titles, values, strict=True)
        }
        found[f"{title}, unit"] = units.of(name)
    return found


def point(label: str, amounts: Record, name: str, level: float) -> Point:
    return Point(label, amounts[name], amounts[f"{name}_ci"], math.nan, level, "no estimate")
