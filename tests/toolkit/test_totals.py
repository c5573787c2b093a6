"""Totals by `amount=`; and a likelihood's counts, weights, clusters and penalty."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("totals"), pytest.mark.slow]
KEY, RNG, RATE = jax.random.key(0), np.random.default_rng(0), {"rate": jc.positive(1.0)}
K = (y := RNG.poisson(1.5, 300) * 1.0)[y > 0]
HERDS = {"k": K, "size": 1.0 + RNG.poisson(4, len(K)), "male": RNG.random(len(K)) < 0.4}
STRATA = {"males": lambda d: d["male"], "females": lambda d: ~d["male"]}


def chance(q, _):
    return -jnp.expm1(-q["rate"])


def truncated(q, d):
    return d["k"] * jnp.log(q["rate"]) - jnp.log(jnp.expm1(q["rate"]))


poisson = partial(jc.ml_estimator, truncated, RATE, detection=chance)


def by_hand(*amounts, robust=False):
    """The totals and their covariance."""
    rate = optimize.brentq(lambda r: r / -np.expm1(-r) - K.mean(), 0.1, 5, xtol=1e-14)
    pi, a = -np.expm1(-rate), np.array(amounts, float)
    slope = (pi - rate * np.exp(-rate)) / pi**2  # of the mean in the rate
    of_rate = (K.var() / slope**2 if robust else rate / slope) / len(K)
    g = a.sum(axis=1) * np.exp(-rate) / pi**2
    return a.sum(axis=1) / pi, np.outer(g, g) * of_rate + a @ a.T * (1 - pi) / pi**2


def test_a_total_of_herds_has_its_whole_variance_by_formula_and_by_bootstrap():
    (total,), ((variance,),) = by_hand(HERDS["size"])
    boot = jc.bootstrap(poisson(amount=lambda d: d["size"]), HERDS, key=KEY, replicates=4000)
    estimate = boot.estimate
    np.testing.assert_allclose(
        [estimate.N, estimate.se**2, estimate.seen], [total, variance, HERDS["size"].sum()]
    )
    assert boot.se**2 == pytest.approx(by_hand(HERDS["size"], robust=True)[1].item(), rel=0.1)


def test_a_totals_intervals_are_the_same_in_any_unit():
    def limits(unit):
        boot = jc.bootstrap(poisson(amount=unit * HERDS["size"]), HERDS, key=KEY, replicates=500)
        return np.array([boot.interval(kind=kind) for kind in ("default", "profile", "log")]) / unit

    np.testing.assert_allclose(limits(1e-4), limits(1.0), rtol=1e-4)
    np.testing.assert_allclose(limits(1.0)[1], limits(1.0)[2], rtol=0.015)


def test_several_totals_have_their_covariance():
    totals, cov = by_hand(K > 0, ~HERDS["male"], HERDS["male"])
    boot = jc.bootstrap(poisson(amount=STRATA), HERDS, key=KEY, replicates=4000)
    found = jc.delta_method(lambda q: [q["N"], q["females"], q["males"]], boot.estimate)
    np.testing.assert_allclose([found.value, *found.cov], [totals, *cov])
    assert (boot.estimate.N, boot.estimate.se**2) == pytest.approx((totals[0], cov[0, 0]))
    gap = by_hand(2 * HERDS["male"] - 1, robust=True)[1].item()
    assert boot.derived(lambda q: q["males"] - q["females"]).se ** 2 == pytest.approx(gap, rel=0.1)
    assert "females" in repr(jc.fit(HERDS, poisson(amount=STRATA), bootstrap=0))


def test_animals_that_are_found_as_a_herd_give_what_the_herds_size_does():
    herd = np.repeat(np.arange(len(K)), HERDS["size"].astype(int))
    boot = jc.bootstrap(
        poisson(clusters=herd, weights=1 + 0 * herd), {"k": K[herd]}, key=KEY, replicates=3000
    )
    # Each animal repeats its herd's score, so the herds are weighted by their size.
    weighted = jc.m_estimator(
        lambda q, d: d["size"] * (d["k"] - q["rate"] / chance(q, d)),
        RATE,
        detection=chance,
        amount=HERDS["size"],
    )(HERDS)
    np.testing.assert_allclose([boot.estimate.N, boot.estimate.se], [weighted.N, weighted.se], rtol=1e-7)
    assert boot.se == pytest.approx(float(weighted.se), rel=0.06)


def test_clusters_of_one_change_nothing():
    estimate = poisson(amount=HERDS["size"], clusters=np.arange(len(K)))(HERDS)
    np.testing.assert_allclose(estimate.se**2, by_hand(HERDS["size"], robust=True)[1].item())


def test_a_total_of_histories_whose_likelihood_is_one_sum():
    table = np.array([[1, 0], [0, 1], [1, 1]])
    data, mass = jc.Histories(table, [60, 50, 40]), np.array([1.0, 2, 3])

    def seen(q, _):
        return 1 - (1 - q) ** 2

    def each(q, _):
        return jnp.log(q ** table.sum(axis=1) * (1 - q) ** (2 - table.sum(axis=1)) / seen(q, _))

    for loglik in (each, lambda q, d: d.counts @ each(q, d)):
        estimator = jc.ml_estimator(loglik, jc.probability(0.5), detection=seen, amount=mass)
        boot = jc.bootstrap(estimator, data, key=KEY, replicates=4000)
        assert boot.estimate.N == pytest.approx(280 / seen(80 / 190, None))
        assert boot.se == pytest.approx(float(boot.estimate.se), rel=0.08)


def test_the_profile_where_the_chance_varies_by_row():
    """Against a search over the two groups' shares of the population."""
    x, n = 1.0 * HERDS["male"], len(K)

    def rate(q, d):
        return jnp.exp(q[0] + q[1] * d["male"])

    def loglik(q, d):
        return d["k"] * jnp.log(rate(q, d)) - jnp.log(jnp.expm1(rate(q, d)))

    def whole(N):
        def loss(z):
            rates, shares = np.exp(z[:2]), special.expit([-z[2], z[2]])
            each = np.log(shares[x.astype(int)]) + stats.poisson.logpmf(K, rates[x.astype(int)])
            return -each.sum() - (N - n) * np.log(shares @ np.exp(-rates))

        return special.gammaln(N + 1) - special.gammaln(N - n + 1) - optimize.minimize(loss, np.zeros(3)).fun

    top = optimize.minimize_scalar(lambda N: -whole(N), bounds=(n + 1, 600))
    limits = [
        optimize.brentq(lambda N: whole(N) + top.fun + 1.920729, *x) for x in [(n, top.x), (top.x, 900)]
    ]
    estimator = jc.ml_estimator(loglik, np.zeros(2), detection=lambda q, d: -jnp.expm1(-rate(q, d)))
    np.testing.assert_allclose(
        jc.fit(HERDS, estimator, bootstrap=0, interval="profile").ci, limits, rtol=2e-4
    )


X = np.c_[np.ones(120), RNG.normal(size=(120, 2))]
ROWS = {"X": X, "y": X @ [1, 2, 0] + np.repeat(RNG.normal(size=20), 6) + RNG.normal(size=120)}
W, CLUSTERS = RNG.uniform(1, 4, 120).round(), np.repeat(np.arange(20), 6)


def normal(b, d):
    return -((d["y"] - d["X"] @ b) ** 2) / 2


@pytest.mark.parametrize("name", ["counts", "weights", "clusters"])
def test_a_likelihoods_columns_against_least_squares(name):
    w = np.ones(120) if name == "clusters" else W
    bread = np.linalg.inv(X.T @ (X * w[:, None]))
    b = bread @ X.T @ (w * ROWS["y"])
    scores = X * (w * (ROWS["y"] - X @ b))[:, None]
    scores = scores.reshape(20, 6, 3).sum(axis=1) if name == "clusters" else scores
    estimator = jc.ml_estimator(normal, np.zeros(3), **{name: CLUSTERS if name == "clusters" else W})
    boot = jc.bootstrap(estimator, ROWS, key=KEY, replicates=1500)
    cov = bread if name == "counts" else bread @ scores.T @ scores @ bread
    np.testing.assert_allclose([boot.estimate.params, *boot.estimate.cov], [b, *cov], rtol=1e-8)
    if name != "counts":
        np.testing.assert_allclose(boot.params_se, np.sqrt(np.diag(cov)), rtol=0.12)


@pytest.mark.parametrize("penalty", [lambda b: 25 * b**2, lambda b, d: 25 * b @ b])
def test_a_penalty_gives_ridge_regression(penalty):
    estimate, inverse = (
        jc.ml_estimator(normal, np.zeros(3), penalty=penalty)(ROWS),
        np.linalg.inv(X.T @ X + 50 * np.eye(3)),
    )
    b = inverse @ X.T @ ROWS["y"]
    np.testing.assert_allclose([estimate.params, *estimate.cov], [b, *inverse])
    found = [estimate.overall[name] for name in ("loglik", "parameters")]
    np.testing.assert_allclose(found, [normal(b, ROWS).sum(), np.trace(inverse @ X.T @ X)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: poisson(amount=-HERDS["size"])(HERDS), "negative or missing"),
        (lambda: poisson(amount=np.where(K > 3, np.nan, 1))(HERDS), "negative or missing"),
        (lambda: poisson(counts=np.where(K > 3, np.nan, 1))(HERDS), "counts has a value"),
        (lambda: poisson(amount=[1, 2])(HERDS), f"each of the {len(K)} rows"),
        (lambda: poisson(amount={"rate": K})(HERDS), "names of its own"),
        (lambda: poisson(weights=0.1 + 0 * K)(HERDS), "at least 1"),
        (lambda: poisson(clusters=K, covariance="model"), "is the sandwich"),
        (lambda: poisson(counts=True)(HERDS), "needs Histories or Frequencies"),
        (
            lambda: jc.ml_estimator(lambda b, d: normal(b, d).sum(), np.zeros(3), counts=W)(ROWS),
            "not their sum",
        ),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(jc.DataError, match=message):
        call()
