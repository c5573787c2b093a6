"""What the data types share: they are pytrees that check concrete input once, when they are built."""

import abc
import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.errors import DataError

Array = np.ndarray | jax.Array


class Data(abc.ABC):
    """A frozen dataclass of arrays, in which each animal seen falls in one of some cells."""

    def __init_subclass__(cls) -> None:
        def flatten(data: Any) -> tuple[list[Any], tuple[str, ...]]:
            names = tuple(field.name for field in dataclasses.fields(data))
            return [(jax.tree_util.GetAttrKey(name), getattr(data, name)) for name in names], names

        # JAX rebuilds a pytree from gradients and placeholders too, so this way in checks nothing.
        def unflatten(names: tuple[str, ...], leaves: Any) -> Any:
            return cls._unchecked(**dict(zip(names, leaves, strict=True)))

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    @classmethod
    def _unchecked(cls, **fields: Any) -> Self:
        data = object.__new__(cls)
        vars(data).update(fields)
        return data

    @property
    def seen(self) -> Array:
        """The number of animals seen."""
        return self._cells.sum(axis=-1)

    @property
    @abc.abstractmethod
    def _cells(self) -> Array:
        """The count in each cell, on the last axis: what a bootstrap redraws."""

    @abc.abstractmethod
    def _with_cells(self, counts: jax.Array) -> Self:
        """The same design with other counts."""

    @property
    @abc.abstractmethod
    def _invalid(self) -> jax.Array:
        """Whether the values would have been refused, had they not been traced."""


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_numbers(values: Any, name: str, unit: str) -> Array:
    """Floats in JAX if traced, else a NumPy copy in which None and masked entries are NaN."""
    if is_traced(values):
        traced = jnp.asarray(values)
        return traced.astype(jnp.result_type(float, traced.dtype))
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        raw = np.asarray(values)
    except ValueError:
        raise DataError(f"The rows of the {name} differ in length. Pad the short ones with NaN.") from None
    if raw.dtype.kind in "biuf":
        return raw.astype(np.float32 if raw.dtype == np.float32 else np.float64)
    if raw.ndim == 0:
        raise DataError(f"The {name} must be a list of numbers, one for each {unit}; got {values!r}.")
    numbers = np.empty(raw.shape)
    for index, value in np.ndenumerate(np.asarray(values, dtype=object)):
        try:
            numbers[index] = np.nan if value is None or str(value) == "<NA>" else float(value)
        except (TypeError, ValueError):
            raise DataError(f"{place(index, unit)}: the {name} {value!r} is not a number.") from None
    return numbers


def place(index: tuple[int, ...], unit: str) -> str:
    """Name an entry as a person counts, from 1."""
    *batch, last = (int(i) + 1 for i in index)
    if batch:
        return f"Data set {', '.join(map(str, batch))}, {unit} {last}"
    return f"{unit.capitalize()} {last}"
