"""From a log-likelihood to an `Estimate`: covariance, AIC, profile, and what its N runs along."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxcap as jc
from jaxcap.core.maximum import maximise
from jaxcap.core.numerics.special import safe_sqrt
from jaxcap.resampling.intervals import profile

pytestmark = [pytest.mark.xdist_group("likelihood path"), pytest.mark.slow]

MORAN = jc.ml_estimator(
    jc.removal.log_likelihood,
    lambda data: {"N": jc.above(data.seen, 2 * data.seen), "rate": jc.probability(0.1)},
)
COUNTS = np.array([[4.0, 9, 2], [6, 13, 4]])  # two visits to each of three sites


def by_scipy(catch):
    """Moran's log-likelihood at its maximum, and the profile limits. The rate has a closed form."""
    u = np.array(catch, float)
    D, left = u.sum(), u.sum() - np.cumsum(u)

    def at(N):
        misses = np.sum(N - D + left)
        p = D / (D + misses)
        orders = special.gammaln(N + 1) - special.gammaln(N - D + 1) - special.gammaln(u + 1).sum()
        return orders + D * np.log(p) + special.xlog1py(misses, -p)

    peak = optimize.minimize_scalar(lambda N: -at(N), bounds=(D, 50 * D), options={"xatol": 1e-9}).x
    cutoff = at(peak) - stats.chi2.ppf(0.95, 1) / 2
    limits = [
        optimize.brentq(lambda N: at(N) - cutoff, peak, end) if at(end) < cutoff else otherwise
        for end, otherwise in [(D, D), (1e6, np.inf)]
    ]
    return at(peak), limits


@pytest.mark.parametrize("catch", [[90, 60, 40], [30, 8, 2], [30, 3, 0], [12, 9, 7], [9000, 4000, 2100]])
def test_a_users_likelihood_gets_its_aic_and_profile(catch):
    data, (top, limits) = jc.Removals(catch), by_scipy(catch)
    estimate = MORAN(data)
    assert estimate.overall["parameters"] == 2
    assert estimate.overall["aic"] == pytest.approx(4 - 2 * top, abs=1e-5)
    np.testing.assert_allclose(profile(estimate, data, 0.95), limits, rtol=1e-5)


def test_fit_shows_them_and_a_failure_has_none():
    top, limits = by_scipy([90, 60, 40])
    fit = jc.fit(jc.Removals([90, 60, 40]), MORAN, bootstrap=0, interval="profile")
    np.testing.assert_allclose([fit.aic, *fit.ci], [4 - 2 * top, *limits], rtol=1e-5)
    assert fit.to_dict()["overall"]["loglik"] == pytest.approx(top)
    failed = jc.fit(jc.Removals([0, 0, 0]), MORAN, bootstrap=0, interval="profile")
    assert np.isnan([failed.aic, *failed.ci]).all()
    assert jc.removal.mqle(jc.Removals([90, 60, 40])).overall is None


def test_a_profile_keeps_no_tracer():
    def normal(weight):
        loglik = lambda params, y: -weight * (y - params["N"]) ** 2 / 2  # noqa: E731
        return jc.ml_estimator(loglik, {"N": 5.0})(COUNTS[0])

    assert not jax.eval_shape(normal, 1.0).likelihood.has_profile
    half = stats.norm.ppf(0.975) / math.sqrt(3)
    np.testing.assert_allclose(profile(normal(1.0), COUNTS[0], 0.95), [5 - half, 5 + half], rtol=1e-6)


@jax.jit
def by_site(counts):
    """Poisson counts of a tenth of each site's animals."""

    def loglik(theta, counts):
        return counts * theta["log_mean"][None] - jnp.exp(theta["log_mean"])[None]

    def report(theta):
        return {"N": 10 * jnp.exp(theta["log_mean"]), "mean": jnp.exp(theta["log_mean"])}

    estimate = maximise(loglik, {"log_mean": jnp.ones(3)}, counts, report=report, site=jnp.arange(3))
    return dataclasses.replace(estimate, seen=counts.max(axis=0), scheme="conditional")


def test_n_may_run_along_sites():
    estimate, mean = by_site(COUNTS), COUNTS.mean(axis=0)
    assert (estimate.extent, estimate.ok.tolist(), estimate.cov.shape) == ("site", [True] * 3, (3, 2, 2))
    np.testing.assert_allclose([estimate.N, estimate.se], [10 * mean, 10 * np.sqrt(mean / 2)])
    np.testing.assert_allclose(estimate.params_se["mean"], np.sqrt(mean / 2))
    np.testing.assert_allclose(jc.delta_method(lambda params: 2 * params["N"], estimate).se, 2 * estimate.se)
    # Resampling two visits gives one of them twice in half the replicates, so these are the limits.
    boot = jc.bootstrap(by_site, COUNTS, key=jax.random.key(0), replicates=200)
    np.testing.assert_allclose(boot.interval(), 10 * COUNTS.T)
    np.testing.assert_allclose(jc.fit(COUNTS, by_site, bootstrap=0).se, 10 * np.sqrt(mean / 2))


def test_an_estimate_says_what_its_n_is():
    one = jnp.ones(())
    by_hand = jc.Estimate(N=one, se=one, params={}, cov=one, seen=one, status=one)
    mean = jc.m_estimator(lambda params, y: y - params["mean"], {"mean": 0.0})
    estimates = [jax.eval_shape(mean, COUNTS[0]), by_hand, dataclasses.replace(by_hand, time=jnp.ones(1))]
    assert [estimate.extent for estimate in estimates] == ["none", "one", "time"]


def test_a_variance_that_rounds_to_zero_has_no_error():
    """Every animal was caught at first, so there are no recruits. Their variance is 0, give or take 1e-33."""
    later = np.arange(8)[:, None] >> np.arange(3)[None] & 1
    data = jc.Histories(np.c_[np.ones(8), later], [20, 11, 11, 13, 11, 13, 13, 20])
    assert jc.fit(data, "open.jolly_seber", bootstrap=0).params["recruits_se"][1] < 1e-6
    assert jax.hessian(safe_sqrt)(0.0) == 0
