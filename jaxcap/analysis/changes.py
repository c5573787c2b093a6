"""Change over the years, for each species and class, from the fits of a survey's sites."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxcap.analysis.columns import Columns
from jaxcap.analysis.grouping import Grouping, rows
from jaxcap.analysis.totals import figures_of, some_names
from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.data.weighed import unit_of_mass
from jaxcap.io.removal.tallies import NO_FISH
from jaxcap.io.table import names
from jaxcap.monitoring.change import Change, change, check_question, check_visits, checked_years
from jaxcap.output.document import Record
from jaxcap.results.changes import Changes

OPTIONS = ("trend", "after", "versus")
_NOTHING: Record = dict.fromkeys(["ratio", "log_se", "df", "p_value"], math.nan) | {"ci": (math.nan,) * 2}
_MOST_REFITTED = 300  # entries


def _chosen(given: Any, columns: Columns) -> tuple[np.ndarray, str]:
    """The sites that `versus` sets against the rest, and what to call them."""
    if not isinstance(given, str):
        mask = np.asarray(columns.for_each_site(given, "versus"))
        if mask.dtype != bool:
            raise DataError('versus takes "COLUMN=VALUE", or True or False for each site.')
        return mask, "chosen"
    name, sign, value = (x.strip() for x in given.partition("="))
    if not (name and sign and value):
        raise DataError(f"--versus takes COLUMN=VALUE, such as treatment=restored; got {given[:60]!r}.")
    labels = columns.labels_of(name)
    mask = np.array([names.as_label(x) == names.as_label(value) for x in labels])
    if mask.all() or not mask.any():
        which, known = "every" if mask.any() else "no", text.listed(dict.fromkeys(labels))
        raise DataError(f"--versus: {which} site has {name} {value!r}. They have {known}.")
    return mask, labels[int(mask.argmax())]


def _errors_if_alike(sites: np.ndarray, se: np.ndarray, if_alike: Callable[[list[int]], Any]) -> np.ndarray:
    """Only a sum of their squares matters, so a sample through their range stands for a large survey."""
    order, found = np.flatnonzero(se > 0)[np.argsort(se[se > 0], kind="stable")], np.zeros(len(se))
    if len(order):
        ranks = np.linspace(0, len(order) - 1, min(len(order), _MOST_REFITTED)).round().astype(int)
        shares = (np.array(if_alike(sites[order[ranks]].tolist())) / se[order[ranks]]) ** 2
        found[order] = se[order] * np.sqrt(np.interp(np.arange(len(order)), ranks, shares))
    return found


class Question:
    """The change that was asked for. It is checked before any fit."""

    def __init__(self, wanted: dict[str, Any], columns: Columns, grouping: Grouping) -> None:
        self.trend, self.after = wanted.get("trend", False), wanted.get("after")
        check_question(self.trend, self.after, "versus" in wanted)
        year, size = grouping.year_column, len(columns.sites)
        if columns.is_one or (year is None and (self.trend or self.after is not None)):
            raise DataError(
                "A change needs data of two years or more, with a column that is named year or holds dates."
            )
        self.columns, self.animals = columns, list(grouping.animals)
        self.places = [", ".join(filter(None, x)) or "the site" for x in rows(grouping.places.values(), size)]
        self.years = checked_years(grouping.times[year], self.places) if year else np.zeros(size, int)
        self.versus: np.ndarray | None
        self.versus, self.chosen = _chosen(wanted["versus"], columns) if "versus" in wanted else (None, "")
        self.kinds: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for site, kind in enumerate(rows(grouping.animals.values(), size)):
            self.kinds[kind].append(site)

        self.visits: dict[Any, int] = {}  # the first site of each
        for site, visit in enumerate(zip(self.places, rows(grouping.times.values(), size), strict=True)):
            if visit not in self.visits or not columns.usable[self.visits[visit]]:
                self.visits[visit] = site
        for own in [list(self.visits.values()), *self.kinds.values()]:
            check_visits([self.places[i] for i in own], self.years[own], self._among(own))

    def _among(self, sites: list[int]) -> np.ndarray | None:
        return None if self.versus is None else self.versus[sites]

    def _change(self, sites: list[int], N: np.ndarray, se: np.ndarray, area: Any, level: float) -> Change:
        """A visit with no entry for these animals caught none of them."""
        listed = {(self.places[i], self.years[i]) for i in sites}
        visits = [i for i in self.visits.values() if (self.places[i], self.years[i]) not in listed]
        every = sites + [i for i in visits if self.columns.usable[i]]
        N, se = (np.pad(x, (0, len(every) - len(sites))) for x in (N, se))
        area = None if area is None else np.nan_to_num(area[every], nan=1)  # a faulty site has none, nor an N
        where = [self.places[i] for i in every], self.years[every]
        return change(N, se, *where, area, self.trend, self.after, self._among(every), level)

    def answer(self, fits: Sequence[Any], area: Any, if_alike: Callable[[list[int]], Any] | None) -> Changes:
        """`if_alike` gives some sites' s.e. without what the default answer allows for animals that differ.

        That is much the same in every year, and cancels in a ratio.
        """
        first, figures = fits[0], figures_of(fits)
        is_weight = unit_of_mass(self.columns.sites.usable[0]) is not None
        N, seen, se = figures[:, :3].T
        if first.about.is_posterior:
            N, se = np.array([fit.alone or (fit.N, fit.se) for fit in fits]).T
        N, se = np.where(seen == 0, 0, np.where(N >= 0, N, np.nan)), np.where(seen == 0, 0, se)

        def record(sites: list[int]) -> Record:
            own = _errors_if_alike(np.array(sites), se[sites], if_alike) if if_alike else se[sites]
            # A year's zeros share half an animal, which for weights is half the least catch.
            unit = float(seen[sites].min(where=seen[sites] > 0, initial=1e300)) if is_weight else 1
            found = self._change(sites, N[sites] / unit, own / unit, area, first.level)
            found = found._replace(index=found.index * (unit if self.versus is None else 1))
            lacking = [i for i in sites if not np.isfinite(N[i])]
            missing = [f"Left out, having no estimate: {some_names(self.columns, lacking)}."] * bool(lacking)
            return found._asdict() | {"notes": [*found.notes, *missing]}

        records, errors = [], []
        for kind, sites in [x for x in self.kinds.items() if NO_FISH not in x[0]] or self.kinds.items():
            named = {
                "group": dict(zip(self.animals, kind, strict=True)),
                "label": first.label,
                "level": first.level,
            }
            try:
                records.append(named | record(sites))
            except DataError as error:  # one rare species must not cost the others their answers
                errors.append(": ".join(filter(None, [", ".join(kind), str(error)])))
                records.append(
                    named | {"kind": None, **_NOTHING, "years": [], "index": [], "notes": [str(error)]}
                )
        if len(errors) == len(records):
            raise DataError(errors[0])
        return Changes(records, self.after, self.chosen)
