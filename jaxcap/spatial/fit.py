"""The compiled part of a spatial fit: the maximum, and what each group gives there."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.numerics.linalg import invert, without_held
from jaxcap.core.solve.ridges import find_peak
from jaxcap.core.tracing.programs import program
from jaxcap.spatial.derivatives import derivatives
from jaxcap.spatial.likelihood import Form, Study, log_likelihood, over_groups, sums


class Fitted(NamedTuple):
    x: jax.Array
    loglik: jax.Array  # without its constant
    gradient: jax.Array
    information: jax.Array
    cov: jax.Array  # with the flat directions held
    held: jax.Array
    converged: jax.Array
    seen: jax.Array  # as `Sums.seen`
    seen_slopes: jax.Array


@program("form", "differentiable", effort="less")  # which is quicker to run too
def fit(study: Study, starts: jax.Array, most_steps: Any, form: Form, differentiable: bool) -> Fitted:
    """A start of NaN ends it at once."""

    def loglik(x: jax.Array) -> jax.Array:
        return log_likelihood(x, study, form)

    def seen_at(x: jax.Array) -> jax.Array:
        return over_groups(lambda group: sums(x, study, form, group).seen, study)

    options = {"most_steps": most_steps, "derivatives": lambda x: derivatives(x, study, form)}
    animals = study.groups.counts.sum()
    peak = find_peak(
        loglik, starts, jnp.where(animals > 0, animals, 1), differentiable, try_all=True, **options
    )
    information, value = peak.information, peak.value
    if differentiable:
        hessian, value = jax.jacfwd(lambda x: jax.value_and_grad(loglik)(x)[::-1], has_aux=True)(peak.x)
        information = -hessian
    cov = without_held(invert(without_held(information, peak.held, 1))[0], peak.held)
    slopes, seen = jax.jacfwd(lambda x: (seen_at(x),) * 2, has_aux=True)(peak.x)
    return Fitted(peak.x, value, peak.gradient, information, cov, peak.held, peak.converged, seen, slopes)
