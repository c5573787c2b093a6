"""The one table of methods. `fit`, `compare`, the command and the manual's list all follow from it."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from jaxcap import removal
from jaxcap.analysis import removal_notes
from jaxcap.analysis.result import Fit
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimate, Estimator
from jaxcap.data.removals import Removals


@dataclasses.dataclass(frozen=True)
class Family:
    """The methods for one kind of study, and how to put their results in words."""

    name: str
    data_types: tuple[type, ...]
    notes: Callable[[Fit, Estimate, Any], list[str]]
    advise: Callable[[Mapping[str, tuple[Fit, Estimate]], Any], tuple[str | None, str]]


@dataclasses.dataclass(frozen=True)
class Method:
    family: Family | None
    name: str
    estimator: Estimator
    catchability: str | None = None  # whether it takes animals to be "equal" or "unequal" in this
    title: str = ""

    @property
    def defaults(self) -> dict[str, Any]:
        """The estimator's options, with their default values."""
        parameters = list(inspect.signature(self.estimator).parameters.values())[1:]
        return {p.name: p.default for p in parameters if p.default is not p.empty}


REMOVAL = Family("removal", (Removals,), removal_notes.notes, removal_notes.advise)
FAMILIES = {family.name: family for family in [REMOVAL]}

METHODS = [
    Method(REMOVAL, "mqle", removal.mqle, "equal", "Optimal estimating functions"),
    Method(REMOVAL, "cmle", removal.cmle, "equal", "Conditional maximum likelihood (Zippin)"),
    Method(REMOVAL, "umle", removal.umle, "equal", "Unconditional maximum likelihood (Moran)"),
    Method(REMOVAL, "coverage", removal.coverage, "equal", "Sample coverage"),
    Method(REMOVAL, "leslie", removal.leslie, "equal", "Leslie's regression"),
    Method(REMOVAL, "delury", removal.delury, "equal", "DeLury's regression"),
    Method(REMOVAL, "ricker", removal.ricker, "equal", "Ricker's regression"),
    Method(REMOVAL, "mqle_h", removal.mqle_h, "unequal", "Estimating functions with the CV"),
    Method(REMOVAL, "coverage_h", removal.coverage_h, "unequal", "Sample coverage with the CV"),
    Method(REMOVAL, "jackknife", removal.jackknife, "unequal", "Jackknife (Pollock and Otto)"),
    Method(REMOVAL, "generalized", removal.generalized, "unequal", "Generalized removal (Otis et al.)"),
]


def family_of(data: Any, name: str | None) -> Family | None:
    """The family of that name, or else the data's own, if they have one."""
    if name is not None:
        check_choice("family", name, FAMILIES)
        return FAMILIES[name]
    return next((family for family in FAMILIES.values() if isinstance(data, family.data_types)), None)


def methods_of(family: Family | None) -> dict[str, Method]:
    if family is None:
        raise DataError(
            "The data must be one of jaxcap's data types, such as jaxcap.Removals(catch, effort)."
        )
    return {method.name: method for method in METHODS if method.family is family}


def find(method: str | Estimator, family: Family | None) -> Method:
    """The row for a name, a `family.name` or an estimator. A user's estimator gets a row of its own."""
    if callable(method):
        own = Method(family, getattr(method, "__name__", "custom"), method)
        return next((row for row in METHODS if row.estimator is method), own)
    if isinstance(method, str) and "." in method:
        prefix, _, method = method.partition(".")
        family = family_of(None, prefix)
    rows = methods_of(family)
    check_choice("method", method, rows)
    return rows[method]
