"""The profiled search against a slow one, and against the general solver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from scipy.optimize import minimize_scalar
from scipy.special import digamma
from scipy.stats import chi2

import jaxcap as jc
from jaxcap.core.numerics.special import exp_digamma_excess

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("method", "link"),
    [
        pytest.param(
            method, link, marks=[pytest.mark.exhaustive] * (method != "mqle" and link != "multiplicative")
        )
        for method in ("mqle", "cmle", "umle")
        for link in ("multiplicative", "poisson", "logistic")
    ],
)
def test_simulated_sets_converge_and_agree_with_a_slow_search(method, link):
    sets, sample = (1000, 10) if link == "logistic" else (20_000, 40)
    """`experiments/peers/convergence.py` runs the logistic link on as many sets as the others."""
    rng = np.random.default_rng(1)
    catch, effort = reference.simulate(rng, sets, 7, equal_share=0 if link == "logistic" else 0.5)
    estimate = getattr(jc.removal, method)(jc.Removals(catch, effort), link=link)
    status = np.asarray(estimate.status)
    assert not np.any(status == jc.Status.NOT_CONVERGED)
    assert np.isfinite(estimate.se[estimate.ok]).all()
    for outcome, count in [
        (jc.Status.OK, sample),
        (jc.Status.BOUNDARY, sample // 5),
        (jc.Status.UNBOUNDED, sample // 5),
    ]:
        for i in rng.choice(np.flatnonzero(status == outcome), count):
            assert reference.agrees(float(estimate.N[i]), catch[i], effort[i], method, link), (
                catch[i],
                effort[i],
            )


CATCH, EFFORT = np.array([190.0, 105, 110, 71, 80, 41, 44]), np.array([1.1, 0.9, 1.2, 1.0, 1.3, 0.8, 1.05])
LINKS = {
    "multiplicative": (lambda b, e: b["rate"] * e, {"rate": 0.2}),
    "poisson": (lambda b, e: 1 - jnp.exp(-b["rate"] * e), {"rate": 0.2}),
    "logistic": (
        lambda b, e: jax.nn.sigmoid(b["intercept"] + b["slope"] * e),
        {"intercept": -2.0, "slope": 0.7},
    ),
}


@pytest.mark.parametrize("link", LINKS)
def test_profiling_agrees_with_the_general_route(link):
    chance, start = LINKS[link]

    def moments(params, data):
        left, p = params["N"] - (jnp.cumsum(data.catch) - data.catch), chance(params, data.effort)
        return data.catch, left * p, left * p * (1 - p)

    general = jc.quasi_estimator(moments, lambda data: {"N": 1.5 * data.seen, **start})
    built_in = jc.removal.mqle(jc.Removals(CATCH, EFFORT), link=link)
    for name, value in general(jc.Removals(CATCH, EFFORT)).params.items():
        np.testing.assert_allclose(built_in.params[name], value, rtol=1e-9)

    # On catches equal to their expectations, the information on the data is the expected one (2.7).
    p = chance(built_in.params, EFFORT)
    expected = built_in.N * p * jnp.cumprod(1 - p) / (1 - p)
    np.testing.assert_allclose(built_in.cov, general(jc.Removals(expected, EFFORT)).cov, rtol=1e-7)


def test_the_logistic_link_takes_the_root_that_fits():
    catch, effort = [18098, 6583, 2727, 1296], [1, 0.74, 0.49, 0.31]
    roots = reference.solutions(catch, effort, "umle", "logistic")
    assert len(roots) > 1
    best = max(roots, key=lambda N: reference.profile_log_likelihood(N, catch, effort, "logistic"))
    assert float(jc.removal.umle(jc.Removals(catch, effort), link="logistic").N) == pytest.approx(best)


@pytest.mark.parametrize("link", LINKS)
def test_profile_limits_are_where_the_likelihood_ratio_test_rejects(link):
    fit = jc.fit(jc.Removals(CATCH, EFFORT), "mqle", link=link, bootstrap=0, interval="profile", level=0.9)

    def loss(N):
        return -reference.profile_log_likelihood(N, CATCH, EFFORT, link)

    least = minimize_scalar(loss, bounds=fit.ci).fun
    assert [2 * (loss(N) - least) for N in fit.ci] == pytest.approx([chi2.ppf(0.9, 1)] * 2, abs=1e-6)


@pytest.mark.parametrize("link", ["multiplicative", pytest.param("poisson", marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("method", ["mqle", "umle"])
def test_gradients_on_the_boundary(method, link):
    def outputs(catch):
        estimate = getattr(jc.removal, method)(jc.Removals(catch), link=link)
        return estimate.N, estimate.se, estimate.params["rate"]

    slopes = jax.jit(jax.jacrev(outputs))
    for catch in ([6.0, 3, 0], [9.0, 0, 0]):
        N, se, rate = slopes(np.array(catch))
        np.testing.assert_allclose(N, 1)
        assert np.isfinite([se, rate]).all()
    if link == "multiplicative":  # at N = D the rate is D / (u1 + 2 u2 + 3 u3)
        np.testing.assert_allclose(slopes(np.array([6.0, 3, 0]))[2][:2], [3 / 144, -6 / 144])


def test_a_hessian_inside_lax_map():
    """With two passes N = u1^2 / (u1 - u2), whose second derivative in u2 is 2 u1^2 / (u1 - u2)^3."""

    def total(u2):
        return jax.lax.map(lambda u1: jc.removal.cmle(jc.Removals([u1, u2])).N, jnp.array([30.0, 20.0])).sum()

    np.testing.assert_allclose(jax.hessian(total)(10.0), 2 * 900 / 8000 + 2 * 400 / 1000)


def test_exp_digamma_excess():
    x = np.array([0, 1e-9, 0.3, 1, 5.5, 9.999, 10, 30, 1000])
    np.testing.assert_allclose(exp_digamma_excess(x), np.exp(digamma(x + 1)) - x - 0.5, atol=2e-11)
