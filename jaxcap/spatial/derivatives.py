"""The log-likelihood's gradient and Hessian, for the search. Autodiff of the whole takes five times as long.

A hazard depends on the parameters only through its own log g0 and log sigma. So its derivatives in those two
are written out, and summed over the traps at once. Autodiff takes the small polynomials that are left.
With S an animal's sum of P over the cells, and w = P/S,

    the Hessian of log S = sum of w (log P)'' + the covariance of (log P)' under w.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxcap.core.solve.maxima import Point
from jaxcap.spatial.detection import Detection, chance_per_hazard
from jaxcap.spatial.likelihood import (
    Block,
    Curves,
    Form,
    Groups,
    Study,
    of_the_seen,
    over_blocks,
    over_groups,
    sums,
)

Jet = tuple[Any, Any, Any]  # a value, and its first and second derivatives in log g


def _hazard(detection: Detection, curves: Curves) -> Jet:
    if not detection.is_chance:
        return curves.g, curves.g, curves.g
    odds = curves.g / (1 - curves.g)
    return curves.g * curves.excess, odds, odds * (1 + odds)


def _of_captures(block: Block, curves: Curves) -> Jet:
    first: Any = 1
    second: Any = 0
    if block.form.detection.is_chance:
        first = 1 / ((1 - curves.g) * curves.excess)
        second = first**2 * (curves.excess - 1)
    if block.form.detector != "proximity":
        return block.of_captures(curves), first, second
    z = block.group.effort[:, None, None] * curves.excess * curves.g
    k = 1 / chance_per_hazard(z)
    return block.of_captures(curves), k * first, k * (second + first**2 * (1 + z - k))


def _coefficients(jet: Jet, fall: jax.Array, power: int) -> list[jax.Array]:
    """Of the `_monomials`. `fall` is log g0 - log g."""
    (value, first, second), rise = jet, power * fall
    each = value, first, first * rise, second, second * rise, (second * rise - power * first) * rise
    return [jnp.broadcast_to(y, value.shape).astype(value.dtype) for y in each]


def _monomials(block: Block, x: jax.Array, at: jax.Array) -> jax.Array:
    """Of Taylor's series in log g0 and log sigma, by state and class."""
    a, b = (new - old for new, old in zip(block.rates(x), block.rates(at), strict=True))
    return jnp.stack([jnp.ones_like(a), a, b, a * a / 2, a * b, b * b / 2])


def _in_block(block: Block, at: jax.Array, log_sums: jax.Array, of_seen: jax.Array) -> tuple[Any, Any, Any]:
    """Its part of the Hessian, of the slopes of each log S, and of those of the sum of p."""
    group, detection, (at_traps, at_captures) = block.group, block.form.detection, block.curves(at)
    of_h = _coefficients(_hazard(detection, at_traps), at_traps.fall, detection.power)
    of_H = jnp.stack(list(map(block.over_traps, of_h)))
    of_z = _coefficients(_of_captures(block, at_captures), at_captures.fall, detection.power)

    def others(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        terms, seen = block.others(
            x, jnp.sum(of_H * _monomials(block, x, at)[:, :, None, :, None], axis=(0, 1))
        )
        return terms, seen.sum()

    def slopes(direction: jax.Array) -> tuple[Any, Any, Any, Any]:
        (terms, _), (change, of_p) = jax.jvp(others, (at,), (direction,))
        a, b = (y[group.state, :, None] for y in jax.jvp(block.rates, (at,), (direction,))[1])
        return terms, of_z[1] * a + of_z[2] * b, change, of_p

    terms, *changes, of_p = jax.vmap(slopes, out_axes=(None, 1, 1, 0))(jnp.eye(len(at), dtype=at.dtype))
    w, of_log_P = jnp.exp(block.log_P(of_z[0], terms) - log_sums[:, None, None]), block.log_P(*changes)
    of_captures, of_others = (jnp.tensordot(y.T * group.counts[None], w, 1) for y in block.multiples)
    totals = jnp.stack([jnp.sum(of_captures * y, axis=2) for y in of_z[1:]])

    def mean(x: jax.Array) -> jax.Array:
        (terms, seen), monomials = others(x), _monomials(block, x, at)[1:, group.state]
        return jnp.sum(totals * monomials) + jnp.sum(of_others * terms) + of_seen * seen

    weighted = w[:, None] * of_log_P
    squares = jax.lax.dot_general(weighted, of_log_P, (((2, 3), (2, 3)), ((0,), (0,))))
    return jax.hessian(mean)(at) + jnp.tensordot(group.counts, squares, 1), weighted.sum(axis=(2, 3)).T, of_p


def derivatives(x: jax.Array, study: Study, form: Form) -> Point:
    """Of `likelihood.log_likelihood`."""

    def of_group(group: Groups) -> tuple[jax.Array, jax.Array, jax.Array]:
        found = sums(x, study, form, group)
        seen = found.seen.sum()
        (rest, first), (_, second) = jax.jvp(
            jax.value_and_grad(lambda y: of_the_seen(y, form, group)), (seen,), (jnp.ones_like(seen),)
        )

        def add(block: Block, total: Any) -> Any:
            return jax.tree.map(jnp.add, total, _in_block(block, x, found.log_histories, first))

        zeros = tuple(jnp.zeros((len(x), *more), x.dtype) for more in (x.shape, group.counts.shape, ()))
        hessian, scores, of_p = over_blocks(add, zeros, study, form, group)
        hessian += second * jnp.outer(of_p, of_p) - (scores * group.counts[None]) @ scores.T
        return group.counts @ found.log_histories + rest, scores @ group.counts + first * of_p, hessian

    return Point(x, *(y.sum(axis=0) for y in over_groups(of_group, study)))
