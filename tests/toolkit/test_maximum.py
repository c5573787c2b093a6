"""`ml_estimator` from poor starts, at limits and on ridges, and what it says when it fails."""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("maximum"), pytest.mark.slow]
TEXTBOOK = runpy.run_path(str(Path(__file__).parents[2] / "experiments/peers/textbook.py"))
CATCHES = np.array([[60.0, 25, 9], [45, 20, 8], [3, 0, 0]])


def moran(N, p):
    return jc.ml_estimator(
        TEXTBOOK["removal"], lambda d: {"N": jc.above(d.seen, N * d.seen), "p": jc.probability(p)}
    )


@pytest.mark.parametrize(
    "name", ["removal", "zero-truncated", pytest.param("Mtb", marks=pytest.mark.exhaustive)]
)
def test_a_textbooks_likelihood_gives_the_built_in_answer_from_starts_five_times_off(name):
    assert not TEXTBOOK["disagree"](*TEXTBOOK["both_fits"](name, 10_000)).any()


def test_a_plain_maximum_is_not_called_unbounded_nor_an_endless_rise_a_maximum():
    data = jc.Removals([88, 41, 23])
    assert jc.fit(data, moran(1.5, 0.1), bootstrap=0).N == pytest.approx(jc.removal.umle(data).N)
    rising = jc.fit(jc.Removals([5, 20, 70]), moran(2.0, 0.1), bootstrap=0)
    assert (rising.status, bool(rising.solver.ran_away["N"])) == (jc.Status.UNBOUNDED, True)
    assert rising.solver.point["N"] > 1e4
    assert "no end for N and p" in rising.notes[-1]


def test_an_n_with_no_limit_is_sought_over_the_number_seen():
    data = jc.Removals([[37, 42, 29], [218, 189, 156], [21, 7, 2], [5, 20, 70]])
    plain = jc.ml_estimator(TEXTBOOK["removal"], lambda d: {"N": 1.01 * d.seen, "p": jc.probability(0.9)})
    assert not TEXTBOOK["disagree"](plain(data), jc.removal.umle(data)).any()


def test_one_parameter_reaches_its_limit_while_the_others_are_estimated():
    def shared(q, c):
        return jc.removal.log_likelihood({"N": q["n"], "rate": q["rate"]}, jc.Removals(c))

    estimator = jc.ml_estimator(
        shared, lambda c: {"n": jc.above(c.sum(1), 2 * c.sum(1)), "rate": jc.probability(0.3)}
    )
    estimate = estimator(CATCHES)
    np.testing.assert_allclose(
        [*estimate.params["n"], estimate.params["rate"]], [99.14, 76.88, 3, 0.6158], 1e-4
    )
    assert (estimate.status, estimate.solver.at_limit["n"].tolist()) == (
        jc.Status.BOUNDARY,
        [False, False, True],
    )
    assert np.isnan(estimate.params_se["n"]).tolist() == [False, False, True]
    assert jc.fit(CATCHES, estimator, bootstrap=0).notes[0].startswith("The estimate of n 3 is at a limit")


def three_occasions(q, n):
    a, p, b = q["phi1"], q["p2"], q["last"] if "last" in q else q["phi2"] * q["p3"]
    return n * jnp.log(jnp.stack([a * p * b, a * p * (1 - b), a * (1 - p) * b, 1 - a * p - a * (1 - p) * b]))


def test_a_survival_of_one_loses_no_fit():
    cohorts = np.random.default_rng(0).multinomial(60, [0.285, 0.285, 0.19, 0.24], 500) * 1.0
    estimator = jc.ml_estimator(three_occasions, dict.fromkeys(["phi1", "p2", "last"], jc.probability(0.5)))
    found, (both, second, third, _) = jax.vmap(estimator)(cohorts), cohorts.T
    free = (both + second) * (both + third) / both / 60  # Cormack's closed form
    assert found.ok.all()
    assert 100 < np.sum(free > 1) < 400
    np.testing.assert_allclose(found.params["phi1"], np.minimum(free, 1), rtol=1e-5)
    assert (found.status[free > 1.0001] == jc.Status.BOUNDARY).all()
    np.testing.assert_allclose(found.params["p2"][free > 1], (both + second)[free > 1] / 60, rtol=1e-5)
    slopes = jax.grad(lambda n: estimator(n).params["p2"])(cohorts[np.argmax(free)])
    share = (both + second)[np.argmax(free)] / 60
    np.testing.assert_allclose(slopes, (np.array([1, 1, 0, 0]) - share) / 60, rtol=1e-4)


def test_a_spread_of_zero_is_a_limit_and_no_size_is_called_the_number_seen():
    def with_effect(q, d):
        scatter = jax.scipy.stats.norm.logpdf(jnp.array([0.3, -0.2, 0.1]), 0, jnp.sqrt(1 + q["sd"] ** 2))
        return jc.removal.log_likelihood({"N": q["N"], "rate": q["rate"]}, d) + scatter.sum()

    darters, start = jc.datasets.load("darters"), {"rate": jc.probability(0.1), "sd": jc.positive(1.0)}
    fit = jc.fit(darters, jc.ml_estimator(with_effect, start | {"N": jc.above(666, 1200.0)}), bootstrap=0)
    assert (fit.N, fit.params["sd"]) == (pytest.approx(jc.removal.umle(darters).N), 0)
    assert fit.status == jc.Status.BOUNDARY
    assert "sd is at a limit" in fit.notes[-1]
    assert not any("number seen" in note for note in fit.notes)


@pytest.mark.parametrize("x64", [True, False])
def test_two_parameters_that_sink_together_give_no_estimate(x64):
    """On a long tail the negative binomial tends to the log series, and its N to infinity."""

    def chance(k, q):
        shape, p = q["shape"], q["mean"] / (q["shape"] + q["mean"])
        orders = jax.scipy.special.gammaln(k + shape) - jax.scipy.special.gammaln(shape)
        return orders + k * jnp.log(p) + shape * jnp.log(1 - p)

    def seen(q, _):
        return -jnp.expm1(chance(0, q))

    start = dict.fromkeys(["mean", "shape"], jc.positive(1.0))
    estimator = jc.ml_estimator(
        lambda q, d: chance(np.arange(1, 8), q) - jnp.log(seen(q, d)), start, detection=seen
    )
    tails = np.random.default_rng(0).poisson([60, 3, 2, 2, 2, 3, 5], (1000, 7))
    with jax.enable_x64(x64):
        statuses = set(estimator(jc.Frequencies(tails)).status.tolist())
    # In float32 such a valley can be flat to rounding, which is a ridge.
    assert statuses - (set() if x64 else {jc.Status.NOT_IDENTIFIABLE}) == {jc.Status.UNBOUNDED}


def test_a_tiny_parameter_is_not_at_its_limit():
    rate = jc.ml_estimator(lambda q, t: jnp.log(q) - q * t, jc.positive(1.0))
    for scale in (1e-9, 1e12):
        estimate = rate(scale * np.array([1.0, 2, 3]))
        assert (estimate.status, estimate.params) == (
            jc.Status.OK,
            pytest.approx(0.5 / scale, rel=1e-9, abs=0),
        )


@pytest.mark.parametrize("x64", [True, False])
def test_a_ridge_is_named(x64):
    cohorts = np.random.default_rng(0).multinomial(300, [0.18, 0.24, 0.12, 0.46], 500) * 1.0
    start = dict.fromkeys(["phi1", "p2", "phi2", "p3"], jc.probability(0.5))
    estimator = jc.ml_estimator(three_occasions, start)
    with jax.enable_x64(x64):
        found = jax.vmap(estimator)(cohorts)
    assert set(found.status.tolist()) == {jc.Status.NOT_IDENTIFIABLE}
    assert {name: set(x.tolist()) for name, x in found.solver.ridge.items()} == {
        name: {name in ("phi2", "p3")} for name in start
    }


@pytest.mark.parametrize(
    "estimator",
    [
        jc.ml_estimator(lambda q, y: -((y - q["a"] * q["b"]) ** 2) - q["c"] ** 2, dict.fromkeys("abc", 1.3)),
        jc.quasi_estimator(
            lambda q, y: (y, q["a"] * q["b"] + q["c"] * y.cumsum(), 1.0), dict.fromkeys("abc", 1.3)
        ),
    ],
    ids=["ml", "quasi"],
)
def test_the_note_names_the_ridge(estimator):
    fit = jc.fit(CATCHES[0], estimator, bootstrap=0)
    assert fit.status == jc.Status.NOT_IDENTIFIABLE
    assert "combination of a and b can" in fit.notes[-1]


def test_a_start_on_a_saddle_is_left():
    estimate = jc.ml_estimator(lambda q, _: -((q[0] * q[1] - 2) ** 2) - (q[0] - q[1]) ** 2, np.zeros(2))(None)
    np.testing.assert_allclose(np.abs(estimate.params), [2**0.5] * 2)


def test_covariates_in_any_units_against_scipy():
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(300), rng.normal(size=(300, 2))]
    z, units = 1.0 * (rng.random(300) < special.expit(X @ [0.3, 1, -0.5])), np.array([1, 1e5, 1e-4])
    best = optimize.root(lambda b: X.T @ (z - special.expit(X @ b)), np.zeros(3), tol=1e-13).x
    logistic = jc.ml_estimator(lambda b, d: d[1] * (d[0] @ b) - jax.nn.softplus(d[0] @ b), np.zeros(3))
    np.testing.assert_allclose(logistic((X * units[None], z)).params, best / units, rtol=1e-7)
    assert logistic((X, 1.0 * (X[:, 1] > 0))).status == jc.Status.UNBOUNDED  # the classes are separate


def test_equations_with_steps_are_told_to_be_smooth():
    median = jc.m_estimator(lambda q, y: jnp.sign(y - q["m"]), {"m": 0.0})
    fit = jc.fit(np.arange(1.0, 10), median, bootstrap=0)
    assert (fit.status, "must be smooth" in fit.notes[-1]) == (jc.Status.NOT_CONVERGED, True)
    assert (fit.solver.residual, fit.solver.steps > 0) == (9, True)


def test_a_root_at_a_limit_is_an_estimate():
    share = jc.m_estimator(lambda q, y: y - q["p"], {"p": jc.probability(0.5)})
    found = jax.vmap(share)(np.array([[0.0, 0], [1, 1], [0, 1], [2, 2]]))
    np.testing.assert_array_equal(found.params["p"], [0, 1, 0.5, np.nan])
