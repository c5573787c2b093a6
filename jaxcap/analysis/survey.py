"""What `fit` and `compare` add to the sites' N: density, biomass and totals."""

import copy
import dataclasses
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxcap.analysis import totals
from jaxcap.analysis.columns import Columns, as_sites
from jaxcap.analysis.grouping import Grouping, rows
from jaxcap.core import limits
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.status import Status
from jaxcap.core.system.on_demand import OnDemand
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import SiteRemovals, formulas
from jaxcap.data.origin import origin_of
from jaxcap.io import leftovers
from jaxcap.methods.base import Method
from jaxcap.output.units import Units
from jaxcap.results.amounts import Measures, Weights
from jaxcap.results.sites import SiteResults
from jaxcap.results.totals import Years

OPTIONS = ("area", "per_area", "weight", "batch_weight", "totals", "site_table")
_TOO_LITTLE = (Status.UNBOUNDED, Status.NOT_IDENTIFIABLE)  # in one site's data
_LIKE_THE_REST = (
    "Biomass takes the animals that were weighed to be like the rest. If large ones are easier to catch, or "
    "were picked for weighing, it is too high. Size classes, as by --classes, lessen that."
)
_NONE_WEIGHED = "No animal was weighed here, so there is no biomass."
_BORROWED = "With one weighing here, the spread of the weights is taken from the other sites."
_NO_SPREAD = "One weighing cannot show how the weights vary, so the biomass has no interval."


def _declares(row: Method, name: str) -> bool:
    parameters = inspect.signature(row.estimator).parameters
    return name in parameters or any(x.kind is x.VAR_KEYWORD for x in parameters.values())


def with_named_columns(data: Any, options: dict[str, Any]) -> Any:
    """Histories from a file, with every column that these options name."""
    if origin_of(data).leftovers is None:
        return data
    roles = [role for role in ("survival", "capture", "entry", "away") if options.get(role)]
    texts = [(x, role) for role in roles for x in np.atleast_1d(options[role]).tolist()]
    named = [
        x for text, role in texts for x in formulas.parse(text, role).names if x not in formulas.BUILT_IN
    ]
    named += [x for x in np.atleast_1d(options.get("covariates") or []).tolist() if isinstance(x, str)]
    said = {name: x for name in ("age", "periods") if isinstance(x := options.get(name), str)}
    return leftovers.with_covariates(data, named, said, "open" if roles or said else None)


def split(options: dict[str, Any], methods: Sequence[Method]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that are for this, and the rest. One that a user's estimator declares is its alone."""
    own = [row for row in methods if not row.built_in]
    ours = [x for x in OPTIONS if x in options and not any(_declares(row, x) for row in own)]
    rest = {name: x for name, x in options.items() if name not in ours}
    return {name: options[name] for name in ours if options[name] is not None}, rest


def _name(column: Any, columns: Columns) -> str:
    return columns.spelled(column) if isinstance(column, str) and columns.has(column) else ""


class Survey:
    """The data, and all that was asked for beside N. It is checked before any fit."""

    def __init__(
        self,
        data: Any,
        wanted: dict[str, Any],
        methods: Sequence[Method],
        covariates: Sequence[str],
        kept: int,
    ) -> None:
        """`covariates` are the sites' columns that the methods need, and `kept` their replicates in all."""
        self.pools = any(row.pools for row in methods)
        is_shared = self.pools or ("totals" in wanted and methods[0].is_posterior)
        self._offer = "" if is_shared else methods[0].family.if_a_site_fails
        if isinstance(data, SiteRemovals) and not is_traced(data):
            if not all(row.built_in for row in methods):
                raise DataError("For an estimator of your own on SiteRemovals, use jaxcap.bootstrap.")
            wanted = ({} if data.area is None else {"area": "area"}) | wanted
            data = as_sites(data)
        others = [*covariates, wanted.get("weight"), wanted.get("totals")]
        self.data, self.wanted = leftovers.claimed(data, wanted.get("area"), others), wanted
        self.measures: list[Measures] | None = None
        self.area: np.ndarray | None = None
        self.units = Units()
        self.groups: list[totals.Group] = []
        self._check(methods, kept)
        if "site_table" in wanted:
            _ = self.columns  # which checks the join
        self.summed_by = self.columns.labels(wanted["totals"]) if "totals" in wanted else {}
        if wanted.keys() & {"area", "weight"}:
            self._measure()
        if ("totals" in wanted or self.pools) and not self.columns.is_one:
            self.groups = totals.groups_of(self.columns, self.grouping, self.summed_by, self.area)

    @functools.cached_property
    def columns(self) -> Columns:
        return Columns(self.data, self.wanted.get("site_table"))

    @functools.cached_property
    def grouping(self) -> Grouping:
        return Grouping.of(self.columns, self.summed_by)

    def _check(self, methods: Sequence[Method], kept: int) -> None:
        wanted = self.wanted
        if wanted and any(row.family.extent != "one" for row in methods):
            raise DataError(
                f"{next(iter(wanted))} needs one N for each site, and these methods give a curve."
            )
        for option, needed in (("per_area", "area"), ("batch_weight", "weight")):
            if option in wanted and needed not in wanted:
                raise DataError(f"--{option.replace('_', '-')} goes with --{needed}.")
        per_area = wanted.get("per_area", 1)
        if (
            isinstance(per_area, bool)
            or not isinstance(per_area, numbers.Real)
            or not 0 < float(per_area) < math.inf
        ):
            raise DataError(f"--per-area must be a number over 0, such as 100; got {per_area!r:.60}.")
        check_choice("batch weight", wanted.get("batch_weight", "total"), ("total", "mean"))
        if "totals" in wanted and self.columns.is_one:
            raise DataError("--totals adds up several sites, and these data are of one.")
        if "totals" in wanted and len(self.columns.sites) * kept > limits.KEPT_NUMBERS:
            most = limits.KEPT_NUMBERS // (len(self.columns.sites) * len(methods))
            raise DataError(
                f"Totals keep every site's replicates, and these would be over {limits.KEPT_NUMBERS:,}. Name "
                f"one method, or give --bootstrap {most} or fewer."
            )

    def _measure(self) -> None:
        wanted, columns, size = self.wanted, self.columns, len(self.columns.sites)
        self.units = Units(
            float(wanted.get("per_area", 1)), *(_name(wanted.get(x), columns) for x in ("area", "weight"))
        )
        self.area = columns.areas(wanted["area"]) if "area" in wanted else None
        areas = [None] * size if self.area is None else self.area.tolist()
        weights = self._weights() if "weight" in wanted else [None] * size
        self.measures = [Measures(*both, self.units) for both in zip(areas, weights, strict=True)]

    def _weights(self) -> list[Any]:
        """A site with one weighing takes the CV of the others that have the same animals."""
        size = len(self.columns.sites)
        site, count, weight = self.columns.weights(self.wanted["weight"], self.wanted.get("batch_weight"))
        kin = np.unique(list(map(str, rows(self.grouping.animals.values(), size))), return_inverse=True)[1]
        with np.errstate(divide="ignore", invalid="ignore"):
            n, df = np.bincount(site, count, size), np.maximum(np.bincount(site, minlength=size) - 1, 0)
            mean = np.bincount(site, count * weight, size) / n
            squares = np.bincount(site, count * (weight / mean[site] - 1) ** 2, size)
            self.borrows = (n > 0) & (df == 0)
            squares, df = (np.where(self.borrows, np.bincount(kin, x)[kin], x) for x in (squares, df))
            sd = mean * np.sqrt(squares / df)
        return [Weights(*x) for x in np.column_stack([n, mean, sd, df]).tolist()]

    def measured(self, fit: Any, site: int = 0) -> Any:
        """The fit, with its site's area and weights."""
        if self.wanted and fit.time is not None:
            raise DataError(f"{next(iter(self.wanted))} needs one N for each site, and this is a curve.")
        if self.measures is None:
            return fit
        weights, notes = self.measures[site].weights, []
        if weights and fit.N > weights.count:
            if self.borrows[site]:
                notes.append(_BORROWED if weights.df else _NO_SPREAD)
            notes += [_LIKE_THE_REST] * self.columns.is_one if weights.count else [_NONE_WEIGHED]
        return dataclasses.replace(fit, measures=self.measures[site], notes=[*fit.notes, *notes])

    def _years(self) -> Years | None:
        if self.area is None or (name := self.grouping.year) is None:
            return None
        places, animals, times = self.grouping
        others = [x for key, x in (places | animals | times).items() if key != name]
        series = [", ".join(filter(None, parts)) for parts in rows(others, len(self.area))]
        return Years(name, list(map(float, times[name])), series)

    def results(self, each: Sequence[Any], overview: Callable[..., Any]) -> SiteResults:
        """From each site's `Fit` or `Comparison`. Those of a pooled model alone may be made on demand."""
        by_method: list[Any] = [each]
        if not isinstance(each, OnDemand):
            by_method = list(zip(*(result.all_fits for result in each), strict=True)) if self.groups else []
        asked = [fits for fits in by_method if "totals" in self.wanted or fits[0].about.pools]
        figures = [totals.figures_of(fits) for fits in asked]
        found = [
            (group, totals.record(group, *both, self.columns))
            for group in self.groups
            for both in zip(asked, figures, strict=True)
        ]
        notes = [_LIKE_THE_REST] * ("weight" in self.wanted)
        if self._offer and len(each) > 1 and any(result.chosen.status in _TOO_LITTLE for result in each):
            notes.append(self._offer)
        with_sites = [(x.sites, total) for x, total in found]
        return SiteResults(
            self.data, each, with_sites, notes, self._years(), functools.partial(overview, self)
        )

    def with_totals_of_all(self) -> "Survey":
        """The same, with a total of all the places for each species and time."""
        survey = copy.copy(self)
        survey.wanted = self.wanted | {"totals": "all"}
        survey.groups = totals.groups_of(self.columns, self.grouping, {}, self.area)
        return survey
