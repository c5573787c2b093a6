"""Model Mh, in which each animal has a chance of capture of its own (Huggins and Chao 2002, section 2)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.estimate import Estimate, Params
from jaxcap.core.formula import compiled, from_cells, over_time
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.loops import sum_before
from jaxcap.core.numerics.special import positive_part, ratio, safe_sqrt
from jaxcap.core.status import Status
from jaxcap.core.tracing.derivatives import isolate_failure
from jaxcap.data import Histories
from jaxcap.data.convert import all_released, as_histories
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


def _parts(statistics: Statistics, t: Any) -> tuple[jax.Array, jax.Array, Params]:
    """The top and the bottom of the formula for N, and the estimates that they use.

    Any occasions after the first t are empty, and count for nothing.
    """
    n, u, f1, pairs = statistics
    M, captures = sum_before(u), sum_before(n) + n
    D, T = M[-1] + u[-1], captures[-1]
    coverage = 1 - f1[-1] / T
    excess = D / coverage * t * pairs / ((t - 1) * T**2) - 1
    gamma_squared = positive_part(excess)
    # 1/(1 - C_(j-1)). An early f_(1,j) of 0 counts as 1, or its weight would drown all other occasions.
    weight = jnp.where(captures > 0, ratio(captures, f1, captures), 1) * (np.arange(len(n)) < t)
    M_star = M + gamma_squared * jnp.append(0, f1[:-1])  # (2.3)
    bottom = jnp.sum(weight * (1 - t * u / T))
    bottom = jnp.where(jnp.abs(bottom) > tolerance.rounding(n) * weight.sum(), bottom, 0)
    return jnp.sum(weight * M_star), bottom, {"coverage": coverage, "cv": safe_sqrt(gamma_squared)}


def solution(statistics: Statistics, t: Any = None) -> Params:
    """N and its parts. N is infinite where the equation has no positive root."""
    t = len(statistics.n) if t is None else t
    top, bottom, params = _parts(statistics, t)
    N = ratio(top, jnp.where(bottom > 0, bottom, 0), jnp.inf)
    N = jnp.where(statistics.f1[-1] > 0, N, statistics.u.sum())  # else the coverage is 1
    return params | {"N": N, "p": statistics.n.sum() / (t * N)}


def _statistics(data: Histories, counts: jax.Array) -> Statistics:
    marks = _marks(jnp.asarray(data.is_caught))
    return Statistics(*(jnp.matmul(counts, x.astype(counts.dtype), precision="highest") for x in marks))


def equation(N: jax.Array, data: Histories) -> jax.Array:
    """The left side of eq. 2.1, with the mean chance of capture from eq. 2.2."""
    statistics = _statistics(data, as_floats(data.cells))
    top, bottom, _ = _parts(statistics, data.occasions)
    return statistics.n.mean() * (top / N - bottom)


def _estimate(data: Histories, t: Any) -> Estimate:
    counts = as_floats(data.cells)
    return from_cells(
        lambda counts: solution(_statistics(data, counts), t),
        counts,
        (t < 2, Status.NOT_IDENTIFIABLE),
        (_statistics(data, counts).pairs <= 0, Status.UNBOUNDED),
    )


@compiled
def mh(data: Histories) -> Estimate:
    return _estimate(data, data.occasions)


@compiled
def _as_added(data: Histories) -> Estimate:
    seen = as_floats(data.seen)
    occasions = jnp.arange(1, data.occasions + 1, dtype=seen.dtype)

    def first(t: jax.Array) -> Estimate:
        so_far = data.replace(matrix=data.is_caught & (occasions <= t)[None])
        return isolate_failure(lambda: _estimate(so_far, t))

    each = jax.lax.map(first, occasions)
    return over_time(occasions, each.N, each.se, {"seen": each.seen}, seen, each.status)


def mh_as_added(data: Histories) -> Estimate:
    """Mh's estimate from the first occasion, the first two, and so on (Huggins and Chao 2002, section 5).

    If some animals are nearly uncatchable, the catchable population grows with the effort, and the estimate
    keeps rising. Otherwise it settles, usually from above.

    Args:
        data: The histories.

    Returns:
        An `Estimate` whose `time` is the number of occasions used. `params` has the number `seen` by then.

    Examples:
        >>> import jaxcap as jc
        >>> data = jc.Histories.from_strings(["1000", "1100", "0110", "0011", "0001"], [9, 5, 4, 3, 6])
        >>> print(jc.closed.mh_as_added(data).params["seen"])
        [14. 18. 21. 27.]
    """
    who = "closed.mh_as_added"
    return _as_added(all_released(as_histories(data, who), who).without_covariates)
