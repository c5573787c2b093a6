"""Survival models with many groups, or a covariate for each of many animals."""

from functools import partial

import jax
import numpy as np
import pytest
import reference_survival as reference
from scipy.special import expit

import jaxcap as jc
from jaxcap.survival import model

pytestmark = [pytest.mark.xdist_group("large survival"), pytest.mark.slow]


def followed(rng, phi, occasions):
    born = rng.integers(0, occasions - 1, (len(phi), 1))
    age, lived = np.arange(occasions)[None] - born, rng.geometric(1 - phi)[:, None]
    return (age == 0) | ((age > 0) & (age < lived) & (rng.random(age.shape) < 0.6))


def colonies(groups, occasions):
    rng, colony = np.random.default_rng(0), np.arange(groups).repeat(200)
    caught = followed(rng, rng.uniform(0.5, 0.8, groups)[colony], occasions)
    covariates = {"colony": [f"c{i:03}" for i in colony], "sex": rng.choice(["f", "m"], len(colony))}
    return jc.Histories(caught, covariates=covariates)


@pytest.mark.parametrize(
    "estimator",
    [
        partial(jc.openpop.cjs, survival="~ sex * colony + colony * time", capture="~ colony"),
        pytest.param(
            partial(jc.openpop.popan, survival="~ colony", capture="~ colony", entry="~ colony * time"),
            marks=pytest.mark.exhaustive,
        ),
    ],
    ids=["cjs", "popan"],
)
def test_groups_fitted_apart_give_what_one_fit_gives(monkeypatch, estimator):
    together = estimator(data := colonies(3, 5))
    monkeypatch.setattr(model, "_FEW_COEFFICIENTS", 0)
    apart = estimator(data)
    assert (together.likelihood.apart, apart.likelihood.apart) == (None, "colony")
    close = partial(np.testing.assert_allclose, rtol=1e-5, atol=1e-7)
    for name in ("params", "se", "overall", "status"):
        jax.tree.map(close, getattr(apart, name), getattr(together, name))


def test_the_rates_that_are_not_named_follow_many_groups_apart():
    data = colonies(40, 7)
    fit = jc.fit(data, "cjs", survival="~ colony * time", chat=1)
    assert {x.formulas["capture"] for x in fit.ranked} == {"~ colony", "~ colony * time"}
    caught = data.is_caught[data.covariates["colony"] == 31]
    alone = reference.Model(jc.Histories(caught), "cjs", survival="~ time").searches(2)[0]
    assert fit.formulas["capture"] == "~ colony"
    found = [x["value"] for x in fit.ranked[0].predict(colony="c031")]
    np.testing.assert_allclose(
        [found, fit.ranked[0].params["survival[colony=c031]"][:-1]], [alone["survival"][:-1]] * 2, atol=2e-4
    )


def test_too_many_coefficients_to_fit_together_are_refused():
    with pytest.raises(jc.DataError, match="241 coefficients to fit together, and the limit is 200"):
        jc.fit(colonies(40, 7), "cjs", survival="~ colony * time", capture="~ 1")


@pytest.mark.parametrize("is_skewed", [False, True])
def test_a_covariate_of_many_animals_gives_the_exact_maximum(is_skewed):
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 0.8, 6000) if is_skewed else rng.normal(1, 1, 6000)
    caught = followed(rng, np.maximum(expit(2 - x * (1 if is_skewed else 0.4)), 1e-9), 6)
    estimate = jax.device_get(jc.openpop.cjs(jc.Histories(caught, covariates={"x": x}), "~ x", "~ x"))
    found = estimate.overall["coefficients"]
    beta = np.array([found[role][name] for role in ("capture", "survival") for name in ("intercept", "x")])

    def loglik(beta):
        p, phi = (expit(a + b * x)[:, None] for a, b in beta.reshape(2, 2))
        return reference.after_release(caught, np.zeros(len(x), bool), phi, p).sum()

    steps = 1e-3 * np.eye(4)
    slope = [(loglik(beta + h) - loglik(beta - h)) / 2e-3 for h in steps]
    curvature = [
        [
            loglik(beta + h + k) - loglik(beta + h - k) - loglik(beta - h + k) + loglik(beta - h - k)
            for h in steps
        ]
        for k in steps
    ]
    cov = np.linalg.inv(-np.array(curvature) / 4e-6)
    assert estimate.overall["loglik"] == pytest.approx(loglik(beta), abs=1e-5)
    np.testing.assert_allclose(cov @ slope, 0, atol=1e-5)
    np.testing.assert_allclose(estimate.overall["covariance"], cov, rtol=1e-3, atol=1e-7)
    np.testing.assert_allclose(estimate.N[1:], (1 / expit(beta[0] + beta[1] * x) @ caught)[1:], rtol=1e-7)
    assert estimate.seen == 6000
