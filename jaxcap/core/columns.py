"""Data frames and columns of text, as pytrees of numbers."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.core.labels import as_codes, is_blank
from jaxcap.core.tracing.settings import is_traced


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Categories:
    """A column of text. Compare it with a label, or index by its `codes`, which number the `labels`."""

    codes: Any
    labels: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    def __eq__(self, label: object) -> Any:
        if label not in self.labels:
            raise DataError(f"The column has no {label!r}. It holds: {', '.join(self.labels):.200}.")
        return self.codes == self.labels.index(label)

    def __ne__(self, label: object) -> Any:
        return ~self.__eq__(label)

    def __len__(self) -> int:
        return len(self.codes)

    __hash__ = object.__hash__


@jax.tree_util.register_pytree_node_class
class Columns(dict[Any, Any]):
    """A data frame's columns, by name or as attributes."""

    def __getattribute__(self, name: str) -> Any:
        if dict.__contains__(self, name):  # before the methods of a dict, such as `items` and `values`
            return self[name]
        if not hasattr(Columns, name):
            raise AttributeError(f"The data have no column {name!r}.")
        return super().__getattribute__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Columns, (list(dict.items(self)),)

    def tree_flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        return list(dict.values(self)), tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[Any, ...], columns: Any) -> "Columns":
        return cls(zip(names, columns, strict=True))


def _is_text(x: Any) -> bool:
    return isinstance(x, list) and any(isinstance(item, str) for item in x)


def _needs_converting(x: Any) -> bool:
    return (
        _is_text(x) or hasattr(x, "to_numpy") or (isinstance(x, np.ndarray) and x.dtype.kind not in "biufc")
    )


def _converted(x: Any) -> Any:
    if not _needs_converting(x):
        return x
    if hasattr(x, "columns"):
        if len(set(x.columns)) < len(x.columns):
            raise DataError("Two columns of the data frame have the same name.")
        return Columns({name: _converted(x[name]) for name in x.columns})
    values = np.asarray(x, dtype=object if _is_text(x) else None)
    if values.dtype.kind in "biufc":
        return values
    if values.dtype.kind == "O" and not any(isinstance(item, str) for item in values.flat):
        try:
            return np.array([np.nan if is_blank(v) else float(v) for v in values.flat]).reshape(values.shape)
        except TypeError:  # dates, for one
            pass
    return Categories(*as_codes(values))


def as_pytree(data: Any) -> Any:
    """The data with each frame as `Columns`, each series as an array, and text as `Categories`."""
    if not any(map(_needs_converting, jax.tree.leaves(data, is_leaf=_is_text))):
        return data
    return jax.tree.map(_converted, data, is_leaf=_is_text)


def numbered(labels: Any, name: str) -> Any:
    """A label for each row as 0, 1, 2, ... Concrete ones are numbered in NumPy, which rounds none of them.

    Traced ones all become -1 if one is missing, or so large that rounding may have joined two.
    """
    labels = as_pytree(labels)
    coded = isinstance(labels, Categories)
    values = labels.codes if coded else labels
    values = jnp.asarray(values) if is_traced(values) else np.asarray(values)
    if values.ndim != 1:
        raise DataError(f"{name} has the shape {values.shape}, but needs one label for each row.")
    blank = values < 0 if coded else values != values
    if isinstance(values, np.ndarray):
        if blank.any():
            raise DataError(f"Row {blank.argmax() + 1} has no label in {name}.")
        return np.unique(values, return_inverse=True)[1].astype(np.int32)
    if jnp.issubdtype(values.dtype, jnp.floating):
        blank |= jnp.abs(values) * jnp.finfo(values.dtype).eps >= 2
    codes = jnp.unique(values, return_inverse=True, size=len(values))[1]
    return jnp.where(blank.any(), -1, codes).astype(jnp.int32)
