"""The one table of methods. `fit`, `compare`, the command and the manual's list all follow from it."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any

from jaxcap import closed, continuous, openpop, removal
from jaxcap.analysis import closed_notes, continuous_notes, open_notes, removal_notes
from jaxcap.analysis.notes import Advice
from jaxcap.closed._covariates import names_of
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimator
from jaxcap.data import convert
from jaxcap.data.frequencies import Frequencies
from jaxcap.data.histories import Histories
from jaxcap.data.occasions import OccasionCounts
from jaxcap.data.origin import origin_of
from jaxcap.data.removals import Removals
from jaxcap.data.sequence import CaptureSequence
from jaxcap.data.sites import Sites


@dataclasses.dataclass(frozen=True)
class Family:
    """The methods for one kind of study, and how to put their results in words."""

    name: str
    data_types: tuple[type, ...]  # the types whose own family it is
    default: str
    notes: Callable[[Any, Any], list[str]]  # of a fit and its data
    advise: Callable[[Sequence[Any], Any], Advice]
    replicates: int = 1000
    diagnose: Callable[[Any], Any] | None = (
        None  # what the notes need from JAX, so that sites get it in a batch
    )


@dataclasses.dataclass(frozen=True)
class Method:
    family: Family | None
    name: str
    estimator: Estimator
    catchability: str | None = None  # among animals: "equal", "unequal" or "modelled"
    title: str = ""
    model: str | None = None
    needs: tuple[type, ...] = (object,)  # a comparison leaves it out for other data
    reads: Callable[[Any, str], Any] | None = None  # a summary that resamples as the data would, but faster
    headline: bool = True  # whether the default comparison shows it
    ignores: tuple[str, ...] = ()  # options that a comparison does not hand it
    alias: str | None = None  # the user's name for it

    @property
    def label(self) -> str:
        return self.alias or " ".join(filter(None, [self.name, self.model]))

    @property
    def defaults(self) -> dict[str, Any]:
        """The estimator's options, with the values that they take unless the user gives others."""
        parameters = list(inspect.signature(self.estimator).parameters.values())[1:]
        values = {p.name: p.default for p in parameters if p.default is not p.empty}
        return values | {"model": self.model} if self.model and "model" in values else values


REMOVAL = Family(
    "removal", (Removals,), "mqle", removal_notes.notes, removal_notes.advise, diagnose=removal_notes.diagnose
)
CLOSED = Family("closed", (Histories, OccasionCounts), "mqle", closed_notes.notes, closed_notes.advise)
CONTINUOUS = Family(
    "continuous",
    (Frequencies, CaptureSequence),
    "coverage_h",
    continuous_notes.notes,
    continuous_notes.advise,
)
OPEN = Family("open", (), "local", open_notes.notes, open_notes.advise, replicates=200)
FAMILIES = {family.name: family for family in [REMOVAL, CLOSED, CONTINUOUS, OPEN]}


def _removal(name: str, catchability: str, title: str) -> Method:
    return Method(REMOVAL, name, getattr(removal, name), catchability, title, reads=convert.as_removals)


def _closed(name: str, title: str, catchability: str = "equal", **rest: Any) -> list[Method]:
    estimator, models = getattr(closed, name), ("M0", "Mt", "Mb", "Mtb")
    return [Method(CLOSED, name, estimator, catchability, title, model, **rest) for model in models]


def _continuous(name: str, catchability: str, title: str, **rest: Any) -> Method:
    return Method(CONTINUOUS, name, getattr(continuous, name), catchability, title, **rest)


METHODS = [
    _removal("mqle", "equal", "Optimal estimating functions"),
    _removal("cmle", "equal", "Conditional maximum likelihood (Zippin)"),
    _removal("umle", "equal", "Unconditional maximum likelihood (Moran)"),
    _removal("coverage", "equal", "Sample coverage"),
    _removal("leslie", "equal", "Leslie's regression"),
    _removal("delury", "equal", "DeLury's regression"),
    _removal("ricker", "equal", "Ricker's regression"),
    _removal("mqle_h", "unequal", "Estimating functions with the CV"),
    _removal("coverage_h", "unequal", "Sample coverage with the CV"),
    _removal("jackknife", "unequal", "Jackknife (Pollock and Otto)"),
    _removal("generalized", "unequal", "Generalized removal (Otis et al.)"),
    *_closed("mqle", "Optimal estimating functions"),
    *_closed("cmle", "Conditional maximum likelihood", headline=False),
    *_closed("umle", "Unconditional maximum likelihood", headline=False),
    *_closed(
        "huggins", "Huggins's likelihood, with covariates", "modelled", headline=False, needs=(Histories,)
    ),
    Method(CLOSED, "mqle", closed.mqle, "unequal", "Estimating functions with the CV", "Mh", (Histories,)),
    _continuous("mle", "equal", "Maximum likelihood"),
    _continuous("coverage", "equal", "Sample coverage", reads=convert.as_frequencies),
    _continuous("becker", "equal", "Becker's martingale", needs=(CaptureSequence,)),
    _continuous("coverage_h", "unequal", "Sample coverage with the CV", reads=convert.as_frequencies),
    _continuous("becker_h", "unequal", "Becker's martingale", needs=(CaptureSequence,)),
    Method(OPEN, "local", openpop.local, "unequal", "Local estimating equations", "Mh"),
    Method(OPEN, "local", openpop.local, "equal", "Local estimating equations", "Mt"),
    Method(OPEN, "local", openpop.local, "equal", "Smoothed Jolly-Seber", "JS", ignores=("variant",)),
    Method(OPEN, "jolly_seber", openpop.jolly_seber, "equal", "Jolly-Seber, by occasion", headline=False),
]

# Model Mbh is removal with unequal catchability, on the first captures.
_MBH = [
    dataclasses.replace(row, model="Mbh", headline=row.name == "mqle_h")
    for row in METHODS
    if row.family is REMOVAL and row.catchability == "unequal"
]


def family_of(data: Any, name: str | None) -> Family | None:
    """The family of that name, or that the data were read for, or else their type's own, if it has one."""
    name = origin_of(data).family if name is None else name
    data = data._good[0] if isinstance(data, Sites) else data
    if name is not None:
        name = "open" if name == "openpop" else name  # the command's name, or the package's
        check_choice("family", name, FAMILIES)
        return FAMILIES[name]
    return next((family for family in FAMILIES.values() if isinstance(data, family.data_types)), None)


def _rows(family: Family | None, model: Any) -> list[Method]:
    """The family's rows for one model, or for all of its own."""
    if family is None:
        raise DataError(
            "The data must be one of jaxcap's data types, such as jaxcap.Removals(catch, effort) "
            "or jaxcap.Histories(matrix)."
        )
    rows = [row for row in METHODS if row.family is family]
    if model is None or rows[0].model is None:
        return rows
    rows += _MBH if family is CLOSED else []
    check_choice("model", model, dict.fromkeys(row.model for row in rows if row.model))
    return [row for row in rows if row.model == model]


def matches(method: str | Estimator | None, family: Family | None, model: Any) -> list[Method]:
    """The rows for a name, a `family.name` or an estimator: one for each model, unless `model` is given.

    A user's estimator gets a row of its own.
    """
    if callable(method):
        known = next((row for row in METHODS if row.estimator is method), None)
        if known is None:
            return [Method(family, getattr(method, "__name__", "custom"), method)]
        family, method = known.family, known.name
    elif isinstance(method, str) and "." in method:
        prefix, _, method = method.partition(".")
        family = family_of(None, prefix)
    rows = _rows(family, model)
    names = dict.fromkeys(row.name for row in rows)
    if method is None:
        method = family.default if family and family.default in names else rows[0].name
    check_choice(f"{model} method" if model and rows[0].model else "method", method, names)
    return [row for row in rows if row.name == method]


def find(method: str | Estimator | None, family: Family | None, model: Any) -> Method:
    """The one row that `fit` runs: of several models, the estimator's own default."""
    rows = matches(method, family, model)
    default = dataclasses.replace(rows[0], model=None).defaults.get("model")
    return next((row for row in rows if row.model == default), rows[0])


def usable(rows: list[Method], data: Any) -> list[Method]:
    """The rows that can read the data. If none can, all: the first will say what it needs."""
    return [row for row in rows if isinstance(data, row.needs)] or rows


def compared(family: Family | None, data: Any, options: dict[str, Any]) -> list[Method]:
    """The default comparison: the headline methods, every method of one model, or those with covariates."""
    rows = _rows(family, options.get("model"))
    alike = [row for row in rows if ("covariates" in row.defaults) == ("covariates" in options)] or rows
    if options.get("model") is None and "covariates" not in options:
        alike = [row for row in rows + (_MBH if family is CLOSED else []) if row.headline]
    if options.get("model") is None and getattr(data, "occasion_covariates", {}).keys() & {
        *names_of(options.get("covariates"))
    }:
        alike = [row for row in alike if "t" not in str(row.model)]  # those leave it nothing to explain
    return usable(alike, data)
