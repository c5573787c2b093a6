"""What the data types share: they are pytrees that check concrete input once, when they are built."""

import abc
from typing import TYPE_CHECKING, Any, Self, Union

import numpy as np

from jaxcap.core.contracts import Checked
from jaxcap.core.errors import DataError
from jaxcap.core.labels import is_blank
from jaxcap.core.tracing import pytrees
from jaxcap.core.tracing.settings import is_traced, loaded_jax
from jaxcap.data.faults import place
from jaxcap.data.origin import origin_of

if TYPE_CHECKING:
    import jax

Array = Union[np.ndarray, "jax.Array"]
Labels = tuple[str, ...]


class Data(Checked):
    """A frozen dataclass of arrays, in which each animal seen falls in one of some cells."""

    def __init_subclass__(cls) -> None:
        pytrees.register(cls)

    @classmethod
    def unchecked(cls, **fields: Any) -> Self:
        data = object.__new__(cls)
        vars(data).update(fields)
        return data

    def replace(self, **fields: Any) -> Self:
        return self.unchecked(**vars(self) | fields)

    @property
    def seen(self) -> Array:
        """The number of animals seen."""
        return self.cells.sum(axis=-1)

    @property
    def notes(self) -> list[str]:
        """If `read` made these data, what it read and what it left."""
        return list(origin_of(self).notes)

    @property
    @abc.abstractmethod
    def cells(self) -> Array:
        """The count in each cell, on the last axis: what a bootstrap redraws."""

    @abc.abstractmethod
    def redrawn(self, draw: Any) -> Self:
        """The same design with one replicate's draw, which for most types is the cells' counts."""

    def recounted(self, counts: Any) -> Self:
        return self.redrawn(counts)


def are_counts(x: Any) -> Array:
    """Whether all on the last axis are finite and not negative."""
    return ((x >= 0) & (x < np.inf)).all(axis=-1)


def check_key(key: Any) -> None:
    import jax

    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    typed = isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    if not (shape == () if typed else dtype == np.uint32 and shape in [(2,), (4,)]):
        raise DataError(f"The key must be one JAX random key, such as jax.random.key(0); got {key!r:.60}.")


def check_level(level: Any) -> None:
    if not is_traced(level) and not 0 < level < 1:
        raise DataError(f"The level must lie between 0 and 1, such as 0.95; got {level:g}.")


def namespace(tree: Any) -> Any:
    """`jax.numpy` for traced values. Else NumPy, which compiles nothing for each new shape."""
    return loaded_jax().numpy if is_traced(tree) else np


def root_of(variance: Any) -> Any:
    """With no slope at 0."""
    xp = namespace(variance)
    return xp.where(variance > 0, xp.sqrt(xp.where(variance > 0, variance, 1)), 0)


def padded_length(size: int, least: int = 32) -> int:
    """A length to pad to, from so few that data of similar size share compiled code."""
    step = max(least, 2 ** (size.bit_length() - 3))
    return max(-(-size // step), 1) * step


def as_numbers(values: Any, name: str, *units: str) -> Array:
    """Floats in JAX if traced, else a NumPy copy in which None and masked entries are NaN."""
    if is_traced(values):
        xp = namespace(values)
        traced = xp.asarray(values)
        return traced.astype(xp.result_type(float, traced.dtype))
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        raw = np.asarray(values)
    except ValueError:
        raise DataError(f"The rows of the {name} differ in length. Pad the short ones.") from None
    if raw.dtype.kind in "biuf":
        return raw.astype(np.float32 if raw.dtype == np.float32 else np.float64)
    if raw.ndim == 0:
        raise DataError(f"The {name} must be a list of numbers, one for each {units[0]}; got {values!r}.")
    numbers = np.empty(raw.shape)
    for index, value in np.ndenumerate(np.asarray(values, dtype=object)):
        try:
            numbers[index] = np.nan if is_blank(value) else float(value)
        except (TypeError, ValueError):
            raise DataError(f"{place(index, *units)}: the {name} {value!r} is not a number.") from None
    return numbers


def as_list(values: Any, name: str, unit: str) -> Array:
    """`as_numbers`, for input that needs at least one entry on a last axis."""
    numbers = as_numbers(values, name, unit)
    if numbers.ndim == 0 or numbers.shape[-1] == 0:
        raise DataError(f"The {name} must be a list of numbers, one for each {unit}.")
    return numbers
