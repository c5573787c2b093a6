"""Pooled removal in the pure layer: its values, its edge cases, its bootstrap and its simulator."""

import pickle
import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pooled_coverage
import pytest
import reference_pooled as reference
from scipy import special

import jaxcap as jc
from jaxcap.core.numerics.special import log_rising
from jaxcap.resampling import intervals

pytestmark = [pytest.mark.xdist_group("pooled"), pytest.mark.slow]

OK, BOUNDARY, UNBOUNDED = jc.Status.OK, jc.Status.BOUNDARY, jc.Status.UNBOUNDED
UNKNOWN = jc.Status.NOT_IDENTIFIABLE
GOOD = [[40, 20, 10], [30, 12, 6], [22, 14, 4]]
_ = None


def cmle(catch):
    return jax.device_get(jc.removal.cmle(jc.Removals(catch)))


def by_label(catch, labels="aaabb", **options):
    """Five sites, so that the edge cases share a program."""
    survey = jc.SiteRemovals(catch, covariates={"kind": list(labels)})
    return jc.removal.pooled(survey, "~ kind", **options)


def mixed_survey():
    """With uneven efforts and numbers of passes, an empty site, and covariates of both kinds."""
    rng = np.random.default_rng(3)
    effort, depth, temp = rng.uniform(20, 40, (14, 3)), rng.uniform(10, 90, 14), rng.normal(12, 2, (14, 3))
    effort[:2, 1:] = effort[2:4, 2] = 0
    area, p = rng.uniform(50, 200, 14), special.expit(rng.normal(0.2, 0.8, (14, 1)) + 0.1 * (temp - 12))
    N = np.append(rng.poisson(area * rng.gamma(2, 0.25, 14))[:-1], 0)
    columns = {"depth": depth, "stream": list("ab" * 7)}
    return jc.simulate.pooled(
        jax.random.key(0), N, p, effort, covariates=columns, pass_covariates={"temp": temp}, area=area
    )


@pytest.mark.parametrize(
    "mixture", [None, *(pytest.param(x, marks=pytest.mark.exhaustive) for x in ("poisson", "negbin"))]
)
def test_agrees_with_an_independent_fit(mixture):
    data = mixed_survey()
    temp, depth = data.pass_covariates["temp"] - 12, (data.covariates["depth"] - 50) / 50

    def of_x(x):
        means = data.area * np.exp(x[3] + x[4] * depth) if mixture else None
        kappa = x[5] ** 2 if mixture == "negbin" else 0
        return reference.sites(data.catch, data.effort, x[0] + x[1] * temp, means, x[2], kappa)

    size = {None: 3, "poisson": 5, "negbin": 6}[mixture]
    x, loglik, N, cov = reference.fit(of_x, [0, 0, 0.5, -0.7, 0, 0.5][:size])
    options = {"abundance": "~ depth", "mixture": mixture} if mixture else {}
    estimate = jc.removal.pooled(data, "~ temp", totals="stream", **options)
    overall, on_b = estimate.overall, np.arange(14) % 2
    assert (overall["loglik"], overall["parameters"]) == (pytest.approx(loglik, abs=1e-4), size)
    assert overall["aic"] == pytest.approx(2 * size - 2 * loglik, abs=2e-4)
    assert overall["sigma"] == pytest.approx(abs(x[2]), abs=1e-3)
    expected = {"intercept": x[0] - 12 * x[1], "temp": x[1]}
    assert jax.tree.map(float, overall["coefficients"]["capture"]) == pytest.approx(expected, abs=1e-3)
    np.testing.assert_allclose(estimate.N, N, rtol=2e-4)
    np.testing.assert_allclose(estimate.se, np.sqrt(np.diag(cov)), rtol=2e-3)
    np.testing.assert_allclose(estimate.params["density_se"], estimate.se / data.area)
    for label, a in [("", np.ones(14)), ("[stream=b]", on_b)]:
        found = overall["total" + label], overall["total_se" + label]
        np.testing.assert_allclose(found, [a @ N, np.sqrt(a @ cov @ a)], rtol=2e-3)
    spreads = {name: overall[name] for name in ("sigma", "dispersion") if name in overall}
    value = jc.removal.pooled_log_likelihood(
        overall["coefficients"], data, "~ temp", options.get("abundance"), **spreads
    )
    assert value == pytest.approx(loglik, abs=1e-4)


def test_one_chance_gives_cmle_on_the_summed_passes():
    catch = np.array([*GOOD, [3, 5, 9], [8, 1, 1]])
    overall, whole = by_label(catch, "aaaaa").overall, cmle(catch.sum(axis=0))
    alike = by_label([[80, 40, 20]] * 5, "aaaaa").overall
    assert overall["total"] != pytest.approx(whole.N, rel=1e-3)  # these sites differ
    assert (alike["sigma"], alike["total"]) == (0, pytest.approx(800))
    assert alike["total_se"] == pytest.approx(cmle([400, 200, 100]).se)
    shared = jc.removal.pooled(jc.SiteRemovals(catch), site_effect=False).overall
    np.testing.assert_allclose([shared["total"], shared["total_se"]], [whole.N, whole.se], rtol=1e-7)


def test_one_pass_or_a_rising_catch_rests_on_the_others():
    estimate = by_label([*GOOD, [3, 4, 4], [7, _, _]], "aaaaa")
    assert estimate.status.tolist() == [OK] * 5
    assert 11 < estimate.N[3] < 16
    assert 12 < estimate.N[4] < 18


def test_an_empty_site_has_none_and_an_upper_limit():
    catch = [[80, 40, 20]] * 3 + [[0, 0, 0], [0, _, _]]
    estimate = by_label(catch, "aaaaa")
    assert estimate.status.tolist() == [OK] * 3 + [BOUNDARY] * 2
    assert (estimate.N[3:].tolist(), estimate.se[3:].tolist()) == ([0, 0], [0, 0])
    limits = intervals.limits("default", 0.95, estimate, None, estimate.se)
    assert limits[3:].tolist() == [[0, 1], [0, 5]]  # 0.125 and 0.5^5 are the last powers over 0.025
    assert estimate.overall["total"] == pytest.approx(480)


@pytest.mark.parametrize("x64", [True, pytest.param(False, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("options", [{}, pytest.param({"abundance": "~ kind"}, marks=pytest.mark.exhaustive)])
def test_a_label_that_fails_leaves_the_other_sites(options, x64):
    labels = [
        ([[3, 5, 9], [7, 7, 8]], UNBOUNDED),
        ([[5, 5, 5], [7, 7, 7]], UNBOUNDED),
        ([[100, 100, 100], [90, 90, 90]], UNBOUNDED),
        ([[5, _, _], [7, _, _]], UNKNOWN),
        ([[0, 0, 0], [0, 0, 0]], UNKNOWN),
        ([[5, 0, 0], [7, 0, 0]], BOUNDARY),
    ]
    alone = cmle(np.sum(GOOD, axis=0))
    for others, status in labels:
        with jax.enable_x64(x64):
            estimate = jax.device_get(by_label(GOOD + others, **options))
        assert estimate.status.tolist() == [OK] * 3 + [status] * 2
        assert estimate.N[:3].sum() == pytest.approx(alone.N, rel=1e-3)
        if status == BOUNDARY:
            assert estimate.N[3:].tolist() == [5, 7]
            assert estimate.overall["total_se"] == pytest.approx(alone.se, rel=1e-3)
        else:
            assert np.isnan([*estimate.N[3:], estimate.overall["total"]]).all()


@pytest.mark.parametrize(
    ("catch", "status"),
    [
        ([[9, 0, 0], [4, 0, 0], [12, 0, 0], [3, 0, _], [2, _, _]], BOUNDARY),
        ([[5, 6, 9], [4, 4, 4], [12, 11, 13], [3, 5, 4], [2, _, _]], UNBOUNDED),
        ([[10, 10, 10]] * 5, UNBOUNDED),
        ([[5, _, _]] * 5, UNKNOWN),
        ([[0, 0, 0]] * 5, UNKNOWN),
    ],
)
def test_a_whole_survey_at_an_edge(catch, status):
    estimate = by_label(catch)
    assert estimate.status.tolist() == [status] * 5
    np.testing.assert_array_equal(estimate.N, estimate.seen if status == BOUNDARY else np.nan)


@pytest.mark.exhaustive
def test_chances_by_pass():
    survey = jc.SiteRemovals([[60, 20, 10], [120, 40, 20]])
    fit = partial(jc.removal.pooled, site_effect=False)
    assert fit(survey, "~ pass").status.tolist() == [UNKNOWN] * 2
    np.testing.assert_allclose(fit(survey, "~ later").N, [100, 200])  # 60 + 20^2 / (20 - 10)
    assert fit(jc.SiteRemovals([[60, 20, _], [120, 40, _]]), "~ later").status.tolist() == [UNKNOWN] * 2
    each = cmle(GOOD)
    by_site = fit(jc.SiteRemovals(GOOD), "~ site")
    np.testing.assert_allclose([by_site.N, by_site.se], [each.N, each.se], rtol=1e-6)


def test_a_mixtures_shape_does_not_fix_the_chance_and_an_empty_site_has_some():
    fit = partial(jc.removal.pooled, capture="~ kind", abundance="~ 1", mixture="poisson", site_effect=False)
    survey = jc.SiteRemovals([[8, 4, 2], [8, 4, 2], [0, 0, 0], [5, _, _]], covariates={"kind": list("aaab")})
    estimate = fit(survey)
    assert estimate.status.tolist() == [OK, OK, OK, UNKNOWN]
    assert estimate.N[2] == pytest.approx(28 / 3 / 7)  # lambda Q, with Q = 1/8


@pytest.mark.exhaustive
def test_units_of_covariates_and_efforts_change_nothing_and_a_batch_equals_a_loop():
    data = mixed_survey()
    plain = jc.removal.pooled(data, "~ depth * stream", site_effect=False)
    columns = {
        "depth": [data.covariates["depth"], 2000 + data.covariates["depth"] / 50],
        "stream": list("ab" * 7),
    }
    effort = np.stack([data.effort, data.effort * np.arange(1, 15)[:, None]])
    both = jc.removal.pooled(
        jc.SiteRemovals(data.catch, effort, columns), "~ depth * stream", site_effect=False
    )
    np.testing.assert_allclose([both.N, both.se], [[plain.N] * 2, [plain.se] * 2], rtol=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("options", [{}, {"abundance": "~ 1", "site_effect": False}])
def test_the_totals_gradient_matches_finite_differences(options):
    data, rng = mixed_survey(), np.random.default_rng(0)
    point = data.catch + (data.effort > 0), data.covariates["depth"], data.area

    @jax.jit
    @jax.value_and_grad
    def total(point):
        survey = jc.SiteRemovals(point[0], data.effort, {"depth": point[1]}, area=point[2])
        overall = jc.removal.pooled(survey, "~ depth", **options).overall
        return overall["total"] + overall["total_se"]

    direction = [x * rng.normal(size=x.shape) for x in point]
    up, down = (total([x + h * d for x, d in zip(point, direction, strict=True)])[0] for h in (1e-5, -1e-5))
    slope = sum(np.sum(g * d) for g, d in zip(total(list(point))[1], direction, strict=True))
    np.testing.assert_allclose(slope, (up - down) / 2e-5, rtol=1e-3)


@pytest.mark.exhaustive
def test_many_sites_go_in_blocks_and_give_the_same():
    few, many = (jc.removal.pooled(jc.SiteRemovals(np.tile([*GOOD, [9, 9, 8]], (n, 1)))) for n in (1, 700))
    np.testing.assert_allclose(many.N[-4:], few.N, rtol=1e-6)
    assert many.overall["loglik"] == pytest.approx(700 * few.overall["loglik"])


def test_the_bootstrap_redraws_each_site_from_the_fit():
    survey, fit = (
        jc.SiteRemovals([*GOOD, [90, _, _], [0, 0, 0]]),
        partial(jc.removal.pooled, site_effect=False),
    )
    boot = jc.bootstrap(fit, survey, key=jax.random.key(0), replicates=2000)
    np.testing.assert_allclose(boot.se, boot.estimate.se, rtol=0.12)
    np.testing.assert_allclose(boot.samples.sum(axis=1).std(), boot.estimate.overall["total_se"], rtol=0.1)
    assert boot.interval()[-1].tolist() == [0, 1]
    with pytest.raises(jc.DataError, match='take the scheme "model"'):
        jc.bootstrap(fit, survey, key=jax.random.key(0), scheme="conditional")


def test_the_default_covers_as_in_the_design_study():
    name, design, runs = "Conditional, site effect", 1, 400
    truth, data = pooled_coverage.surveys(0, runs, *pooled_coverage.DESIGNS[design])
    found, failed = pooled_coverage.figures(name, truth, data)
    assert failed == 0
    for ours, theirs in zip(found, pooled_coverage.EXPECTED[name][design], strict=True):
        assert pooled_coverage.is_near(*ours, theirs, runs)


def test_the_simulator_draws_from_the_model():
    catch = jc.simulate.pooled(jax.random.key(1), [200] * 20_000, 0.6, [2, 1, 0], sigma=0.7).catch
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    p, weights = special.expit(special.logit(0.6) + 0.7 * z), weights / weights.sum()
    expected = 200 * np.array([weights @ p, weights @ ((1 - p) * (1 - np.sqrt(1 - p))), 0])
    np.testing.assert_allclose(catch.mean(axis=0), expected, rtol=0.01)
    variance = 200 * weights @ (p * (1 - p)) + 200**2 * weights @ p**2 - expected[0] ** 2
    assert catch[:, 0].var() == pytest.approx(variance, rel=0.04)


@pytest.mark.parametrize("step", [0, 1e-9, 1e-3, 0.06, 0.07, 3])
def test_the_rising_product_is_smooth_through_zero(step):
    j = np.arange(37)
    value, slope = jax.value_and_grad(log_rising, 1)(jnp.float64(37), jnp.float64(step))
    np.testing.assert_allclose(
        [value, slope], [np.log1p(j * step).sum(), np.sum(j / (1 + j * step))], 1e-9, 1e-13
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jc.SiteRemovals([3, 2]), "a row for each site"),
        (lambda: jc.SiteRemovals([[3, 2], [1, -2]]), "Site 2, pass 2: the catch is negative"),
        (lambda: jc.SiteRemovals([[3, 2], [1, 2]], area=[5, 0]), "Site 2: the area is 0"),
        (lambda: jc.SiteRemovals([[3, 2], [1, 2]], area=[_, 4]), "Site 1: the area is blank"),
        (lambda: jc.SiteRemovals([[3, 2], [1, 2]], covariates={"x": [1]}), "There are 2 sites"),
        (lambda: jc.removal.pooled(jc.Removals([3, 2])), "jaxcap.SiteRemovals"),
        (lambda: jc.removal.pooled(jc.SiteRemovals(GOOD), "~ depth"), "names 'depth', which is unknown"),
        (lambda: jc.removal.pooled(jc.SiteRemovals(GOOD), abundance="~ later"), "no covariate of the sites"),
        (lambda: jc.removal.pooled(jc.SiteRemovals(GOOD), mixture="zip"), "no mixture 'zip'"),
        (lambda: jc.removal.pooled(jc.SiteRemovals(GOOD), totals="stream"), "must name a covariate"),
        (lambda: by_label([*GOOD, *GOOD[:2]], ["a", _, "a", "b", "b"]), "Site 2: the covariate 'kind'"),
        (lambda: jc.removal.pooled_log_likelihood({}, jc.SiteRemovals(GOOD)), "need a dict 'capture'"),
        (lambda: jc.simulate.pooled(jax.random.key(0), [5, 6], [0.5] * 3, [1, 1, 1]), "each of the 2 sites"),
        (lambda: jc.simulate.pooled(jax.random.key(0), [5, 6], 1.2, [1, 1]), "must be from 0 to 1"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(jc.DataError, match=re.escape(words)):
        call()


@pytest.mark.parametrize("options", [{"site_effect": False}, {"abundance": "~ kind", "mixture": "negbin"}])
def test_sites_that_are_alike_count_as_often_as_they_occur(options):
    rows = np.random.default_rng(0).integers(5, size=40)
    catch = np.array([*GOOD, [9, 2, 1], [70, 41, 30]])[rows]
    survey = jc.SiteRemovals(catch, covariates={"kind": np.array(list("aabab"))[rows]})
    each = jc.removal.pooled(survey, "~ kind", **options)
    fits = jc.fit(survey, "pooled", capture="~ kind", **options)
    for results in (fits, pickle.loads(pickle.dumps(fits))):
        np.testing.assert_allclose([(x.N, x.se) for x in results.values()], np.c_[each.N, each.se], rtol=1e-5)
    overall = next(iter(fits.values())).shared.overall
    for name in ("loglik", "total", "total_se", "coefficients"):
        np.testing.assert_allclose(
            jax.tree.leaves(overall[name]), jax.tree.leaves(each.overall[name]), rtol=1e-5
        )
