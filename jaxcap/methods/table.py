"""The one table of methods. `fit`, `compare`, the command and the manual's list all follow from it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimator, Extent
from jaxcap.data import Histories, SiteRemovals
from jaxcap.data.occasions import has_counted_losses
from jaxcap.methods import continuous, families, openpop, plausible, removal, spatial
from jaxcap.methods.base import Family, Method
from jaxcap.methods.closed import rows as closed
from jaxcap.plausible.ranges import plausible_range


def _under_each_model(family: Family, rows: list[Method]) -> list[Method]:
    each = [one for row in rows for one in row.under_each_model()]
    return sorted(each, key=lambda row: row.catchability == "unequal") if family is closed.FAMILY else each


_ROWS = {
    x.FAMILY: _under_each_model(x.FAMILY, x.ROWS) for x in (removal, closed, continuous, openpop, spatial)
}
FAMILIES = {str(family.name): family for family in _ROWS}
METHODS = [row for family, rows in _ROWS.items() for row in rows if row.family is family]


def family_of(data: Any, name: str | None) -> Family:
    """`families.family_of`, with all that its methods need."""
    return FAMILIES.get(str(families.family_of(data, name).name), families.NONE)


def adviser_of(rows: Sequence[Method], family: Family) -> Family:
    """The family that advises on these rows. Named in full, they may not be of the data's own."""
    alike = len({row.family for row in rows}) == 1 and not any(row.model == closed.BORROWED for row in rows)
    return rows[0].family if alike else family


def family_for(extent: Extent, family: Family) -> Family:
    """`family`, unless its notes are of another extent than a user's curve over time."""
    return openpop.FAMILY if extent == "time" and family.extent != extent else family


def _rows(family: Family, model: Any, borrowed: bool = False) -> list[Method]:
    """The family's rows for one model, or for all. Those `borrowed` from another need asking for."""
    if family is families.NONE:
        raise DataError(
            "The data must be one of jaxcap's data types, such as jaxcap.Removals(catch, effort) "
            "or jaxcap.Histories(matrix)."
        )
    rows = [row for row in _ROWS[family] if not row.is_posterior]
    if model is None or rows[0].model is None:
        return [row for row in rows if borrowed or row.family is family]
    check_choice("model", model, dict.fromkeys(row.model for row in rows if row.model))
    return [row for row in rows if row.model == model]


def matches(method: str | Estimator | None, family: Family, options: dict[str, Any]) -> list[Method]:
    """The rows for a name, a `family.name` or an estimator: one for each model that the options allow.

    A user's estimator gets a row of its own.
    """
    model, method = options.get("model"), plausible.NAME if method is plausible_range else method
    if isinstance(method, functools.partial) and not method.args:  # a model among those of one likelihood
        for row in [row for row in METHODS if row.candidates and row.estimator is method.func]:
            row.bound(method.keywords)  # which checks their names
            return [dataclasses.replace(row, settled=method.keywords)]
    if callable(method):
        known = next((row for row in METHODS if row.estimator is method), None)
        if known is None:
            name, title = getattr(method, "__name__", "custom"), "The user's own estimator"
            return [Method(family, name, method, None, title, (), built_in=False, **family.custom)]
        family, method = known.family, known.name
    elif isinstance(method, str) and "." in method:
        package, _, method = method.partition(".")
        family = family_of(None, {"openpop": "open"}.get(package, package))
    elif family is closed.FAMILY and any(row.name == method for row in openpop.ROWS):  # of the same data
        family = openpop.FAMILY
    posterior = [row for row in _ROWS.get(family, []) if row.is_posterior]
    if posterior and method == plausible.NAME:
        return posterior
    for row in _rows(family, None) if model is not None else []:
        if row.name == method and row.by_model.presets:
            check_choice(f"{method} model", model, row.by_model.presets)
            return [dataclasses.replace(row, model=model)]
    rows = _rows(family, model)
    names = dict.fromkeys(row.name for row in rows)
    if method is None:
        method = family.default if family.default in names else rows[0].name
    choices = [*(row.name for row in posterior), *names]
    check_choice(f"{model} method" if model and rows[0].model else "method", method, choices)
    return _of_variant([row for row in rows if row.name == method], options)


def _of_variant(rows: list[Method], options: dict[str, Any]) -> list[Method]:
    """Those that the options do not rule out. If they rule out all, the estimator will say why."""
    return [row for row in rows if all(options.get(name, x) == x for name, x in row.variant)] or rows


def implied(data: Any, family: Family, options: dict[str, Any]) -> str | None:
    """The method that pools the sites, if the data's type or an option that it alone takes asks for it."""
    for row in [row for row in _ROWS.get(family, []) if row.pools]:
        if isinstance(data, SiteRemovals) or options.keys() & row.defaults.keys() - {"totals"}:
            return row.name
    return None


def find(method: str | Estimator | None, family: Family, options: dict[str, Any]) -> Method:
    """The one row that `fit` runs: of several models, the estimator's own default."""
    rows = matches(method, family, options)
    rows = [row for row in rows if row.by_model.is_usual(options)] or rows
    default = dataclasses.replace(rows[0], model=None).defaults.get("model")
    return next((row for row in rows if row.model == default), rows[0])


def to_compare(data: Any, family: Family) -> Family:
    """The family whose methods suit: histories are of occasions, on which an animal counts only once."""
    return closed.FAMILY if family is continuous.FAMILY and isinstance(data, Histories) else family


def stands_for_several(method: str, data: Any, options: dict[str, Any]) -> bool:
    """Whether the command gives a table of models for this one name."""
    return len(find(method, family_of(data, None), options).model_set(options, data)) > 1


def usable(rows: list[Method], data: Any) -> list[Method]:
    """The rows that can read the data. If none can, all: the first will say what it needs."""
    with_losses = [row for row in rows if row.takes_losses and has_counted_losses(data)]
    return with_losses or [row for row in rows if isinstance(data, row.needs)] or rows


def compared(family: Family, data: Any, options: dict[str, Any], everything: bool) -> list[Method]:
    """Those that the family lists for these options, or else every one.

    Of all the sites' data sets, `data` is the one that allows the fewest methods. A method that pools the
    sites must be named, since it does not take every interval and scheme. The posterior is not among them.
    """
    model, covariates = options.get("model"), "covariates" in options
    if family is closed.FAMILY and model is None and isinstance(data, Histories) and np.any(data.lost_early):
        model = "Mbh"  # which goes by the first captures, and alone allows for animals that were not released
    rows = [row for row in _rows(family, model, borrowed=True) if model or row.suits(data, options)]
    rows = usable(_of_variant([row for row in rows if not row.pools], options), data)
    if everything:
        return [row for row in rows if row.label not in family.compared.repeated(data, options)]
    alike = [row for row in rows if ("covariates" in row.defaults) == covariates] or rows
    usual, of_one_model, otherwise, _ = family.compared
    main = [
        row for row in alike if row.label in usual or (row.name in of_one_model and (model or covariates))
    ]
    return main or [row for row in alike if row.label in otherwise] or alike
