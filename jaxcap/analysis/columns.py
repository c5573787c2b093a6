"""What is known of each site beside its catches: from its file, from its name, or as the user gave it."""

import functools
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.data import Data, Removals, SiteRemovals, Sites
from jaxcap.data.base import as_numbers
from jaxcap.data.origin import origin_of, with_origin
from jaxcap.io.bodies import Bodies
from jaxcap.io.formats.second import Second
from jaxcap.io.site_table import SiteTable
from jaxcap.io.table import kinds, names
from jaxcap.io.table.cells import parse_number

_EVERY_SITE = "all"  # as `totals`, unless a column has that name


def as_sites(survey: SiteRemovals) -> Sites:
    """Numbered from 1. Padding is left out."""
    import jax

    if survey.catch.ndim != 2:
        raise DataError("This takes one survey, not a batch. Loop over the batch, or use removal.pooled.")
    survey = jax.device_get(survey)
    kept = np.flatnonzero(survey.is_fished)
    if not len(kept):
        raise DataError("No site of this survey was fished.")
    survey = jax.tree.map(lambda x: x[kept], survey)
    each = (Removals.unchecked(catch=u, effort=e) for u, e in zip(survey.catch, survey.effort, strict=True))
    sites = Sites.unchecked(dict(zip(map(str, kept + 1), each, strict=True)), ("site",), {}, {})
    return with_origin(sites, origin_of(survey)._replace(survey=survey))


def _decoded(data: Any, name: str, values: np.ndarray) -> np.ndarray:
    return np.array([*data.labels[name], None], object)[values] if name in data.labels else values


def _number(cell: str) -> float:
    return next(iter(parse_number(cell).values()), math.nan)


class Columns:
    """One data set counts as one site."""

    def __init__(self, data: Any, site_table: Any = None) -> None:
        origin, several = origin_of(data), isinstance(data, Sites)
        self.file, self.survey = origin.leftovers, origin.survey
        self.sites = data if several else Sites.unchecked({(): data}, (), {}, {})
        self.is_one = not several
        self.usable = np.array([one is not None for one in self.sites.values()])
        self.joined = None if site_table is None else self._join(site_table)

    def _join(self, source: Any) -> SiteTable:
        """By the columns that name the sites, or that have a place or a year for each."""
        table = Second(source).table(self.file.table.options.decimal if self.file else None)
        keys = {x: labels for name, labels in self.keys.items() for x in table.matches(name)}
        if self.file:
            own = self.file.periods_and_species(self.usable)
            keys = {x: labels for name, labels in own.items() for x in table.matches(name)} | keys
            for name in [
                x
                for x in table.of_kind("place", besides=keys)
                if self.file.has(x) and names.plain(x) != "area"
            ]:
                keys[name] = self.file.labels(name, self.usable)
        if not keys and (len(table) > 1 or not self.is_one):
            raise DataError(
                f"{table.name} has no column that names the sites, as {text.listed(self.keys) or 'the data'} "
                f"{'does' if len(self.keys) == 1 else 'do'}. {table.has}"
            )
        return SiteTable(table, keys, self.usable, self.name_of)

    def _is_joined(self, name: str) -> bool:
        if not (self.joined and self.joined.has(name)):
            return False
        if self.file and self.file.has(name):
            both = f"{self.file.table.name} and {self.joined.table.name}"
            raise DataError(f"Both {both} have a column {name!r}. Rename it in one of them.")
        return True

    @functools.cached_property
    def keys(self) -> dict[str, list[str]]:
        """The parts of the sites' names."""
        parts = [key if isinstance(key, tuple) else (key,) for key in self.sites]
        return {name: [str(part[j]) for part in parts] for j, name in enumerate(self.sites.by)}

    @property
    def classes(self) -> list[str]:
        """The keys that `--classes` made."""
        return [x for x in self.file.table.classes if x in self.sites.by] if self.file else []

    def name_of(self, site: int) -> str:
        return ", ".join(filter(None, (labels[site] for labels in self.keys.values())))

    def kind(self, column: str) -> str | None:
        return self.file.table.kind(column) if self.file else kinds.kind(column)

    def spelled(self, name: str) -> str:
        """As the file has it."""
        return next((x for own in (self.file, self.joined) if own for x in own.table.matches(name)), name)

    def has(self, name: str) -> bool:
        return (
            any(own and own.has(name) for own in (self.file, self.joined))
            or name in self.keys
            or name in self._given
        )

    @functools.cached_property
    def _given(self) -> dict[str, np.ndarray]:
        if self.survey is None:
            return {}
        both = self.survey.covariates | self.survey.pass_covariates
        area = {} if self.survey.area is None else {"area": self.survey.area}
        return area | {name: _decoded(self.survey, name, x) for name, x in both.items()}

    def _unknown(self, name: str) -> DataError:
        known = [*self.keys, *self._given, *getattr(self.sites.usable[0], "pass_covariates", ())]
        offer = f"They have: {text.listed(dict.fromkeys(known))}." if known else "They have none."
        return DataError(f"These data have no column {name!r}. {offer}")

    def covariate(self, name: str, passes: np.ndarray) -> np.ndarray:
        """Numbers or text for each site, or for each site and pass. `passes` marks those that were made."""
        if self.joined and self._is_joined(name):
            return self.joined.covariate(name)
        if name in self._given:
            return np.array(self._given[name])
        if (key := self.spelled(name)) in self.keys:
            labels = self.keys[key]
            if kinds.is_name(key, self.kind(key)) or 2 * sum(bool(parse_number(x)) for x in labels) < len(
                labels
            ):
                return np.array(labels, object)
            if not self.file:
                return np.array(list(map(_number, labels)))
        if self.file:
            return self.file.covariate(name, self.usable, passes)
        found = np.full(passes.shape, None, object)
        for site, one in [item for item in enumerate(self.sites.values()) if item[1] is not None]:
            if name not in getattr(one, "pass_covariates", ()):
                raise self._unknown(name)
            found[site, : len(one.catch)] = _decoded(one, name, np.asarray(one.pass_covariates[name]))
        return found

    def for_each_site(self, given: Any, what: str) -> list[Any]:
        """From a dict by the sites' names, or a list in their order."""
        if self.is_one:
            return [given]
        if hasattr(given, "keys") and list(given.keys()) != list(range(len(given))):  # or a series by name
            given = dict(given)
        if isinstance(given, Mapping):
            if lacking := [key for key in self.sites if key not in given]:
                raise DataError(f"The site {lacking[0]!r} has no entry in {what}.")
            return [given[key] for key in self.sites]
        if not hasattr(given, "__len__") or len(given) != len(self.sites):
            raise DataError(
                f"{what} takes a column's name, a dict by site, or a list of {len(self.sites):,} entries."
            )
        return list(given)

    def labels(self, given: Any) -> dict[str, list[str]]:
        """The column that `totals` stands for, by its name. There is none for one total of every site."""
        if not isinstance(given, str):
            return {"total": list(map(str, self.for_each_site(given, "totals")))}
        if given == _EVERY_SITE and not self.has(given):
            return {}
        if self.joined and self._is_joined(given):
            return {self.spelled(given): list(self.joined.labels(given))}
        if (name := self.spelled(given)) in self.keys:
            return {name: self.keys[name]}
        if self.file:
            return {name: self.file.labels(name, self.usable)}
        if name not in self._given or self._given[name].ndim > 1:
            raise self._unknown(name)
        cells = self._given[name].tolist()
        if blank := [site for site, x in enumerate(cells) if x is None or x != x]:
            raise DataError(f"Site {self.name_of(blank[0])} has no {name!r}, so it is in no total.")
        return {name: [x if isinstance(x, str) else f"{x:.15g}" for x in cells]}

    def labels_of(self, column: str) -> list[str]:
        if not self.has(column):
            raise DataError(
                f"These data have no column {column!r}. {self.file.table.has if self.file else ''}"
            )
        return next(iter(self.labels(column).values()))

    def areas(self, given: Any) -> np.ndarray:
        if isinstance(given, str) and not self.has(given) and re.fullmatch(r"-?\d+(\.\d+)?", given):
            given = float(given)
        if isinstance(given, bool):
            raise DataError(f"area takes a column's name or numbers; got {given}.")
        if isinstance(given, str):
            if self.joined and (self._is_joined(given) or not self.has(given)):
                return self.joined.areas(given)
            if self.file:
                return self.file.areas(given, self.usable)
            if given not in self._given or self._given[given].ndim > 1:
                raise self._unknown(given)
            given = self._given[given]
        each = (
            [given] * len(self.sites)
            if isinstance(given, numbers.Real)
            else self.for_each_site(given, "area")
        )
        area = as_numbers(each, "area", "site")
        if area.ndim != 1:
            raise DataError("area takes one number for each site.")
        if len(wrong := np.flatnonzero(self.usable & ~((area > 0) & (area < np.inf)))):
            whose = "" if self.is_one else f" of site {self.name_of(wrong[0])}"
            raise DataError(f"The area{whose} must be a number over 0; got {area[wrong[0]]:g}.")
        return np.asarray(area, float)

    def bodies(self, given: Any, batches: str | None, length: Any, area: str) -> Bodies:
        if length is not None and not (isinstance(length, str) and isinstance(given, str)):
            raise DataError("length takes the name of a column, beside that of the weights.")
        if isinstance(given, str):
            if not self.file:
                raise DataError(
                    f"The weights {given!r} must be a column of a file with a row for each animal."
                )
            return self.file.bodies(given, self.usable, batches, length, area)
        each = [np.ravel(as_numbers(x, "weight", "animal")) for x in self.for_each_site(given, "weight")]
        each = [x[~np.isnan(x)] for x in each]
        for site, (x, one) in enumerate(zip(each, self.sites.values(), strict=True)):
            whose = "" if self.is_one else f" at site {self.name_of(site)}"
            if not np.all((x > 0) & (x < np.inf)):
                raise DataError(f"A weight{whose} is not a number over 0. Give None for one that is unknown.")
            if isinstance(one, Data) and len(x) > one.seen:
                raise DataError(f"There are {len(x):,} weights{whose}, but only {one.seen:g} were caught.")
        weight = np.concatenate(each)
        sites, ones = np.repeat(np.arange(len(each)), list(map(len, each))), np.ones(len(weight))
        return Bodies(sites, ones, weight, np.nan * ones, 0 * sites, np.full(len(weight), ""))
