"""A user's `init`, which may hold a network or another module whose arrays are the parameters."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.core.solve.constraints import Bounded, Fixed


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class Held:
    """A module's leaf that is not estimated, such as an activation. Compiled code can return this one."""

    value: Any

    @property
    def _key(self) -> Any:
        x = self.value
        return (x.shape, np.asarray(x).tobytes()) if hasattr(x, "shape") else (type(x), x)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Held) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.value(*args, **keywords)

    def __bool__(self) -> bool:
        return bool(self.value)


def _is_real_array(x: Any) -> bool:
    return isinstance(x, np.ndarray | jax.Array) and jnp.issubdtype(x.dtype, jnp.floating)


def is_module(x: Any) -> bool:
    """Whether it is a callable pytree of arrays."""
    is_function = not callable(x) or isinstance(x, jax.tree_util.Partial)
    return not is_function and any(map(_is_real_array, jax.tree.leaves(x)))


def _holding(module: Any) -> Any:
    def is_declared(x: Any) -> bool:
        return isinstance(x, Bounded | Fixed)

    return jax.tree.map(
        lambda x: x if is_declared(x) or _is_real_array(x) else Held(x), module, is_leaf=is_declared
    )


def as_start(init: Any, data: Any) -> Any:
    """With only numbers for leaves, which are as precise as the data."""
    start = jax.tree.map(lambda x: _holding(x) if is_module(x) else x, init, is_leaf=is_module)
    dtype = jnp.result_type(float, *filter(_is_real_array, jax.tree.leaves(data)))

    def number(path: Any, x: Any) -> Any:
        if not (isinstance(x, float | int) or hasattr(x, "dtype")):
            raise DataError(
                "init must be, or must return, a dict of numbers or arrays, one for each parameter; but "
                f"init{jax.tree_util.keystr(path)} is {x!r:.60}."
            )
        if isinstance(x, np.ndarray):  # a copy, since JAX may remember an array at another precision
            return x.astype(dtype)
        return x.astype(dtype) if _is_real_array(x) and x.dtype.itemsize < dtype.itemsize else x

    return jax.tree.map_with_path(number, start)


def as_given(params: Any) -> Any:
    """The parameters as the user's functions take them."""
    return jax.tree.map(
        lambda x: x.value if isinstance(x, Held) else x, params, is_leaf=lambda x: isinstance(x, Held)
    )
