"""`m_estimator`, `ml_estimator`, the ranges and the delta method, against peers and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from delicatessen import MEstimator
from delicatessen.estimating_equations import ee_mean_variance, ee_regression

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("builders"), pytest.mark.slow]
RNG, KEY = np.random.default_rng(0), jax.random.key(0)
X = np.c_[np.ones(200), RNG.normal(size=(200, 2))]
Y, Z = RNG.gamma(3, size=200), 1.0 * (RNG.random(200) < 1 / (1 + np.exp(-X @ [0.3, 1, -0.5])))
W, CLUSTERS = RNG.uniform(0.5, 2, 200), 7 * RNG.integers(0, 25, 200)


def logistic(params, data):
    return data["X"] * (data["z"] - jax.nn.sigmoid(data["X"] @ params["beta"]))[:, None]


def mean(params, y):
    return y - params["mean"]


@pytest.mark.parametrize(
    ("psi", "init", "options", "theirs"),
    [
        (
            lambda p, d: (d["y"] - p["mean"], (d["y"] - p["mean"]) ** 2 - p["variance"]),
            {"mean": 0.0, "variance": jc.positive(1.0)},
            {},
            lambda theta: ee_mean_variance(theta, Y),
        ),
        (logistic, {"beta": np.zeros(3)}, {}, lambda theta: ee_regression(theta, X, Z, "logistic")),
        (
            logistic,
            {"beta": np.zeros(3)},
            {"weights": W},
            lambda theta: ee_regression(theta, X, Z, "logistic", weights=W),
        ),
        (
            lambda p, d: jnp.c_[d["y"] - p[0], d["z"] - p[1], jnp.full(200, p[0] - p[2] * p[1])],
            np.ones(3),
            {},
            lambda theta: np.vstack(
                [Y - theta[0], Z - theta[1], np.full(200, theta[0] - theta[2] * theta[1])]
            ),
        ),
    ],
    ids=["mean and variance", "logistic", "weighted", "ratio"],
)
def test_delicatessen(psi, init, options, theirs):
    estimate = jc.m_estimator(psi, init, **options)({"X": X, "y": Y, "z": Z})
    peer = MEstimator(theirs, init=[0.5] * len(estimate.cov))
    peer.estimate(deriv_method="exact", tolerance=1e-13)
    assert (estimate.status, estimate.scheme, bool(np.isnan(estimate.N))) == (
        jc.Status.OK,
        "conditional",
        True,
    )
    np.testing.assert_allclose(np.hstack(jax.tree.leaves(estimate.params)), peer.theta, rtol=1e-7)
    np.testing.assert_allclose(estimate.cov, peer.variance, rtol=1e-6)


def test_rows_are_resampled_and_parameters_summarised():
    estimator = jc.m_estimator(mean, {"mean": 0.0})
    boot = jc.bootstrap(estimator, Y, key=KEY, replicates=4000)
    se = Y.std() / 200**0.5
    assert (boot.failed, float(boot.params_se["mean"])) == (0, pytest.approx(se, rel=0.05))
    np.testing.assert_allclose(
        boot.params_interval()["mean"], Y.mean() + se * np.array([-1.96, 1.96]), atol=0.2 * se
    )
    fit = jc.fit(Y, estimator, bootstrap=4000)
    assert (fit.params_se["mean"], fit.notes) == (pytest.approx(float(boot.params_se["mean"])), [])
    assert f"{Y.mean():.5g}" in str(jc.compare(Y, {"mine": estimator}, bootstrap=0))


def test_clusters_widen_the_sandwich_and_the_bootstrap_alike():
    y = Y + np.sin(CLUSTERS) * 3
    estimator = jc.m_estimator(lambda p, d: mean(p, d["y"]), {"mean": 0.0}, clusters=lambda d: d["site"])
    boot = jc.bootstrap(estimator, {"y": y, "site": CLUSTERS}, key=KEY, replicates=4000)
    se = np.sqrt(np.sum(np.bincount(CLUSTERS, y - y.mean()) ** 2)) / 200
    assert se > 2 * y.std() / 200**0.5
    assert float(boot.estimate.params_se["mean"]) == pytest.approx(se)
    assert float(boot.params_se["mean"]) == pytest.approx(se, rel=0.07)


def test_counts_stand_for_repeated_rows():
    values, counts = np.array([1.0, 2, 6]), np.array([50, 30, 20])
    boot = jc.bootstrap(jc.m_estimator(mean, {"mean": 0.0}, counts=counts), values, key=KEY, replicates=4000)
    se = np.repeat(values, counts).std() / 10
    assert float(boot.estimate.params_se["mean"]) == pytest.approx(se)
    assert float(boot.params_se["mean"]) == pytest.approx(se, rel=0.05)


moran = jc.ml_estimator(
    jc.removal.log_likelihood,
    lambda data: {"N": jc.above(data.seen, 2 * data.seen), "rate": jc.probability(0.2)},
)


def test_maximum_likelihood_with_every_status():
    catches = [[38, 26, 12], [100, 50, 25], [10, 10, 10], [6, 3, 0], [30, 25, 70], [0, 0, 0]]
    estimates = moran(jc.Removals(catches))
    np.testing.assert_allclose(estimates.N, [92.1506, 198.1436, 148.1025, 9, np.nan, np.nan], atol=1e-4)
    assert [str(jc.Status(code)) for code in estimates.status.tolist()[2:]] == [
        "ok",
        "boundary",
        "unbounded",
        "not_identifiable",
    ]


def test_the_observed_information_of_a_normal_sample():
    def loglik(params, y):
        return jax.scipy.stats.norm.logpdf(y, params["mean"], params["sd"])

    estimate = jc.ml_estimator(loglik, {"mean": 0.0, "sd": 1.0})(Y - Y.mean())  # a root at zero
    np.testing.assert_allclose(jax.tree.leaves(estimate.params), [0, Y.std()], atol=1e-12)
    np.testing.assert_allclose(estimate.cov, np.diag([1, 0.5]) * Y.var() / 200, atol=1e-12)
    derived = jc.delta_method(
        lambda p: {"variance": p["sd"] ** 2, "both": jnp.stack([p["mean"], p["sd"]])}, estimate
    )
    assert float(derived.se["variance"]) == pytest.approx(Y.var() * (2 / 200) ** 0.5)
    np.testing.assert_allclose(derived.se["both"], jax.tree.leaves(estimate.params_se))


def test_a_saddle_is_not_a_maximum():
    assert not jc.ml_estimator(lambda p, _: p["a"] ** 2 - p["b"] ** 2, {"a": 0.0, "b": 0.0})(Y).ok


BUILDERS = {
    "quasi": lambda a: jc.quasi_estimator(lambda p, y: (y, p["x"] ** 3 / a, 1.0), {"x": 1.0}),
    "m": lambda a: jc.m_estimator(lambda p, y: a * y - p["x"] ** 3, {"x": jc.positive(1.0)}),
    "ml": lambda a: jc.ml_estimator(lambda p, y: -((a * y - p["x"] ** 3) ** 2), {"x": 1.0}),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_second_derivatives_reach_data_and_closed_over_values_inside_jit_scan_and_vmap(name):
    def total(root, v):
        def step(so_far, a):
            return so_far + jax.vmap(lambda y: root(a, y))(v[1] * Y[:6].reshape(2, 3)).sum(), None

        return jax.lax.scan(step, 0.0, v[0] * jnp.array([1.0, 2.0]))[0]

    ours, exact = (
        jax.jit(jax.hessian(lambda v, root=root: total(root, v)))(jnp.array([1.5, 0.7]))
        for root in (lambda a, y: BUILDERS[name](a)(y).params["x"], lambda a, y: jnp.cbrt(a * y.mean()))
    )
    np.testing.assert_allclose(ours, exact, rtol=1e-8)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (
            jc.m_estimator(lambda p, y: mean(p, y).sum(), {"mean": 0.0}),
            "psi.* a row for each unit, not their sum",
        ),
        (
            jc.m_estimator(lambda p, y: jnp.stack([y - p["a"], y - p["b"]]), {"a": 0.0, "b": 0.0}),
            "200 scores a unit for 2",
        ),
        (jc.m_estimator(mean, {"mean": 0.0}, weights=W[:9]), r"weights has the shape \(9,\)"),
        (jc.m_estimator(lambda p, y: y - jnp.log(p["a"]), {"a": -1.0}), "psi.* is not finite at .*'a': -1"),
        (jc.m_estimator(mean, {"mean": jc.positive(-1.0)}), "is not finite at the start"),
        (jc.ml_estimator(lambda p, y: (y, y), {"a": 1.0}), "loglik.* must return a JAX number"),
    ],
)
def test_mistakes_are_explained(estimator, message):
    with pytest.raises(jc.DataError, match=message):
        estimator(Y)


def test_a_row_of_histories_stands_for_its_animals():
    data = jc.Histories([[1, 0], [1, 1], [0, 0]], [70, 30, 5], {"mass": [1, 3, None]})
    estimator = jc.m_estimator(lambda p, d: mean(p, d.covariates["mass"]), {"mean": 0.0})
    boot = jc.bootstrap(estimator, data, key=KEY, replicates=4000)
    se = 2 * (0.7 * 0.3 / 100) ** 0.5
    np.testing.assert_allclose([boot.estimate.params["mean"], boot.estimate.params_se["mean"]], [1.6, se])
    assert float(boot.params_se["mean"]) == pytest.approx(se, rel=0.05)
