"""Add up the sites' estimates, with an error that allows for how they were made."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxcap.analysis.columns import Columns
from jaxcap.analysis.grouping import Group
from jaxcap.core import text
from jaxcap.core.system.on_demand import OnDemand
from jaxcap.data.weighed import unit_of_mass
from jaxcap.monitoring.basin import mean_density
from jaxcap.output.document import Record
from jaxcap.results.amounts import (
    UNKNOWN,
    Amount,
    Limits,
    amounts_of,
    log_interval,
    weighing_error,
    whole_animals,
    with_weighing_error,
)
from jaxcap.results.fit import Fit
from jaxcap.results.intervals import Bootstrapping
from jaxcap.results.shared_model import shared_by

_ONE_SD_BELOW = NormalDist().cdf(-1)
_MANY_APART = 20  # sites. A bias grows with their number, and a total's error only with its root
_SOME_SITES = 5


def by_formula(fit: Any) -> Any:
    """A site's replicates are not kept unless totals were asked for, so its s.e. must stand for them."""
    return fit if len(fit.samples) else dataclasses.replace(fit, settings=Bootstrapping())


def spread_of(samples: np.ndarray) -> float:
    finite = samples[np.isfinite(samples)]
    return float(finite.std(ddof=1)) if len(finite) > 1 else math.nan


def total_of(value: float, se: float, seen: float, level: float) -> Amount:
    """With Chao's log interval."""
    return Amount(value, se, log_interval(value, se, seen, NormalDist().inv_cdf((1 + level) / 2)))


def allowing_for(limits: Limits, seen: float, unseen_at_most: np.ndarray) -> Limits:
    """A total's limits allow for as many unseen as any of its sites' do. If one has no limit, it has none."""
    lower, upper = limits
    most = math.inf if np.isinf(unseen_at_most).any() else seen + float(unseen_at_most.max())
    return limits if math.isnan(lower) else (lower, upper if upper > most else most)


def _summed_replicates(fits: Sequence[Fit], weights: np.ndarray) -> np.ndarray:
    """The sites were drawn with one seed, so each one's are shuffled first. NaN if a site has none."""
    rng, sums = np.random.default_rng(fits[0].seed), np.zeros(fits[0].settings.replicates)
    for fit, weight in zip(fits, weights.tolist(), strict=True):
        finite = fit.N + fit.inflation * (fit.samples[np.isfinite(fit.samples)] - fit.N)
        sums += weight * np.resize(rng.permutation(finite), len(sums)) if len(finite) else math.nan
    return sums


def _limits_by_replicates(total: Amount, seen: float, sums: np.ndarray, level: float) -> tuple[float, float]:
    """Chao's interval. Its s.e. is half the middle 68% of the sums, which a few wild ones cannot inflate.

    The sums' own quantiles would hold every site's bias twice. Where they run high, the total probably does
    too, so the unseen at the lower limit shrink by the same factor.
    """
    below, median, above = np.quantile(sums, [_ONE_SD_BELOW, 0.5, 1 - _ONE_SD_BELOW]).tolist()
    lower, upper = total_of(total.value, (above - below) / 2 or total.se, seen, level).ci
    if median > total.value > seen:
        lower = seen + (lower - seen) * (total.value - seen) / (median - seen)
    return lower, upper


def figures_of(fits: Sequence[Fit]) -> np.ndarray:
    """A row for each site: N, the number seen, the s.e. and the upper limit."""
    if isinstance(fits, OnDemand) and (model := shared_by(fits)) and model.figures is not None:
        return model.figures
    return np.array([(fit.N, fit.seen, fit.se, fit.ci[1]) for fit in fits])


def _over_posteriors(fits: Sequence[Fit], whole_totals: bool, weights: np.ndarray) -> Amount:
    """The classes share one assumption about animals that differ, and so their limits are added."""
    parts = [(0.0, 0.0, 0.0, 0.0)]
    for fit, weight in zip(fits, weights.tolist(), strict=True):
        if fit.N > 0 and weight:
            own = fit.total.size if whole_totals and fit.total else Amount(fit.N, fit.se, fit.ci)
            own = own.times(weight * fit.N / own.value)
            parts.append((own.value, own.se, *own.ci))
    N, se, lower, upper = np.sum(parts, axis=0).tolist()
    return Amount(N, se, (lower, upper))


def _weighted_total(
    fits: Sequence[Fit], figures: np.ndarray, sites: np.ndarray, weights: np.ndarray
) -> Amount:
    model, is_drawn, level = fits[0].shared, fits[0].settings.replicates > 0, fits[0].level
    is_drawn = is_drawn and unit_of_mass(fits[0].data) is None  # replicates are of counts
    N, seen, errors, upper = figures[sites].T
    if (whole := fits[0].total) is not None:
        return whole.size.times(float(weights @ N / whole.size.value) if whole.size.value else 1.0)
    if model is None:
        se = math.sqrt(weights**2 @ errors**2)
    elif is_drawn:
        se = spread_of(model.samples[:, sites] @ weights)
    else:
        own = model.sitewise._replace(own=model.sitewise.own[sites], slopes=model.sitewise.slopes[sites])
        se = math.sqrt(max(own.variance_of(weights, lambda x: x.sum(axis=0, keepdims=True)).item(), 0))
    total = total_of(float(weights @ N), se, all_seen := float(weights @ seen), level)
    limits = total.ci
    if is_drawn and model is None:
        limits = _limits_by_replicates(total, all_seen, _summed_replicates(fits, weights), level)
    return total._replace(ci=allowing_for(limits, all_seen, np.where(weights > 0, upper - seen, 0) * weights))


def _adding(group: Group, fits: Sequence[Fit], figures: np.ndarray) -> Callable[[np.ndarray], Amount]:
    """What adds up the group's N, with any weights."""
    if group.adds_classes and fits[0].about.is_posterior:
        return functools.partial(_over_posteriors, fits, len(group.areas) > 1)
    caught = np.flatnonzero(figures[group.sites, 1])
    if group.adds_classes and fits[0].shared is None and len(caught):
        own = [by_formula(fits[i]) for i in caught.tolist()]
        return lambda weights: _weighted_total(own, figures, group.sites[caught], weights[caught])
    return functools.partial(_weighted_total, fits, figures, group.sites)


def _biomass(fits: Sequence[Any], N: np.ndarray, total: Callable[[np.ndarray], Amount]) -> Amount:
    weights = [fit.measures.weights for fit in fits]
    mean = np.where(N > 0, [own.mean for own in weights], 0)
    if np.isnan(mean).any():
        return UNKNOWN
    errors = weighing_error(list(zip(weights, N.tolist(), strict=True)))
    return with_weighing_error(total(mean), *errors, sum(own.sum_weighed for own in weights), fits[0].level)


def _of_basin(group: Group, figures: np.ndarray, size: Amount, first: Any) -> Record:
    """The places that have no entry for these animals count as 0."""
    mean, area = UNKNOWN, group.areas
    if len(area) > 1 and size.value > 0:
        N, errors = np.nan_to_num(figures[group.sites][:, [0, 2]]).T
        extent = math.inf if group.extent is None else group.extent
        own = np.bincount(group.places, N, len(area))
        with np.errstate(over="ignore"):
            R, se, *limits = map(
                float, mean_density(own, area, errors @ errors, size.se**2, extent, first.level)
            )
        mean = Amount(R, se, (limits[0], limits[1]))
    found = mean.times(first.units.per_area).as_keys("mean_density")
    if group.extent is None:
        return found
    whole = mean.times(group.extent)
    whole = whole._replace(ci=(max(whole.ci[0], size.ci[0]), whole.ci[1]))  # it holds those that were fished
    return found | {"basin_area": group.extent} | whole.as_keys("basin_N")


def some_names(columns: Columns, sites: Sequence[int]) -> str:
    more = f"; and {len(sites) - _SOME_SITES:,} more" if len(sites) > _SOME_SITES else ""
    return "; ".join(map(columns.name_of, sites[:_SOME_SITES])) + more


def record(group: Group, every: Sequence[Fit], figures: np.ndarray, columns: Columns) -> Record:
    """One of the JSON's `totals`. `every` has a fit by one method for each site of the survey."""
    fits, notes = OnDemand(len(group.sites), lambda i: every[group.sites[i]]), []
    N, each_seen = figures[group.sites, :2].T
    if group.adds_classes:  # a class of which none was caught
        N = np.where(each_seen == 0, 0, N)
    first, lacking = fits[0], group.sites[~np.isfinite(N)].tolist()
    seen, measures = float(np.nansum(each_seen)), first.measures
    size, biomass = UNKNOWN, UNKNOWN if measures and measures.weights else None
    if lacking:
        notes.append(f"There is no total, since there is no estimate at: {some_names(columns, lacking)}.")
        if len(lacking) < len(fits):
            rest = math.fsum(N[np.isfinite(N)])
            notes[-1] += f" The rest had about {rest:,.0f}."
    else:
        total = _adding(group, fits, figures)
        size = total(np.ones(len(fits)))
        size = size._replace(ci=whole_animals(size.ci)) if unit_of_mass(first.data) is None else size
        biomass = biomass and _biomass(fits, N, total)
        if first.about.is_posterior:
            notes += first.total.notes if first.total and not group.adds_classes else []
        else:
            notes += _doubts(fits, size)
            notes += _about_largest(fits, N - each_seen, group.sites, columns)
        if biomass and math.isnan(biomass.value):
            notes.append("At some site no animal was weighed, so there is no total of biomass.")
    if group.empty and group.area is not None:
        notes.append(
            f"The area includes {text.plural(group.empty, 'more place')} where none of these was caught."
        )
    named = {"group": group.names, "method": first.method, "model": first.model, "label": first.label}
    counts = {
        "level": first.level,
        "seen": seen,
        "sites": len(set(group.places.tolist())) if group.adds_classes else len(fits),
        "sites_without_estimate": len(lacking),
    }
    more = amounts_of(size, biomass, group.area, measures.units) if measures else {}
    if group.area is not None and group.in_basin:
        more |= _of_basin(group, figures, size, first)
    if first.about.is_posterior:
        more["weak"] = bool(first.total and first.total.weak and not lacking and not group.adds_classes)
    return named | {"N": size.value, "se": size.se, "ci": size.ci} | counts | more | {"notes": notes}


def _about_largest(fits: Sequence[Fit], unseen: np.ndarray, sites: np.ndarray, columns: Columns) -> list[str]:
    """A doubt about the site that holds most of the unseen is a doubt about the total."""
    fit = fits[i := int(unseen.argmax())]
    if len(fits) < 2 or not fit.notes or unseen[i] <= max(fit.seen, unseen.sum() / 2):
        return []
    return [f"Most of the animals not caught are at {columns.name_of(sites[i])}, so read that site's notes."]


def _doubts(fits: Sequence[Fit], size: Amount) -> list[str]:
    notes = []
    if math.isnan(size.se):
        notes.append("A site has no standard error, so the total has no interval.")
    elif math.isinf(size.ci[1]):
        notes.append(
            "A site's interval has no upper limit, so the total's has none. The default method gives one."
        )
    elif math.isnan(size.ci[1]):
        notes.append(
            "At some site nothing measures how many more there may be, so the same holds for the total."
        )
    if fits[0].shared is None and len(fits) >= _MANY_APART and math.isfinite(size.ci[1]):
        notes.append(
            "So many sites' small biases add up, so the interval may miss more often than its level says."
            + " The default method has no such fault."
        )
    return notes
