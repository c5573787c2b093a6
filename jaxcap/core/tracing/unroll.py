"""One replicate's computation with its short axes written out, so that a batch of them is all elementwise.

XLA runs each sum or loop over a short axis as kernels of its own, and each of those goes through memory.
Here an array is a NumPy array of traced scalars, so only their arithmetic is left. A computation with a step
that has no rule here runs on whole arrays, as it was written. The result is for values, not for derivatives.
"""

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal, jaxpr_as_fun, jaxprs_in_params

from jaxcap.core.tracing import gamma
from jaxcap.core.tracing.derivatives import pruned

_LONGEST, _MOST_OPERATIONS = 32, 4500  # beyond these, compiling would take longer than it saves

Cells = np.ndarray  # of traced scalars, or of NumPy's where the value is known
ELEMENTWISE = {"abs", "add", "add_any", "div", "max", "min", "mul", "neg", "rem", "select_n", "sign", "sub"}
ELEMENTWISE |= {"and", "not", "or", "eq", "ge", "gt", "le", "lt", "ne", "is_finite", "convert_element_type"}
ELEMENTWISE |= {"exp", "expm1", "log", "log1p", "logistic", "tanh", "lgamma", "digamma", "polygamma"}
ELEMENTWISE |= {"integer_pow", "pow", "rsqrt", "sqrt", "square"}


def unrolled(fn: Callable[..., Any], *args: Any) -> Any:
    """`fn(*args)`, on scalars if all its arrays are short."""
    closed, shapes = jax.make_jaxpr(functools.partial(pruned, fn), return_shape=True)(*args)
    inputs = jax.tree.leaves(args)
    if _operations(closed.jaxpr) > _MOST_OPERATIONS:
        outputs = jaxpr_as_fun(closed)(*inputs)
    else:
        outputs = list(map(_whole, _Scalars().call(closed, *inputs)))
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _operations(jaxpr: Jaxpr) -> float:
    """About how many there would be on scalars. Infinitely many, if it cannot be unrolled."""
    total = 0.0
    for equation in jaxpr.eqns:
        types: list[Any] = [x.aval for x in [*equation.invars, *equation.outvars]]
        sizes = [math.prod(x.shape) for x in types]
        if not 0 < min(sizes, default=0) <= max(sizes) <= _LONGEST:
            return math.inf
        if not _has_rule(equation) or any(jnp.issubdtype(x.dtype, jax.dtypes.extended) for x in types):
            return math.inf
        total += max(sizes) * (equation.primitive.name in ELEMENTWISE)
        total += equation.params.get("length", 1) * sum(map(_operations, jaxprs_in_params(equation.params)))
    return total


def _is_known(x: Any, value: int | None = None) -> bool:
    return isinstance(x, np.generic) and (value is None or bool(x == value))


def _each(fn: Callable[..., Any], *arrays: Any) -> Cells:
    arrays = np.broadcast_arrays(*arrays)
    cells = np.empty(arrays[0].shape, object)
    for i in np.ndindex(cells.shape):
        cells[i] = fn(*(x[i] for x in arrays))
    return cells


def _cells(x: Any) -> Cells:
    if isinstance(x, jax.Array):
        scalars = iter(jnp.unstack(x.ravel()) if x.ndim else [x])
        return _each(lambda _: next(scalars), np.empty(x.shape))
    return x if getattr(x, "dtype", None) == np.dtype(object) else _each(lambda x: x, np.asarray(x))


def _whole(cells: Cells) -> jax.Array:
    return jnp.stack(list(cells.flat)).reshape(cells.shape) if cells.ndim else jnp.asarray(cells.item())


def _add(a: Any, b: Any) -> Any:
    return b if _is_known(a, 0) else a if _is_known(b, 0) else a + b


def _broadcast(x: Cells, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> list[Cells]:
    new = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return [np.broadcast_to(np.expand_dims(x, new), shape)]


def _slice(x: Cells, *, start_indices: Any, limit_indices: Any, strides: Any) -> list[Cells]:
    index: Any = *map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...
    return [x[index]]


def _pad(x: Cells, filler: Cells, *, padding_config: Any) -> list[Cells]:
    places = [
        low + (gap + 1) * np.arange(n) for n, (low, _, gap) in zip(x.shape, padding_config, strict=True)
    ]
    shape = [at[-1] + 1 + high for at, (_, high, _) in zip(places, padding_config, strict=True)]
    kept = [(at >= 0) & (at < n) for at, n in zip(places, shape, strict=True)]
    padded = np.broadcast_to(filler, shape).copy()
    padded[np.ix_(*(at[keep] for at, keep in zip(places, kept, strict=True)))] = x[np.ix_(*kept)]
    return [padded]


def _reduce(join: Callable[[Any, Any], Any], x: Cells, *, axes: Any, **_: Any) -> list[Cells]:
    parts = np.moveaxis(x, axes, range(len(axes)))
    rows = [parts[(*i, ...)] for i in np.ndindex(parts.shape[: len(axes)])]
    return [functools.reduce(functools.partial(_each, join), rows)]


def _cumsum(x: Cells, *, axis: int, reverse: bool) -> list[Cells]:
    sums = _unstack(x, axis=axis)[:: -1 if reverse else 1]
    for k in range(1, len(sums)):
        sums[k] = _each(_add, sums[k - 1], sums[k])
    return [np.stack(sums[:: -1 if reverse else 1], axis)]


def _unstack(x: Cells, *, axis: int) -> list[Cells]:
    return [np.moveaxis(x, axis, 0)[k, ...] for k in range(x.shape[axis])]


_JOINS: dict[str, Any] = {"sum": _add, "prod": jnp.multiply, "max": jnp.maximum, "min": jnp.minimum}
_JOINS |= {"and": jnp.logical_and, "or": jnp.logical_or}
# Each takes the operands, and the primitive's parameters by name.
ON_CELLS: dict[str, Callable[..., list[Cells]]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *x, dimension: [np.concatenate(x, dimension)],
    "copy": lambda x: [x],
    "cumsum": _cumsum,
    "implicit_root": lambda root, *others, **_: [root],
    "iota": lambda *, dtype, shape, dimension, **_: [np.indices(shape, dtype)[dimension]],
    "pad": _pad,
    "reshape": lambda x, *, new_sizes, dimensions, **_: [
        x.transpose(dimensions or range(x.ndim)).reshape(new_sizes)
    ],
    "rev": lambda x, *, dimensions: [np.flip(x, dimensions)],
    "slice": _slice,
    "split": lambda x, *, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, *, dimensions: [x.squeeze(dimensions)],
    "stack": lambda *x, axis: [np.stack(x, axis)],
    "stop_gradient": lambda x: [x],
    "transpose": lambda x, *, permutation: [x.transpose(permutation)],
    "unstack": _unstack,
    **{f"reduce_{name}": functools.partial(_reduce, join) for name, join in _JOINS.items()},
}


_WITH_BODY = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}  # and the parameter that holds it


def _has_rule(equation: JaxprEqn) -> bool:
    if (name := equation.primitive.name) not in ON_CELLS:
        return name in ELEMENTWISE or name in _WITH_BODY or name in ("scan", "while", "psum")
    try:
        inspect.signature(ON_CELLS[name]).bind(*equation.invars, **equation.params)
    except TypeError:  # JAX has changed its parameters
        return False
    return True


def bind(equation: JaxprEqn, *args: Any) -> Any:
    return equation.primitive.bind(*args, **equation.primitive.get_bind_params(equation.params))


def _simplified(equation: JaxprEqn, args: Sequence[Any]) -> Any:
    """The result, where it needs no new operation of this kind; or None. A Jacobian's basis is mostly 0."""
    name, a, b = equation.primitive.name, args[0], args[-1]
    if name in ("add", "add_any") and any(map(_is_known, args)):
        return _add(a, b)
    if name == "mul" and a.dtype == b.dtype:
        return a if _is_known(a, 0) or _is_known(b, 1) else b if _is_known(b, 0) or _is_known(a, 1) else None
    if name == "eq" and all(map(_is_known, args)):
        return a == b
    if name == "convert_element_type" and _is_known(a) and a in (0, 1):
        return equation.params["new_dtype"].type(a)
    if name == "select_n" and _is_known(a):
        return args[1 + int(a)]
    if name in ("lgamma", "digamma") or (name == "polygamma" and _is_known(a, 1)):
        return gamma.log_gamma(jnp.asarray(b), ["lgamma", "digamma", "polygamma"].index(name))
    return None


def _unchanged(outer: Sequence[Any], inner: Sequence[Any]) -> int:
    return sum(x.aval.ndim == y.ndim for x, y in zip(outer, inner, strict=True))


class _Scalars:
    """Evaluates jaxprs on `Cells`, and each distinct operation only once."""

    def __init__(self, done: dict[Any, Any] | None = None) -> None:
        self.done = dict(done or {})

    def call(self, closed: Any, *args: Any) -> list[Cells]:
        jaxpr = closed.jaxpr
        values = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], map(_cells, [*closed.consts, *args]), strict=True)
        )

        def read(atom: Any) -> Cells:
            if isinstance(atom, Literal):
                return _cells(np.asarray(atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
            return values[atom]

        for equation in jaxpr.eqns:
            results = self._step(equation, list(map(read, equation.invars)))
            values |= zip(equation.outvars, map(_cells, results), strict=True)
        return list(map(read, jaxpr.outvars))

    def _step(self, equation: JaxprEqn, args: list[Cells]) -> list[Any]:
        name, params = equation.primitive.name, equation.params
        if name in ELEMENTWISE:
            return [_each(functools.partial(self._scalar, equation, repr(params)), *args)]
        if name in _WITH_BODY:
            return self.call(params[_WITH_BODY[name]], *args)
        if name == "scan":
            return self._scan(equation, args)
        if name == "psum":
            return jax.tree.leaves(bind(equation, *map(_whole, args)))
        return (self._while if name == "while" else ON_CELLS[name])(*args, **params)

    def _scalar(self, equation: JaxprEqn, options: str, *args: Any) -> Any:
        key = equation.primitive, options, *((x.dtype, x.tobytes()) if _is_known(x) else id(x) for x in args)
        if key not in self.done:
            result = _simplified(equation, args)
            self.done[key] = bind(equation, *args) if result is None else result, args  # which keeps the ids
        return self.done[key][0]

    def _scan(self, equation: JaxprEqn, args: list[Cells]) -> list[Cells]:
        """What it steps through, and what it stacks, have one more axis outside the body than in it."""
        jaxpr, length, reverse = (equation.params[name] for name in ("jaxpr", "length", "reverse"))
        held, num_carry = (
            _unchanged(equation.invars, jaxpr.in_avals),
            _unchanged(equation.outvars, jaxpr.out_avals),
        )
        first = held - num_carry
        consts, state, steps = args[:first], args[first:held], args[held:]
        rows = {}
        for k in range(length)[:: -1 if reverse else 1]:
            results = self.call(jaxpr, *consts, *state, *(x[k, ...] for x in steps))
            state, rows[k] = results[:num_carry], results[num_carry:]
        return [*state, *map(np.stack, zip(*map(rows.__getitem__, range(length)), strict=True))]

    def _while(
        self, *args: Cells, cond_jaxpr: Any, body_jaxpr: Any, cond_nconsts: int, body_nconsts: int, **_: Any
    ) -> list[Cells]:
        """The loop stays, with scalars for its state."""
        start = args[cond_nconsts + body_nconsts :]

        def scalars(state: Sequence[Cells]) -> list[jax.Array]:
            return [jnp.asarray(x) for cells in state for x in cells.flat]

        def in_cells(state: list[jax.Array]) -> list[Cells]:
            each = iter(state)
            return [_each(lambda _: next(each), cells) for cells in start]

        def run(closed: Any, consts: Sequence[Cells], state: list[jax.Array]) -> list[jax.Array]:
            return scalars(_Scalars(self.done).call(closed, *consts, *in_cells(state)))

        return in_cells(
            jax.lax.while_loop(
                lambda state: run(cond_jaxpr, args[:cond_nconsts], state)[0],
                functools.partial(run, body_jaxpr, args[cond_nconsts:][:body_nconsts]),
                scalars(start),
            )
        )
