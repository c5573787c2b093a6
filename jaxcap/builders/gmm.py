"""The generalised method of moments, in two steps (Hansen 1982)."""

import dataclasses
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxcap.builders.builder import Init, OfParams
from jaxcap.builders.sandwich import Column, MEstimator, Scores
from jaxcap.core.estimate import Estimator, Params
from jaxcap.core.maximum import Maximum
from jaxcap.core.numerics.linalg import invert, matvec, without_held
from jaxcap.core.numerics.special import chi_square_tail
from jaxcap.core.problem import Faults, FromFree
from jaxcap.core.solve.batch import Find
from jaxcap.core.solve.classify import SearchResult
from jaxcap.core.solve.constraints import Space
from jaxcap.core.solve.newton import chosen

_SHARP = 1e4  # moves no minimum. The search would take a shallow one for a likelihood that says nothing
_UNLIKE = 1e8


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class _Moments(Scores):
    def check_count(self, scores: int, parameters: int, shapes: list[Any]) -> None:
        if scores < parameters:
            super().check_count(scores, parameters, shapes)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class _Distance(Maximum):
    """Minus half of g' W g, where g is the sum of the moments. It is maximised as a log-likelihood is."""

    moments: _Moments
    weight: Any = None
    first: SearchResult | None = None  # the first step's
    singular: Any = False

    call = Scores.call

    def _sums(self, params: FromFree, x: jax.Array) -> jax.Array:
        return self.moments.equations(params, x)

    def total(self, params: Params) -> jax.Array:
        sums = self._sums(lambda _: params, jax.tree.leaves(params)[0])
        return -jnp.sum(sums * matvec(self.weight, sums)) / 2

    def rows(self, params: Params) -> int:
        return self.moments.rows(params)

    def counts(self) -> jax.Array | None:
        return self.moments.counts()

    def recounted(self, counts: jax.Array) -> Self:
        return dataclasses.replace(super().recounted(counts), moments=self.moments.recounted(counts))

    def faults(self) -> Faults:
        return self.moments.faults()

    def on(self, data: Any, repeats: jax.Array | None) -> Self:
        return dataclasses.replace(super().on(data, repeats), moments=self.moments.on(data, repeats))

    def _first_step(self, space: Space) -> Self:
        """It weights the moments alike."""
        moments = self.moments.prepared(space)
        spread = jax.lax.stop_gradient(jnp.diag(moments.meat(space.params, space.start)[0]))
        spread = jnp.where(spread > 0, spread, jnp.where(spread.max() > 0, spread.max(), 1))
        # Beside a moment in far larger units, the others would be lost to rounding.
        alike = jnp.diag(_SHARP / jnp.where(spread.max() > _UNLIKE * spread.min(), spread, spread.sum()))
        return dataclasses.replace(self, moments=moments, weight=alike)

    def prepared(self, space: Space) -> Self:
        """After the first step."""
        alike = self._first_step(space)
        first = alike.root(space)
        weight, singular = invert(alike.moments.meat(space.params, first.x)[0])
        singular &= first.found
        weight = jnp.where(singular | ~first.found, alike.weight, weight)
        return dataclasses.replace(alike, weight=weight, first=first, singular=singular)

    def near(self, space: Space, x: jax.Array, find: Find) -> tuple[Self, jax.Array]:
        alike = self._first_step(space)
        weight, singular = invert(alike.moments.meat(space.params, alike.peak_near(space, x, find))[0])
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
        information = slopes.T @ invert(self.moments.meat(params, x)[0])[0] @ slopes
        return invert(without_held(information, held, 1))[0]

    def overall(self, space: Space, x: jax.Array, params: Params) -> dict[str, Any]:
        J, df = -2 * self.total(space.params(x)), jnp.asarray(len(self.weight) - len(x), x.dtype)
        return {"J": J, "df": df, "P": chi_square_tail(J, df)}


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class _GmmEstimator(MEstimator):
    __name__ = "gmm_estimator"

    def problem(self, fn: OfParams, data: Any, repeats: jax.Array | None) -> Any:
        moments = _Moments(**vars(super().problem(fn, data, repeats)))
        return _Distance(fn=fn, data=data, repeats=repeats, moments=moments)


def gmm_estimator(
    psi: OfParams,
    init: Init,
    *,
    size: OfParams | None = None,
    detection: OfParams | None = None,
    weights: Column = None,
    counts: Column = None,
    clusters: Column = None,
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
        weights: Sampling weights, which multiply each unit's moments. An array, or a function of the data.
        counts: In the same way, how many independent units share each row.
        clusters: In the same way, a label for each row's cluster. S then sums within each.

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
    columns = {"weights": weights, "counts": counts, "clusters": clusters}
    return _GmmEstimator(fn=psi, init=init, size=size, detection=detection, **columns)
