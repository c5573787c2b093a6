"""The bandwidth of local equations, by cross-validation.

A unit is judged by its scores under the fit at its own time, with its cluster left out. For a local mean or
line that is the usual squared error of prediction. One Newton step stands for each refit, and the fit at the
nearest point of a grid for that at the unit's time.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.builders.prepared import PreparedProblem
from jaxcap.builders.window import Window
from jaxcap.core.numerics import loops
from jaxcap.core.numerics.linalg import invert, matvec
from jaxcap.core.numerics.special import ratio
from jaxcap.core.size import Size
from jaxcap.core.solve.newton import chosen

_POINTS = 100
CANDIDATES = np.geomspace(0.025, 1, 17)  # as shares of the span of the times
_LEFT_OUT = 0.02  # a bandwidth at which more of the units cannot be predicted is too narrow


def _left_out(prepared: PreparedProblem, window: Window, grid: jax.Array, nearest: jax.Array) -> jax.Array:
    """Each row's scores under the fit without it, or NaN. A row for each equation."""
    space, weighting, data = prepared.space, prepared.problem.weighting, prepared.problem.data
    fits = window.fits(prepared, grid).estimate

    def at_point(found: Any, point: tuple[Any, ...]) -> tuple[Any, None]:
        k, t, params = point
        problem: Any = window.around(prepared, t).problem
        own: Any = window.around(prepared, t).problem.fn
        centred = dataclasses.replace(problem, fn=dataclasses.replace(own, offset=0 * own.offset))

        def scores(x: jax.Array) -> tuple[Any, Any]:
            each = problem.scores(space.params(x)).astype(x.dtype)
            weighted, counts = problem.weighting.weigh(each, data)
            sums = weighted if counts is None else weighted * counts[None]
            gone = (
                weighted if weighting.clusters is None else weighting.by_cluster(sums)[:, weighting.clusters]
            )
            return (each, gone, sums.sum(axis=1)), (each, gone)

        (slopes, lost, whole), (each, gone) = jax.jacfwd(scores, has_aux=True)(x := space.free(params))
        matters = (centred.scores(space.params(x)) != 0).any(axis=1)
        here = each, gone, slopes, whole[:, None] - lost, jnp.broadcast_to(matters[:, None], each.shape)
        here = jax.tree.map(lambda y: jnp.moveaxis(y, 1, 0), here)  # with the rows first
        return (here if found is None else jax.vmap(chosen)(nearest == k, here, found)), None

    points = jnp.arange(len(grid)), grid, fits.params
    first = jax.eval_shape(lambda: at_point(None, jax.tree.map(lambda y: y[0], points))[0])
    each, gone, slopes, rest, matters = loops.scan(at_point, jax.tree.map(jnp.zeros_like, first), points)[0]
    inverse, singular = jax.vmap(invert)(rest)
    moved = each + jax.vmap(matvec)(slopes, jax.vmap(matvec)(inverse, gone))
    # An equation that vanishes at an offset of 0, as a slope's does, says nothing of the prediction.
    return jnp.where(singular[:, None], jnp.nan, moved * matters).T


def best(prepared: PreparedProblem, window: Window) -> jax.Array:
    """Of the `CANDIDATES`. It has no derivative, and a replicate gets that of its data."""
    problem = prepared.problem.weighted(repeats=None, surplus=None)
    prepared, window = jax.lax.stop_gradient((PreparedProblem(problem, prepared.init, Size(None)), window))
    time, weighting = window.time, prepared.problem.weighting
    _, counts = weighting.weigh(jnp.ones((1, len(time)), time.dtype), prepared.problem.data)
    counts = jnp.ones_like(time) if counts is None else counts
    first, last = jnp.where(counts > 0, time, jnp.inf).min(), jnp.where(counts > 0, time, -jnp.inf).max()
    nearest = jnp.round(ratio(time - first, last - first) * (_POINTS - 1)).astype(jnp.int32)
    # Each point is the mean time of the rows nearest it, so that whole occasions are fitted at their own.
    sums, sizes = (jax.ops.segment_sum(x, nearest, _POINTS) for x in (counts * time, counts))
    grid, widths = ratio(sums, sizes, first), (last - first) * CANDIDATES.astype(time.dtype)
    scores = jax.lax.map(
        lambda h: _left_out(prepared, dataclasses.replace(window, bandwidth=h), grid, nearest), widths
    )

    known = jnp.isfinite(scores).all(axis=1)
    lost = jnp.sum(~known * counts[None], axis=1)
    usable = lost <= lost.min() + _LEFT_OUT * counts.sum()
    judged = (
        counts
        * jnp.all(known | ~usable[:, None], axis=0)
        * weighting.weigh(jnp.ones_like(time)[None], problem.data)[0][0]
    )
    squares = jnp.sum(jnp.where(judged[None, None] > 0, scores**2, 0) * judged[None, None], axis=2)
    # Each equation counts by its size beside the least that it has, so its units do not matter.
    squares = jnp.where(usable[:, None], squares, jnp.inf)
    loss = jnp.where(usable, ratio(squares, squares.min(axis=0, keepdims=True)).sum(axis=1), jnp.inf)
    return widths[len(widths) - 1 - jnp.argmin(loss[::-1])]  # the widest wins a tie
