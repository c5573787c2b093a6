"""The bootstrap of a user's estimator redraws what was random, or refuses; strata; and derived values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("redrawing"), pytest.mark.slow]
KEY, RNG = jax.random.key(0), np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, 120))
MEAN = jc.m_estimator(lambda q, y: y - q["m"], {"m": 0.0})
SEASON = {
    "catch": np.array([246.0, 263, 183, 217, 148, 169, 116, 121]),
    "degrees": np.array([-2.0, 0, -2, 1, -1, 2, 0, 2]),
}
TABLE = np.array([[1, 1, 1], [1, 1, 0], [1, 0, 1], [1, 0, 0]])
COUNTS = np.array([30, 50, 20, 100])


def by_warmth(columns):
    def moments(q, d):
        catch, degrees = columns(d)
        left, p = q["N"] - (jnp.cumsum(catch) - catch), q["rate"] * jnp.exp(q["warmth"] * degrees)
        return catch, left * p, left * p * (1 - p)

    return jc.quasi_estimator(moments, {"N": 2200.0, "rate": 0.1, "warmth": 0.0})


def test_passes_are_not_shuffled_as_rows():
    with pytest.raises(jc.DataError, match=r"rows are shuffled.*pass_covariates.*scheme="):
        jc.fit(SEASON, by_warmth(lambda d: (d["catch"], d["degrees"])), bootstrap=50)
    passes = jc.Removals(SEASON["catch"], pass_covariates={"degrees": SEASON["degrees"]})
    fit = jc.fit(passes, by_warmth(lambda d: (d.catch, d.pass_covariates["degrees"])), bootstrap=4000)
    np.testing.assert_allclose([fit.N, *fit.ci], [2003.8, 1834, 2250], rtol=0.01)
    assert fit.se == pytest.approx(106, rel=0.06)


def test_pass_covariates_are_broadcast_and_built_in_methods_pass_them_over():
    data = jc.Removals([[90, 60, 40], [30, 12, None]], pass_covariates={"gear": ["net", "rod", "net"]})
    assert (data.pass_covariates["gear"].tolist(), data.labels) == ([[0, 1, 0]] * 2, {"gear": ("net", "rod")})
    np.testing.assert_allclose(jc.removal.mqle(data).N, [270, 50])


def test_a_regression_that_closes_over_x_is_refused_or_noted():
    slope, y = jc.m_estimator(lambda q, y: X * (y - q["b"] * X), {"b": 0.0}), 2 * X + NOISE
    with pytest.raises(jc.DataError, match="put that array in the data"):
        jc.fit(y, slope, bootstrap=200)
    assert (
        "interval for b misses the estimate" in jc.fit(y, slope, bootstrap=200, scheme="conditional").notes[0]
    )
    with pytest.raises(jc.DataError, match=r"random to 'slope'.*scheme="):
        jc.study(
            lambda key: 2 * X + jax.random.normal(key, X.shape),
            {"slope": slope},
            key=KEY,
            runs=4,
            truth=2,
            parameter="b",
            bootstrap=20,
        )


def survival(q, histories):
    _, second, third = histories.T
    first_step = jnp.where(second + third > 0, q["phi"] * jnp.where(second > 0, q["p"], 1 - q["p"]), 1)
    last_step = jnp.where(third > 0, q["last"], jnp.where(second > 0, 1 - q["last"], 1))
    never = 1 - q["phi"] * (q["p"] + (1 - q["p"]) * q["last"])
    return jnp.log(jnp.where(second + third > 0, first_step * last_step, never))


START = dict.fromkeys(["phi", "p", "last"], jc.probability(0.5))


@pytest.mark.parametrize(
    ("loglik", "data"),
    [
        (lambda q, d: survival(q, d.matrix), jc.Histories(np.repeat(TABLE, COUNTS, axis=0))),
        (lambda q, d: d.counts @ survival(q, TABLE), jc.Histories(TABLE, COUNTS)),
    ],
    ids=["no counts", "its own table"],
)
def test_a_likelihood_of_histories_has_the_right_spread(loglik, data):
    boot = jc.bootstrap(jc.ml_estimator(loglik, START), data, key=KEY, replicates=2000)
    assert boot.estimate.params["p"] == pytest.approx(0.6)
    assert boot.params_se["p"] == pytest.approx((0.6 * 0.4 / 50) ** 0.5, rel=0.06)


def test_what_leaves_out_the_counts_and_cannot_be_weighted_is_refused():
    summed = jc.ml_estimator(lambda q, d: survival(q, d.matrix).sum(), START)
    with pytest.raises(jc.DataError, match="does not use the data's counts"):
        summed(jc.Histories(TABLE, COUNTS))
    half = jc.estimator(lambda d: d.seen / d.matrix[:, 1].mean())
    for rows in (COUNTS, COUNTS // 10):
        with pytest.raises(jc.DataError, match=r"data.counts.*scheme="):
            jc.bootstrap(half, jc.Histories(np.repeat(TABLE, rows, axis=0)), key=KEY, replicates=20)


def test_replicates_that_do_not_vary_are_refused():
    closed_over = jc.m_estimator(lambda q, _: X - q["m"], {"m": 0.0})
    with pytest.raises(jc.DataError, match=r"do not vary.*scheme="):
        jc.bootstrap(closed_over, X, key=KEY, replicates=20)
    traced = jax.jit(lambda x: jc.bootstrap(closed_over, x, key=KEY, replicates=20))(X)
    assert (traced.failed, set(traced.status.tolist())) == (20, {jc.Status.INVALID_DATA})


def test_a_small_spread_in_float32_is_not_taken_for_none():
    with jax.enable_x64(False):
        boot = jc.bootstrap(MEAN, 2020 + X, key=KEY)
    assert boot.params_se["m"] == pytest.approx(X.std() / 120**0.5, rel=0.1)


def test_the_sandwichs_bootstrap_redraws_the_passes():
    counts = RNG.negative_binomial(2, 0.1, 60)
    rate = jc.quasi_estimator(lambda q, d: (d.catch, q * d.effort, q * d.effort), 1.0, covariance="sandwich")
    boot = jc.bootstrap(rate, jc.Removals(counts), key=KEY, replicates=2000)
    np.testing.assert_allclose([boot.estimate.params_se, boot.params_se], counts.std() / 60**0.5, rtol=0.06)


def test_strata_keep_their_sizes():
    strata = np.array(["riffle", "pool", "pool"] * 40)
    y = NOISE + 10 * (strata == "pool")
    within = np.sqrt(sum(np.sum(strata == s) * y[strata == s].var() for s in ("pool", "riffle"))) / 120
    clustered = jc.m_estimator(lambda q, y: y - q["m"], {"m": 0.0}, clusters=np.arange(120))
    for estimator in (MEAN, clustered):
        boot = jc.bootstrap(estimator, y, key=KEY, replicates=2000, strata=strata)
        assert boot.params_se["m"] == pytest.approx(within, rel=0.06)
    pairs = jc.m_estimator(lambda q, y: y - q["m"], {"m": 0.0}, clusters=np.arange(120) // 2)
    with pytest.raises(jc.DataError, match="more than one stratum"):
        jc.bootstrap(pairs, y, key=KEY, strata=strata)
    with pytest.raises(jc.DataError, match="3 labels, but the data have 120 rows"):
        jc.bootstrap(MEAN, y, key=KEY, strata=[1, 2, 3])


def test_strata_of_histories():
    data = jc.Histories(TABLE, COUNTS, covariates={"sex": list("ffmm")})
    counted = jc.estimator(
        lambda d: {"N": d.seen, "f": d.counts @ (d.covariates["sex"] == 0), "k": d.counts @ d.matrix[:, 2]}
    )
    boot = jc.bootstrap(counted, data, key=KEY, scheme="conditional", strata=lambda d: d.covariates["sex"])
    assert set(boot.params["f"].tolist()) == {80}
    assert boot.params_se["k"] == pytest.approx((30 * 50 / 80 + 20 * 100 / 120) ** 0.5, rel=0.07)
    with pytest.raises(jc.DataError, match='scheme="conditional"'):
        jc.bootstrap(counted, data, key=KEY, strata=list("ffmm"))


def test_derived_values_follow_the_replicates():
    boot = jc.bootstrap(jc.removal.mqle, jc.Removals([20, 16, 13]), key=KEY)
    derived = boot.derived(lambda q: {"density": q["N"] / 2, "both": jnp.stack([q["N"], q["rate"]])})
    kept = np.isfinite(boot.samples)
    assert derived.failed == boot.failed > 25
    np.testing.assert_allclose(
        [derived.value["density"], derived.se["density"]], [boot.estimate.N / 2, boot.se / 2]
    )
    np.testing.assert_allclose(derived.cov[:2, :2], np.cov(boot.samples[kept], boot.params["rate"][kept]))
    for level in (0.5, 0.95):  # the second has no upper limit
        np.testing.assert_allclose(derived.interval(level)["density"], boot.interval(level, "percentile") / 2)
    np.testing.assert_allclose(derived.interval()["both"][1], boot.params_interval()["rate"])
