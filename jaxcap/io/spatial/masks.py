"""A mask from a table of x, y and covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.core import limits
from jaxcap.core.errors import DataError
from jaxcap.data.geometry import lattice_spacing
from jaxcap.data.mask import Mask
from jaxcap.io.formats.second import Second
from jaxcap.io.spatial import coordinates
from jaxcap.io.spatial.coordinates import Projection
from jaxcap.io.table import summaries
from jaxcap.io.table.cells import digit
from jaxcap.io.table.column import joint, repeated

_SAYS_WHICH = ("habitat", "suitable", "include", "mask")


def read_mask(
    source: Any, projection: Projection | None, covariates: Sequence[str], spacing: float | None
) -> Mask:
    """In the units of the traps. Of the `covariates`, it keeps those that it has."""
    table = Second(source).table()
    summaries.leave_out(table)
    limits.check(len(table), limits.MASK_CELLS, table.name, "cells")
    projection = projection or Projection()
    is_bare = not table.headed and len(table.columns) == 2
    pair = list(table.columns) if is_bare else coordinates.columns(table, projection.units)
    if not pair:
        raise DataError(f"{table.name}: a mask needs the columns 'x' and 'y'. {table.has}")
    given = coordinates.numbers(table, pair, np.ones(len(table), bool))
    table.refuse(np.flatnonzero(repeated(joint(*given.T))), pair[0], "this point is in the mask twice.")
    points, columns = projection.in_metres(given), {}
    for name in filter(table.matches, covariates):
        cells = table.labels(column := table.column(name))
        table.refuse(np.flatnonzero(cells.blank), column, "the covariate is blank.")
        columns[name] = table.numbers(column) if table.is_numeric(column) else cells.each(str, object)
    for name in set(table.called(_SAYS_WHICH)) - {x for own in columns for x in table.matches(own)}:
        cause = "every point of a mask is taken as habitat. Delete the rows that are not, or this column."
        table.refuse(np.flatnonzero(table.columns[name].where(lambda x: digit(x) == 0)), name, cause)
    if spacing is None and (spacing := lattice_spacing(points)) is None:
        raise DataError(
            f"{table.name}: the points are not on a lattice. Give the side of a cell with --mask-spacing."
        )
    return Mask(points, spacing, columns)
