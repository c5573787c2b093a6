"""Derivative rules: through a root, and around a failed member of a batch.

In reverse mode a masked-out failure sends back a zero, and zero times NaN is NaN. Both rules
therefore cut the derivative at the *inputs* of a failed call, where `where` selects and never multiplies.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive, jaxpr_as_fun, jaxprs_in_params
from jax.flatten_util import ravel_pytree
from jax.interpreters import ad, batching, mlir
from jax.interpreters.partial_eval import dce_jaxpr

from jaxcap.core.status import has_value
from jaxcap.core.tracing.settings import is_stepping, is_traced, own_settings
from jaxcap.core.tracing.sharding import varies_as

Result = TypeVar("Result")
Values = list[Any]


def hoist(fn: Callable[..., Any], *example: jax.Array) -> tuple[Callable[..., Any], Values]:
    """Split `fn` into `pure(values, *args)` and the arrays that it closes over. What it does not need is cut.

    `jax.closure_convert` leaves integer tracers behind, and they leak from a custom derivative rule.
    """
    if is_stepping() and not is_traced(fn(*example)):  # a debugger then sees the values
        return lambda _, *args: fn(*args), []
    closed, shape = jax.make_jaxpr(fn, return_shape=True)(*example)
    whole, structure = closed.jaxpr, jax.tree.structure(shape)
    # A newer JAX's own jaxpr holds on to the values, which would keep tracers alive.
    inputs, info = [*whole.constvars, *whole.invars], whole.debug_info.with_unknown_names()
    bare = Jaxpr([], inputs, whole.outvars, whole.eqns, whole.effects, info)
    needed = ClosedJaxpr(dce_jaxpr(bare, [True] * len(whole.outvars), instantiate=True)[0], [])

    def pure(values: Values, *args: jax.Array) -> Any:
        return jax.tree.unflatten(structure, jaxpr_as_fun(needed)(*values, *args))

    return pure, list(closed.consts)


def pruned(fn: Callable[..., Result], *args: jax.Array) -> Result:
    """`fn(*args)`, without the work that its result does not need. A `vmap` then has less to trace."""
    pure, values = hoist(fn, *args)
    return pure(values, *args)


def frozen(fn: Callable[..., Any], *example: jax.Array) -> Callable[..., Any]:
    """`fn`, with no derivative in what it closes over. A search can then loop over it freely."""
    pure, values = hoist(fn, *example)
    return partial(pure, jax.lax.stop_gradient(values))


def forward_by_reverse(fn: Callable[..., Any]) -> Callable[..., Any]:
    """`fn`, with derivatives in both modes and to any order, where like `odeint` it has only a reverse rule.

    `fn` must close over nothing that is differentiated.
    """

    def change(primals: Any, tangents: Any) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(primals)
        moving = {i: t for i, t in enumerate(jax.tree.leaves(tangents)) if not isinstance(t, SymbolicZero)}

        def jacobian(*leaves: Any) -> jax.Array:
            flat, unravel = ravel_pytree({i: leaves[i] for i in moving})

            def moved(flat: jax.Array) -> jax.Array:
                args = jax.tree.unflatten(structure, (dict(enumerate(leaves)) | unravel(flat)).values())
                return ravel_pytree(as_real(fn(*args)))[0]

            return jax.jacrev(moved)(flat)

        result = wrapped(*primals)
        push = jnp.sum(forward_by_reverse(jacobian)(*leaves) * ravel_pytree(moving)[0][None], axis=1)
        return result, ravel_pytree(result)[1](push)

    def as_real(tree: Any) -> Any:
        return jax.tree.map(lambda x: x if _is_real(x) else x.astype(float), tree)

    wrapped = jax.custom_jvp(lambda *args: as_real(fn(*args)))
    wrapped.defjvp(change, symbolic_zeros=True)
    return wrapped


def in_both_modes(fn: Callable[..., Any], *example: jax.Array) -> Callable[..., Any]:
    """`fn`, by `forward_by_reverse` if some part of it has only a reverse rule."""
    if not uses(jax.make_jaxpr(fn)(*example).jaxpr, "custom_vjp_call"):
        return fn
    pure, values = hoist(fn, *example)
    return partial(forward_by_reverse(pure), values)


def uses(jaxpr: Jaxpr, primitive: str) -> bool:
    return any(
        step.primitive.name == primitive or any(uses(x, primitive) for x in jaxprs_in_params(step.params))
        for step in jaxpr.eqns
    )


def _is_real(x: Any) -> bool:
    return jnp.issubdtype(x.dtype, jnp.inexact)


def _can_gate(keep: jax.Array, x: Any) -> bool:
    return _is_real(x) and varies_as(x, keep)  # a traced function holds to its arguments' types


def gate(keep: jax.Array, values: Values) -> Values:
    """The same values, with no derivative unless `keep`."""
    values = [jnp.asarray(x) for x in values]
    return [jnp.where(keep, x, jax.lax.stop_gradient(x)) if _can_gate(keep, x) else x for x in values]


def zero_unless(keep: jax.Array, tangents: Any) -> Any:
    return jax.tree.map(lambda t: jnp.where(keep, t, 0) if _can_gate(keep, t) else t, tangents)


def jvp_where(keep: Any, fn: Callable[[Values], Any], values: Values, tangents: Values) -> tuple[Any, Any]:
    """`jax.jvp` along the values that are perturbed at all, and along none unless `keep`."""
    moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero | None)}
    return jax.jvp(
        lambda moved: fn([moved.get(i, x) for i, x in enumerate(values)]),
        ({i: values[i] for i in moving},),
        (zero_unless(keep, moving),),
    )


def with_derivative(
    root: jax.Array, found: jax.Array, values: Values, change: Callable[..., Any]
) -> jax.Array:
    """Return `root`, whose derivative of any order is `change([root, found, *values], their tangents)`."""
    return _root_p.bind(root, found, *values, change=change)


# A primitive that returns its first argument, with `change` as its derivative. `jax.custom_jvp` would
# be shorter, but JAX 0.10 strips such a rule when it differentiates a `scan`. A Hessian through
# `lax.scan` or `lax.map` would then be wrong without warning.
_root_p = Primitive("implicit_root")


def _root_jvp(primals: Values, tangents: Values, *, change: Callable[..., jax.Array]) -> tuple[Any, Any]:
    root = _root_p.bind(*primals, change=change)  # binding again gives the higher orders
    return root, change([root, *primals[1:]], [None if isinstance(t, ad.Zero) else t for t in tangents])


def _root_batch(args: Values, axes: Values, *, change: Callable[..., jax.Array]) -> tuple[Any, int]:
    root, found = jax.vmap(lambda *members: members[:2], tuple(axes))(*args)  # the batch axis goes first
    axes = [0, 0, *axes[2:]]
    return _root_p.bind(root, found, *args[2:], change=jax.vmap(change, (axes, axes))), 0


_root_p.def_impl(lambda root, *_, change: root)
_root_p.def_abstract_eval(lambda root, *_, change: root)
mlir.register_lowering(_root_p, lambda context, root, *_, change: [root])
ad.primitive_jvps[_root_p] = _root_jvp
batching.primitive_batchers[_root_p] = _root_batch


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _isolated(fn: Callable[[Values], Any], values: Values) -> Any:
    return fn(values)


@own_settings()
def _isolated_jvp(fn: Callable[[Values], Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    keep = has_value(fn(jax.lax.stop_gradient(primals[0])).status).any()
    result, change = jvp_where(keep, fn, gate(keep, primals[0]), tangents[0])
    return result, zero_unless(keep, change)


_isolated.defjvp(_isolated_jvp, symbolic_zeros=True)


def isolate_failure(compute: Callable[[], Result]) -> Result:
    """Call `compute`. If its result's `status` is a failure, all its derivatives are zero, never NaN."""
    if is_stepping() and not is_traced(result := compute()):
        return result

    def tied_to_status() -> Any:
        # Every part's derivative differs with the status, over a batch or a mesh. JAX needs the part to, too.
        keep = has_value((result := compute()).status).any()  # type: ignore[attr-defined]
        return jax.tree.map(lambda x: jnp.where(keep, x, x), result)

    return _isolated(*hoist(tied_to_status))
