"""Replicates that start from the estimate end where a fit of their own would."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from shortcuts import CASES, LIKELIHOOD, ON_ACCELERATOR, QUASI, REMOVALS, differences

import jaxcap as jc
from jaxcap.resampling import chunks, shortcuts

pytestmark = [pytest.mark.xdist_group("shortcuts"), pytest.mark.slow]
KEY = jax.random.key(0)
FEW = REMOVALS["few animals"]
QUICK = ("quasi_estimator", "ml_estimator", "m_estimator")


@pytest.fixture
def settled(monkeypatch):
    """For each chunk, the share of its replicates that needed no fit of their own."""
    shares, together = [], shortcuts.together

    def recording(*args):
        results, left = together(*args)
        shares.append(1 - np.mean(left))
        return results, left

    monkeypatch.setattr(shortcuts, "together", recording)
    return shares


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=() if x in QUICK else pytest.mark.exhaustive) for x in CASES if "gmm" not in x],
)
def test_the_shortcut_and_a_fit_from_scratch_agree_on_hard_data(name, settled):
    estimator, datasets = CASES[name]
    _, scratch, differ = differences(estimator, next(iter(datasets.values())), 2000)
    assert not differ.any()
    assert len(settled) == 1  # so the check on a sample did not have to set the shortcut aside
    assert 0.2 < settled[0] <= np.mean(scratch.status == jc.Status.OK)


@pytest.mark.parametrize("name", ["quasi_estimator", "ml_estimator", "mqle", "umle, unequal effort"])
def test_so_do_unrolled_replicates(name, settled, monkeypatch):
    monkeypatch.setattr(shortcuts, "_MANY", 0)
    estimator, datasets = (CASES | ON_ACCELERATOR)[name]
    monkeypatch.setenv("JAXCAP_LAYOUT", "cpu" if name in CASES else "accelerator")
    _, scratch, differ = differences(estimator, next(iter(datasets.values())), 2000)
    assert not differ.any()
    assert 0.2 < settled[0] <= np.mean(scratch.status == jc.Status.OK)


@pytest.mark.parametrize("traced", [False, True])
def test_a_sample_shows_when_a_fit_from_the_start_would_find_another_peak(traced):
    """Each Cauchy likelihood has a peak at both clumps. From the start, a fit finds the one nearer to it."""

    def loglik(params, y):
        return -jnp.log1p((y - params["centre"]) ** 2)

    estimator = jc.ml_estimator(loglik, lambda y: {"centre": y[0]})
    y = np.array([0.1, 0.3, -0.2, 0.2, 0, -0.1, 20.2, 19.9, 20.1, 20, 19.8, 20.3])
    run = partial(jc.bootstrap, estimator, key=KEY, replicates=500, scheme="conditional")
    centres = (jax.jit(run) if traced else run)(y).params["centre"]
    assert np.mean(centres > 10) == pytest.approx(0.5, abs=0.08)  # the chance that the first row is high


def test_no_layout_changes_a_replicate(monkeypatch):
    def run(data):
        boot = jc.bootstrap(QUASI, data, key=KEY, replicates=2000)
        return np.stack([boot.samples, boot.status])

    whole = run(FEW)
    np.testing.assert_allclose(
        jax.jit(lambda x: jc.bootstrap(QUASI, x, key=KEY).samples)(FEW), whole[0, :1000]
    )
    monkeypatch.setattr(shortcuts, "_A_FEW", 2000)  # the stragglers then go one by one
    np.testing.assert_allclose(run(FEW), whole, rtol=1e-8)
    monkeypatch.setattr(chunks, "_MOST_ON_CPU", 180)
    np.testing.assert_allclose(run(FEW), whole, rtol=1e-8)
    monkeypatch.setenv("JAXCAP_LAYOUT", "accelerator")
    np.testing.assert_allclose(run(FEW), whole, rtol=1e-8)


def test_a_sampler_of_the_users_takes_the_shortcut_too(settled):
    def poisson(key, data, estimate):
        return jc.Removals(jax.random.poisson(key, data.catch), data.effort)

    run = partial(jc.bootstrap, data=jc.Removals([90, 60, 35, 25]), key=KEY, scheme=poisson, replicates=300)
    np.testing.assert_allclose(run(LIKELIHOOD).samples, run(jc.removal.umle).samples, rtol=1e-8)
    assert settled[0] > 0.9


def test_a_small_bootstrap_builds_no_batch_of_safeguarded_fits(monkeypatch):
    monkeypatch.delattr(shortcuts, "_stragglers")
    darters = jc.datasets.load("darters")
    own, built_in = (jc.bootstrap(x, darters, key=KEY).samples for x in (QUASI, jc.removal.mqle))
    np.testing.assert_allclose(own, built_in, rtol=1e-8)


def test_the_gradient_is_that_of_the_fits_of_their_own():
    def spread(effort):
        data = jc.Removals([90, 60, 35, 25], effort)
        return jc.bootstrap(QUASI, data, key=KEY, replicates=100, scheme="conditional").se

    move = np.array([0, 1e-4, 0, 0])
    slope = (spread(1 + move) - spread(1 - move)) / 2e-4
    assert float(jax.grad(spread)(np.ones(4))[1]) == pytest.approx(float(slope), rel=1e-5)


def test_scoring_does_not_leap_past_a_root_near_a_limit():
    catches = jc.Removals([[34, 9, 1, 1], [38, 7, 2, 1], [29, 15, 2, 0], [33, 10, 0, 3], [34, 7, 5, 0]])
    own, built_in = CASES["quasi_estimator, in range"][0](catches), jc.removal.mqle(catches)
    np.testing.assert_array_equal(own.status, built_in.status)
    np.testing.assert_allclose(own.N, built_in.N, rtol=1e-8)


def test_a_number_that_varies_little_beside_its_size_is_found_as_closely():
    y = np.random.default_rng(0).standard_t(3, 25)
    huber = jc.m_estimator(lambda params, y: jnp.clip(y - params["m"], -1, 1), lambda y: {"m": y.mean()})
    near, far = (jc.bootstrap(huber, y + shift, key=KEY).params["m"] - shift for shift in (0, 1e7))
    np.testing.assert_allclose(far, near, atol=1e-6)


def test_a_poor_start_does_not_pass_for_a_variance_of_zero():
    def psi(params, y):
        return y - params["m"], (y - params["m"]) ** 2 - params["v"]

    y = 1e5 + np.random.default_rng(0).standard_t(3, 25)
    estimate = jc.m_estimator(psi, {"m": 1.1e5, "v": jc.positive(2 * y.var())})(y)
    assert not estimate.ok or float(estimate.params["v"]) == pytest.approx(y.var())


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize(
    "seen", [lambda r: -jnp.expm1(-r), lambda r: 1 - jnp.exp(-r)], ids=["exact", "cancels"]
)
def test_equations_that_vanish_only_by_rounding_have_no_root(seen, x64):
    """With no recapture the rate's root is 0, so N is infinite. With one, N is about D^2/2 + 2D/3."""

    def psi(params, _):
        return jnp.arange(1.0, 4) - params["rate"] / seen(params["rate"])

    estimator = jc.m_estimator(psi, {"rate": jc.positive(1.0)}, detection=lambda x, _: seen(x["rate"]))
    once, twice = np.append(np.arange(1.0, 200), 99), np.append(np.zeros(199), 1)
    with jax.enable_x64(x64):
        fits = estimator(jc.Frequencies(np.c_[once, twice, 0 * once]))
    np.testing.assert_array_equal(fits.status, np.where(twice, jc.Status.OK, jc.Status.UNBOUNDED))
    assert float(fits.N[-1]) == pytest.approx(100**2 / 2 + 200 / 3, rel=0.002)
