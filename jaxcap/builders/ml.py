"""The builder for a user's log-likelihood, and the profile of its N."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.builders.builder import (
    COVARIANCES,
    Builder,
    Form,
    Init,
    OfParams,
    PreparedProblem,
    Units,
    each_row,
)
from jaxcap.core.columns import as_pytree
from jaxcap.core.contracts import Checked, row_counts_of
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimate, Estimator, Likelihood, Params
from jaxcap.core.maximum import Maximum
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.special import count_log, log_falling
from jaxcap.core.profile import limits_by_marching
from jaxcap.core.size import HorvitzThompson
from jaxcap.core.solve.bounded_maxima import find_maximum
from jaxcap.core.solve.constraints import Bounded, Space
from jaxcap.core.tracing.derivatives import frozen
from jaxcap.core.tracing.programs import program
from jaxcap.core.tracing.settings import is_traced
from jaxcap.core.tracing.sharding import varying_like


@program()
def _profile(
    prepared: PreparedProblem, params: Params, N: jax.Array, top: jax.Array, level: ArrayLike
) -> jax.Array:
    """NaN unless the likelihood is still the one whose maximum was `top`."""
    prepared, params, N = jax.lax.stop_gradient((prepared, params, N))
    space, size = Space(varying_like(prepared.space.init, lambda: N)), prepared.size
    problem: Any = prepared.problem.prepared(space)
    x, seen = space.free(params), size.seen(problem, params).astype(N.dtype)
    value = problem.total(params)
    value = jnp.where(jnp.isfinite(value), value, problem.total(space.params(x)))
    unchanged = jnp.abs(value - top) <= 1e-3 + tolerance.amplified_rounding(top) * jnp.abs(top)

    def at(N: jax.Array, x: jax.Array) -> jax.Array:
        theta = space.params(x)
        if not isinstance(size, HorvitzThompson):
            return problem.total(theta | {"N": N})
        chance = size.fn(theta, problem.data)  # type: ignore[misc]
        of_the_count = log_falling(N - seen, seen) + seen * jnp.log(chance) + count_log(N - seen, 1 - chance)
        return problem.total(theta) + of_the_count

    if isinstance(size, HorvitzThompson):  # the whole likelihood peaks a little under this N
        least, whole = seen, Space((Bounded(N + 1, seen), space.init))
        start = jnp.append(whole.start[0], x)
        peak = find_maximum(frozen(lambda z: at(seen + jnp.exp(z[0]), z[1:]), start), whole, start).x
        N, x = seen + jnp.exp(peak[0]), peak[1:]
    else:
        least = jnp.fmax(jnp.fmax(space.params(jnp.full_like(x, -jnp.inf))["N"], 0), seen)
    limits = limits_by_marching(lambda N, y: at(N, y * space.scale), N, x / space.scale, least, level)
    return jnp.where(unchanged, limits, jnp.nan)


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
        return _profile(
            self.estimator.prepare(data), estimate.params, estimate.N, estimate.overall["loglik"], level
        )


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class _MlEstimator(Builder):
    robust: bool
    label: str | None

    __name__ = "ml_estimator"

    def problem(self, fn: OfParams, data: Any, repeats: jax.Array | None) -> Maximum:
        return Maximum(fn=fn, data=data, repeats=repeats, robust=self.robust)

    def units(self, data: Any, form: Form) -> Units | None:
        # Sharing the animals among the passes again would assume the variance that the sandwich doubts.
        if self.robust and isinstance(data, Checked) and row_counts_of(data) is None and not self.detection:
            return partial(each_row, form.rows)
        return super().units(data, form)

    def likelihood(self, prepared: PreparedProblem, form: Form) -> Likelihood:
        # A tracer that the functions close over would be dead by the time that a profile is asked for.
        if (
            self.robust
            or not form.can_profile
            or is_traced((prepared.problem.fn, prepared.init, prepared.size))
        ):
            return _UsersLikelihood(self.label, False)
        return _UsersLikelihood(self.label, True, self, _shapes(prepared.problem.data))


def ml_estimator(
    loglik: OfParams,
    init: Init,
    *,
    size: OfParams | None = None,
    detection: OfParams | None = None,
    covariance: str = "model",
    likelihood_of: str | None = None,
) -> Estimator:
    """Build an estimator from a log-likelihood. The covariance is the inverse of the observed information.

    It climbs by Newton's method within a radius of trust, and any parameter may end at a limit of its range.

    Args:
        loglik: `loglik(params, data)` gives the log-likelihood, or an array of terms that add up to it.
            For `Histories` or `Frequencies`, a row's term that leaves out its count is one animal's.
        init: The starting parameters, or `init(data)` that gives them: a dict, or any pytree. Wrap one in
            `positive`, `probability` or `above` to keep it in range.
        size: `size(params, data)` gives N, if that is not `params["N"]`. With neither, there is no N.
        detection: `detection(params, data)` gives an animal's chance of being seen: one for all, or one for
            each row. N is then Horvitz and Thompson's sum of 1/chance, with its whole variance. A row of
            plain data is one animal.
        covariance: `"model"`, or `"sandwich"`, which holds even if the model's variances are wrong. It needs
            a term for each independent unit.
        likelihood_of: What the likelihood is of, in your own words. `compare` ranks the estimators that share
            these words by AIC, so they must keep the same constant terms.

    Returns:
        A pure function from data to an `Estimate`, whose `overall` has `loglik`, `parameters` and `aic`.
        If `N` is a parameter, or `detection` gives one chance for all, it has a profile interval too.

    Examples:
        >>> import jaxcap as jc
        >>> start = lambda data: {"N": jc.above(data.seen, 2 * data.seen), "rate": jc.probability(0.1)}
        >>> moran = jc.ml_estimator(jc.removal.log_likelihood, start)
        >>> print(f"{moran(jc.Removals([90, 60, 40])).N:.2f}")
        265.26
    """
    check_choice("covariance", covariance, COVARIANCES)
    if likelihood_of is not None and not (isinstance(likelihood_of, str) and likelihood_of):
        raise DataError(
            f'likelihood_of must be some words, such as "the catches"; got {likelihood_of!r:.60}.'
        )
    robust = covariance == "sandwich"
    return _MlEstimator(
        fn=loglik, init=init, size=size, detection=detection, robust=robust, label=likelihood_of
    )
