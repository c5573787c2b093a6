"""Fit a user's function in float64 where that is possible, whatever JAX is set to."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxcap.core.tracing.devices import default_device
from jaxcap.core.tracing.programs import is_outermost
from jaxcap.core.tracing.sharding import has_mesh

Result = TypeVar("Result")


def _cast(tree: Any, types: dict[Any, Any]) -> Any:
    def cast(x: Any) -> Any:
        dtype = getattr(x, "dtype", None)
        if not isinstance(x, np.ndarray | np.generic | jax.Array) or dtype not in types:
            return x
        if not isinstance(x, jax.Array):
            return x.astype(types[dtype])
        # By way of NumPy, since each new shape would compile in JAX.
        return jax.device_put(np.asarray(x).astype(types[dtype]), x.sharding if x.committed else None)

    return jax.tree.map(cast, tree)


def in_double(compute: Callable[..., Result], *args: Any) -> Result:
    """`compute(*args)` in float64 if the caller is in float32 and nothing is traced. The result is float32.

    A user's formula may lose most of its digits to cancellation, and nothing here can rearrange it.
    """
    is_concrete = is_outermost() and not has_mesh() and jax.process_count() == 1
    if jax.enable_x64.value or not is_concrete or default_device().platform not in ("cpu", "gpu"):
        return compute(*args)
    try:
        with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
            result = compute(*_cast(args, {np.dtype("float32"): np.float64}))
    except TypeError:  # such as a loop whose state the user made float32
        result = None
    narrow = {np.dtype("float64"): np.float32, np.dtype("int64"): np.int32}
    with np.errstate(over="ignore"):
        return compute(*args) if result is None else _cast(result, narrow)
