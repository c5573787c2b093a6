"""No guess decides a number: what a user's rows, N and start mean is said, or the estimator refuses."""

import dataclasses
import pickle
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.special import gammaln
from scipy import optimize

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("meaning"), pytest.mark.tracing]
KEY, RATE = jax.random.key(0), {"rate": jc.positive(1.0)}
TABLE = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]] * 2)
COUNTS, SEX = np.array([21, 18, 20, 5, 4, 5, 1, 12, 11, 13, 10, 12, 9, 8]), np.repeat([0.0, 1], 7)
CAPTURES = (y := np.random.default_rng(0).poisson(2.5, 500) * 1.0)[y > 0]


def centred(q, d):
    x = d.covariates["x"]
    return jax.nn.sigmoid(q["a"] + q["b"] * (x - jnp.average(x, weights=d.counts)))


def caught_at_all(q, d):
    return 1 - (1 - centred(q, d)) ** 3


def one_animal(q, d):
    y, p = d.matrix.sum(axis=1), centred(q, d)
    return y * jnp.log(p) + (3 - y) * jnp.log1p(-p) - jnp.log(caught_at_all(q, d))


def by_sex():
    def size(rows):
        mean = np.average(TABLE.sum(axis=1)[rows], weights=COUNTS[rows])
        p = optimize.brentq(lambda p: 3 * p / (1 - (1 - p) ** 3) - mean, 0.01, 0.99, xtol=1e-14)
        return COUNTS[rows].sum() / (1 - (1 - p) ** 3)

    return size(SEX == 0) + size(SEX == 1)


def chance(q, _):
    return -jnp.expm1(-q["rate"])


def truncated(q, k):
    return k * jnp.log(q["rate"]) - jnp.log(jnp.expm1(q["rate"]))


@pytest.mark.parametrize("slope", [0.0, 0.1])
def test_terms_that_read_the_counts_are_refused_from_any_start_and_under_jit(slope):
    estimator = jc.ml_estimator(one_animal, {"a": 0.0, "b": slope}, detection=caught_at_all)
    for call in (estimator, jax.jit(estimator)):
        with pytest.raises(jc.DataError, match=r"counts=True.*counts=False"):
            call(jc.Histories(TABLE, COUNTS, covariates={"x": SEX}))


@pytest.mark.parametrize("covariance", ["model", "sandwich"])
@pytest.mark.parametrize("included", [False, True])
def test_no_start_row_order_or_grouping_changes_an_estimate(included, covariance):
    rng, found = np.random.default_rng(1), []
    loglik = (lambda q, d: d.counts * one_animal(q, d)) if included else one_animal
    for slope in [0.0, 0.1, *rng.normal(size=6)]:
        rows, first = rng.permutation(28) % 14, rng.binomial(COUNTS, rng.choice([0, 0.5], 14))
        is_first = np.isin(np.arange(28), np.unique(rows, return_index=True)[1])
        counts = np.where(is_first, first[rows], (COUNTS - first)[rows])
        options = {"detection": caught_at_all, "counts": not included, "covariance": covariance}
        estimator = jc.ml_estimator(loglik, {"a": rng.normal(), "b": slope}, **options)
        estimate = estimator(jc.Histories(TABLE[rows], counts, covariates={"x": SEX[rows]}))
        found.append([estimate.N, estimate.se])
    np.testing.assert_allclose(found, [[by_sex(), found[0][1]]] * 8, rtol=1e-7)


@pytest.mark.parametrize("builder", [jc.m_estimator, jc.ml_estimator])
def test_nor_does_it_change_a_total_with_clusters(builder):
    rng, found = np.random.default_rng(2), []
    k, herd, mass = rng.integers(1, 5, 30) * 1.0, rng.integers(0, 9, 30), rng.uniform(1, 3, 30)
    counts = rng.integers(1, 4, 30)
    fn = {jc.m_estimator: lambda q, d: d["k"] - q["rate"] / chance(q, d)}.get(
        builder, lambda q, d: truncated(q, d["k"])
    )
    for rows, n in [(np.arange(30), counts), (rng.permutation(np.repeat(np.arange(30), counts)), None)]:
        columns = {"amount": mass[rows], "clusters": herd[rows], "counts": n}
        estimate = builder(fn, {"rate": jc.positive(rng.uniform(0.2, 9))}, detection=chance, **columns)(
            {"k": k[rows]}
        )
        found.append([estimate.N, estimate.se, estimate.seen])
    np.testing.assert_allclose(*found, rtol=1e-7)


def test_a_term_that_mentions_the_number_seen_is_still_one_animals():
    f, k = np.array([120.0, 40, 15, 6, 2]), np.arange(1, 6)

    def loss(rate):
        return 0.01 * np.log(rate) ** 2 - f @ (k * np.log(rate) - np.log(np.expm1(rate)))

    rate = optimize.minimize_scalar(loss, bounds=(0.1, 5), options={"xatol": 1e-10}).x
    shared = jc.ml_estimator(
        lambda q, d: truncated(q, k) - 0.01 * jnp.log(q["rate"]) ** 2 / d.seen, RATE, detection=chance
    )
    penalised = jc.ml_estimator(
        lambda q, _: truncated(q, k), RATE, detection=chance, penalty=lambda q: 0.01 * jnp.log(q["rate"]) ** 2
    )
    for estimator in (shared, penalised):
        assert estimator(jc.Frequencies(f)).N == pytest.approx(f.sum() / -np.expm1(-rate), rel=1e-6)


def stacked(share):
    def psi(q, y):
        return y - q["rate"] / chance(q, y), 0 * y + 1 / chance(q, y) - q["N"] * share(y)

    return psi


@pytest.mark.parametrize(
    "build",
    [
        lambda **said: jc.m_estimator(stacked(lambda y: 1 / len(y)), RATE | {"N": 600.0}, **said),
        lambda **said: jc.m_estimator(stacked(lambda y: 1 / jnp.sum(y > 0)), RATE | {"N": 600.0}, **said),
        lambda **said: jc.m_estimator(
            stacked(lambda _: 0 * CAPTURES + 1 / len(CAPTURES)), RATE | {"N": 600.0}, **said
        ),
        lambda **said: jc.ml_estimator(truncated, RATE, size=lambda q, y: len(y) / chance(q, y), **said),
        lambda **said: jc.ml_estimator(
            truncated, RATE, size=lambda q, y: jnp.sum((y > 0) / chance(q, y)), **said
        ),
    ],
)
def test_an_n_that_counts_plain_rows_is_refused_unless_they_are_said_to_be_fixed(build):
    with pytest.raises(jc.DataError, match=r"detection=.*fixed_rows=True"):
        build()(CAPTURES)
    rate = optimize.brentq(lambda r: r / -np.expm1(-r) - CAPTURES.mean(), 0.1, 5)
    assert build(fixed_rows=True)(CAPTURES).N == pytest.approx(len(CAPTURES) / -np.expm1(-rate))


def test_so_is_the_bootstrap_of_a_formula_that_counts_them():
    turing = jc.estimator(lambda y: len(y) / (1 - jnp.sum(y == 1) / y.sum()))
    with pytest.raises(jc.DataError, match=r"number of rows.*detection="):
        jc.fit(CAPTURES, turing, bootstrap=50)
    boot = jc.bootstrap(jc.estimator(lambda y: 40 * y.mean()), CAPTURES, key=KEY)  # of plots, which were set
    assert boot.se == pytest.approx(40 * CAPTURES.std() / len(CAPTURES) ** 0.5, rel=0.08)


@pytest.mark.parametrize(
    "scheme", [None, lambda key, d, e: d.replace(catch=1.0 * jax.random.poisson(key, d.catch))]
)
def test_a_bootstrap_has_no_gradient_in_what_decides_its_draws(scheme):
    def spread(effort):
        expected = jc.Removals(-400 * jnp.diff(jnp.exp(-0.3 * jnp.r_[0, jnp.cumsum(effort)])), effort)
        return jc.bootstrap(jc.removal.leslie, expected, key=KEY, replicates=20, scheme=scheme).se

    with pytest.raises(jc.DataError, match="no gradient"):
        jax.eval_shape(jax.grad(spread), jnp.array([1.0, 1.5, 0.7, 1.2]))


def test_a_bootstrap_of_rows_has_one():
    mean = jc.m_estimator(lambda q, y: y - q["m"], {"m": 0.0})
    spread, slope = jax.value_and_grad(
        lambda unit: jc.bootstrap(mean, unit * CAPTURES[:20], key=KEY, replicates=30).params_se["m"]
    )(2.0)
    assert slope == pytest.approx(spread / 2)


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Layer:
    """As an Equinox module is: a callable pytree, with leaves that are no arrays."""

    weight: Any
    activation: Any
    gain: float
    has_bias: bool

    def __call__(self, x):
        return self.gain * self.activation(x @ self.weight[:2] + (self.weight[2] if self.has_bias else 0))


@pytest.mark.parametrize("nested", [False, True])
def test_a_module_is_a_start_whose_other_leaves_stay_fixed(nested):
    rng = np.random.default_rng(0)
    d = {"X": rng.normal(size=(50, 2)), "y": rng.normal(size=50)}
    layer = Layer(jnp.zeros(3, jnp.float32), jnp.negative, 2.0, True)

    def loglik(q, d):
        return -((d["y"] - (q["net"] if nested else q)(d["X"])) ** 2) / 2

    estimator = jc.ml_estimator(loglik, {"net": layer} if nested else layer)
    slopes = np.linalg.lstsq(np.c_[d["X"], np.ones(50)], d["y"])[0]
    for params in (
        estimator(d).params,
        jax.jit(estimator)(d).params,
        jc.fit(d, estimator, bootstrap=40).params,
    ):
        np.testing.assert_allclose((params["net"] if nested else params).weight, -slopes / 2, rtol=1e-8)
    with pytest.raises(jc.DataError, match=r"init\['link'\] is"):
        jc.ml_estimator(loglik, {"a": 1.0, "link": jnp.exp})(d)


def test_a_calendar_year_is_a_covariate_in_float32_too():
    rng = np.random.default_rng(0)
    year = rng.integers(2005, 2016, 1000) * 1.0
    y, X = rng.poisson(np.exp(0.1 * (year - 2010))) * 1.0, np.c_[np.ones(1000), year - 2010]
    slope = optimize.root(lambda b: X.T @ (y - np.exp(X @ b)), [0, 0]).x[1]

    def loglik(q, d):
        return d["y"] * (eta := q["a"] + q["b"] * d["year"]) - jnp.exp(eta)

    with jax.enable_x64(False):
        data = {"year": jnp.asarray(year), "y": jnp.asarray(y)}
        boot = jc.bootstrap(jc.ml_estimator(loglik, {"a": 0.0, "b": 0.0}), data, key=KEY, replicates=200)
        assert (boot.estimate.params["b"].dtype, boot.params["b"].dtype, boot.failed) == (
            "float32",
            "float32",
            0,
        )
        assert boot.estimate.params["b"] == pytest.approx(slope, rel=1e-6)
        assert boot.params_se["b"] == pytest.approx(float(boot.estimate.params_se["b"]), rel=0.2)


def test_in_float32_an_estimate_that_rounding_has_moved_is_not_ok():
    def moran(q, d):
        missed = jnp.sum(q["N"] - jnp.cumsum(d.catch))
        orders = gammaln(q["N"] + 1) - gammaln(q["N"] - d.seen + 1)
        return orders + d.seen * jnp.log(q["p"]) + missed * jnp.log1p(-q["p"])

    rng = np.random.default_rng(0)
    N, p = (10 ** rng.uniform(1.5, 7, 2000)).astype(int), 10 ** rng.uniform(-2, -0.2, (2000, 1))
    cells = p * (1 - p) ** np.arange(4)[None]
    catch = rng.multinomial(N, np.c_[cells, 1 - cells.sum(axis=1)])[:, :4]
    estimator = jc.ml_estimator(
        moran, lambda d: {"N": jc.above(d.seen, 2 * d.seen), "p": jc.probability(0.2)}
    )
    right = jax.device_get(jc.removal.umle(jc.Removals(catch)))
    with jax.enable_x64(False):
        concrete, traced = jax.device_get(
            [call(jc.Removals(catch)) for call in (estimator, jax.jit(estimator))]
        )
    np.testing.assert_allclose(concrete.N[right.status == 0], right.N[right.status == 0], rtol=1e-4)
    ok = traced.status == jc.Status.OK
    assert ok.sum() > 1000
    assert (np.abs(traced.N - right.N) < np.maximum(0.2 * concrete.se, 1e-3 * right.N))[ok].all()


def test_an_init_in_numpy_serves_both_precisions():
    mean = jc.m_estimator(lambda q, y: y[:, None] - q[None], np.zeros(1))
    for x64 in (True, False):
        with jax.enable_x64(x64):
            assert jax.jit(lambda y: mean(y).params)(np.arange(3.0)) == pytest.approx(1)


def test_solve_takes_a_function_with_only_a_reverse_rule():
    cube = jax.custom_vjp(lambda x: x**3)
    cube.defvjp(lambda x: (x**3, x), lambda x, g: (3 * x**2 * g,))
    found = jax.value_and_grad(lambda a: jc.solve(lambda x: cube(x) - a, 1.0).value)(8.0)
    np.testing.assert_allclose(found, [2, 1 / 12])


def test_scores_by_rows_are_told_to_be_transposed_and_a_loss_to_change_its_sign():
    for builder in (jc.m_estimator, jc.gmm_estimator):
        with pytest.raises(jc.DataError, match="transpose"):
            builder(lambda q, y: jnp.stack([y - q[0], y**2 - q[1]]), np.ones(2))(CAPTURES)
    for start in ({"rate": jc.positive(9.0)}, {"rate": 1.0}):
        loss = jc.ml_estimator(lambda q, y: (y - q["rate"]) ** 2, start)
        assert "change its sign" in " ".join(jc.fit(CAPTURES, loss, bootstrap=0).notes)
    endless = jc.fit(np.ones(9), jc.ml_estimator(truncated, RATE, detection=chance), bootstrap=0)
    assert (endless.status, "sign" in " ".join(endless.notes)) == (jc.Status.UNBOUNDED, False)


def test_a_column_may_have_the_name_of_a_dicts_method():
    frame = pd.DataFrame({"values": [2.0, 4, 9], "items": [1.0, 1, 3], "keys": [0.0, 0, 0]})
    ratio = jc.m_estimator(lambda q, d: d.values - q["r"] * d.items + d.keys, {"r": 1.0})
    boot = jc.bootstrap(ratio, frame, key=KEY, replicates=20)
    assert pickle.loads(pickle.dumps(boot)).estimate.params["r"] == pytest.approx(3)


def test_a_printed_fit_with_an_n_shows_its_coefficients():
    fit = jc.fit(CAPTURES, jc.ml_estimator(truncated, RATE, detection=chance), bootstrap=0)
    assert f"rate         {fit.params['rate']:.5g}" in repr(fit)
