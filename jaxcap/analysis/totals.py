"""Add up the sites' estimates, with an error that allows for how they were made."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jaxcap.analysis.columns import Columns
from jaxcap.analysis.grouping import Grouping, Labels, parts_any, rows
from jaxcap.core import text
from jaxcap.core.system.on_demand import OnDemand
from jaxcap.data.weighed import unit_of_mass
from jaxcap.io.removal.tallies import NO_FISH
from jaxcap.output.document import Record
from jaxcap.results.amounts import (
    UNKNOWN,
    Amount,
    Limits,
    amounts_of,
    log_interval,
    whole_animals,
    with_weighing_error,
)
from jaxcap.results.fit import Fit
from jaxcap.results.shared_model import shared_by

_ONE_SD_BELOW = NormalDist().cdf(-1)
_MANY_APART = 20  # sites. A bias grows with their number, and a total's error only with its root
_SOME_SITES = 5


class Group(NamedTuple):
    """The sites of one total."""

    names: dict[str, str]
    sites: np.ndarray
    area: float | None
    empty: int  # how many more places were surveyed, and caught none of these animals


def groups_of(columns: Columns, grouping: Grouping, chosen: Labels, area: np.ndarray | None) -> list[Group]:
    size = len(columns.sites)
    visits = rows([*grouping.places.values(), *grouping.times.values()], size)
    labels = chosen | grouping.times | grouping.animals
    of_places = [x for name, x in labels.items() if name not in grouping.animals and not parts_any(x, visits)]
    surveys, members = rows(of_places, size), defaultdict(list)
    surveyed: dict[Any, dict[Any, float]] = defaultdict(dict)
    for site, names in enumerate(rows(labels.values(), size)):
        members[names].append(site)
        own = surveyed[surveys[site]]
        own[visits[site]] = np.fmax(own.get(visits[site], math.nan), 0 if area is None else area[site])

    def group(names: tuple[str, ...], sites: list[int]) -> Group:
        places = surveyed[surveys[sites[0]]]
        whole = None if area is None else math.fsum(places.values())
        empty = len(places) - len({visits[site] for site in sites})
        return Group(dict(zip(labels, names, strict=True)), np.array(sites), whole, empty)

    found = [group(names, sites) for names, sites in members.items()]
    return [x for x in found if NO_FISH not in map(x.names.get, grouping.animals)] or found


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


def _biomass(fits: Sequence[Any], figures: np.ndarray, sites: np.ndarray) -> Amount:
    weights = [fit.measures.weights for fit in fits]
    mean = np.array([own.mean if fit.N else 0 for fit, own in zip(fits, weights, strict=True)])
    if np.isnan(mean).any():
        return UNKNOWN
    parts = np.array([own.variance_of_sum(fit.N) for fit, own in zip(fits, weights, strict=True)])
    spread = sum(part**2 / own.df for part, own in zip(parts, weights, strict=True) if part > 0)
    df = parts.sum() ** 2 / spread if spread else math.inf  # Satterthwaite's
    weighed = float(mean @ [own.count for own in weights])
    return with_weighing_error(
        _weighted_total(fits, figures, sites, mean), parts.sum(), df, weighed, fits[0].level
    )


def _named(columns: Columns, sites: Sequence[int]) -> str:
    more = f"; and {len(sites) - _SOME_SITES:,} more" if len(sites) > _SOME_SITES else ""
    return "; ".join(map(columns.name_of, sites[:_SOME_SITES])) + more


def record(group: Group, every: Sequence[Fit], figures: np.ndarray, columns: Columns) -> Record:
    """One of the JSON's `totals`. `every` has a fit by one method for each site of the survey."""
    fits, notes = OnDemand(len(group.sites), lambda i: every[group.sites[i]]), []
    N, each_seen = figures[group.sites, :2].T
    first, lacking = fits[0], group.sites[~np.isfinite(N)].tolist()
    seen, measures = float(np.nansum(each_seen)), first.measures
    size, biomass = UNKNOWN, UNKNOWN if measures and measures.weights else None
    if lacking:
        notes.append(f"There is no total, since there is no estimate at: {_named(columns, lacking)}.")
        if len(lacking) < len(fits):
            rest = math.fsum(N[np.isfinite(N)])
            notes[-1] += f" The rest had about {rest:,.0f}."
    else:
        size = _weighted_total(fits, figures, group.sites, np.ones(len(fits)))
        size = size._replace(ci=whole_animals(size.ci)) if unit_of_mass(first.data) is None else size
        biomass = biomass and _biomass(fits, figures, group.sites)
        if first.total:
            notes += first.total.notes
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
    counts = {"level": first.level, "seen": seen, "sites": len(fits), "sites_without_estimate": len(lacking)}
    more = amounts_of(size, biomass, group.area, measures.units) if measures else {}
    if first.about.is_posterior:
        more["weak"] = bool(first.total and first.total.weak and not lacking)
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
