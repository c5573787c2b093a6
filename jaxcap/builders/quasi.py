"""Estimators from conditional means and variances, by optimal estimating functions."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxcap.builders.builder import COVARIANCES, Builder, Init, OfParams
from jaxcap.core.contracts import Checked
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimator, Params
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.linalg import inverse_gram
from jaxcap.core.numerics.loops import total
from jaxcap.core.numerics.special import ratio, reciprocal, safe_sqrt
from jaxcap.core.problem import FromFree, Problem, sandwich
from jaxcap.core.solve.classify import SearchResult
from jaxcap.core.solve.constraints import Space
from jaxcap.core.solve.limits import find_root
from jaxcap.core.tracing.derivatives import frozen
from jaxcap.core.tracing.settings import own_settings
from jaxcap.core.weighting import Weighting

Moments = Callable[[Params, Any], tuple[Any, Any, Any]]

_FEW = 8  # parameters. With more, a matrix product is quicker than a sum of outer products


def standardised(moments: Moments, params: Params, data: Any) -> tuple[jax.Array, jax.Array]:
    """V^(-1/2) D and V^(-1/2) (y - mu), a row for each response.

    A response with zero variance gives zeros. A negative variance gives NaN: it is outside the model.
    """
    flat, unravel = ravel_pytree(params)
    slopes, residual, variance = _responses(lambda x: moments(unravel(x), data), flat)
    weight = safe_sqrt(_precision(variance))
    return slopes * weight[:, None], residual * weight


def _precision(variance: jax.Array) -> jax.Array:
    return jnp.where(
        variance == 0, 0, reciprocal(jnp.where(variance > 0, variance, jnp.where(variance == 0, 1, jnp.nan)))
    )


def _responses(moments: Callable[[jax.Array], Any], x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """D, y - mu and the variance, for responses that are not correlated."""

    def mean_of(x: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        observed, mean, variance = _checked(moments(x))
        return mean, (observed - mean, variance)

    slopes, (residual, variance) = jax.jacfwd(mean_of, has_aux=True)(x)
    if variance.ndim > residual.ndim:
        slopes, residual, variance = _uncorrelated(slopes, residual, variance)
    return slopes.reshape(-1, len(x)), residual.ravel(), variance.ravel()


def _uncorrelated(
    slopes: jax.Array, residual: jax.Array, V: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Each response given the ones before it in its step. One that they determine gets zero variance."""
    noise = tolerance.long_rounding(V) * jnp.diagonal(V, axis1=1, axis2=2)
    variances = []
    for i in range(V.shape[1]):
        variances.append(jnp.where(jnp.abs(V[:, i, i]) <= noise[:, i], 0, V[:, i, i]))
        share = ratio(V[:, :, i], variances[i][:, None]) * (jnp.arange(V.shape[1]) > i)[None]
        residual = residual - share * residual[:, i, None]
        slopes, V = (x - share[:, :, None] * x[:, i, None] for x in (slopes, V))
    return slopes, residual, jnp.stack(variances, axis=1)


def _checked(result: Any) -> list[jax.Array]:
    if not isinstance(result, tuple | list) or len(result) != 3:
        raise DataError("moments(params, data) must return three values: (observed, mean, variance).")
    observed, mean, variance = as_floats([jnp.asarray(part) for part in result])
    shape = observed.shape
    matrices = len(shape) == 2 and variance.shape == (*shape, shape[1])
    if mean.shape not in (shape, ()) or not (matrices or variance.shape in (shape, ())):
        raise DataError(
            f"moments(params, data) returned the shapes {[shape, mean.shape, variance.shape]}. "
            "The mean and the variance must each be a scalar or have the shape of the observed values. "
            "For correlated responses of the shape (steps, k), the variance has the shape (steps, k, k)."
        )
    return [
        observed,
        jnp.broadcast_to(mean, shape),
        variance if matrices else jnp.broadcast_to(variance, shape),
    ]


def _summed(term: Callable[[Any], jax.Array], rows: Any) -> jax.Array:
    short = len(jax.tree.leaves(rows)[0]) <= 64
    return total(term, rows) if short else jax.vmap(term)(rows).sum(axis=0)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class _Quasi(Problem):
    robust: bool = dataclasses.field(metadata={"static": True})

    domain = "finite, with no negative variance,"

    def rows(self, params: Params) -> int | None:
        return next(iter(_checked(self.fn(params, self.data))[0].shape), None)

    def _responses(self, params: FromFree, x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """D, y - mu, and the weight of each response."""
        slopes, residual, variance = _responses(lambda x: self.fn(params(x), self.data), x)
        drawn: Any = self.weighting.drawn(self.data)
        is_by_row = drawn is not None and len(drawn) == self.rows(params(x))
        drawn = jnp.repeat(drawn, len(residual) // len(drawn)) if is_by_row else 1
        return slopes, residual, _precision(variance) * drawn

    def equations(self, params: FromFree, x: jax.Array) -> jax.Array:
        return _summed(lambda row: row[0] * (row[1] * row[2]), self._responses(params, x))

    # The equations also vanish as N grows without limit. Newton steps can run that way; scoring does not.
    def _scoring(self, params: FromFree, x: jax.Array) -> jax.Array:
        slopes, _, weight = self._responses(params, x)
        if len(x) > _FEW:
            return -slopes.T @ (slopes * weight[:, None])
        return _summed(lambda row: -jnp.outer(row[0], row[0]) * row[1], (slopes, weight))

    def approach(self, space: Space) -> dict[str, Any]:
        return {"cheap": 2, "scoring": partial(self._scoring, space.params)}

    def search(self, space: Space) -> SearchResult:
        equations, scoring = (
            frozen(partial(f, space.params), space.start) for f in (self.equations, self._scoring)
        )
        return find_root(equations, scoring, jax.jacfwd, space)

    def covariance(self, params: FromFree, x: jax.Array, held: jax.Array) -> jax.Array:
        slopes, residual, weight = self._responses(params, x)
        slopes = jnp.where(held[None], 0, slopes)
        bread = inverse_gram(
            jnp.vstack([slopes * safe_sqrt(weight)[:, None], jnp.diag(held.astype(x.dtype))])
        )
        if not self.robust:
            return bread
        scores = (
            (slopes * (residual * weight)[:, None]).reshape(self.rows(params(x)) or 1, -1, len(x)).sum(axis=1)
        )
        return sandwich(bread, scores.T @ scores, self.weighting.units(self.data, len(scores)), held)


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class _QuasiEstimator(Builder):
    __name__ = "quasi_estimator"
    call = "moments(params, data)"
    weighs_rows = False

    def check(self, shapes: Any, parameters: int) -> None:
        with own_settings():
            jax.eval_shape(_checked, shapes)

    def problem(self, start: Params, **fields: Any) -> Problem:
        return _Quasi(**fields, robust=self.robust)

    def follows_rows(self, data: Any, weighting: Weighting) -> bool:
        # Sharing the animals among the cells again would assume the variance that the sandwich doubts.
        return not (self.robust and isinstance(data, Checked))


def quasi_estimator(
    moments: Moments,
    init: Init,
    *,
    size: OfParams | None = None,
    covariance: str = "model",
    fixed_rows: bool = False,
) -> Estimator:
    """Build an estimator from each step's mean and variance, given the steps before it.

    It solves sum D' V^-1 (y - mu) = 0, where D is the derivative of the mean in the parameters
    (Chao and Chang 1999, eq. 2.4). The covariance is the inverse of sum D' V^-1 D on the data.

    Args:
        moments: `moments(params, data) -> (observed, mean, variance)`, with a value for each step. For k
            correlated responses a step, the shapes are (steps, k) and for the variance (steps, k, k).
            A response with zero variance is skipped.
        init: The starting parameters, or `init(data)` that gives them: a dict, or any pytree. Wrap one in
            `positive`, `probability` or `above` to keep it in range.
        size: `size(params, data)` gives N, if that is not `params["N"]`. With neither, there is no N.
        covariance: `"model"`, or `"sandwich"`, which holds even if the variances are wrong. It needs many
            steps, and its bootstrap draws whole steps.
        fixed_rows: As `m_estimator` takes it.

    Returns:
        A pure function from data to an `Estimate`. Called on concrete data, it raises a `DataError` if the
        start is outside the model. Traced, it gives the status `NOT_CONVERGED`.
    """
    check_choice("covariance", covariance, COVARIANCES)
    return _QuasiEstimator(
        fn=moments, init=init, size=size, robust=covariance == "sandwich", fixed_rows=fixed_rows
    )
