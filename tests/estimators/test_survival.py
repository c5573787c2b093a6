"""The survival models, against MARK, closed forms, and likelihoods written another way."""

from functools import partial

import jax
import numpy as np
import pytest
import reference_survival as reference
from scipy import stats
from scipy.special import expit

import jaxcap as jc
from jaxcap.core.tracing import cache
from jaxcap.data.formulas import name_of, parse

pytestmark = [pytest.mark.xdist_group("survival"), pytest.mark.slow]
WRENS, VOLES = jc.datasets.load("simulated-wrens"), jc.datasets.load("simulated-voles")
BY_TIME = {"survival": "~ time", "capture": "~ time"}


def fitted(method, data, **options):
    """As `fit` runs it, so that the models of one shape share a program."""
    with cache.in_use(replicates=0):
        return jax.device_get(getattr(jc.openpop, method)(data, **options))


def written(**counts):
    """Eight occasions, like the wrens, of which the first few are given. The others caught nothing."""
    return jc.Histories.from_strings([name[1:].ljust(8, "0") for name in counts], list(counts.values()))


def with_losses(data):
    return data.replace(lost=np.arange(len(data.counts)) % 9 == 0)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("~ 1", ""),
        ("w", "w"),
        ("~ a:b + w + a + b + a", "w a=y a=z b=m a=y:b=m a=z:b=m"),
        ("~ (a + b):w", "a=x:w a=y:w a=z:w b=m:w"),
        ("~ w * b", "w b=m w:b=m"),
        ("~ w:b", "w:b=f w:b=m"),
        ("~ b + b:a", "b=m b=f:a=y b=m:a=y b=f:a=z b=m:a=z"),
        ("~ (w + `wing length`) * b", "w wing_length b=m w:b=m wing_length:b=m"),
        ("~ a:b", "a=y:b=f a=z:b=f a=x:b=m a=y:b=m a=z:b=m"),
    ],
)
def test_a_formula_has_the_columns_that_r_gives_it(formula, columns):
    labels = {"a": "xyz", "b": "fm"}
    names = [name_of(x, labels).replace(" ", "_") for x in parse(formula, "survival").columns(labels)]
    assert names == ["intercept", *columns.split()]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(jc.openpop.cjs, survival="~ time +"), "survival formula '~ time \\+' ends where"),
        (partial(jc.openpop.cjs, survival="~ (time"), "needs '\\)'"),
        (partial(jc.openpop.cjs, capture="~ time - 1"), "capture formula .* has '-'"),
        (partial(jc.openpop.cjs, capture="p ~ time"), "only the right side"),
        (partial(jc.openpop.cjs, survival="__import__('os')"), "calls __import__"),
        (partial(jc.openpop.cjs, survival=["sex"]), "must be text"),
        (partial(jc.openpop.cjs, survival="~ weight"), "'weight', which is unknown.*'sex'"),
        (partial(jc.openpop.cjs, survival="~ Time"), "Did you mean 'trend'"),
        (partial(jc.openpop.cjs, capture="~ behaviour"), "'behaviour', which cannot be used here"),
        (partial(jc.openpop.popan, survival="~ new"), "'new', which cannot be used here"),
        (partial(jc.openpop.cjs, per=0), "per must be"),
        (partial(jc.openpop.cjs, chat="guess"), "chat must be"),
        (jc.openpop.robust, "needs its periods"),
        (partial(jc.openpop.robust, periods=(4, 5)), "4,5 add up to 9 occasions, but these histories have 8"),
        (partial(jc.openpop.robust, periods=(4.5, 3.5)), "whole numbers"),
        (partial(jc.openpop.robust, periods="frost"), "overlap: occasion 4"),
        (partial(jc.openpop.robust, periods=(4, 4), away="~ time"), "needs emigration"),
        (partial(jc.openpop.goodness_of_fit, by="age"), "no covariate 'age'"),
        (partial(jc.openpop.cjs_log_likelihood, {"survival": {}}), "dict 'survival' with .*intercept"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jc.DataError, match=message):
        call(WRENS)


def test_a_blank_covariate_is_named_unless_no_rate_uses_it():
    with pytest.raises(jc.DataError, match="'mass' is missing for 1 of the animals"):
        jc.openpop.cjs(jc.Histories(np.eye(3), covariates={"mass": [1, None, 2]}), "~ mass")
    frost = np.append(WRENS.occasion_covariates["frost"][:-1], np.nan)
    data = WRENS.replace(occasion_covariates={"frost": frost})
    np.testing.assert_allclose(
        fitted("cjs", data, survival="~ frost").N, fitted("cjs", WRENS, survival="~ frost").N
    )
    with pytest.raises(jc.DataError, match="'frost' is missing on occasion 8"):
        jc.openpop.cjs(data, capture="~ frost")


def test_full_time_effects_give_jollys_closed_form_and_variance():
    caught, j = WRENS.is_caught, np.arange(8)
    before, after = caught.cumsum(axis=1) > caught, caught[:, ::-1].cumsum(axis=1)[:, ::-1] > caught
    n, m, r, z = (x.sum(axis=0) for x in (caught, caught & before, caught & after, ~caught & before & after))
    with np.errstate(all="ignore"):
        M = m + z * n / r
        N = n * M / m
        variance = N * (N - n) * ((M - m + n) / M * (1 / r - 1 / n) + (N - M) / (N * m))
    estimate, inner = fitted("cjs", WRENS, **BY_TIME), (j > 0) & (j < 7)
    np.testing.assert_allclose(estimate.N[inner], N[inner], rtol=1e-8)
    np.testing.assert_allclose(estimate.se[inner], np.sqrt(variance[inner]), rtol=1e-7)
    np.testing.assert_allclose(estimate.params["survival"][:6], (M[1:] / (M - m + n)[:-1])[:6], rtol=1e-8)
    assert estimate.overall["parameters"] == 2 * 8 - 3
    assert estimate.overall["last_return"] == pytest.approx(r[6] / n[6])
    assert np.isnan([estimate.params["survival"][6], estimate.params["capture"][7], estimate.N[7]]).all()
    assert estimate.status[[0, 7]].tolist() == [jc.Status.NOT_IDENTIFIABLE] * 2


def test_popan_by_time_has_no_superpopulation_and_the_same_inner_sizes():
    estimate = fitted("popan", WRENS, **BY_TIME)
    np.testing.assert_allclose(estimate.N, fitted("cjs", WRENS, **BY_TIME).N, rtol=1e-7)
    assert estimate.overall["parameters"] == 3 * 8 - 4
    assert np.isnan([estimate.overall["superpopulation"], estimate.params["capture"][0]]).all()
    for name in ("recruits", "growth"):
        assert np.isnan(estimate.params[name]).tolist() == [True, *[False] * 5, True, True]


def test_popans_errors_do_not_depend_on_where_a_search_stops_on_the_ridge(monkeypatch):
    usual = fitted("popan", WRENS, **BY_TIME)
    monkeypatch.setattr("jaxcap.survival.model._STARTS", np.array([[0.4, 0.1, 0.25, 0.2]] * 3))
    other = fitted("popan", WRENS, **BY_TIME)
    np.testing.assert_allclose(other.se, usual.se, rtol=1e-6)
    np.testing.assert_allclose(other.params["recruits_se"], usual.params["recruits_se"], rtol=1e-6)
    # Jolly's variance is about the realised size. A Poisson count adds N, and fixing D takes off N^2/D.
    N, jolly = usual.N, fitted("cjs", WRENS, **BY_TIME).se
    np.testing.assert_allclose(usual.se**2, jolly**2 + N - N**2 / WRENS.seen, rtol=1e-5)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("cjs", {"survival": "~ time"}),
        ("popan", {"capture": "~ time", "entry": "~ 1"}),
        ("robust", {"periods": (4,) * 6, "capture": "~ time + behaviour", "emigration": "markov"}),
    ],
)
def test_the_maximum_is_that_of_a_forward_pass_with_losses(method, options):
    data = with_losses(VOLES if method == "robust" else WRENS)
    estimate, model = fitted(method, data, **options), reference.Model(data, method, **options)
    best = model.searches(starts=1)[0]
    assert 0 <= estimate.overall["loglik"] - best["loglik"] + 1e-8 < 1e-4
    for name in best.keys() & estimate.params.keys() - ({"N"} if method == "popan" else set()):
        known = ~np.isnan(estimate.params[name])
        assert known.sum() >= len(known) - 1
        np.testing.assert_allclose(estimate.params[name][known], best[name][known], rtol=5e-3, err_msg=name)


def test_the_public_likelihood_with_every_kind_of_term():
    rng, times = np.random.default_rng(0), np.array([0, 1, 3, 4, 4.5, 7, 8, 10])
    mass, male = rng.normal(20, 2, len(WRENS.counts)), WRENS.covariates["sex"][:, None]
    data = with_losses(WRENS).replace(covariates=WRENS.covariates | {"mass": mass}, times=times)
    first, j, frost = data.is_caught.argmax(axis=1)[:, None], np.arange(8), data.occasion_covariates["frost"]
    survival = {"intercept": -1, "new": -0.6, "frost": -0.8, "mass": 0.1, "frost:sex=m": 0.3, "sex=m": 0.2}
    phi = -1 - 0.6 * (j == first) - 0.8 * frost + 0.1 * mass[:, None] + (0.3 * frost + 0.2) * male
    capture = {"intercept": 0.4, "since": -0.1, "new": 0.5, "trend": 0.05}
    p = 0.4 - 0.1 * (times - times[first]) + 0.5 * (j == first + 1) + 0.05 * times
    formulas = {"survival": "~ new + frost * sex + mass", "capture": "~ since + new + trend", "per": 2}
    value = jc.openpop.cjs_log_likelihood({"survival": survival, "capture": capture}, data, **formulas)
    rates = expit(phi) ** np.append(np.diff(times) / 2, 1), expit(p)
    assert value == pytest.approx(reference.after_release(data.is_caught, data.lost, *rates).sum(), rel=1e-12)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["cjs", "popan", "robust"])
def test_the_public_likelihood_is_flat_at_the_estimate_and_curves_as_its_errors_say(method):
    data = VOLES if method == "robust" else WRENS
    options = (
        {"periods": "month", "emigration": "random"} if method == "robust" else {"survival": "~ frost * sex"}
    )
    overall = fitted(method, data, **options).overall
    x, unravel = jax.flatten_util.ravel_pytree(overall["coefficients"])

    def loglik(x, data):
        return getattr(jc.openpop, f"{method}_log_likelihood")(unravel(x), data, **options)

    (value, slope), bend = jax.jit(
        lambda *args: (jax.value_and_grad(loglik)(*args), jax.hessian(loglik)(*args))
    )(x, data)
    assert value == pytest.approx(overall["loglik"])
    np.testing.assert_allclose(slope, 0, atol=1e-6)
    errors = jax.flatten_util.ravel_pytree(overall["coefficients_se"])[0]
    np.testing.assert_allclose(np.sqrt(np.diag(np.linalg.inv(-bend))), errors, rtol=1e-6)


def test_groups_that_share_nothing_are_fitted_as_if_apart():
    both = fitted("cjs", WRENS, survival="~ sex", capture="~ sex")
    sexes = [WRENS.replace(counts=1.0 * (WRENS.covariates["sex"] == code)) for code in (0, 1)]
    apart = [fitted("cjs", data) for data in sexes]
    for label, one in zip("fm", apart, strict=True):
        for name in ("N", "survival", "capture"):
            np.testing.assert_allclose(both.params[f"{name}[sex={label}]"], one.params[name], rtol=1e-8)
        np.testing.assert_allclose(both.params[f"N[sex={label}]_se"], one.se, rtol=1e-7)
    np.testing.assert_allclose([both.N, both.se**2], sum(np.array([x.N, x.se**2]) for x in apart), rtol=1e-7)
    mean = np.average([x.params["survival"] for x in apart], axis=0, weights=[x.seen for x in apart])
    np.testing.assert_allclose(both.params["survival"], mean, rtol=1e-8)
    gap = jc.delta_method(lambda params: params["survival[sex=m]"] - params["survival"], both).se
    errors = np.hypot(*(x.params["survival_se"] for x in apart))
    np.testing.assert_allclose(gap, errors * apart[0].seen / both.seen, rtol=1e-6)


@pytest.mark.parametrize("per", [1, 365, 3650])
def test_the_unit_of_time_changes_no_survival(per):
    plain = fitted("cjs", WRENS, survival="~ time")
    daily = fitted("cjs", WRENS.replace(times=30.0 * np.arange(8)), survival="~ time", per=per)
    for name in ("N", "survival", "survival_se"):
        np.testing.assert_allclose(daily.params[name], plain.params[name], rtol=1e-5)
    np.testing.assert_allclose(
        daily.params["survival_rate"], plain.params["survival"] ** (per / 30), rtol=1e-4
    )


def test_the_units_of_a_covariate_change_only_its_coefficients():
    year = np.arange(8.0)
    near, far = (
        fitted("cjs", WRENS.replace(occasion_covariates={"year": x}), survival="~ year * sex")
        for x in (year, 2e6 + 1000 * year)
    )
    np.testing.assert_allclose(far.params["survival[sex=m]_se"], near.params["survival[sex=m]_se"], rtol=1e-7)
    a, b = (x.overall["coefficients"]["survival"] for x in (near, far))
    assert 1000 * b["year:sex=m"] == pytest.approx(a["year:sex=m"])
    assert b["sex=m"] == pytest.approx(a["sex=m"] - 2000 * a["year:sex=m"])


def test_overdispersion_multiplies_every_variance():
    plain, wide = fitted("popan", WRENS), fitted("popan", WRENS, chat=4)
    np.testing.assert_allclose(wide.cov, 4 * plain.cov)
    assert wide.overall["superpopulation_se"] == pytest.approx(2 * plain.overall["superpopulation_se"])
    K, n = 9, WRENS.matrix.sum()
    assert wide.overall["aicc"] == pytest.approx(-plain.overall["loglik"] / 2 + 2 * K * n / (n - K - 1))


def test_a_rate_at_its_limit_counts_and_has_no_error():
    # None is ever missed, so survival is a plain share: 13 of 37.
    estimate = fitted("cjs", written(h1=10, h11=5, h111=3, h01=4, h011=2))
    assert estimate.params["capture"][1:].tolist() == [1] * 7
    assert np.isnan(estimate.params["capture_se"]).all()
    assert (estimate.overall["parameters"], estimate.N[1], estimate.status[1]) == (2, 14, jc.Status.BOUNDARY)
    assert estimate.params["survival"][0] == pytest.approx(13 / 37)
    assert estimate.params["survival_se"][0] == pytest.approx(np.sqrt(13 * 24 / 37**3))


def test_a_certain_capture_for_some_leaves_the_others_size():
    never_missed = written(h1=10, h11=5, h111=3, h01=4, h011=2)
    rows, counts = np.r_[WRENS.matrix, never_missed.matrix], np.r_[WRENS.counts, never_missed.counts]
    data = jc.Histories(rows, counts, {"tame": np.arange(len(rows)) >= len(WRENS.counts)}).merged()
    estimate = fitted("cjs", data, survival="~ tame", capture="~ tame")
    np.testing.assert_allclose(estimate.N[1], fitted("cjs", WRENS).N[1] + 14)
    assert estimate.status[1] == jc.Status.OK


def test_sizes_without_a_limit_or_a_catch():
    none = fitted("cjs", written(h1=10, h01=5, h001=7))
    assert set(none.status.tolist()) == {jc.Status.UNBOUNDED}
    assert np.isnan([*none.params["survival"], none.overall["aicc"]]).all()
    # The second occasion caught only new animals, and the fourth none at all.
    data = written(h1=30, h101=9, h01=20, h011=6, h001=12, h00101=5, h10001=2, h00001=9, h000011=4, h001001=2)
    estimate = fitted("cjs", data, capture="~ time")
    assert estimate.params["capture"][[1, 3]].tolist() == [0, 0]
    assert estimate.status[1:5].tolist() == [jc.Status.UNBOUNDED, 0, jc.Status.NOT_IDENTIFIABLE, 0]
    assert np.isnan(fitted("cjs", data, **BY_TIME).params["survival"][2:4]).all()
    assert fitted("popan", data, entry="~ 1").ok[3]
    assert not fitted("popan", data).ok[3]  # those that entered just before it or just after look alike


def test_a_value_that_only_drifted_to_a_limit_gets_no_number():
    # None survives the third interval. So the second survival shows only times the third chance of capture,
    # and no marked animal is there to show the fourth chance.
    data = written(h1=14, h11=4, h01=6, h011=2, h001=2, h0001=1, h00011=3, h00001=4, h000011=3)
    params = fitted("cjs", data, **BY_TIME).params
    assert (params["survival"][0], params["survival"][2]) == (pytest.approx(4 / 18), 0)
    assert np.isnan([params["survival"][1], *params["capture"][2:4], *params["N"][2:4]]).all()


def test_no_one_away_leaves_the_chance_of_staying_away_open():
    by_period = VOLES.is_caught.reshape(-1, 6, 4).any(axis=2)
    no_gap = np.abs(np.diff(by_period * 1, axis=1, prepend=0, append=0)).sum(axis=1) == 2
    params = fitted("robust", VOLES.replace(counts=1.0 * no_gap), periods="month", emigration="markov").params
    assert params["leave"][0] == 0
    assert np.isnan([params["stay_away"][0], params["leave_se"][0]]).all()


def test_the_tests_of_small_tables_are_pearsons_and_fishers():
    # Only the second occasion has old and new captures, and the third a choice of when to be seen next.
    for old_again, expected in [(12, None), (1, "fisher")]:
        data = written(h11=3 + old_again, h111=old_again, h01=40, h011=5)
        table = [[old_again, 3 + old_again], [5, 40]]
        P = stats.fisher_exact(table)[1] if expected else stats.chi2_contingency(table, correction=False)[1]
        tests = jc.openpop.goodness_of_fit(data)
        assert (tests["3.SR"].df, tests["3.SR"].P) == (1, pytest.approx(P))
        assert (tests["2.CT"].statistic, tests["2.CT"].df, tests["total"].P) == (0, 0, pytest.approx(P))


def test_marks_printed_output_for_the_dippers(field_data):
    dippers = jc.read(field_data / "mark" / "dipper.inp", "open", covariates="group")
    table = jc.compare(dippers, "cjs", survival=["~ 1", "~ time"], chat=1, average=False)
    assert [x["parameters"] for x in table.aic] == [2, 7, 7, 11]
    np.testing.assert_allclose(
        [x["aicc"] for x in table.aic], [670.866, 673.998, 678.748, 679.588], atol=5e-4
    )
    best = table[table.recommended].params
    found = [best[name][1] for name in ("survival", "survival_se", "capture", "capture_se")]
    np.testing.assert_allclose(found, [0.560243, 0.025133, 0.9025835, 0.0285857], atol=5e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("cjs", {"survival": "~ time + sex", "capture": "~ new"}),
        ("popan", {}),
        ("robust", {"periods": "month"}),
    ],
)
def test_replicates_from_the_estimate_are_those_from_scratch(method, options):
    data, estimator = VOLES if method == "robust" else WRENS, partial(getattr(jc.openpop, method), **options)
    quick, own = (
        jc.bootstrap(fn, data, key=jax.random.key(0), replicates=200)
        for fn in (estimator, lambda x: estimator(x))
    )
    assert np.array_equal(quick.status, own.status)
    for name, values in quick.params.items():
        np.testing.assert_allclose(values, own.params[name], rtol=1e-6, err_msg=name)
    np.testing.assert_allclose(quick.params_se["survival"], quick.estimate.params["survival_se"], rtol=0.3)


@pytest.mark.exhaustive
def test_derivatives_reach_the_covariates_and_the_times_of_a_model_with_no_size():
    mass = np.random.default_rng(1).normal(size=len(WRENS.counts))

    @jax.jit
    def survival(h):
        data = WRENS.replace(
            covariates={"mass": mass + h * mass**2}, times=np.arange(8.0) * (1 + h * np.arange(8))
        )
        params = jc.openpop.cjs(data, "~ mass", "~ new").params
        return params["survival"][2] + params["survival_se"][2]

    assert jax.grad(survival)(0.0) == pytest.approx(float(survival(1e-5) - survival(-1e-5)) / 2e-5, rel=1e-5)


@pytest.mark.exhaustive
def test_many_animals_with_a_number_each_are_summed_in_blocks():
    copies = np.tile(np.arange(len(WRENS.counts)), 3)
    many = jc.Histories(WRENS.matrix[copies], covariates={"male": 1.0 * WRENS.covariates["sex"][copies]})
    whole, by_group = fitted("popan", many, capture="~ male"), fitted("popan", WRENS, capture="~ sex")
    np.testing.assert_allclose([whole.N / 3, whole.se / np.sqrt(3)], [by_group.N, by_group.se], rtol=1e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("method", "simulator", "options"),
    [
        ("cjs", partial(jc.simulate.cjs, loss=0.05), {}),
        ("popan", jc.simulate.popan, {}),
        (
            "robust",
            partial(jc.simulate.robust, phi=1.5, leave=0.2),
            {"periods": (2,) * 4, "capture": "~ behaviour", "emigration": "random"},
        ),
    ],
)
def test_a_study_finds_survival_unbiased_and_covered(method, simulator, options):
    estimators = {method: partial(getattr(jc.openpop, method), **options)}
    simulator = partial(simulator, catchability=[0.5] * 400, effort=[1] * 8, survival=0.7)
    found = jc.study(simulator, estimators, key=jax.random.key(0), runs=600, truth=0.7, parameter="survival")[
        method
    ]
    assert (found.failed[0], abs(found.bias[0]) < 0.01, 0.92 < found.coverage[0] < 0.98) == (0, True, True)


@pytest.mark.exhaustive
def test_the_tests_of_a_batch_keep_their_level_and_find_transients():
    def rejected(survival):
        keys = jax.random.split(jax.random.key(0), 1000)
        batch = jax.vmap(lambda key: jc.simulate.cjs(key, [0.5] * 480, [1] * 6, survival=survival))(keys)
        return {name: np.mean(test.P < 0.05) for name, test in jc.openpop.goodness_of_fit(batch).items()}

    assert max(rejected(0.8).values()) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 1000)
    assert rejected(np.where(np.arange(480) % 2, 0.8, 0)[:, None])["3.SR"] > 0.8
