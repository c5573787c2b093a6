"""Roots by safeguarded Newton steps on an autodiff Jacobian, differentiated through the root."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.solve.bracket import bracketed_newton
from jaxcap.core.solve.implicit import implicit
from jaxcap.core.solve.roots import root_of
from jaxcap.core.status import Status, is_ok
from jaxcap.core.tracing.derivatives import frozen, hoist, in_both_modes
from jaxcap.core.tracing.settings import own_settings
from jaxcap.core.tracing.sharding import varying_like


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Solution:
    """A root, as a pytree.

    Attributes:
        value: The root, shaped like the start. NaN unless `ok`.
        status: A `Status`, as an integer array.
    """

    value: Any
    status: jax.Array

    @property
    def ok(self) -> jax.Array:
        """Whether a root was found."""
        return is_ok(self.status)


def _find(
    fn: Callable[[jax.Array], jax.Array], search: Callable[..., tuple[jax.Array, ...]], start: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Run `search` out of autodiff's sight, then give its root the derivatives that `fn` implies."""
    start = varying_like(start, lambda: fn(start))
    pure, values = hoist(fn, start)
    root, status = search(partial(pure, jax.lax.stop_gradient(values)), jax.lax.stop_gradient(start))
    return implicit(pure, values, root, status == Status.OK), status


@own_settings()
def solve(
    fn: Callable[..., Any], init: Any, *args: Any, scoring: Callable[..., jax.Array] | None = None
) -> Solution:
    """Find where `fn(params, *args)` is zero.

    Derivatives of any order pass through the root, to `args` and to values that `fn` closes over,
    by the implicit function theorem. They are zero where the solve failed.

    Args:
        fn: Returns any pytree with as many numbers as `params`. NaN marks a point outside its domain.
        init: The start: any pytree of numbers.
        *args: Passed on to `fn`.
        scoring: Optionally, `scoring(params, *args)` gives a matrix to use in place of the Jacobian
            until the root is near, such as the Jacobian's expectation. Its rows and columns follow
            `jax.tree.leaves`.

    Returns:
        A `Solution`. Its status is `OK`; `NOT_IDENTIFIABLE` if the Jacobian is singular; `UNBOUNDED` if
        the equations vanish only as a parameter grows without limit; or else `NOT_CONVERGED`.

    Examples:
        >>> import jaxcap as jc
        >>> root = jc.solve(lambda x, a: x**2 - a, 1.0, 2.0)
        >>> print(f"{root.value:.4f}", root.ok)
        1.4142 True
    """
    last = attempt(fn, init, *args, scoring=scoring)
    return Solution(jax.tree.map(lambda x: jnp.where(last.ok, x, jnp.nan), last.value), last.status)


def attempt(
    fn: Callable[..., Any], init: Any, *args: Any, scoring: Callable[..., jax.Array] | None = None
) -> Solution:
    """`solve`, but a failure keeps the last point tried, which shows where the search was going."""
    start, unravel = ravel_pytree(as_floats(init))

    def residuals(x: jax.Array) -> jax.Array:
        residual = ravel_pytree(fn(unravel(x), *args))[0]
        if residual.size != x.size or not x.size:
            raise ValueError(
                f"The function to solve returns {residual.size} values for {x.size} parameters. "
                "It needs one equation for each parameter."
            )
        return residual.astype(x.dtype)

    start = varying_like(start, lambda: residuals(start))
    flat = in_both_modes(residuals, start)
    stand_in = scoring and frozen(lambda x: jnp.asarray(scoring(unravel(x), *args), x.dtype), start)

    def search(fn: Callable[[jax.Array], jax.Array], start: jax.Array) -> tuple[jax.Array, jax.Array]:
        end, _ = root_of(fn, start, stand_in)
        return end.x, end.status

    root, status = _find(flat, search, start)
    return Solution(unravel(root), status)


def solve_between(
    fn: Callable[[jax.Array], jax.Array], start: jax.Array, lower: jax.Array, upper: jax.Array
) -> Solution:
    """`solve` for a model profiled down to one unknown, where a bracket guarantees convergence.

    `fn` is of order one, negative under the root and positive over it. If it does not cross zero,
    the value is the limit that it points to and the status is `BOUNDARY`.
    """
    low, high = jax.lax.stop_gradient((lower, upper))
    root, status = _find(fn, partial(bracketed_newton, lower=low, upper=high), start)
    value = jnp.where(status == Status.BOUNDARY, jnp.where(root >= high, upper, lower), root)
    return Solution(jnp.where(is_ok(status), value, jnp.nan), status)
