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

from jaxcap.analysis import changes, totals
from jaxcap.analysis.columns import Columns, as_sites
from jaxcap.analysis.grouping import Group, Grouping, groups_of, in_basins, over_classes, rows
from jaxcap.analysis.weighing import Weighing
from jaxcap.core import limits
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.status import Status
from jaxcap.core.system.on_demand import OnDemand
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import SiteRemovals, SpatialCaptures, formulas
from jaxcap.data.origin import origin_of
from jaxcap.io import leftovers
from jaxcap.methods.base import Method
from jaxcap.output.summary import is_removal
from jaxcap.output.units import Units
from jaxcap.results.amounts import Measures
from jaxcap.results.changes import Changes
from jaxcap.results.sites import SiteResults, Sums
from jaxcap.results.totals import Years

OPTIONS: tuple[str, ...] = (
    "area",
    "per_area",
    "weight",
    "batch_weight",
    "length",
    "totals",
    "basin_area",
    "site_table",
    "enclosed",
)
OPTIONS += changes.OPTIONS
_SWITCHES = ("trend", "enclosed")
_OF_SURVIVAL = ("survival", "capture", "entry", "away")
_TOO_LITTLE = (Status.UNBOUNDED, Status.NOT_IDENTIFIABLE)  # in one site's data


def _declares(row: Method, name: str) -> bool:
    parameters = inspect.signature(row.estimator).parameters
    return name in parameters or any(x.kind is x.VAR_KEYWORD for x in parameters.values())


def with_named_columns(data: Any, options: dict[str, Any]) -> Any:
    """Histories from a file, with every column that these options name."""
    if origin_of(data).leftovers is None:
        return data
    roles = [role for role in (*_OF_SURVIVAL, "g0", "sigma", "density") if options.get(role)]
    texts = [(x, role) for role in roles for x in np.atleast_1d(options[role]).tolist()]
    own = formulas.OF_DETECTION if isinstance(data, SpatialCaptures) else formulas.BUILT_IN
    named = [x for text, role in texts for x in formulas.parse(text, role).names if x not in own]
    named += [x for x in np.atleast_1d(options.get("covariates") or []).tolist() if isinstance(x, str)]
    said = {name: x for name in ("age", "periods") if isinstance(x := options.get(name), str)}
    return leftovers.with_covariates(data, named, said, "open" if roles or said else None)


def split(options: dict[str, Any], methods: Sequence[Method]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that are for this, and the rest. One that a user's estimator declares is its alone."""
    own = [row for row in methods if not row.built_in]
    ours = [x for x in OPTIONS if x in options and not any(_declares(row, x) for row in own)]
    ours = [x for x in ours if not any(x in row.more_options for row in methods)]
    rest = {name: x for name, x in options.items() if name not in ours}
    wanted = {
        x: options[x] for x in ours if options[x] is not None and not (x in _SWITCHES and not options[x])
    }
    return ({"totals": "all"} if "basin_area" in wanted else {}) | wanted, rest


def chosen_of(each: Sequence[Any]) -> Sequence[Any]:
    """Each site's fit, or its comparison's chosen one."""
    return each if isinstance(each, OnDemand) else [result.chosen for result in each]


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
        others = [*covariates, *map(wanted.get, ("weight", "length", "totals", "basin_area"))]
        others += (
            [wanted["versus"].partition("=")[0].strip()] if isinstance(wanted.get("versus"), str) else []
        )
        self.data, self.wanted = leftovers.claimed(data, wanted.get("area"), others), wanted
        self.measures: list[Measures] | None = None
        self.area: np.ndarray | None = None
        self.units = Units()
        self.question: changes.Question | None = None
        self.weighing: Weighing | None = None
        self.groups: list[Group] = []
        self._check(methods, kept)
        if "site_table" in wanted:
            _ = self.columns  # which checks the join
        self.summed_by = self.columns.labels(wanted["totals"]) if "totals" in wanted else {}
        if wanted.keys() & {"area", "weight"}:
            self._measure()
        if self.weighing and self.weighing.lines:  # whose column is then no longer unused
            self.data = leftovers.claimed(data, wanted.get("area"), [*others, self.weighing.lines[0].column])
        if ("totals" in wanted or self.pools) and not self.columns.is_one:
            self.groups = self._groups(groups_of, self.summed_by)
        if wanted.keys() & set(changes.OPTIONS):
            self.question = changes.Question(wanted, self.columns, self.grouping)

    def _groups(self, make: Callable[..., list[Group]], by: dict[str, list[str]]) -> list[Group]:
        groups = make(self.columns, self.grouping, by, self.area)
        if "basin_area" not in self.wanted or by != self.summed_by:
            return groups
        return in_basins(groups, self.columns.areas(self.wanted["basin_area"]), self.columns)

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
        for option, needed in (
            ("per_area", "area"),
            ("basin_area", "area"),
            ("enclosed", "area"),
            ("batch_weight", "weight"),
            ("length", "weight"),
        ):
            if option in wanted and needed not in wanted:
                raise DataError(f"--{option.replace('_', '-')} goes with --{needed}.")
        if "area" in wanted and "enclosed" not in wanted and methods[0].family.may_roam:
            raise DataError(
                "Is the area enclosed, as a pond or a reach between block nets is? Then give --enclosed, or "
                "enclosed=True. If not, animals came in from beyond the traps, and N over the area may be "
                "two or three times their density. jaxcap spatial gives that, from where each was caught."
            )
        per_area = wanted.get("per_area", 1)
        if (
            isinstance(per_area, bool)
            or not isinstance(per_area, numbers.Real)
            or not 0 < float(per_area) < math.inf
        ):
            raise DataError(f"--per-area must be a number over 0, such as 100; got {per_area!r:.60}.")
        check_choice("batch weight", wanted.get("batch_weight", "total"), ("total", "mean"))
        if "totals" in wanted and self.columns.is_one:
            flag = "--basin-area needs" if "basin_area" in wanted else "--totals adds up"
            raise DataError(f"{flag} several sites, and these data are of one.")
        if "totals" in wanted and len(self.columns.sites) * kept > limits.KEPT_NUMBERS:
            most = limits.KEPT_NUMBERS // (len(self.columns.sites) * len(methods))
            raise DataError(
                f"Totals keep every site's replicates, and these would be over {limits.KEPT_NUMBERS:,}. Name "
                f"one method, or give --bootstrap {most} or fewer."
            )

    def _measure(self) -> None:
        wanted, columns, size = self.wanted, self.columns, len(self.columns.sites)
        area, weight = (_name(wanted.get(x), columns) for x in ("area", "weight"))
        self.units = Units(
            float(wanted.get("per_area", 1)), area, weight, is_removal(columns.sites.usable[0])
        )
        self.area = columns.areas(wanted["area"]) if "area" in wanted else None
        areas = [None] * size if self.area is None else self.area.tolist()
        self.weighing = self._weigh() if "weight" in wanted else None
        weights: Any = self.weighing.of_sites if self.weighing else [None] * size
        lines = self.weighing.lines if self.weighing else []
        self.measures = [Measures(*both, self.units, lines) for both in zip(areas, weights, strict=True)]

    def _weigh(self) -> Weighing:
        columns, wanted, (places, animals, times) = self.columns, self.wanted, self.grouping
        bodies = columns.bodies(
            wanted["weight"], wanted.get("batch_weight"), wanted.get("length"), self.units.area
        )
        seen = np.array([getattr(one, "seen", math.nan) for one in columns.sites.values()], float)

        def codes(labels: Any) -> np.ndarray:
            return np.unique(list(map(str, rows(labels, len(seen)))), return_inverse=True)[1]

        return Weighing(
            bodies, seen, codes(animals.values()), codes((places | times).values()), columns.name_of
        )

    def measured(self, fit: Any, site: int = 0) -> Any:
        """The fit, with its site's area and weights."""
        if self.wanted and fit.time is not None:
            raise DataError(f"{next(iter(self.wanted))} needs one N for each site, and this is a curve.")
        if self.measures is None:
            return fit
        notes = self.weighing.notes_at(site, fit) if self.weighing else []
        if self.weighing and self.columns.is_one and fit.N > self.weighing.of_sites[0].weighed > 0:
            notes += self.weighing.notes()
        return dataclasses.replace(fit, measures=self.measures[site], notes=[*fit.notes, *notes])

    def _years(self) -> Years | None:
        if self.area is None or (name := self.grouping.year) is None:
            return None
        places, animals, times = self.grouping
        others = [x for key, x in (places | animals | times).items() if key != name]
        series = [", ".join(filter(None, parts)) for parts in rows(others, len(self.area))]
        return Years(name, list(map(float, times[name])), series)

    def results(
        self, each: Sequence[Any], overview: Callable[..., Any], changed: Changes | None
    ) -> SiteResults:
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
        notes = self.weighing.notes() if self.weighing else []
        if self._offer and len(each) > 1 and any(result.chosen.status in _TOO_LITTLE for result in each):
            notes.append(self._offer)
        with_sites = [(x.sites, total) for x, total in found]
        of_report = functools.partial(overview, self)
        return SiteResults(
            self.data, each, with_sites, notes, self._years(), of_report, changed, self._over_classes(each)
        )

    def _over_classes(self, each: Sequence[Any]) -> dict[str, Sums]:
        """For each site, and for each total."""
        if not self.columns.classes:
            return {}
        fits = chosen_of(each)
        figures, kinds = totals.figures_of(fits), {"all_classes": self.grouping.places}
        kinds |= {"total_all_classes": self.summed_by} if "totals" in self.wanted else {}
        return {
            kind: [
                (x.sites, totals.record(x, fits, figures, self.columns))
                for x in self._groups(over_classes, by)
            ]
            for kind, by in kinds.items()
        }

    def with_totals_of_all(self) -> "Survey":
        """The same, with a total of all the places for each species and time."""
        survey = copy.copy(self)
        survey.wanted = self.wanted | {"totals": "all"}
        survey.groups = self._groups(groups_of, {})
        return survey
