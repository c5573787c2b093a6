"""Checks on the assumption that all animals are equally catchable."""

import jax
import jax.numpy as jnp

from jaxcap.core.estimate import Estimate
from jaxcap.core.special import ratio, safe_sqrt
from jaxcap.data.removals import Removals
from jaxcap.removal._coverage import Coverage
from jaxcap.removal._likelihood import goodness_of_fit

# Chao and Chang (1999, section 4) found equal catchability adequate at a true CV of 0.32, and not at
# 0.55. The estimated CV runs about a third low. `experiments/advice.py` measures the rule.
HIGH_CV = 0.3
CLEAR_Z = 1.28  # one-sided, at 10%


@jax.jit
def heterogeneity(data: Removals) -> tuple[jax.Array, jax.Array]:
    """The CV of catchability (2.18), and whether it is both high and more than chance gives.

    gamma^2 does not change with the scale of the catch, so its multinomial variance by the delta method
    is the one for independent Poisson catches. One is added to each, or a zero would look certain.
    """
    gamma_squared, slope = jax.value_and_grad(lambda u: Coverage.of(data._with_cells(u)).gamma_squared)(
        data.catch
    )
    z = ratio(gamma_squared, safe_sqrt(jnp.sum(slope**2 * (data.catch + 1))))
    cv = safe_sqrt(gamma_squared)
    return cv, (cv >= HIGH_CV) & (z > CLEAR_Z)


@jax.jit
def fit_test(estimate: Estimate, data: Removals) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Pearson's chi-square of a model with a likelihood, its degrees of freedom and its P-value."""
    assert estimate._likelihood is not None
    # Generalized removal spends k - 1 parameters on its free passes, and k itself is not one.
    spent = estimate.params["k"] + 1 if "k" in estimate.params else len(estimate.params)
    df = jnp.sum(data.effort > 0) - spent
    chi_square, P = goodness_of_fit(
        jnp.asarray(data.catch), estimate._likelihood.expected(estimate.params, data), df
    )
    return chi_square, df, P
