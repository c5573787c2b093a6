"""From the arrays of a spatial fit to an `Estimate`, with names. In NumPy unless they are traced."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcap.core.estimate import Estimate, Resampling
from jaxcap.core.solve.ridges import Directions
from jaxcap.core.status import Status, has_value
from jaxcap.data import SpatialCaptures
from jaxcap.data.base import namespace, root_of
from jaxcap.data.mask import Mask
from jaxcap.spatial.design import Laid, in_precision
from jaxcap.spatial.fit import Fitted
from jaxcap.spatial.histories import constant
from jaxcap.spatial.model import MIXTURE, Model, exchange
from jaxcap.spatial.parts import Parts, Value, density_over, parts_of
from jaxcap.spatial.starts import Movement

_HARDLY_ANY = 1e-3  # of a mask's animals, or animals in all: a search that ends here was on its way to none


def _members(model: Model, laid: Laid, data: SpatialCaptures, exchanged: Any) -> dict[str, Any]:
    """For the whole and then each combination of categories, whether it has each group and class."""
    codes = {
        name: laid.members.values[name][:, None] for name in model.of_animals(data) if name in data.labels
    }
    labels = {name: data.labels[name] for name in codes}
    shape = laid.study.groups.g0.shape[:2]
    if shape[1] > 1:
        codes[MIXTURE], labels[MIXTURE] = (np.arange(2)[None] + exchanged) % 2, ("1", "2")
    found = {"": np.ones(shape, bool)}
    for levels in itertools.product(*(range(len(x)) for x in labels.values())) if labels else ():
        own = dict(zip(labels, levels, strict=True))
        key = ",".join(f"{name}={labels[name][i]}" for name, i in own.items())
        found[f"[{key}]"] = math.prod((codes[name] == i for name, i in own.items()), start=found[""])
    return found


class Reported(NamedTuple):
    """By name, with an entry for each survey."""

    values: dict[str, Value]
    per_animal: dict[str, Any]  # for a sum over the animals seen, what one of each group adds
    is_there: dict[str, Any]


def _reported(parts: Parts, members: dict[str, Any], laid: Laid, surveys: int) -> Reported:
    groups, xp = laid.study.groups, namespace((parts.density.value, laid.study))
    in_survey, animals = 1.0 * (np.arange(surveys)[:, None] == groups.survey[None]), groups.counts.sum(axis=1)

    def total(each: Value, member: Any) -> Value:
        return (each * member).each(lambda y: in_survey @ y.sum(axis=1))

    found = Reported({}, {}, {})
    for key, member in members.items():
        weight = total(parts.weights, member)
        found.values[f"density{key}"] = total(parts.density, member)
        for name, each in (("g0", parts.g0), ("sigma", parts.sigma), ("effective_area", parts.area)):
            found.values[name + key] = total(each * parts.weights, member) * weight.inverse()
            found.is_there[name + key] = weight.value > 0
        if not laid.form.is_full:
            each = (parts.density.value * member).sum(axis=1) / xp.where(animals > 0, animals, 1)
            found.per_animal[f"density{key}"] = in_survey * each[None]
    return found


def _with_sizes(
    found: Reported, laid: Laid, data: SpatialCaptures, areas: Any, region: Value | None
) -> tuple[Reported, Any]:
    """With N and any `region_N`; and what N's variance gains from being a count, and not its mean."""
    values, per_animal = dict(found.values), dict(found.per_animal)
    for name, area in areas.items():
        values[name] = region * area if region and name != "N" else values["density"] * area
        per_animal |= {name: per_animal["density"] * area[:, None]} if per_animal else {}
    if not laid.form.is_full:
        return Reported(values, per_animal, found.is_there), -values["N"].value
    N, seen = values["N"], values["density"] * values["effective_area"]
    unseen = Value(N.value - seen.value, N.slope - seen.slope)
    values["N"] = Value(data.seen + unseen.value, unseen.slope)
    return Reported(values, per_animal, found.is_there), unseen.value


def _statuses(fitted: Fitted, found: Reported, drifts: dict[str, Any], facts: dict[str, Any]) -> Any:
    xp, values = namespace((fitted, facts)), {name: x.value for name, x in found.values.items()}
    seen, is_empty = values["density"] * values["effective_area"], facts["seen"] <= 0
    sinks = drifts["density"] & (seen < _HARDLY_ANY) & ~drifts["effective_area"]
    cases = [
        (facts["invalid"], Status.INVALID_DATA),
        (facts["seen"].sum() <= 0, Status.NOT_IDENTIFIABLE),
        (facts["recaptures"] <= 0, Status.UNBOUNDED),
        (~facts["has_moved"], Status.NOT_IDENTIFIABLE),
        (~fitted.converged, Status.NOT_CONVERGED),
        (is_empty & ~(values["effective_area"] > 0) & found.is_there["g0"], Status.NOT_IDENTIFIABLE),
        (is_empty & ((values["density"] <= 0) | sinks), Status.BOUNDARY),
        (drifts["density"] & (values["effective_area"] < _HARDLY_ANY * facts["area"]), Status.UNBOUNDED),
        (drifts["density"] | drifts["sigma"], Status.NOT_IDENTIFIABLE),
    ]
    ok = np.zeros(len(seen), np.int32)
    return functools.reduce(lambda rest, x: xp.where(x[0], np.int32(x[1]), rest), cases[::-1], ok)


def _overall(
    model: Model, fitted: Fitted, laid: Laid, data: SpatialCaptures, directions: Directions, exchanged: Any
) -> dict[str, Any]:
    xp, n, K = namespace((fitted, data)), data.counts.sum(), directions.rank
    loglik = fitted.loglik + constant(data, laid.form.is_full)
    small = xp.where(n > K + 1, 2 * K * (K + 1) / xp.where(n > K + 1, n - K - 1, 1), np.nan)
    overall = {"loglik": loglik, "parameters": K, "sample_size": n, "aic": 2 * (K - loglik)}
    overall["aicc"] = overall["aic"] + small
    M = laid.to_coefficients
    M = xp.where(exchanged, exchange(laid.columns) @ M, M) if MIXTURE in laid.columns else M
    V, relative = M @ fitted.cov @ M.T, M / xp.abs(M).max(axis=1, keepdims=True)
    known = ~directions.moves(relative[None])[0]
    errors = root_of(xp.diag(V))
    for key, values in (("coefficients", M @ fitted.x), ("coefficients_se", errors)):
        each = iter(xp.where(known, values, np.nan))
        overall[key] = {role: {name: next(each) for name in own} for role, own in laid.columns.items()}
    names = [(role, name) for role, own in laid.columns.items() for name in own]
    order = np.array(sorted(range(len(names)), key=names.__getitem__))
    return overall | {"covariance": xp.where(known[:, None] & known[None], V, np.nan)[order][:, order]}


@np.errstate(all="ignore")  # a fit that failed is NaN throughout
def named(
    model: Model,
    fitted: Fitted,
    laid: Laid,
    data: SpatialCaptures,
    masks: Sequence[Mask],
    movement: Movement,
    region: Any,
) -> Estimate:
    """`region` is an area, a list of masks or None."""
    xp, S = namespace((fitted, laid.study, data, masks, region)), len(data.surveys)
    fitted = jax.tree.map(xp.asarray, fitted)
    exchanged = laid.study.mixture is not None and laid.study.mixture @ fitted.x > 0
    parts = parts_of(model, fitted, laid, data, masks)
    found = _reported(parts, _members(model, laid, data, exchanged), laid, S)
    areas, elsewhere = {"N": xp.stack([mask.area for mask in masks]) * np.ones(S)}, None
    if region is not None:
        is_mapped = isinstance(region, list)
        areas["region_N"] = (xp.stack([mask.area for mask in region]) if is_mapped else region) * np.ones(S)
        elsewhere = density_over(region, model, data, laid, fitted.x) if is_mapped and model.density else None
    found, of_the_count = _with_sizes(found, laid, data, areas, elsewhere)

    flat = (np.eye(laid.size) - fitted.cov @ fitted.information) * fitted.held[None]
    flat = jax.lax.stop_gradient(flat) if xp is not np else flat
    flat /= xp.maximum(xp.abs(flat).max(axis=0, keepdims=True), 1)
    directions = Directions(fitted.cov, fitted.cov, flat[None], (~fitted.held).sum())
    drifts = {
        name: directions.moves((x.slope * x.inverse().value[:, None])[None])[0]
        for name, x in found.values.items()
    }
    facts = {"invalid": laid.invalid, "seen": data.seen, "area": areas["N"]} | movement._asdict()
    status = _statuses(fitted, found, drifts, facts)

    names = sorted(found.values)  # of which N is the first
    slopes = xp.stack([found.values[name].slope for name in names], axis=1)
    cov = xp.einsum("sai,ij,sbj->sab", slopes, fitted.cov, slopes)
    if found.per_animal:
        each = xp.stack([found.per_animal.get(name, 0 * found.per_animal["N"]) for name in names], axis=1)
        cov += xp.einsum("sag,g,sbg->sab", each, laid.study.groups.counts.sum(axis=1), each)
    cov += of_the_count[:, None, None] * (np.arange(len(names) ** 2) == 0).reshape(1, len(names), -1)

    params, has_error, is_none = {}, [], status == Status.BOUNDARY
    for j, name in enumerate(names):
        is_size = name.startswith(("N", "density", "region_N"))
        value = xp.where(is_size & is_none, 0, found.values[name].value)
        known = has_value(status) & found.is_there.get(name, True) & (~drifts[name] | (is_size & is_none))
        has_error.append(known & (value > 0))
        params[name] = xp.where(known, value, np.nan)
        params[f"{name}_se"] = xp.where(has_error[-1], root_of(cov[:, j, j]), np.nan)
    se = params.pop("N_se")
    # As the parameters are sorted, with NaN for the errors' own entries.
    index = np.array([names.index(name) if name in names else 0 for name in sorted(params)])
    known = xp.stack(has_error, axis=1)[:, index] & np.isin(sorted(params), names)[None]
    is_fitted = ~laid.invalid & movement.has_moved & fitted.converged
    overall = _overall(model, fitted, laid, data, directions, exchanged)
    numbers: Any = {"N": params["N"], "se": se, "params": params, "seen": xp.asarray(data.seen)}
    numbers["cov"] = xp.where(known[:, None] & known[:, :, None], cov[:, index][:, :, index], np.nan)
    numbers["overall"] = jax.tree.map(lambda x: xp.where(is_fitted, 1.0 * x, np.nan), overall)
    links = [(name, "log") for name in ("density", "sigma", "effective_area", "region_N")]
    links.append(("g0", "logit" if laid.form.detection.is_chance else "log"))
    cells, rows = math.prod(laid.study.habitat.points.shape[1:3]), sum(laid.study.groups.captures.shape[1:])
    return Estimate(
        **jax.tree.map(in_precision, numbers | {"status": status, "site": np.arange(1, S + 1)}),
        likelihood=model,
        resampling=Resampling(links=tuple(links), numbers=cells * rows * laid.size, work=64),
    )
