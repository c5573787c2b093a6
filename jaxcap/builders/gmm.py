"""The generalised method of moments, in two steps (Hansen 1982)."""

import dataclasses
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxcap.builders.builder import Amount, Column, Init, OfParams
from jaxcap.builders.sandwich import MEstimator, Scores
from jaxcap.core.estimate import Estimator, Params
from jaxcap.core.maximum import Maximum
from jaxcap.core.numerics.linalg import invert, matvec, without_held
from jaxcap.core.numerics.special import chi_square_tail
from jaxcap.core.problem import FromFree, Problem
from jaxcap.core.solve.batch import Find
from jaxcap.core.solve.classify import SearchResult
from jaxcap.core.solve.constraints import Space
from jaxcap.core.solve.newton import chosen

_SHARP = 1e4  # moves no minimum. The search would take a shallow one for a likelihood that says nothing
_UNLIKE = 1e8


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class _Distance(Maximum):
    """Minus half of g' W g, where g is the sum of the moments. It is maximised as a log-likelihood is."""

    weight: Any = None
    first: SearchResult | None = None  # the first step's
    singular: Any = False

    @property
    def moments(self) -> Scores:
        return Scores(fn=self.fn, data=self.data, weighting=self.weighting)

    def _sums(self, params: FromFree, x: jax.Array) -> jax.Array:
        return self.moments.equations(params, x)

    def total(self, params: Params) -> jax.Array:
        sums = self._sums(lambda _: params, jax.tree.leaves(params)[0])
        return -jnp.sum(sums * matvec(self.weight, sums)) / 2

    def rows(self, params: Params) -> int:
        return self.moments.rows(params)

    def _first_step(self, space: Space) -> Self:
        """It weights the moments alike."""
        spread = jax.lax.stop_gradient(jnp.diag(self.moments.spread(space.params, space.start)[0]))
        spread = jnp.where(spread > 0, spread, jnp.where(spread.max() > 0, spread.max(), 1))
        # Beside a moment in far larger units, the others would be lost to rounding.
        alike = jnp.diag(_SHARP / jnp.where(spread.max() > _UNLIKE * spread.min(), spread, spread.sum()))
        return dataclasses.replace(self, weight=alike)

    def prepared(self, space: Space) -> Self:
        """After the first step."""
        alike = self._first_step(space)
        first = alike.root(space)
        weight, singular = invert(alike.moments.spread(space.params, first.x)[0])
        singular &= first.found
        weight = jnp.where(singular | ~first.found, alike.weight, weight)
        return dataclasses.replace(alike, weight=weight, first=first, singular=singular)

    def near(self, space: Space, x: jax.Array, find: Find) -> tuple[Self, jax.Array]:
        alike = self._first_step(space)
        weight, singular = invert(alike.moments.spread(space.params, alike.peak_near(space, x, find))[0])
        second = dataclasses.replace(alike, weight=jnp.where(singular, jnp.nan, weight))
        return second, second.peak_near(space, x, find)

    def search(self, space: Space) -> SearchResult:
        end = super().search(space)
        if self.first is None:
            return end
        end = chosen(self.first.found, end, jax.lax.stop_gradient(self.first))
        return chosen(self.singular, end._replace(converged=True, ran_away=False, ridge=True), end)

    def covariance(self, params: FromFree, x: jax.Array, held: jax.Array) -> jax.Array:
        slopes = jax.jacrev(partial(self._sums, params))(x)
        information = slopes.T @ invert(self.moments.spread(params, x)[0])[0] @ slopes
        return invert(without_held(information, held, 1))[0]

    def overall(self, space: Space, x: jax.Array, params: Params) -> dict[str, Any]:
        J, df = -2 * self.total(space.params(x)), jnp.asarray(len(self.weight) - len(x), x.dtype)
        return {"J": J, "df": df, "P": chi_square_tail(J, df)}


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class _GmmEstimator(MEstimator):
    __name__ = "gmm_estimator"

    def fits(self, equations: int, parameters: int) -> bool:
        return equations >= parameters

    def problem(self, start: Params, **fields: Any) -> Problem:
        return _Distance(**fields)


def gmm_estimator(
    psi: OfParams,
    init: Init,
    *,
    size: OfParams | None = None,
    detection: OfParams | None = None,
    amount: Amount = None,
    weights: Column = None,
    counts: Column | bool = None,
    clusters: Column = None,
    fixed_rows: bool = False,
) -> Estimator:
    """Build an estimator from more equations than parameters, by Hansen's (1982) two steps.

    The first step minimises g'g, where g is the sum of the units' moments. The second minimises g' S^-1 g,
    where S is the sum of their outer products at the first step. The covariance is the inverse of G' S^-1 G,
    with G the derivative of g, and both at the estimate. If at the start two moments differ in size by over
    10,000 times, the first step divides each by its size.

    Args:
        psi: `psi(params, data)` gives a row for each unit, and a column for each moment that has mean zero.
        init: The starting parameters, or `init(data)` that gives them: a dict, or any pytree. Wrap one in
            `positive`, `probability` or `above` to keep it in range.
        size: `size(params, data)` gives N, if that is not `params["N"]`. With neither, there is no N.
        detection: `detection(params, data)` gives the chance of being seen, one for all or one for each row.
            N is then the sum of 1/chance, with its whole variance.
        amount: As `m_estimator` takes it.
        weights: Likewise.
        counts: Likewise.
        clusters: Likewise. S then sums within each.
        fixed_rows: Likewise.

    Returns:
        A pure function from data to an `Estimate`. Its `overall` has Hansen's `J`, which is the second step's
        minimum, with its `df` and `P`. A small P says that the equations cannot all hold. If one moment is a
        combination of the others, the status is `NOT_IDENTIFIABLE`.

    Examples:
        >>> import jaxcap as jc, numpy as np
        >>> def psi(params, y):  # a Poisson count's mean is its variance too
        ...     return y - params["mean"], (y - params["mean"]) ** 2 - params["mean"]
        >>> estimate = jc.gmm_estimator(psi, {"mean": jc.positive(1.0)})(np.array([2.0, 4, 1, 5, 3, 0, 2, 6]))
        >>> print(estimate.overall["df"], estimate.overall["P"] > 0.05)
        1.0 True
    """
    columns: Any = {"amount": amount, "weights": weights, "counts": counts, "clusters": clusters}
    return _GmmEstimator(fn=psi, init=init, size=size, detection=detection, fixed_rows=fixed_rows, **columns)
