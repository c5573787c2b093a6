"""A traced function of padded rows that gives what it did without them, so that one code serves many lengths.

It is traced at both lengths, and the two traces are followed together. An axis on which they differ is
padded. The longer trace gives the shapes, the shorter one the constants, such as `len(y)`, and a sum leaves
the padding out. Any other step that mixes rows is refused.
"""

import dataclasses
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from jaxcap.core.tracing.traced import Traced, trace
from jaxcap.core.tracing.unroll import ELEMENTWISE, bind

ROW_BY_ROW = ELEMENTWISE | {"erf", "erfc", "erf_inv", "sin", "cos", "tan", "atan", "atan2", "sinh", "cosh"}
ROW_BY_ROW |= {"floor", "ceil", "round", "clamp", "igamma", "igammac", "stop_gradient", "copy", "xor"}
# These keep each row's place, if every padded axis keeps its length.
ROW_BY_ROW |= {"broadcast_in_dim", "squeeze", "transpose", "concatenate", "stack", "split", "unstack", "pad"}
IDENTITIES = {"reduce_sum": 0, "reduce_prod": 1, "reduce_max": -np.inf, "reduce_min": np.inf}
IDENTITIES |= {"reduce_and": 1, "reduce_or": 0}


class CannotPad(Exception):
    pass


def _require(holds: Any) -> None:
    if not holds:
        raise CannotPad


@dataclasses.dataclass
class _Both:
    lengths: tuple[int, int]
    real: Any  # false for the padding

    def axes(self, short: Any, long: Any) -> list[int]:
        """The padded ones."""
        a, b = short.aval.shape, long.aval.shape
        _require(
            len(a) == len(b) and all(x == y or (x, y) == self.lengths for x, y in zip(a, b, strict=True))
        )
        return [axis for axis in range(len(a)) if a[axis] != b[axis]]

    def filled(self, x: Any, axes: Any, value: float) -> Any:
        x = jnp.asarray(x)
        _require(not axes or np.isfinite(value) or jnp.issubdtype(x.dtype, jnp.floating))
        for axis in axes:
            x = jax.lax.select(
                jax.lax.broadcast_in_dim(self.real, x.shape, (axis,)), x, jnp.full_like(x, value)
            )
        return x

    def step(self, short: Any, long: Any, args: list[Any]) -> Any:
        name, params = long.primitive.name, long.params
        taken = list(map(self.axes, short.invars, long.invars))
        given = list(map(self.axes, short.outvars, long.outvars))
        if name == "jit":
            return self.call(short.params["jaxpr"], params["jaxpr"], args)
        if not any(taken) and not any(given):
            return bind(short, *args)
        if name in IDENTITIES:
            args = [self.filled(args[0], set(taken[0]) & set(params["axes"]), IDENTITIES[name])]
        elif name == "dot_general":
            summed = params["dimension_numbers"][0]
            args = [self.filled(x, set(a) & set(b), 0) for x, a, b in zip(args, taken, summed, strict=True)]
        elif name == "reshape":
            _require(params["dimensions"] is None)
            _require(_between(long.invars[0], taken[0]) == _between(long.outvars[0], given[0]))
        elif name == "slice":
            _require(short.params["start_indices"] == params["start_indices"] and not params["strides"])
        elif name == "gather":
            numbers = params["dimension_numbers"]
            _require(not set(taken[0]) & {*numbers.start_index_map, *numbers.collapsed_slice_dims})
        elif name == "custom_jvp_call":  # it must keep its own rule, so nothing in it can be changed
            inner = short.params["call_jaxpr"], params["call_jaxpr"]
            _require(_constants(inner[0].jaxpr) == _constants(inner[1].jaxpr))
            jax.eval_shape(lambda *args: _Both(self.lengths, None).call(*inner, list(args)), *args)
        else:
            _require(name in ROW_BY_ROW or (name.startswith("cum") and params["axis"] not in taken[0]))
        return bind(long, *args)

    def call(self, short: Any, long: Any, args: list[Any]) -> list[Any]:
        consts, long_consts = getattr(short, "consts", []), getattr(long, "consts", [])
        short, long = getattr(short, "jaxpr", short), getattr(long, "jaxpr", long)
        _require(list(map(np.shape, consts)) == list(map(np.shape, long_consts)))
        _require([x.primitive for x in short.eqns] == [x.primitive for x in long.eqns])
        values = dict(zip([*short.constvars, *short.invars], [*consts, *args], strict=True))

        def read(atom: Any) -> Any:
            return atom.val if isinstance(atom, Literal) else values[atom]

        for a, b in zip(short.eqns, long.eqns, strict=True):
            results = self.step(a, b, list(map(read, a.invars)))
            values |= zip(a.outvars, results if a.primitive.multiple_results else [results], strict=True)
        return list(map(read, short.outvars))


def _between(var: Any, axes: list[int]) -> list[int]:
    """How many numbers lie between one padded axis and the next."""
    shape, edges = var.aval.shape, [-1, *axes, var.aval.ndim]
    return [math.prod(shape[a + 1 : b]) for a, b in itertools.pairwise(edges)]


def _constants(jaxpr: Any) -> list[str]:
    return [repr(x.val) for step in jaxpr.eqns for x in step.invars if isinstance(x, Literal)]


def for_padded(short: Traced, long: Traced, real: np.ndarray) -> Traced:
    """The function for padded rows. It takes `short.inputs()`, and then its arguments' leaves.

    Raises:
        CannotPad: If the padding could change its result.
    """

    both, count = _Both((int(real.sum()), len(real)), real), len(short.inputs())
    a, b = short.code.jaxpr, long.code.jaxpr
    _require(len(a.invars) == len(b.invars) and short.code.result == long.code.result)
    _require(not any(map(both.axes, a.invars[:count], b.invars[:count])))
    for x, y in zip(a.outvars, b.outvars, strict=True):  # its result's rows are the data's, or it has none
        _require(both.axes(x, y) == [0] * (y.aval.shape[:1] == real.shape))  # type: ignore[attr-defined]
    types: list[Any] = [x.aval for x in b.invars]
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in types]
    return trace(lambda *args: jax.tree.unflatten(short.code.result, both.call(a, b, list(args))), *shapes)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Padded:
    """What `for_padded` gave, with the values that the function closes over now."""

    fn: Traced
    arrays: list[Any]
    numbers: dict[str, Any]

    def __call__(self, *args: Any) -> Any:
        return self.fn(*Traced(self.fn.code, self.arrays, self.numbers).inputs(), *jax.tree.leaves(args))
