"""The builder for a user's log-likelihood, and the profile of its N."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.builders.builder import (
    COVARIANCES,
    Amount,
    Builder,
    Column,
    Init,
    OfParams,
    differentiable,
    shapes_of,
    takes,
)
from jaxcap.builders.prepared import PreparedProblem, Start
from jaxcap.core.columns import as_pytree
from jaxcap.core.contracts import Checked, row_counts_of
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimate, Estimator, Likelihood, Params
from jaxcap.core.maximum import Maximum
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.special import count_log, log_falling
from jaxcap.core.profile import limits_by_marching
from jaxcap.core.size import TheParameterN
from jaxcap.core.solve.bounded_maxima import find_maximum
from jaxcap.core.solve.constraints import Bounded, Fixed, Space
from jaxcap.core.totals import HorvitzThompson, of_who_was_seen
from jaxcap.core.tracing.derivatives import frozen
from jaxcap.core.tracing.precision import in_double
from jaxcap.core.tracing.programs import program
from jaxcap.core.tracing.settings import is_traced
from jaxcap.core.tracing.sharding import varying_like
from jaxcap.core.weighting import Weighting


def _of_the_count(problem: Maximum, size: HorvitzThompson, params: Params, N: jax.Array) -> jax.Array:
    """What the likelihood of the animals seen lacks: the log chance that a total of N gave just those."""
    seen = size.rows_seen(problem, params)
    if size.has_amount:  # which is no count, so its total is taken to be normal
        return -((N - size.value(problem, params)) ** 2) / (2 * jnp.sum(seen.counts * seen.spread[0] ** 2))
    D, chance = seen.counts.sum(), size.fn(params, problem.data)  # type: ignore[misc]
    if jnp.ndim(chance):
        return log_falling(N - D, D) + of_who_was_seen(seen.counts, seen.chance, N - D)[0]
    return log_falling(N - D, D) + D * jnp.log(chance) + count_log(N - D, 1 - chance)


@program()
def _profile(
    prepared: PreparedProblem, params: Params, N: jax.Array, top: Any, level: ArrayLike
) -> jax.Array:
    """NaN unless the likelihood is still the one whose maximum was `top`: a value and its rounding."""
    prepared, params, N = jax.lax.stop_gradient((prepared, prepared.size.without_totals(params), N))
    space, size = Space(varying_like(prepared.space.init, lambda: N)), prepared.size
    problem: Any = prepared.problem
    x, seen = space.free(params), size.seen(problem, params).astype(N.dtype)
    value = problem.unpenalised(params)
    value = jnp.where(jnp.isfinite(value), value, problem.unpenalised(space.params(x)))
    unchanged = jnp.abs(value - top[0]) <= 1e-3 + top[1] * jnp.abs(top[0])

    def at(N: jax.Array, x: jax.Array) -> jax.Array:
        theta = space.params(x)
        if isinstance(size, HorvitzThompson):
            return problem.total(theta) + _of_the_count(problem, size, theta, N)
        return problem.total(theta | {"N": N})

    least, unit = seen, jnp.ones_like(N)
    if not isinstance(size, HorvitzThompson):
        least = jnp.fmax(jnp.fmax(space.params(jnp.full_like(x, -jnp.inf))["N"], 0), seen)
    elif size.has_amount:
        unit = seen / size.rows_seen(problem, params).counts.sum()
    else:  # the whole likelihood peaks a little under this N
        whole, start = Space((Bounded(N + 1, seen), space.init)), jnp.append(jnp.log(N + 1 - seen), x)
        peak = find_maximum(frozen(lambda z: at(seen + jnp.exp(z[0]), z[1:]), start), whole, start).x
        N, x = seen + jnp.exp(peak[0]), peak[1:]
    limits = limits_by_marching(
        lambda n, y: at(n * unit, y * space.scale), N / unit, x / space.scale, least / unit, level
    )
    return jnp.where(unchanged, limits * unit, jnp.nan)


def _shapes(data: Any) -> Any:
    leaves, structure = jax.tree.flatten(data)
    return structure, list(map(np.shape, leaves))


@dataclasses.dataclass(frozen=True)
class _UsersLikelihood(Likelihood):
    """It is static data, so it equals another of its kind: else each new lambda would compile again."""

    label: str | None
    profiled: bool
    estimator: Any = dataclasses.field(default=None, compare=False)
    shapes: Any = dataclasses.field(default=None, compare=False)  # of the data that it was fitted to

    def __reduce__(self) -> tuple[Any, ...]:  # without the user's functions, which may be lambdas
        return _UsersLikelihood, (self.label, False)

    @property
    def aic_group(self) -> str | None:
        return self.label

    @property
    def has_profile(self) -> bool:
        return self.profiled

    def profile_of(self, estimate: Estimate, data: Any, level: ArrayLike) -> jax.Array:
        if not self.profiled or estimate.overall is None:
            return self.profile_interval(estimate.params, data, level)
        if _shapes(data := as_pytree(data)) != self.shapes:  # a function of the user's stands in between
            return jnp.full(2, jnp.nan, estimate.N.dtype)
        top = estimate.overall["loglik"], float(tolerance.amplified_rounding(estimate.N))

        def limits(data: Any, *found: Any) -> jax.Array:
            return _profile(self.estimator.padded(self.estimator.prepare(data)), *found)

        return in_double(limits, data, estimate.params, estimate.N, top, level)


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class _MlEstimator(Builder):
    penalty: OfParams | None
    label: str | None

    __name__ = "ml_estimator"
    call = "loglik(params, data)"

    def check(self, shapes: Any, parameters: int) -> None:
        if not hasattr(shapes, "dtype"):
            raise DataError(f"{self.call} must return a JAX number or array; got {type(shapes).__name__}.")

    def problem(self, start: Params, **fields: Any) -> Maximum:
        penalty = self.penalty and differentiable(self.penalty, start, fields["data"])
        return Maximum(**fields, robust=self.robust, penalty=penalty)

    def follows_rows(self, data: Any, weighting: Weighting) -> bool:
        # Sharing the animals among the passes again would assume the variance that the sandwich doubts.
        doubts = (
            self.robust and isinstance(data, Checked) and row_counts_of(data) is None and not self.detection
        )
        return super().follows_rows(data, weighting) and not doubts

    def likelihood(self, prepared: PreparedProblem) -> Likelihood:
        init, size = prepared.init, prepared.size
        start = shapes_of(init.fn, prepared.problem.data) if isinstance(init, Start) else init
        has_free_n = isinstance(size.fn, TheParameterN) and not isinstance(start["N"], Fixed)
        # A tracer that the functions close over would be dead by the time that a profile is asked for.
        is_closed = not is_traced((dataclasses.replace(prepared.problem, data=None), init, size))
        if self.robust or not is_closed or not (has_free_n or isinstance(size, HorvitzThompson)):
            return _UsersLikelihood(self.label, False)
        return _UsersLikelihood(self.label, True, self, _shapes(prepared.problem.data))


def ml_estimator(
    loglik: OfParams,
    init: Init,
    *,
    size: OfParams | None = None,
    detection: OfParams | None = None,
    amount: Amount = None,
    weights: Column = None,
    counts: Column | bool = None,
    clusters: Column = None,
    fixed_rows: bool = False,
    penalty: Callable[..., Any] | None = None,
    covariance: str | None = None,
    likelihood_of: str | None = None,
) -> Estimator:
    """Build an estimator from a log-likelihood. The covariance is the inverse of the observed information.

    It climbs by Newton's method within a radius of trust, and any parameter may end at a limit of its range.

    Args:
        loglik: `loglik(params, data)` gives the log-likelihood, or an array of terms that add up to it.
            For `Histories` or `Frequencies`, a row's term is one animal's.
        init: The starting parameters, or `init(data)` that gives them: a dict, or any pytree. Wrap one in
            `positive`, `probability` or `above` to keep it in range.
        size: `size(params, data)` gives N, if that is not `params["N"]`. With neither, there is no N.
        detection: `detection(params, data)` gives an animal's chance of being seen: one for all, or one for
            each row. N is then Horvitz and Thompson's sum of 1/chance, with its whole variance. A row of
            plain data is one animal.
        amount: As `m_estimator` takes it.
        weights: Likewise. They multiply each row's term.
        counts: Likewise.
        clusters: Likewise.
        fixed_rows: Likewise.
        penalty: `penalty(params)`, or `penalty(params, data)`, is taken once from the log-likelihood.
            `loglik` in the result leaves it out, and AIC counts the effective number of parameters.
        covariance: `"model"`, or `"sandwich"`, which holds even if the model's variances are wrong. It needs
            a term for each independent unit. With weights or clusters it is the sandwich, and else the
            model's.
        likelihood_of: What the likelihood is of, in your own words. `compare` ranks the estimators that share
            these words by AIC, so they must keep the same constant terms.

    Returns:
        A pure function from data to an `Estimate`, whose `overall` has `loglik`, `parameters` and `aic`.
        If `N` is a parameter or comes from `detection`, the model's covariance has a profile interval too.

    Examples:
        >>> import jaxcap as jc
        >>> start = lambda data: {"N": jc.above(data.seen, 2 * data.seen), "rate": jc.probability(0.1)}
        >>> moran = jc.ml_estimator(jc.removal.log_likelihood, start)
        >>> print(f"{moran(jc.Removals([90, 60, 40])).N:.2f}")
        265.26
    """
    is_design = weights is not None or clusters is not None
    check_choice("covariance", covariance := covariance or COVARIANCES[is_design], COVARIANCES)
    if is_design and covariance == "model":
        raise DataError(
            "With weights= or clusters= the covariance is the sandwich. If a weight is a number of units "
            "that share the row, give it as counts=."
        )
    if penalty is not None and not callable(penalty):
        raise DataError(f"penalty must be a function of the parameters; got {penalty!r:.60}.")
    of_both = penalty if penalty is None or takes(penalty, 2) else lambda params, _: penalty(params)
    if likelihood_of is not None and not (isinstance(likelihood_of, str) and likelihood_of):
        raise DataError(
            f'likelihood_of must be some words, such as "the catches"; got {likelihood_of!r:.60}.'
        )
    columns: Any = {"amount": amount, "weights": weights, "counts": counts, "clusters": clusters}
    options: Any = {"fixed_rows": fixed_rows, "penalty": of_both, "robust": covariance == "sandwich"}
    return _MlEstimator(
        fn=loglik, init=init, size=size, detection=detection, label=likelihood_of, **columns | options
    )
