"""From data, masks and formulas to a `Study`. In NumPy unless they are traced."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core import limits
from jaxcap.core.errors import DataError
from jaxcap.core.tracing.devices import default_device
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import SpatialCaptures
from jaxcap.data.base import namespace
from jaxcap.data.covariates import mean_and_spread
from jaxcap.data.indexing import take
from jaxcap.data.mask import HECTARE, Mask
from jaxcap.spatial.detection import Detection
from jaxcap.spatial.histories import Members, Record, States
from jaxcap.spatial.likelihood import Form, Groups, Habitat, Study
from jaxcap.spatial.model import MIXTURE, Columns, Model, is_missing, matrix

_IN_CACHE, _FILLS_A_CARD = 2**14, 2**21  # numbers in one of a block's arrays, on a CPU and on an accelerator
_LEAST_BLOCK, _LEAST_ROOM = 64, 2**15  # cells
_OUTSIDE = -1e3  # the log area of a cell of padding


class Units(NamedTuple):
    """The search moves numbers x whose columns are centred and scaled, so that they are of order one."""

    means: Any
    scales: Any
    part: slice  # of x

    def design(self, rows: Any, size: int) -> Any:
        """With a column for every parameter."""
        shape, widths = (*[1] * (rows.ndim - 1), -1), [(0, 0)] * (rows.ndim - 1)
        rows = (rows - self.means.reshape(shape)) / self.scales.reshape(shape)
        return namespace(rows).pad(rows, [*widths, (self.part.start, size - self.part.stop)])


class Laid(NamedTuple):
    """A study, and what it was made from."""

    study: Study
    form: Form
    columns: Columns
    units: dict[str, Units]
    members: Members
    invalid: Any

    @property
    def size(self) -> int:
        return sum(map(len, self.columns.values()))

    @property
    def to_coefficients(self) -> Any:
        """The matrix that gives them from x."""
        blocks = []
        for means, scales, part in self.units.values():
            eye = np.eye(part.stop - part.start)
            own = (eye - eye[:, :1] * means[None]) / scales[None]
            blocks.append(namespace(own).pad(own, [(0, 0), (part.start, self.size - part.stop)]))
        return namespace(blocks).vstack(blocks)


def _units(rows: Any, weights: Any, part: slice, standard: bool) -> Units:
    count = rows.shape[-1]
    if not standard or count == 1:
        return Units(np.zeros(count), np.ones(count), part)
    xp, flat = namespace((rows, weights)), rows.reshape(-1, count)
    weights = xp.broadcast_to(weights, rows.shape[:-1]).ravel()
    means, spreads = map(
        xp.stack, zip(*(mean_and_spread(flat[:, j], weights) for j in range(1, count)), strict=True)
    )
    return Units(xp.append(0, means), xp.append(1, xp.where(spreads > 0, spreads, 1)), part)


def _of_surveys(data: SpatialCaptures, survey: Any) -> dict[str, Any]:
    own = {name: take(x, survey) for name, x in data.survey_covariates.items()}
    return own | {"survey": survey}


def _blocked(each: Sequence[Any], blocks: int, block: int) -> Any:
    """Something of each mask's cells. Its last cell is repeated, to fill the blocks."""
    rows = [x[np.minimum(np.arange(blocks * block), len(x) - 1)] for x in each]
    return namespace(rows).stack(rows).reshape(len(rows), blocks, block, *each[0].shape[1:])


def habitat_of(masks: Sequence[Mask], origins: Any, most: int, is_shared: bool) -> Habitat:
    """With at `most` so many cells in a block. If its program `is_shared`, it has room for more."""
    cells = np.array([len(mask.points) for mask in masks])
    block, blocks = most, _LEAST_ROOM // most // (1 + len(masks) // 32) or 1
    if is_shared:
        while blocks * block < cells.max():
            blocks *= 4
    else:
        blocks = -(-int(cells.max()) // most)
        block = -(-int(cells.max()) // blocks)
    is_real = np.arange(blocks * block).reshape(1, blocks, block) < cells[:, None, None]
    xp = namespace(masks)
    log_area = xp.log(xp.stack([mask.spacing**2 / HECTARE for mask in masks]))[:, None, None]
    points = _blocked([mask.points for mask in masks], blocks, block) - origins[: len(masks), None, None]
    return Habitat(points, xp.where(is_real, log_area, _OUTSIDE), -(-cells // block) if is_shared else None)


def density_rows(
    model: Model, columns: Columns, data: SpatialCaptures, masks: Sequence[Mask], habitat: Habitat
) -> Any:
    """By survey, block and cell. The last two have length 1 if density is the same throughout a mask."""
    names, blocks = model.of_cells(data), habitat.points.shape[1:3]
    shape = len(data.surveys), *(blocks if names else (1, 1))
    count = math.prod(shape) * len(columns["density"])
    limits.check(count, limits.SPATIAL_NUMBERS, "The density formula", "cells times coefficients")
    values = {name: _blocked([mask.covariates[name] for mask in masks], *blocks) for name in names}
    return matrix(columns["density"], values | _of_surveys(data, np.arange(shape[0])[:, None, None]), shape)


def checked_size(laid: Laid, data: SpatialCaptures, masks: Sequence[Mask]) -> int:
    """How many hazards the likelihood has, unless the fit would take too long."""
    groups, cells = laid.study.groups, max(len(mask.points) for mask in masks)
    kinds, traps = math.prod(groups.g0.shape[:3]), max(data.trap_counts)
    animals = int(np.count_nonzero(data.counts)) if not is_traced(data.counts) else len(data.counts)
    for count, what, most in (
        (kinds, "detection curves", limits.CURVE_CELLS),
        (animals, "animals", limits.ANIMAL_CELLS),
    ):
        if count * traps * cells > most:
            raise DataError(
                f"{count:,} {what} times {traps:,} traps times {cells:,} cells of the mask is over {most:,}, "
                "which is the limit. Use a coarser mask, or fewer distinct values of the covariates."
            )
    return kinds * traps * cells


def laid_out(model: Model, data: SpatialCaptures, masks: Sequence[Mask], standard: bool = True) -> Laid:
    """For one data set, in the caller's precision. Unless it is `standard`, x is the coefficients."""
    states, members, columns = States.of(model, data), Members.of(model, data), model.columns(data, masks[0])
    histories, classes = Record(data, states, members).matrices(), 1 + (MIXTURE in model.names)
    values = {
        name: x[:, None, None] for name, x in (members.values | _of_surveys(data, members.survey)).items()
    }
    values |= {name: x[None, None] for name, x in states.values().items()}
    values[MIXTURE] = np.arange(classes)[None, :, None]
    shape = members.size, classes, states.size
    rows = {role: matrix(columns[role], values, shape) for role in ("g0", "sigma")}
    weights = dict.fromkeys(rows, histories["counts"].sum(axis=1)[:, None, None])

    # In float32, coordinates on a national grid would lose their metres.
    origins = data.traps[: len(masks), 0]
    origins = jax.lax.stop_gradient(origins) if is_traced(origins) else origins
    widest = classes * max(
        states.size * data.traps.shape[1], *histories["captures"].shape[1:], histories["caught"].shape[2]
    )
    numbers = _IN_CACHE if default_device().platform == "cpu" else _FILLS_A_CARD
    most = max(2 ** int(math.log2(max(numbers // widest, 1))), _LEAST_BLOCK)
    habitat = habitat_of(masks, origins, most, standard and not is_traced((data, masks)))
    if model.density:
        rows["density"] = density_rows(model, columns, data, masks, habitat)
        cells = 1.0 * (habitat.log_area > _OUTSIDE) if model.of_cells(data) else np.ones((1, 1, 1))
        weights["density"] = cells / cells.sum(axis=(1, 2), keepdims=True)
    if classes > 1:
        rows[MIXTURE], weights[MIXTURE] = np.ones(1), 1

    ends = np.cumsum([len(own) for own in columns.values()]).tolist()
    parts = {role: slice(end - len(own), end) for (role, own), end in zip(columns.items(), ends, strict=True)}
    units = {role: _units(rows[role], weights[role], part, standard) for role, part in parts.items()}
    design = {role: own.design(rows[role], ends[-1]) for role, own in units.items()}
    xp = namespace(members.survey)
    leads = 1.0 * (xp.diff(members.survey, prepend=-1) != 0)
    groups = Groups(survey=members.survey, g0=design["g0"], sigma=design["sigma"], leads=leads, **histories)
    study = Study(groups, data.traps - origins[:, None], habitat, design.get("density"), design.get(MIXTURE))
    invalid = data.invalid | ~namespace(study).stack([_is_finite(x) for x in jax.tree.leaves(study)]).all()
    for name in model.of_animals(data):
        invalid |= (is_missing(data.covariates[name], name in data.labels) & (data.counts > 0)).any()
    form = Form(data.detector, Detection.named(model.detection), model.density is not None)
    return Laid(jax.tree.map(in_precision, study), form, columns, units, members, invalid)


def _is_finite(x: Any) -> Any:
    return namespace(x).isfinite(x).all()


def in_precision(x: Any) -> Any:
    kind = np.dtype(x.dtype).kind
    return x.astype(jnp.result_type(float) if kind == "f" else np.int32 if kind in "iu" else bool)
