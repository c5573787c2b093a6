"""Sums and groups by index, in NumPy unless the values are traced."""

from typing import Any

import numpy as np

from jaxcap.data.base import namespace


def take(values: Any, index: Any) -> Any:
    return namespace((values, index)).asarray(values)[index]


def add_at(shape: tuple[int, ...], index: Any, values: Any) -> Any:
    """Zeros of this shape, with the values added at their places."""
    if (xp := namespace((index, values))) is not np:
        return xp.zeros(shape, xp.asarray(values).dtype).at[index].add(values)
    total = np.zeros(shape, values.dtype)
    np.add.at(total, index, values)
    return total


def one_entry_at(shape: tuple[int, ...], index: tuple[Any, ...]) -> Any:
    """For each place, the position of some entry that has it as its index. 0 if none has."""
    positions = np.arange(len(index[0]), dtype=np.int32)
    if (xp := namespace(index)) is not np:
        return xp.zeros(shape, np.int32).at[index].max(positions)
    found = np.zeros(shape, np.int32)
    found[index] = positions
    return found


def alike(*keys: Any) -> tuple[Any, Any]:
    """Each entry's group, numbered in the order of the keys; and how many of its group come before it."""
    xp = namespace(keys)
    order = xp.lexsort(keys[::-1])
    is_new = xp.stack([xp.diff(take(key, order)) != 0 for key in keys]).any(axis=0)
    group, back = xp.append(0, xp.cumsum(is_new)), xp.argsort(order)
    return group[back], (xp.arange(len(group)) - xp.searchsorted(group, group))[back]
