"""A mask from a table of x, y and covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.core import limits
from jaxcap.core.errors import DataError
from jaxcap.data.mask import Mask
from jaxcap.io.formats.second import Second
from jaxcap.io.spatial import coordinates
from jaxcap.io.spatial.coordinates import Projection
from jaxcap.io.table import Table
from jaxcap.io.table.column import joint, repeated

_SAMPLE = 200  # points


def _spacing(table: Table, points: np.ndarray) -> float:
    """The side of a square with a cell's area.

    The least distance would be too short where positions are rounded, or where a lattice in degrees has
    oblong cells. So this takes the mean step to a neighbour, in each of two directions.
    """
    sample = points[np.random.RandomState(0).permutation(len(points))[:_SAMPLE]]
    gaps = points[coordinates.nearest(sample, points, apart=True)[0]] - sample
    middle = np.argsort(np.hypot(*gaps.T))[len(gaps) // 2]
    along, sides = gaps[middle], []

    def mean_step(step: np.ndarray) -> np.ndarray | None:
        ends = [coordinates.nearest(sample + sign * step, points) for sign in (1, -1)]
        steps = np.vstack(
            [
                sign * (points[k] - sample)[off < 0.2 * np.hypot(*step)]
                for sign, (k, off) in zip((1, -1), ends, strict=True)
            ]
        )
        return steps.mean(axis=0) if len(steps) >= len(sample) else None

    for point in sample[:20]:
        others = points - point
        others = others[np.abs(others @ [along[1], -along[0]]) > 0.5 * along @ along]
        sides += [others[np.hypot(*others.T).argmin()]] if len(others) else []
    across = sorted(sides, key=lambda x: x @ x)[len(sides) // 2] if sides else along[::-1] * [1, -1]
    first, second = mean_step(along), mean_step(across) if sides else across
    if first is None or second is None or not along.any():
        raise DataError(
            f"{table.name}: the points are not on a lattice. Give the side of a cell with --mask-spacing."
        )
    return float(abs(first[0] * second[1] - first[1] * second[0]) ** 0.5)


def read_mask(
    source: Any, projection: Projection | None, covariates: Sequence[str], spacing: float | None
) -> Mask:
    """In the units of the traps. Of the `covariates`, it keeps those that it has."""
    table = Second(source).table()
    limits.check(len(table), limits.MASK_CELLS, table.name, "cells")
    pair = coordinates.columns(table) or list(table.columns) * (not table.headed and len(table.columns) == 2)
    if not pair:
        raise DataError(f"{table.name}: a mask needs the columns 'x' and 'y'. {table.has}")
    given = coordinates.numbers(table, pair, np.ones(len(table), bool))
    table.refuse(np.flatnonzero(repeated(joint(*given.T))), pair[0], "this point is in the mask twice.")
    points, columns = (projection or Projection()).in_metres(given), {}
    for name in filter(table.matches, covariates):
        cells = table.labels(column := table.column(name))
        table.refuse(np.flatnonzero(cells.blank), column, "the covariate is blank.")
        columns[name] = table.numbers(column) if table.is_numeric(column) else cells.each(str, object)
    return Mask(points, _spacing(table, points) if spacing is None else spacing, columns)
