"""`change`: from an entry for each site and year, to a ratio with its interval."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data.base import as_numbers, check_level
from jaxcap.monitoring.ratio import Panel, Ratio, Regression, ratio_of
from jaxcap.plausible.arrays import library_of

_LONGEST_GAP, _MOST_YEARS = 50, 300
_FEW_SITES = 5
TWO_YEARS = "Two years cannot tell a lasting change from a good or bad year."


class Change(NamedTuple):
    """A change in density, or without areas in numbers. Leading axes are those of N.

    Attributes:
        kind: `"trend"`, `"after"`, `"versus"`, `"trend_versus"` or `"baci"`.
        ratio: For a trend, of one year to the year before. Otherwise of after to before, of the chosen sites
            to the rest, or of those two groups' ratios.
        ci: Its limits, on the last axis.
        log_se: The standard error of its logarithm.
        df: The degrees of freedom of that. They are infinite where the errors of the N set the interval.
        p_value: The chance of so large a change, if there were none.
        years: Those of the index.
        index: Each year's fitted density, or with `versus` the ratio of the two groups'.
        notes: What to know, in plain sentences.
    """

    kind: str
    ratio: Any
    ci: Any
    log_se: Any
    df: Any
    p_value: Any
    years: np.ndarray
    index: Any
    notes: list[str]


def check_question(trend: Any, after: Any, has_groups: bool) -> None:
    if not isinstance(trend, bool | np.bool_):
        raise DataError(f"trend takes True or False; got {trend!r:.60}.")
    if after is not None and (isinstance(after, bool) or not isinstance(after, numbers.Integral)):
        raise DataError(f"after takes the first year after, such as 2021; got {after!r:.60}.")
    if trend and after is not None:
        raise DataError("Ask for a trend, or for a change after a year, but not for both.")
    if not (trend or after is not None or has_groups):
        raise DataError("Ask for a change, with trend=True, after= or versus=.")


def checked_years(year: Any, site: list[str]) -> np.ndarray:
    def number(x: Any) -> float:
        is_number = isinstance(x, numbers.Real) or (isinstance(x, str) and x.isdecimal())
        return float(x) if is_number else np.nan

    values = np.array(list(map(number, given := np.asarray(year, object).tolist())))
    with np.errstate(invalid="ignore"):
        wrong = np.flatnonzero(~(values % 1 == 0))
    if len(wrong):
        raise DataError(f"At {site[wrong[0]]}, {given[wrong[0]]!r:.40} is not a year. Write it as 2024.")
    if np.diff(distinct := np.unique(values)).max(initial=0) > _LONGEST_GAP:
        i = int(np.abs(values - np.median(values)).argmax())
        raise DataError(
            f"At {site[i]}, the year {given[i]} is far from the others. Write each with four digits."
        )
    if len(distinct) > _MOST_YEARS:
        raise DataError(f"A change takes at most {_MOST_YEARS} years; got {len(distinct):,}.")
    return values.astype(int)


def check_visits(site: list[str], year: np.ndarray, versus: np.ndarray | None) -> None:
    seen: set[tuple[str, int]] = set()
    for visit in zip(site, year.tolist(), strict=True):
        if visit in seen:
            when = f" in {visit[1]}" * bool(year.any())
            raise DataError(f"There are two visits to {visit[0]}{when}, and a change takes one a year.")
        seen.add(visit)
    if versus is not None and (both := set(np.array(site)[versus]) & set(np.array(site)[~versus])):
        raise DataError(f"{min(both)} is among the chosen sites in some years and not in others.")


def _check_linked(known: np.ndarray, years: np.ndarray) -> None:
    """The years' effects can be compared only through sites that they share."""
    linked, shared = np.arange(len(years)) == known.sum(axis=0).argmax(), known.T @ known.astype(float)
    for _ in years:
        linked = shared @ linked > 0
    if not linked.all():
        apart = ", ".join(map(str, years[~linked][:12]))
        raise DataError(f"No site of {apart} has an estimate in the other years, so they cannot be compared.")


def _entries(site: list[str], year: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The years, and for each site and year its entry's position, or -1."""
    rows = np.unique(np.array(site)[kept], return_inverse=True)[1]
    years, columns = np.unique(year[kept], return_inverse=True)
    entries = np.full((rows.max() + 1, len(years)), -1)
    entries[rows, columns] = np.flatnonzero(kept)
    return years, entries


def _question(years: np.ndarray, trend: bool, after: int | None, has_groups: bool) -> tuple[str, np.ndarray]:
    """Its kind, and the columns of its regression."""
    if (trend or after is not None) and len(years) < 2:
        raise DataError(
            f"A change needs two years, and only {years[0]} has estimates{' in both groups' * has_groups}."
        )
    after = int(years[1]) if trend and len(years) == 2 else after
    if after is not None:
        if not years[0] < after <= years[-1]:
            side = "before" if after <= years[0] else "from"
            raise DataError(f"There is no year {side} {after}: they run from {years[0]} to {years[-1]}.")
        return "baci" if has_groups else "after", np.column_stack([0 * years + 1.0, years >= after])
    if trend:
        return "trend_versus" if has_groups else "trend", np.column_stack(
            [0 * years + 1, years - years.mean()]
        )
    return "versus", np.ones((len(years), 1))


def _checked(values: Any, what: str, size: int, site: list[str]) -> Any:
    values = as_numbers(values, what, "entry")
    if values.shape[-1] != size:
        raise DataError(f"There are {size:,} sites and years, but {values.shape[-1]:,} values of {what}.")
    if not is_traced(values):
        is_wrong = ~((values > 0) & np.isfinite(values)) if what == "area" else np.asarray(values) < 0
        if is_wrong.any():
            limit = "a number over 0" if what == "area" else "0 or more"
            raise DataError(f"At {site[np.nonzero(is_wrong)[-1][0]]}, the {what} must be {limit}.")
    return values


def change(
    N: Any,
    se: Any,
    site: Any,
    year: Any,
    area: Any = None,
    trend: bool = False,
    after: int | None = None,
    versus: Any = None,
    level: float = 0.95,
) -> Change:
    """Has the population changed? The interval allows for good and bad years, and for sites that differ.

    Each argument up to `area` has an entry for each site in each year. `N`, `se` and `area` may be traced,
    and may have leading axes for a batch. A batch's member that has no estimate in some year gives NaN.

    Args:
        N: The estimates. NaN is missing, and 0 is a site that caught nothing.
        se: Their standard errors, which set the narrowest interval.
        site: The sites' names.
        year: The years.
        area: The areas, for a change in density.
        trend: Ask for the change from one year to the next. Two years give only their ratio.
        after: Ask for the ratio of the years from this one on, to those before.
        versus: True for the entries to set against the rest. With `after` this is a
            before-after-control-impact design, and with `trend` a difference in trends.
        level: The interval's level.

    Examples:
        >>> import jaxcap as jc
        >>> found = jc.change([80, 40, 20, 10], [1] * 4, ["A"] * 4, [2021, 2022, 2023, 2024], trend=True)
        >>> print(found.kind, round(found.ratio, 3))
        trend 0.5
    """
    check_level(level)
    check_question(trend, after, versus is not None)
    if np.ndim(site) != 1 or not np.size(site) or np.shape(year) != np.shape(site):
        raise DataError("site and year take one entry for each estimate.")
    site = list(map(str, site))
    year, size = checked_years(year, site), len(site)
    if versus is not None and ((versus := np.asarray(versus)).dtype != bool or versus.shape != (size,)):
        raise DataError("versus takes True or False for each estimate.")
    check_visits(site, year, versus)
    area = np.ones(size) if area is None else area
    given = [_checked(x, what, size, site) for x, what in [(N, "N"), (se, "s.e."), (area, "area")]]
    is_one = not is_traced(given) and all(x.ndim == 1 for x in given)
    known = np.isfinite(given[0]) if is_one else np.ones(size, bool)

    groups = {"the sites": known}
    if versus is not None:
        groups = {"the chosen sites": known & versus, "the other sites": known & ~versus}
    layouts = []
    for name, kept in groups.items():
        if not kept.any() or (is_one and not given[0][kept].any()):
            some = text.listed(dict.fromkeys(np.array(site)[kept].tolist()), 5)
            raise DataError(
                f"Nothing was caught at {name}: {some}." if some else f"There is no estimate at {name}."
            )
        layouts.append(_entries(site, year, kept))
        _check_linked(layouts[-1][1] >= 0, layouts[-1][0])
    if not len(years := np.intersect1d(layouts[0][0], layouts[-1][0])):
        raise DataError(f"The chosen sites, from {layouts[0][0][0]} on, share no year with the others.")
    kind, X = _question(years, trend, after, versus is not None)
    regression = Regression(years, X)

    def compute(*values: Any) -> Ratio:
        xp = library_of(values[0])
        panels = []
        for own, entries in layouts:
            N, se, area = (xp.where(entries >= 0, x[entries], xp.nan) for x in values)
            panels.append(Panel(N, se, area, np.isin(own, years)))
        return ratio_of(panels, regression, level)

    if is_one:
        with np.errstate(over="ignore", invalid="ignore"):
            found = Ratio(
                *(x if np.ndim(x) else float(x) for x in compute(*(np.asarray(x, float) for x in given)))
            )
    else:
        from jaxcap.monitoring.batches import over_batch  # with JAX

        found = over_batch(compute, given)
    notes = [TWO_YEARS] * (len(years) == 2 and kind != "versus")
    if (fewest := min(len(entries) for _, entries in layouts)) < _FEW_SITES:
        where = " in one of the groups" * (versus is not None)
        notes.append(
            f"With only {text.plural(fewest, 'site')}{where}, the answer is for the sites surveyed alone."
        )
    return Change(kind, years=years, notes=notes, **found._asdict())
