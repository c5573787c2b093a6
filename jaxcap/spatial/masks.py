"""A mask that is made from the captures, and then changed until density does not depend on it."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcap.core.estimate import Estimate
from jaxcap.core.status import Status, has_value
from jaxcap.data import SpatialCaptures
from jaxcap.data.mask import Mask, make_mask, over_zero
from jaxcap.spatial.detection import Detection
from jaxcap.spatial.estimator import Search
from jaxcap.spatial.model import Model
from jaxcap.spatial.parts import parts_of
from jaxcap.spatial.starts import Movement

_SPACING = 0.6  # at first, in spreads of an animal's captures
_MOST_CHANGES = 4
_MATTERS = 0.002  # a change in density


class Extent(NamedTuple):
    buffer: float
    spacing: float

    @classmethod
    def first(cls, model: Model, data: SpatialCaptures, buffer: Any, spacing: Any) -> "Extent":
        """With any that the user gave."""
        movement = Movement.of(data)
        spread = float(movement.spread if movement.has_moved else np.ptp(data.traps, axis=1).max() / 10 or 1)
        reach = Detection.named(model.detection).buffer * spread
        buffer = _round(reach) if buffer is None else float(over_zero(buffer, "buffer", "in metres"))
        usual = _round(min(_SPACING * spread, buffer / 4))
        return cls(
            buffer, usual if spacing is None else float(over_zero(spacing, "mask's spacing", "in metres"))
        )

    def trials(self) -> dict[str, "Extent"]:
        """The wider one keeps the same cells, so that only its edge can differ."""
        more = math.ceil(self.buffer / 2 / self.spacing) * self.spacing
        return {
            "buffer": self._replace(buffer=self.buffer + more),
            "spacing": self._replace(spacing=self.spacing / 2),
        }

    def masks(self, data: SpatialCaptures) -> list[Mask]:
        count = 1 if (data.traps == data.traps[:1]).all() else len(data.surveys)
        return [make_mask(data.traps_of(s), *self) for s in range(count)]


def _round(x: float) -> float:
    return float(f"{x:.2g}")


class Settled(NamedTuple):
    estimate: Estimate
    masks: list[Mask]
    changes: list[str]  # that were made, each "buffer" or "spacing"
    doubts: dict[str, float]  # by how much each of those would still move density, where that matters


def _doubts(
    model: Model, data: SpatialCaptures, extent: Extent, masks: list[Mask], found: Search, usable: np.ndarray
) -> dict[str, float]:
    """By one Newton step on each other mask."""

    def total(search: Search, masks: list[Mask]) -> float:
        density = parts_of(model, search.fitted, search.laid, data, masks).density
        after = density.value + density.slope @ (found.fitted.cov @ search.fitted.gradient)
        return float(after[usable[search.laid.study.groups.survey]].sum())

    now, changes = total(found, masks), {}
    for name, trial in extent.trials().items():
        others = trial.masks(data)
        changes[name] = total(found.moved_to(model, data, others), others) / now - 1
    return {name: change for name, change in changes.items() if not abs(change) < _MATTERS}


def _withheld(estimate: Estimate) -> Estimate:
    numbers = {name: getattr(estimate, name) for name in ("N", "se", "params", "cov", "overall")}
    status: Any = np.full_like(estimate.status, Status.NOT_IDENTIFIABLE)
    return dataclasses.replace(estimate, status=status, **jax.tree.map(lambda x: np.nan * x, numbers))


def settled(
    model: Model, data: SpatialCaptures, region: Any, extent: Extent, given: set[str], may_change: bool = True
) -> Settled:
    """What the user has `given`, of the buffer and the spacing, is checked but never changed."""
    changes = list[str]()
    for turn in range(_MOST_CHANGES + 1):
        masks = extent.masks(data)
        found = Search.of(model, data, masks)
        estimate = found.estimate(model, data, masks, region)
        usable = has_value(estimate.status) & (estimate.params["density"] > 0)
        doubts = _doubts(model, data, extent, masks, found, usable) if usable.any() else {}
        wanted = [name for name in doubts if name not in given]
        if not wanted or not may_change or turn == _MOST_CHANGES:
            break
        changes += wanted
        extent = extent._replace(**{name: getattr(extent.trials()[name], name) for name in wanted})
    return Settled(_withheld(estimate) if "buffer" in wanted else estimate, masks, changes, doubts)
