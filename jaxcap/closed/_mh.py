"""Model Mh, in which each animal has a chance of capture of its own (Huggins and Chao 2002, section 2)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core import tolerance
from jaxcap.core.estimate import Estimate, Params
from jaxcap.core.formula import compiled, from_cells
from jaxcap.core.loops import sum_before
from jaxcap.core.solver import as_floats
from jaxcap.core.special import positive_part, ratio, safe_sqrt
from jaxcap.core.status import Status
from jaxcap.data import Histories
from jaxcap.data.histories import first_of


class Statistics(NamedTuple):
    """All that the estimator uses. Each is a sum over the animals, and so linear in their counts."""

    n: jax.Array  # caught at j
    u: jax.Array  # caught at j for the first time
    f1: jax.Array  # f_(1,j), caught exactly once in occasions 1 to j
    pairs: jax.Array  # sum_k k (k - 1) f_k


def _marks(caught: jax.Array) -> Statistics:
    """What one animal of each row adds to the statistics."""
    first, k = first_of(caught), caught.sum(axis=1, keepdims=True)
    second = first_of(caught & ~first)
    j = jnp.arange(caught.shape[1])[None]
    once = (k > 0) & (j >= first.argmax(axis=1)[:, None]) & ((k < 2) | (j < second.argmax(axis=1)[:, None]))
    return Statistics(caught, first, once, (k * (k - 1))[:, 0])


def _parts(statistics: Statistics) -> tuple[jax.Array, jax.Array, Params]:
    """The top and the bottom of the formula for N, and the estimates that they use."""
    n, u, f1, pairs = statistics
    t, M, captures = len(n), sum_before(u), sum_before(n) + n
    D, T = M[-1] + u[-1], captures[-1]
    coverage = 1 - f1[-1] / T
    excess = D / coverage * t * pairs / ((t - 1) * T**2) - 1
    gamma_squared = positive_part(excess)
    # 1/(1 - C_(j-1)). An early f_(1,j) of 0 counts as 1, or its weight would drown all other occasions.
    weight = jnp.where(captures > 0, ratio(captures, f1, captures), 1)
    M_star = M + gamma_squared * jnp.append(0, f1[:-1])  # (2.3)
    bottom = jnp.sum(weight * (1 - t * u / T))
    bottom = jnp.where(jnp.abs(bottom) > tolerance.rounding(n) * weight.sum(), bottom, 0)
    return jnp.sum(weight * M_star), bottom, {"coverage": coverage, "cv": safe_sqrt(gamma_squared)}


def solution(statistics: Statistics) -> Params:
    """N and its parts. N is infinite where the equation has no positive root."""
    top, bottom, params = _parts(statistics)
    N = ratio(top, jnp.where(bottom > 0, bottom, 0), jnp.inf)
    N = jnp.where(statistics.f1[-1] > 0, N, statistics.u.sum())  # else the coverage is 1
    return params | {"N": N, "p": statistics.n.mean() / N}


def _statistics(data: Histories, counts: jax.Array) -> Statistics:
    marks = _marks(jnp.asarray(data.is_caught))
    return Statistics(*(jnp.matmul(counts, x.astype(counts.dtype), precision="highest") for x in marks))


def equation(N: jax.Array, data: Histories) -> jax.Array:
    """The left side of eq. 2.1, with the mean chance of capture from eq. 2.2."""
    statistics = _statistics(data, as_floats(data.cells))
    top, bottom, _ = _parts(statistics)
    return statistics.n.mean() * (top / N - bottom)


@compiled
def mh(data: Histories) -> Estimate:
    counts = as_floats(data.cells)
    return from_cells(
        lambda counts: solution(_statistics(data, counts)),
        counts,
        (data.occasions < 2, Status.NOT_IDENTIFIABLE),
        (_statistics(data, counts).pairs <= 0, Status.UNBOUNDED),
    )
