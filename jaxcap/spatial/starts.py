"""Where a search starts, from how far the animals moved and how often they were caught."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import SpatialCaptures
from jaxcap.data.base import namespace
from jaxcap.data.indexing import add_at, take
from jaxcap.data.mask import HECTARE
from jaxcap.spatial.design import Laid, in_precision
from jaxcap.spatial.model import MIXTURE

# The traps' edges cut the moves short. An animal's mean place lies nearer its traps than its centre does.
_WIDER, _HIGHER = 1.15, 3
# A mixture may have several peaks. At each start: how the second class differs, and the logit of its share.
_CLASSES = [(0.7, 0), (0.7, -2), (-0.7, -1)]


class Movement(NamedTuple):
    """What the captures show before any model is fitted."""

    spread: Any  # the pooled s.d. of each animal's captures about their mean, along one axis
    means: Any  # of each animal's places
    recaptures: Any
    has_moved: Any  # whether any was caught at two places

    @classmethod
    def of(cls, data: SpatialCaptures) -> "Movement":
        data = jax.lax.stop_gradient(data) if is_traced(data) else data
        xp, (i, s, _, k), times = namespace(data), data.places, data.times_caught
        places, counted = xp.asarray(data.traps - data.traps[:, :1])[s, k], data.is_counted[:, None]
        means = add_at((len(times), 2), i, places * counted) / xp.maximum(times, 1)[:, None]
        squares = take(data.counts, i)[:, None] * counted * (places - xp.asarray(means)[i]) ** 2
        recaptures = data.recaptures.sum()
        spread = xp.sqrt(xp.maximum(squares.sum(), 0) / xp.where(recaptures > 0, 2 * recaptures, 1))
        return cls(spread, means, recaptures, spread > 1e-6 * xp.abs(places).max())


def starts_of(laid: Laid, data: SpatialCaptures, movement: Movement) -> Any:
    """A row for each. An animal has about g0 captures for each unit of effort, discounted by distance."""
    data = jax.lax.stop_gradient(data) if is_traced(data) else data
    xp, detection = namespace((data, movement, laid.units)), laid.form.detection
    r = xp.where(movement.has_moved, movement.spread, 1)
    sigma, effort = _WIDER * r / detection.spread, xp.asarray(data.usage.sum(axis=2))
    survey = xp.clip(data.survey, 0, len(data.surveys) - 1)
    traps = xp.asarray(data.traps - data.traps[:, :1])
    squares = sum((traps[survey, :, j] - movement.means[:, j, None]) ** 2 for j in (0, 1))
    near = xp.exp(-((squares / sigma**2) ** (detection.power / 2)) / detection.power) * effort[survey]
    g0 = _HIGHER * movement.recaptures / xp.maximum(xp.sum(data.counts * near.sum(axis=1)), 1e-30)
    g0 = xp.clip(g0, 1e-30, 0.5 if detection.is_chance else np.inf)
    captures = movement.recaptures + data.counts.sum()
    density = captures / xp.maximum(g0 * effort.sum() * 2 * np.pi * sigma**2 / HECTARE, 1e-30)
    first = {"g0": detection.link(g0), "sigma": xp.log(sigma), "density": xp.log(xp.maximum(density, 1e-30))}

    def start(apart: float, logit: float) -> Any:
        parts = []
        for role, own in laid.columns.items():
            has_class = np.array([MIXTURE in dict(column) for column in own.values()])
            is_alone = has_class & np.array([len(column) == 1 for column in own.values()])
            terms = apart * (is_alone if is_alone.any() else has_class)
            means, scales, _ = laid.units[role]
            intercept = first.get(role, logit) + terms @ means
            parts.append(intercept * (np.arange(len(own)) == 0) + terms * scales)
        return xp.concatenate(parts)

    return in_precision(xp.stack([start(*x) for x in _CLASSES[: None if MIXTURE in laid.columns else 1]]))
