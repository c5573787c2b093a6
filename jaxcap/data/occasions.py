"""Captures and first captures, occasion by occasion."""

import dataclasses
from typing import Any, Self

import jax
import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.data.base import (
    Array,
    Data,
    Fault,
    are_counts,
    as_list,
    count_fault,
    first_fault,
    namespace,
    place,
)
from jaxcap.data.removals import Removals


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class OccasionCounts(Data):
    """The summary of a capture-recapture study whose histories were not kept. Leading axes are batch axes.

    Args:
        caught: n_j, the number caught on each occasion.
        unmarked: u_j, how many of those were caught for the first time.

    Raises:
        DataError: If concrete input is not valid. Traced input gets the status `INVALID_DATA` instead.

    Example:
        >>> print(OccasionCounts([37, 54, 58], unmarked=[37, 31, 9]).seen)
        77.0
    """

    caught: Array
    unmarked: Array

    def __init__(self, caught: Any, unmarked: Any) -> None:
        n, u = as_list(caught, "number caught", "occasion"), as_list(unmarked, "number unmarked", "occasion")
        if n.shape[-1] != u.shape[-1]:
            raise DataError(
                f"Occasion {min(n.shape[-1], u.shape[-1]) + 1} lacks a number: "
                f"caught has length {n.shape[-1]} and unmarked has length {u.shape[-1]}."
            )
        try:
            n, u = namespace((n, u)).broadcast_arrays(n, u)
        except ValueError:
            raise DataError(
                f"caught has shape {n.shape} and unmarked {u.shape}: they do not match."
            ) from None
        if isinstance(n, np.ndarray) and isinstance(u, np.ndarray) and (fault := find_fault(n, u)):
            raise DataError(f"{place(fault.at, 'occasion')}: {fault.cause}")
        vars(self).update(caught=n, unmarked=u)

    def first_captures(self) -> Removals:
        """The study as a removal, with marking in place of removing."""
        xp = namespace(self)
        catch = xp.where(self._invalid[..., None], np.nan, self.unmarked)
        return Removals._unchecked(catch=catch, effort=xp.ones_like(catch))

    @property
    def _cells(self) -> Array:
        return self.unmarked

    def _redrawn(self, draw: jax.Array) -> Self:
        unmarked, recaptured = draw
        return self._unchecked(caught=unmarked + recaptured, unmarked=unmarked)

    @property
    def _invalid(self) -> Array:
        n, u = namespace(self).broadcast_arrays(self.caught, self.unmarked)
        too_few, too_many = _impossible(n, u)
        return ~(are_counts(n) & are_counts(u)) | (too_few | too_many).any(axis=-1)


def _impossible(n: Any, u: Any) -> tuple[Any, Any]:
    """Where the recaptures are negative, and where they pass the number marked. Rounding is allowed for."""
    seen = u.cumsum(axis=-1)
    slack = 1 + 8 * np.finfo(seen.dtype).eps
    return u > n * slack, n > seen * slack


def find_fault(caught: np.ndarray, unmarked: np.ndarray) -> Fault | None:
    """The first thing wrong with concrete counts, if any."""
    too_few, too_many = _impossible(caught, unmarked)
    checks = [
        (too_few, "unmarked", "{u:g} were unmarked, which is more than the {n:g} caught."),
        (too_many, "caught", "{m:g} were recaptured ({n:g} less {u:g}), but only {M:g} had been marked."),
    ]
    return (
        count_fault(caught, "caught", "number caught")
        or count_fault(unmarked, "unmarked", "number unmarked")
        or first_fault(checks, n=caught, u=unmarked, m=caught - unmarked, M=unmarked.cumsum(-1) - unmarked)
    )
