"""What each group of animals adds to a survey's figures, with the slopes that their errors need."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.data import SpatialCaptures
from jaxcap.data.base import namespace
from jaxcap.data.mask import Mask
from jaxcap.spatial.design import Laid, density_rows, habitat_of
from jaxcap.spatial.fit import Fitted
from jaxcap.spatial.histories import States
from jaxcap.spatial.model import Model


@dataclasses.dataclass(frozen=True)
class Value:
    """Numbers with their slopes in x, on a last axis. Carried along here, they need no compiling."""

    value: Any
    slope: Any

    @classmethod
    def linear(cls, design: Any, x: Any) -> "Value":
        return cls(design @ x, design)

    def exp(self) -> "Value":
        value = namespace(self.value).exp(self.value)
        return Value(value, value[..., None] * self.slope)

    def logistic(self) -> "Value":
        xp = namespace(self.value)
        value = xp.exp(-xp.logaddexp(0, -self.value))
        return Value(value, (value * (1 - value))[..., None] * self.slope)

    def inverse(self) -> "Value":
        """Of 0 it is 0."""
        xp = namespace(self.value)
        value = xp.where(self.value > 0, 1 / xp.where(self.value > 0, self.value, 1), 0)
        return Value(value, -value[..., None] * (value[..., None] * self.slope))

    def __mul__(self, other: Any) -> "Value":
        if not isinstance(other, Value):
            return Value(self.value * other, self.slope * other[..., None])
        slope = self.slope * other.value[..., None] + self.value[..., None] * other.slope
        return Value(self.value * other.value, slope)

    def each(self, fn: Any) -> "Value":
        """For a linear function that acts on the first axes."""
        return Value(fn(self.value), fn(self.slope))

    def sum(self, *axes: int) -> "Value":
        return self.each(lambda x: x.sum(axis=axes, keepdims=True))


class Parts(NamedTuple):
    """By group and hidden class."""

    density: Value
    g0: Value  # of an animal not yet caught, over its survey's occasions
    sigma: Value
    area: Value  # the effective area
    weights: Any  # of the groups in a mean: their densities. An empty survey's group stands for it


def density_over(masks: Sequence[Mask], model: Model, data: SpatialCaptures, laid: Laid, x: Any) -> Value:
    """A full fit's mean over the cells, for each survey."""
    habitat = habitat_of(masks, np.zeros((len(masks), 2)), max(len(mask.points) for mask in masks), False)
    rows = density_rows(model, laid.columns, data, masks, habitat)[:, 0]
    cells = np.array([min(len(mask.points), rows.shape[1]) for mask in masks])[:, None]
    each = Value.linear(laid.units["density"].design(rows, laid.size), x).exp()
    return (each * ((np.arange(rows.shape[1])[None] < cells) / cells)).sum(1).each(lambda y: y[:, 0])


def parts_of(model: Model, fitted: Fitted, laid: Laid, data: SpatialCaptures, masks: Sequence[Mask]) -> Parts:
    study, x, xp = laid.study, fitted.x, namespace((fitted, laid.study))
    groups, states, seen = study.groups, States.of(model, data), Value(fitted.seen, fitted.seen_slopes)
    shares = Value(np.ones((1, 1)), np.zeros((1, 1, len(x))))
    if study.mixture is not None:
        shares = Value.linear(np.array([[[-1], [1]]]) * study.mixture[None, None], x).logistic()
    animals = groups.counts.sum(axis=1, keepdims=True)
    if laid.form.is_full:
        whole = density_over(masks, model, data, laid, x).each(
            lambda y: xp.asarray(y)[groups.survey][:, None]
        )
        density, area = whole * shares * groups.leads[:, None], seen * (whole * shares).inverse()
        weights = shares * groups.leads[:, None]
    else:
        each = shares * seen.sum(1).inverse()
        is_empty = xp.asarray(data.seen)[groups.survey][:, None] <= 0
        density, area = each * animals, seen * shares.inverse()
        weights = each * xp.where(is_empty & (not model.of_animals(data)), 1, animals)
    was_set = 1.0 * (xp.asarray(data.usage)[groups.survey].sum(axis=1) > 0)
    naive = states.code(np.arange(was_set.shape[1]), 0, 0)[:, None] == np.arange(states.size)[None]
    over_time = (was_set @ naive / xp.maximum(was_set.sum(axis=1, keepdims=True), 1))[:, None]
    g0, sigma = Value.linear(groups.g0, x), Value.linear(groups.sigma, x).exp()
    g0 = g0.logistic() if laid.form.detection.is_chance else g0.exp()
    g0, sigma = ((y * over_time).each(lambda z: z.sum(axis=2)) for y in (g0, sigma))
    return Parts(density, g0, sigma, area, weights)
