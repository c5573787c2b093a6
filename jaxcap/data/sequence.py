"""Who was caught, in order."""

import dataclasses
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.columns import as_codes
from jaxcap.core.errors import DataError
from jaxcap.core.programs import program
from jaxcap.core.settings import is_traced
from jaxcap.data.base import Array, Data, Labels, namespace, padded_length
from jaxcap.data.faults import first_fault, place
from jaxcap.data.frequencies import Frequencies

PADDING = -1
INVALID = -2


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class CaptureSequence(Data):
    """One entry for each capture, in the order of time. Leading axes are batch axes.

    Args:
        ids: Whole numbers or text that tell the animals apart. The number -1 is padding.

    Attributes:
        ids: Integer codes. Text, and numbers too long for 32 bits, become positions in `labels`.
        labels: What those codes stand for, or None.

    Raises:
        DataError: If concrete input is not valid. Traced input gets the status `INVALID_DATA` instead.

    Examples:
        >>> CaptureSequence(["red", "blue", "red"])
        CaptureSequence(ids=array([1, 0, 1], dtype=int32), labels=('blue', 'red'))
    """

    ids: Array
    labels: Labels | None = dataclasses.field(metadata={"static": True})

    def __init__(self, ids: Any) -> None:
        codes, labels = (_traced_codes(jnp.asarray(ids)), None) if is_traced(ids) else _codes(ids)
        if codes.ndim == 0 or codes.shape[-1] == 0:
            raise DataError("The ids must be a list, with one for each capture.")
        vars(self).update(ids=codes, labels=labels)

    def frequencies(self) -> Frequencies:
        """How many animals were caught once, twice, and so on."""
        if is_traced(self):
            return Frequencies.unchecked(f=_traced_frequencies(self.ids))
        rows = np.reshape(np.asarray(self.ids), (-1, self.ids.shape[-1]))
        times = [np.unique(ids[ids >= 0], return_counts=True)[1] for ids in rows]
        length = padded_length(max(int(k.max(initial=1)) for k in times))
        f = np.array([np.bincount(k - 1, minlength=length) for k in times], float)
        return Frequencies.unchecked(f=np.where(self.invalid[..., None], np.nan, f.reshape(*self._batch, -1)))

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.ids.shape[:-1]

    @property
    def cells(self) -> Array:
        return self.frequencies().f

    def redrawn(self, draw: jax.Array) -> Self:
        return self.unchecked(ids=draw, labels=None)

    @property
    def invalid(self) -> Array:
        return namespace(self).any(self.ids < PADDING, axis=-1)


def capture_numbers(ids: jax.Array) -> jax.Array:
    """For each capture, 1 if it is that animal's first, 2 if its second, and so on. 0 for padding."""
    position = jnp.arange(len(ids), dtype=jnp.int32)
    grouped, order = jax.lax.sort((ids, position), num_keys=2, is_stable=False)
    first = jax.lax.cummax(jnp.where(grouped != jnp.roll(grouped, 1), position, 0))
    return jnp.zeros_like(position).at[order].set(jnp.where(grouped >= 0, position - first + 1, 0))


@program()
@partial(jnp.vectorize, signature="(z)->(z)")
def _traced_frequencies(ids: jax.Array) -> jax.Array:
    at_least = jnp.bincount(capture_numbers(ids), length=len(ids) + 2)[1:]
    return jnp.where((ids < PADDING).any(), jnp.nan, -jnp.diff(at_least).astype(float))


def _traced_codes(ids: jax.Array) -> jax.Array:
    codes = ids.astype(jnp.result_type(int))
    return jnp.where(codes.astype(ids.dtype) == ids, codes, INVALID)


def _codes(ids: Any) -> tuple[np.ndarray, Labels | None]:
    try:
        raw = np.asarray(ids)
    except ValueError:
        raise DataError("The sequences differ in length. Pad the short ones with -1.") from None
    if raw.dtype.kind in "iuf":
        checks = [
            (np.isnan(raw), "id", "the id is blank."),
            ((raw < PADDING) | (raw != np.round(raw)) | np.isinf(raw), "id", "{x:g} is not an id."),
        ]
        if raw.ndim and (fault := first_fault(checks, x=raw)):
            raise DataError(f"{place(fault.at, 'capture')}: {fault.cause} Use text, or whole numbers from 0.")
        if raw.max(initial=0) < 2**31:
            return raw.astype(np.int32), None
    values = np.asarray(ids, dtype=object)
    padding = np.array([isinstance(x, int | float | np.number) and x == PADDING for x in values.flat], bool)
    padding = padding.reshape(values.shape)
    codes, labels = as_codes(np.where(padding, None, values))  # type: ignore[call-overload]
    if codes.ndim and (fault := first_fault([((codes < 0) & ~padding, "id", "the id is blank.")])):
        raise DataError(f"{place(fault.at, 'capture')}: {fault.cause}")
    return codes, labels
