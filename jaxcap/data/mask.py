"""The places where an animal's home range may be centred."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from jaxcap.core import limits
from jaxcap.core.errors import DataError
from jaxcap.core.tracing import pytrees
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data.base import Array, Labels, as_numbers
from jaxcap.data.geometry import lattice_spacing
from jaxcap.data.history_checks import covariates as coded_columns
from jaxcap.data.indexing import take

HECTARE = 10_000  # square metres
_SHOWS_A_LATTICE = 30  # points
_FURTHEST = 1e9  # metres


def positions(values: Any, unit: str) -> Array:
    """A row of x and y for each trap or point."""
    x = as_numbers(values, "position", unit, "coordinate")
    if x.ndim != 2 or x.shape[1] != 2 or not len(x):
        raise DataError(f"The positions need a row of x and y for each {unit}; got the shape {x.shape}.")
    if not is_traced(x) and (wrong := ~(np.abs(x) < _FURTHEST).all(axis=1)).any():
        raise DataError(f"{unit.capitalize()} {wrong.argmax() + 1}: the position is blank, or off any map.")
    return x


def over_zero(value: Any, name: str, example: str) -> Any:
    """One number, which is checked unless it is traced."""
    number = as_numbers([value], name, "entry")
    if number.shape != (1,) or isinstance(value, bool) or not (is_traced(number) or 0 < number[0] < np.inf):
        raise DataError(f"The {name} must be one number over 0, {example}; got {value!r:.60}.")
    return number[0]


def _check_cells(points: np.ndarray, spacing: float) -> None:
    """Cells that overlap, or have gaps between them, would put density out by their ratio."""
    if len(np.unique(points @ [1, 1j])) < len(points):
        raise DataError("The mask has a point twice.")
    found = lattice_spacing(points) if len(points) >= _SHOWS_A_LATTICE else None
    if found and abs(found / spacing - 1) > 0.02:
        raise DataError(
            f"The mask's spacing is given as {spacing:,.4g} m, but its points are {found:,.4g} m apart."
        )


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class Mask:
    """The habitat, as square cells in which an animal's home range may be centred. It is a pytree.

    Args:
        points: A row of x and y for each cell's centre, in metres.
        spacing: The length of a cell's side.
        covariates: Columns by name, with a number or a category for each cell.

    Attributes:
        buffer: For one from `make_mask`, how far it reaches from the traps. Otherwise None.

    Examples:
        >>> print(Mask([[0, 0], [50, 0], [0, 50]], 50, {"cover": ["wood", "wood", "field"]}).area)
        0.75
    """

    points: Array
    spacing: Any
    covariates: dict[str, Array]
    buffer: Any
    _labels: tuple[tuple[str, Labels], ...] = dataclasses.field(metadata={"static": True})

    def __init__(self, points: Any, spacing: Any, covariates: Mapping[str, Any] | None = None) -> None:
        points, spacing = positions(points, "point"), over_zero(spacing, "mask's spacing", "in metres")
        limits.check(len(points), limits.MASK_CELLS, "The mask", "cells")
        if isinstance(points, np.ndarray) and not is_traced(spacing):
            _check_cells(points, spacing)
        columns, labels = coded_columns(covariates, len(points), "point")
        vars(self).update(points=points, spacing=spacing, covariates=columns, buffer=None)
        vars(self).update(_labels=tuple(sorted(labels.items())))

    @classmethod
    def unchecked(cls, **fields: Any) -> Self:
        mask = object.__new__(cls)
        vars(mask).update(fields)
        return mask

    def __repr__(self) -> str:
        return f"<Mask of {len(self.points):,} cells{''.join(f', {x}' for x in self.covariates)}>"

    @property
    def area(self) -> Any:
        """In hectares."""
        return len(self.points) * self.spacing**2 / HECTARE

    @property
    def labels(self) -> dict[str, Labels]:
        """For each covariate of categories, what its codes 0, 1, ... stand for."""
        return dict(self._labels)

    def with_labels(self, labels: Mapping[str, Labels]) -> Self:
        """With its categories coded as these are. One that they lack is blank."""
        columns, own = dict(self.covariates), self.labels
        for name in own.keys() & labels.keys():
            codes = [labels[name].index(x) if x in labels[name] else -1 for x in own[name]]
            columns[name], own[name] = take(np.array([*codes, -1], np.int32), columns[name]), labels[name]
        return self.unchecked(**vars(self) | {"covariates": columns, "_labels": tuple(sorted(own.items()))})


pytrees.register(Mask)


def make_mask(traps: Any, buffer: float, spacing: float) -> Mask:
    """The cells of a square lattice that lie within a distance of some trap. It cannot be traced.

    Args:
        traps: A row of x and y for each, in metres.
        buffer: That distance. Four times sigma is enough for the half-normal.
        spacing: The length of a cell's side. It should be under sigma.

    Examples:
        >>> make_mask([[0, 0], [20, 0]], buffer=100, spacing=10)
        <Mask of 356 cells>
    """
    if is_traced((traps, buffer, spacing)):
        raise DataError("A mask's size depends on these values, so make it outside jit, vmap and grad.")
    traps = np.asarray(positions(traps, "trap"), float)
    buffer, spacing = (
        float(over_zero(buffer, "buffer", "in metres")),
        float(over_zero(spacing, "mask's spacing", "in metres")),
    )
    where = f"A mask with a buffer of {buffer:,.4g} m and a spacing of {spacing:,.4g} m"
    reach, origin = buffer / spacing, traps.min(axis=0) - buffer + spacing / 2
    limits.check(math.pi * min(reach, 1e9) ** 2, limits.MASK_CELLS, where, "cells")
    # In cells from the origin, each trap has a run of columns in each row near it.
    x, y = ((traps - origin) / spacing).T[:, :, None]
    rows = np.floor(y - reach) + np.arange(2 * math.ceil(reach) + 2)
    squares = reach**2 * (1 + 1e-12) - (rows - y) ** 2
    half, width = np.sqrt(np.maximum(squares, 0)), np.floor(x.max() + reach) + 2
    first, last = (
        np.sort((rows * width + end)[squares >= 0]) for end in (np.ceil(x - half), np.floor(x + half))
    )
    first = np.maximum(first, np.append(-1, last[:-1]) + 1)  # so that no two runs overlap
    lengths = np.maximum(last - first + 1, 0).astype(int)
    limits.check(lengths.sum(), limits.MASK_CELLS, where, "cells")
    if not lengths.any():
        raise DataError(f"{where} has no cell. Make the spacing smaller than the buffer.")
    cells = np.repeat(first - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())
    points = origin + spacing * np.column_stack([cells % width, cells // width])
    return Mask.unchecked(
        points=points, spacing=np.float64(spacing), covariates={}, buffer=np.float64(buffer), _labels=()
    )
