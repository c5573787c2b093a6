"""Tests between the models, and of their fit (Chao, Chu and Hsu 2000, section 3)."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp

from jaxcap.closed._estimators import MODELS
from jaxcap.closed._occasions import Occasions
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.numerics.chi_square import ModelTest, chi_square_test
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.special import chi_square_tail, ratio
from jaxcap.core.tracing.programs import program, public
from jaxcap.data import Histories, OccasionCounts
from jaxcap.data.convert import all_released, as_histories, as_occasion_counts
from jaxcap.data.histories import first_of

_FORMS = ("exact", "published")
_LEAST_COHORT = 20  # Otis et al. (1978) use the cohorts larger than this


@program("name", "method")
def _misfit(data: OccasionCounts, name: str, method: str) -> jax.Array:
    """-2 log L at the estimate, or its limit if that is infinite. Up to a constant that the models share."""
    if data.caught.ndim > 1:
        return jax.vmap(lambda member: _misfit(member, name, method))(data)
    model, occasions = MODELS[name], Occasions.of(data)
    x = model.search(method, occasions)
    value = model.deviance(x, occasions) if method == "cmle" else -2 * model.log_likelihood(x, occasions)
    return jnp.where(data.invalid, jnp.nan, value)


@program()
def _gain(null: jax.Array, alternative: jax.Array, df: jax.Array) -> ModelTest:
    return chi_square_test(jnp.maximum(null - alternative, 0), jnp.full_like(null, df))


def parameter_count(model: str, t: int) -> int:
    return 1 + (t if "t" in model else 1) + ("b" in model)


@public
def likelihood_ratio(
    data: Histories | OccasionCounts, null: str, alternative: str = "Mtb", *, method: str = "cmle"
) -> ModelTest:
    """The likelihood-ratio test of a model against a wider one.

    Args:
        data: The histories, or the numbers caught and unmarked.
        null: `"M0"`, `"Mt"` or `"Mb"`.
        alternative: A model that holds it: `"Mtb"`, or for M0 also `"Mt"` or `"Mb"`.
        method: `"cmle"` compares the likelihoods conditional on the animals seen. `"umle"` compares the
            full ones, as the paper does, and in a small study rejects far too often.

    Examples:
        >>> import jaxcap as jc
        >>> test = jc.closed.likelihood_ratio(jc.datasets.load("deer-mice"), "Mt", "Mtb", method="umle")
        >>> print(f"{test.statistic:.2f} on {test.df:.0f} d.f.")
        22.87 on 1 d.f.
    """
    check_choice("method", method, ("cmle", "umle"))
    for model in (null, alternative):
        check_choice("model", model, MODELS)
    if not set(null) - {"0"} < set(alternative) - {"0"}:
        raise DataError(f"{null} is not a special case of {alternative}, so their likelihoods give no test.")
    counts = as_occasion_counts(data, "A likelihood ratio")
    t = counts.caught.shape[-1]
    df = parameter_count(alternative, t) - parameter_count(null, t)
    return _gain(_misfit(counts, null, method), _misfit(counts, alternative, method), df)


@program("form")
def _leslie(data: Histories, form: str) -> ModelTest:
    if data.counts.ndim > 1:
        return jax.vmap(lambda member: _leslie(member, form))(data)
    counts = jnp.where(data.invalid, jnp.nan, as_floats(data.counts))
    first = first_of(jnp.asarray(data.is_caught))
    again = (data.is_caught & ~first).astype(counts.dtype)
    k = again.sum(axis=1)
    # A cohort is the G animals first caught on one occasion. It has a share pi recaptured on each later one.
    cohorts = partial(jnp.matmul, (first * counts[:, None]).T, precision="highest")
    G = cohorts(jnp.ones_like(k))
    pi = ratio(cohorts(again), G[:, None])
    v = pi * (1 - pi)
    sigma2 = v.sum(axis=1)
    used = ((_LEAST_COHORT if form == "published" else 2) < G) & (jnp.sum(v > 0, axis=1) >= 2)
    G, sigma2 = jnp.where(used, G, 3), jnp.where(used, sigma2, 1)

    def total(x: jax.Array) -> jax.Array:
        return jnp.where(used, x, 0).sum()

    test = chi_square_test(total((cohorts(k**2) - G * pi.sum(axis=1) ** 2) / sigma2), total(G - 1))
    if form == "published":
        return test

    # Given each occasion's recaptures, who was caught is a matter of chance. These are the exact moments.
    w = v / sigma2[:, None]
    w2, w3, tilt = jnp.sum(w**2, axis=1), jnp.sum(w**3, axis=1), w * (1 - 2 * pi)
    variance = total(2 * G**2 / (G - 1) * (1 - w2))
    two = 4 * G**3 / ((G - 1) * (G - 2) * sigma2) * (tilt.sum(axis=1) ** 2 - jnp.sum(tilt**2, axis=1))
    third = total(two + 8 * G**3 / (G - 1) ** 2 * (1 - 3 * w2 + 2 * w3))
    df = 8 / jnp.maximum(third / variance**1.5, 0.05) ** 2  # of the chi-square with that skewness
    P = chi_square_tail(df + (test.statistic - total(G)) * jnp.sqrt(2 * df / variance), df)
    return dataclasses.replace(test, P=P)


@public
def leslie_test(data: Histories, *, form: str = "exact") -> ModelTest:
    """Leslie's (1958) test that the marked animals are equally catchable: the fit of Mt, and of Mtb.

    Among the animals first caught on one occasion, it compares the spread of their numbers of recaptures
    with the binomial spread, and sums over those cohorts.

    Args:
        data: The histories.
        form: `"exact"` uses every cohort of three or more, and takes P from the statistic's exact first three
            moments. `"published"` uses the cohorts of over 20 and the chi-square distribution, as Otis et al.
            (1978) do, and rejects too seldom.
    """
    check_choice("form", form, _FORMS)
    return _leslie(
        all_released(as_histories(data, "Leslie's test"), "Leslie's test").without_covariates, form
    )


@public
def goodness_of_fit(data: Histories) -> ModelTest:
    """The paper's test of Mtb: the published `leslie_test` less the likelihood ratio of Mt to Mtb.

    A response to capture raises the ratio but not Leslie's statistic, so a strong one can hide any
    heterogeneity from this test. `leslie_test` alone is a valid test of Mtb, and the better one.

    Args:
        data: The histories.
    """
    leslie, response = leslie_test(data, form="published"), likelihood_ratio(data, "Mt", "Mtb", method="umle")
    return chi_square_test(
        jnp.maximum(leslie.statistic - response.statistic, 0), jnp.maximum(leslie.df - 1, 0)
    )
