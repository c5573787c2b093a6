"""Whole variances, the sandwich, fixed parameters, GMM, closed formulas, and frames as data."""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, special, stats

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("toolkit"), pytest.mark.slow]
KEY, RNG = jax.random.key(0), np.random.default_rng(0)
F, K = jc.Frequencies([43, 16, 8, 6, 0, 2, 1]), np.arange(1.0, 8)
EACH = np.repeat(K, F.f.astype(int))  # the same animals, one to a row
RATE = {"rate": jc.positive(1.0)}
DARTERS = jc.datasets.load("darters")


def chance(q, _):
    return -jnp.expm1(-q["rate"])


def size(q, d):
    return d.seen / chance(q, d)


def truncated(q, k):
    return k * jnp.log(q["rate"]) - jnp.log(jnp.expm1(q["rate"]))


def score(q, k):
    return k - q["rate"] / chance(q, k)


def by_hand(robust=False):
    """The zero-truncated Poisson's N and its error (van der Heijden et al. 2003)."""
    rate = optimize.brentq(lambda r: r / -np.expm1(-r) - EACH.mean(), 0.1, 5, xtol=1e-14)
    pi, n = -np.expm1(-rate), len(EACH)
    slope = (pi - rate * np.exp(-rate)) / pi**2  # of the mean in the rate
    of_rate = EACH.var() / slope**2 / n if robust else rate / slope / n
    return n / pi, np.sqrt((n * np.exp(-rate) / pi**2) ** 2 * of_rate + n * (1 - pi) / pi**2)


@pytest.mark.parametrize(
    ("estimator", "data", "robust"),
    [
        (jc.ml_estimator(lambda q, d: d.f * truncated(q, K), RATE, size=size, counts=False), F, True),
        (
            jc.ml_estimator(lambda q, d: truncated(q, K), RATE, detection=chance, covariance="sandwich"),
            F,
            True,
        ),
        (jc.ml_estimator(truncated, RATE, detection=chance), EACH, False),
        (jc.m_estimator(lambda q, d: score(q, K), RATE, size=size), F, True),
        (jc.m_estimator(lambda q, d: d.f * score(q, K), RATE, detection=chance, counts=False), F, True),
        (jc.m_estimator(score, RATE, detection=chance, counts=F.f), K, True),
    ],
    ids=["size", "one animal's terms", "rows", "one animal's scores", "totals", "counts"],
)
def test_n_has_its_whole_variance(estimator, data, robust):
    estimate = estimator(data)
    assert "{:.1f} {:.2f}".format(*by_hand()) == "100.4 7.69"
    np.testing.assert_allclose([estimate.N, estimate.se, estimate.seen], [*by_hand(robust), 76], rtol=1e-8)


def test_the_bootstrap_of_rows_redraws_the_number_seen_and_one_chance_gives_a_profile():
    estimator = jc.ml_estimator(truncated, RATE, detection=chance)
    boot = jc.bootstrap(estimator, EACH, key=KEY, replicates=2000)
    assert boot.se == pytest.approx(by_hand(robust=True)[1], rel=0.12)

    def whole(N):  # at the best rate for this N
        return special.gammaln(N + 1) - special.gammaln(N - 75) - EACH.sum() * np.log(N)

    top = -optimize.minimize_scalar(lambda N: -whole(N), bounds=(76, 200)).fun
    limits = [optimize.brentq(lambda N: whole(N) - top + 1.920729, *ends) for ends in [(76, 99), (99, 200)]]
    np.testing.assert_allclose(boot.interval(kind="profile"), limits, rtol=1e-4)


def test_a_chance_for_each_row_gives_hugginss_estimate():
    x = RNG.normal(size=300)
    caught = RNG.random((300, 4)) < jax.nn.sigmoid(x - 1)[:, None]
    data = jc.Histories(caught, covariates={"x": x})

    def seen(q, d):
        return 1 - jax.nn.sigmoid(-q["a"] - q["b"] * d.covariates["x"]) ** 4

    def loglik(q, d):
        logit = q["a"] + q["b"] * d.covariates["x"]
        return d.matrix.sum(axis=1) * logit - 4 * jax.nn.softplus(logit) - jnp.log(seen(q, d))

    ours = jc.ml_estimator(loglik, {"a": 0.0, "b": 0.0}, detection=seen)(data)
    theirs = jc.closed.huggins(data, covariates="x")
    np.testing.assert_allclose([ours.N, ours.se], [theirs.N, theirs.se], rtol=1e-7)
    summed = jc.ml_estimator(loglik, {"a": 0.0, "b": 0.0}, size=lambda q, d: jnp.sum(d.cells / seen(q, d)))
    fit = jc.fit(data, summed, bootstrap=0)
    assert (fit.N, fit.se) == (
        pytest.approx(float(ours.N)),
        pytest.approx(float(ours.se), rel=0.2),
    )  # a sandwich's


def test_size_gives_a_full_likelihood_and_a_poisson_one_the_spread_of_their_replicates():
    def full(q, d):
        return jc.removal.log_likelihood({"N": d.seen + q["unseen"], "rate": q["p"]}, d)

    def poisson(q, d):
        mean = q["unseen"] * q["p"] * (1 - q["p"]) ** (np.arange(7) - 7)
        return d.catch * jnp.log(mean) - mean

    start, total = {"unseen": jc.positive(100.0), "p": jc.probability(0.2)}, lambda q, d: d.seen + q["unseen"]
    many = jc.Removals(10 * DARTERS.catch)
    for loglik, built_in in [(full, jc.removal.umle), (poisson, jc.removal.cmle)]:
        spread = float(jc.bootstrap(built_in, many, key=KEY, replicates=20_000).se)
        assert float(jc.ml_estimator(loglik, start, size=total)(many).se) == pytest.approx(spread, rel=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.ml_estimator(truncated, RATE, size=size, detection=chance), "not both"),
        (lambda: jc.ml_estimator(truncated, RATE | {"N": 9.0}, detection=chance)(EACH), '"N" cannot be'),
        (lambda: jc.ml_estimator(truncated, RATE, detection=lambda q, _: q["rate"])(EACH), "between 0 and 1"),
        (lambda: jc.ml_estimator(truncated, RATE, detection=lambda q, _: K)(EACH), "each of the 76 rows"),
        (
            lambda: jc.ml_estimator(lambda q, f: f * truncated(q, K), RATE, detection=chance)(F.f),
            "seems to count",
        ),
        (lambda: jc.m_estimator(score, RATE, amount=EACH), "needs detection="),
        (lambda: jc.ml_estimator(truncated, RATE, covariance="robust"), "model, sandwich"),
        (
            lambda: jc.ml_estimator(lambda q, y: truncated(q, y).sum(), RATE, covariance="sandwich")(EACH),
            "not their sum",
        ),
        (lambda: jc.ml_estimator(truncated, {"rate": jc.fixed(1.0)})(EACH), "no parameters to estimate"),
        (lambda: jc.m_estimator(lambda q, y: (y, y), RATE)(EACH), "use gmm_estimator"),
        (lambda: jc.estimator(lambda d: {"n": d.seen})(F), 'parameters with "N"'),
        (
            lambda: jc.Removals([9, 5, 2], pass_covariates={"heat": [1, 2]}),
            "3 passes, so the covariate 'heat'",
        ),
        (lambda: jc.m_estimator(score, RATE, clusters=["a", None])(EACH[:2]), "Row 2 has no label"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(jc.DataError, match=message):
        call()


def test_the_sandwich_of_a_poisson_regression():
    X = np.c_[np.ones(150), RNG.normal(size=150)]
    data = {"X": X, "y": RNG.negative_binomial(1, 1 / (1 + np.exp(X @ [1, 0.5]))) * 1.0}

    def moments(b, d):
        return d["y"], jnp.exp(d["X"] @ b), jnp.exp(d["X"] @ b)

    def loglik(b, d):
        return d["y"] * (d["X"] @ b) - jnp.exp(d["X"] @ b)

    for build, fn in [(jc.quasi_estimator, moments), (jc.ml_estimator, loglik)]:
        estimate = build(fn, np.zeros(2), covariance="sandwich")(data)
        mean = np.exp(X @ estimate.params)
        bread = np.linalg.inv(X.T @ (X * mean[:, None]))
        np.testing.assert_allclose(estimate.cov, bread @ X.T @ (X * (data["y"] - mean)[:, None] ** 2) @ bread)


def test_a_fixed_parameter_has_no_error_and_labelled_likelihoods_share_a_table():
    def moran(rate, label="my catches"):
        return jc.ml_estimator(
            jc.removal.log_likelihood, {"N": jc.above(666, 999.0), "rate": rate}, likelihood_of=label
        )

    models = {
        "free": moran(jc.probability(0.1)),
        "known": moran(jc.fixed(0.2)),
        "other": moran(jc.fixed(0.3), None),
    }
    table = jc.compare(DARTERS, models, bootstrap=0)
    known, unseen = table["known"], 0.8**7
    assert (known.params["rate"], known.params_se["rate"]) == (0.2, 0)
    np.testing.assert_allclose(
        [known.N, known.se], [666 / (1 - unseen) - 0.5, np.sqrt(666 * unseen) / (1 - unseen)], 1e-3
    )
    assert {row["label"]: row["parameters"] for row in table.aic} == {"free": 2, "known": 1}
    assert table["free"].aic == pytest.approx(jc.fit(DARTERS, "umle", bootstrap=0).aic)
    assert "By the likelihood of my catches" in repr(table)


def test_gmm_in_two_steps_against_its_closed_form():
    Z = RNG.normal(size=(200, 3))
    x = Z.sum(axis=1) + RNG.normal(size=200)
    y = 2 * x + RNG.normal(size=200) * (1 + np.abs(Z[:, 0]))

    def solved(W):
        slope = (x @ Z @ W @ Z.T @ y) / (x @ Z @ W @ Z.T @ x)
        return slope, Z * (y - slope * x)[:, None]

    W = np.linalg.inv((first := solved(np.eye(3))[1]).T @ first)
    slope, moments = solved(W)
    J, variance = (
        moments.sum(0) @ W @ moments.sum(0),
        1 / (x @ Z @ np.linalg.inv(moments.T @ moments) @ Z.T @ x),
    )
    estimator = jc.gmm_estimator(lambda q, d: d["Z"] * (d["y"] - q["b"] * d["x"])[:, None], {"b": 0.0})
    fit = jc.fit({"Z": Z, "x": x, "y": y}, estimator, bootstrap=0)
    np.testing.assert_allclose([fit.params["b"], fit.params_se["b"] ** 2], [slope, variance], rtol=1e-8)
    assert fit.overall == pytest.approx({"J": J, "df": 2, "P": stats.chi2.sf(J, 2)})
    assert f"Hansen's J = {J:.2f} on 2 d.f." in repr(fit)
    in_other_units = estimator({"Z": Z * np.array([[1e9, 1, 1e-3]]), "x": x, "y": y})
    assert abs(in_other_units.params["b"] - slope) < 0.1 * variance**0.5
    assert estimator({"Z": Z[:, [0, 1, 1]], "x": x, "y": y}).status == jc.Status.NOT_IDENTIFIABLE


def test_a_formula_gets_statuses_a_variance_and_options():
    @jc.estimator
    def two_passes(data, times=1.0):
        a, b = data.catch
        return {"D": a - b, "N": times * a**2 / (a - b)}

    found = two_passes(jc.Removals([[60, 20], [20, 20], [20, 60], [0, 0]]))
    np.testing.assert_allclose(
        [found.N[0], found.se[0]], [90, 60 * 20 * 80**0.5 / 40**2]
    )  # Seber and Le Cren
    assert [str(jc.Status(x)) for x in found.status.tolist()] == [
        "ok",
        "unbounded",
        "below_seen",
        "not_identifiable",
    ]
    fit = jc.fit(jc.Removals([60, 20]), two_passes, times=2.0, bootstrap=0)
    assert (fit.label, fit.N) == ("two_passes", 180)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_with_text_is_data(library):
    y, sex, site = RNG.normal(size=60), ["f", "m", "m"] * 20, [f"pool {i % 6}" for i in range(60)]
    frame = library.DataFrame({"y": y, "sex": sex, "site": site, "remark": [None, "ok"] * 30})
    males = jc.m_estimator(
        lambda q, d: (d["sex"] == "m") * (d.y - q["m"]), {"m": 0.0}, clusters=lambda d: d["site"]
    )
    fit, male = jc.fit(frame, males, bootstrap=0), np.array(sex) == "m"
    sums = np.bincount(np.arange(60) % 6, male * (y - y[male].mean()))
    np.testing.assert_allclose(
        [fit.params["m"], fit.params_se["m"]], [y[male].mean(), np.hypot.reduce(sums) / 40]
    )
    assert jc.bootstrap(males, frame, key=KEY, replicates=50).params_se["m"] > 0


def test_large_labels_stay_apart_in_float32():
    y, ids = RNG.normal(size=200), np.repeat(np.arange(20), 10) + 2024000001.0
    estimator = jc.m_estimator(lambda q, d: d["y"] - q["m"], {"m": 0.0}, clusters=lambda d: d["id"])
    with jax.enable_x64(False):
        se, traced = estimator({"y": y, "id": ids}).params_se["m"], jax.jit(estimator)({"y": y, "id": ids})
    assert se == pytest.approx(np.hypot.reduce((y - y.mean()).reshape(20, 10).sum(axis=1)) / 200, rel=1e-4)
    assert traced.status == jc.Status.INVALID_DATA


def test_nested_parameters_print_their_whole_names():
    start = {"first": {"w": 0.0}, "second": {"w": 0.0}}
    two = jc.m_estimator(lambda q, y: (y - q["first"]["w"], y**2 - q["second"]["w"]), start)
    assert [line.split()[0] for line in repr(jc.fit(EACH, two, bootstrap=0)).splitlines()[3:]] == [
        "first.w",
        "second.w",
    ]


def test_a_likelihood_without_a_profile_is_not_said_to_be_none():
    estimator = jc.ml_estimator(lambda q, d: truncated(q, K), RATE, size=size)
    assert "or from detection=" in jc.fit(F, estimator, bootstrap=0, interval="profile").notes[-1]


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "design", ["Zero-truncated Poisson, rate 2.5", "GMM, three instruments", "Overdispersed, quasi"]
)
def test_walds_interval_covers(design):
    script = runpy.run_path(str(Path(__file__).parents[2] / "experiments/coverage/toolkit_coverage.py"))
    assert 0.93 <= script["performance"](design, 2000, 0).coverage <= 0.97
