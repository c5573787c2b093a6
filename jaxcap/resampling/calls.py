"""A user's function in a form that `jax.jit` can take as an argument, and know again."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Call:
    """A `functools.partial` that equals its twin, so that a new one finds the compiled code of the last."""

    fn: Callable[..., Any] = dataclasses.field(metadata={"static": True})
    options: tuple[tuple[str, Any], ...] = dataclasses.field(metadata={"static": True})
    arrays: dict[str, Any]

    @classmethod
    def of(cls, fn: Callable[..., Any]) -> "Call":
        if isinstance(fn, Call):
            return fn
        inner, keywords = fn, {}
        if isinstance(fn, functools.partial) and not fn.args:
            inner, keywords = fn.func, fn.keywords
        # A user's function may need its NumPy arrays to stay concrete, and any function its integers.
        ours = str(getattr(inner, "__module__", "")).startswith("jaxcap.")
        kinds = (np.ndarray, jax.Array) if ours else (jax.Array,)
        arrays = {k: x for k, x in keywords.items() if isinstance(x, kinds) and _is_float(x)}
        options = tuple(sorted((k, x) for k, x in keywords.items() if k not in arrays))
        try:
            hash((inner, options))
        except TypeError:
            return cls(functools.partial(fn), (), {})
        return cls(inner, options, arrays)

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args, **dict(self.options), **self.arrays)


def _is_float(x: Any) -> bool:
    return jax.numpy.issubdtype(x.dtype, np.floating)
