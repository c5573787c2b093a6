import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("quasi"), pytest.mark.slow]
DARTERS = jc.datasets.load("darters")


def moments(params, data):
    left = params["N"] - (jnp.cumsum(data.catch) - data.catch)
    p = params["rate"] * data.effort
    return data.catch, left * p, left * p * (1 - p)


mine = jc.quasi_estimator(
    moments, init=lambda data: {"N": 1.5 * data.catch.sum(), "rate": 0.1 / data.effort.max()}
)


def test_five_lines_give_the_built_in_estimate_and_its_gradient():
    estimate = mine(DARTERS)
    assert f"{estimate.N:.4f} {estimate.se:.3f} {estimate.seen:.0f}" == "900.0946 50.805 666"
    ours, theirs = (jax.grad(lambda data, f=f: f(data).N)(DARTERS) for f in (jc.removal.mqle, mine))
    np.testing.assert_allclose(jax.tree.leaves(ours), jax.tree.leaves(theirs), rtol=1e-8)


def test_scoring_finds_every_root_and_invents_none():
    data = jc.Removals(*reference.simulate(np.random.default_rng(2), 2000, 7, equal_share=0.5))
    built_in, general = jc.removal.mqle(data), jax.vmap(mine)(data)
    found, unbounded = built_in.status == jc.Status.OK, built_in.status == jc.Status.UNBOUNDED
    np.testing.assert_allclose(general.N[found], built_in.N[found], rtol=1e-8)
    assert unbounded.sum() > 20
    assert np.isnan(general.N[unbounded]).all()


@pytest.mark.parametrize(
    ("catch", "status"),
    [
        ([30, 25, 70], "unbounded"),
        ([10, 10, 10], "unbounded"),
        ([0, 0, 0], "not_identifiable"),
        ([5, -1, 1], "invalid_data"),
    ],
)
def test_statuses(catch, status):
    estimate = mine(DARTERS.unchecked(catch=np.array(catch, float), effort=np.ones(3)))
    assert str(jc.Status(int(estimate.status))) == status
    assert np.isnan(estimate.N)


def test_parameters_that_enter_as_a_sum_get_no_standard_error():
    summed = jc.quasi_estimator(
        lambda p, data: moments({"N": p["N"], "rate": p["a"] + p["b"]}, data),
        lambda _: {"N": 999, "a": 0.1, "b": 0.05},
    )
    estimate = summed(DARTERS)
    assert estimate.status == jc.Status.NOT_IDENTIFIABLE
    assert np.isnan([estimate.N, estimate.se, *estimate.cov.ravel()]).all()


def test_size_carries_the_variance_to_another_parametrisation():
    logged = jc.quasi_estimator(
        lambda p, data: moments({"N": data.seen + jnp.exp(p["log_unseen"]), "rate": p["rate"]}, data),
        lambda _: {"log_unseen": 5.0, "rate": 0.1},
        size=lambda p, data: data.seen + jnp.exp(p["log_unseen"]),
    )
    estimate = logged(DARTERS)
    assert f"{estimate.N:.4f}" == "900.0946"
    # It reads the counts, so its variance is the multinomial's, by differences of N in each catch.
    u = np.asarray(DARTERS.catch, float)
    up, down = (jc.removal.mqle(jc.Removals(u[None] + h * np.eye(7))).N for h in (1e-3, -1e-3))
    slopes = np.asarray(up - down) / 2e-3
    assert estimate.se**2 == pytest.approx(u @ slopes**2 - (u @ slopes) ** 2 / 900.0946, rel=1e-5)


def test_a_failure_spoils_no_gradient_of_a_closed_over_value():
    def total(boost, catches):
        estimator = jc.quasi_estimator(
            lambda p, data: moments(p, jc.Removals(data.catch, data.effort * jnp.array([boost, 1, 1]))),
            lambda data: {"N": 1.5 * data.seen, "rate": 0.1},
        )
        estimate = jax.vmap(estimator)(jc.Removals(catches))
        return jnp.where(estimate.ok, estimate.N, 0).sum()

    slope = jax.grad(total)(1.0, np.array([[38, 26, 12], [30, 25, 70], [0, 0, 0]]))
    up, down = (reference.solutions([38, 26, 12], [1 + h, 1, 1], "mqle")[0] for h in (1e-5, -1e-5))
    assert float(slope) == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_it_fits_and_bootstraps_like_a_built_in():
    ours, theirs = jc.fit(DARTERS, "mqle"), jc.fit(DARTERS, mine)
    np.testing.assert_allclose(theirs.samples, ours.samples, rtol=1e-9)
    assert theirs.ci == ours.ci


@pytest.mark.parametrize(
    ("fn", "start", "message"),
    [
        (lambda p, d: (d.catch, p["N"]), {"N": 1.0}, "three values"),
        (lambda p, d: (d.catch, p["N"] * jnp.ones(3), 1), {"N": 1.0}, "shapes"),
        (
            moments,
            {"N": 600.0, "rate": 0.1},
            "moments.* is not finite, with no negative variance, at .*'N': 600",
        ),
        (moments, {"N": np.ones(7), "rate": 0.1}, "N must be one number"),
        (moments, {"N": "many"}, "must return, a dict of numbers"),
    ],
)
def test_mistakes_are_explained(fn, start, message):
    with pytest.raises(ValueError, match=message):
        jc.quasi_estimator(fn, lambda _: start)(DARTERS)


def test_mtb_on_the_deer_mice():
    def mtb(params, data):
        M = jnp.cumsum(data.unmarked) - data.unmarked
        trials, p = jnp.c_[params["N"] - M, M], jnp.c_[params["p"], params["phi"] * params["p"]]
        return jnp.c_[data.unmarked, data.caught - data.unmarked], trials * p, trials * p * (1 - p)

    start = {"N": 150.0, "p": np.full(5, 0.2), "phi": 2.0}
    assert f"{jc.quasi_estimator(mtb, start)(jc.datasets.load('deer-mice')).N:.3f}" == "151.952"


def test_correlated_responses_give_generalised_least_squares():
    rng = np.random.default_rng(0)
    X, y, root = rng.normal(size=(9, 3, 2)), rng.normal(size=(9, 3)), rng.normal(size=(9, 3, 3))
    root[:4, 2], X[:4, 2], y[:4, 2] = (
        x[:4, :2].sum(axis=1) for x in (root, X, y)
    )  # a response that adds nothing
    V = root @ root.transpose(0, 2, 1)
    estimate = jc.quasi_estimator(lambda b, _: (y, X @ b, V), np.zeros(2))(None)
    weighted = X.transpose(0, 2, 1) @ np.linalg.pinv(V, rcond=1e-10)
    cov = np.linalg.inv(np.sum(weighted @ X, axis=0))
    np.testing.assert_allclose(estimate.cov, cov, rtol=1e-8)
    np.testing.assert_allclose(estimate.params, cov @ np.einsum("sij,sj->i", weighted, y), rtol=1e-8)


def test_a_size_kept_above_the_number_seen_can_reach_it():
    bounded = jc.quasi_estimator(
        moments, lambda d: {"N": jc.above(d.seen, 1.5 * d.seen), "rate": jc.probability(0.2)}
    )
    estimates = bounded(jc.Removals([[38, 26, 12], [6, 3, 0], [2, 1, 0], [30, 25, 70]]))
    np.testing.assert_allclose(estimates.N, [94.3987, 9, 3, np.nan], atol=1e-4)
    assert estimates.status.tolist() == [jc.Status.OK, *[jc.Status.BOUNDARY] * 2, jc.Status.UNBOUNDED]
