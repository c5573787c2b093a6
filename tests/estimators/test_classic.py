"""The estimators that FSA, Rcapture, SpadeR and CAPTURE have, against slow references and printed values."""

from itertools import combinations, product
from math import perm

import jax
import numpy as np
import pytest
import reference_classic as reference
from scipy import special

import jaxcap as jc
from jaxcap.methods.table import compared, family_of
from jaxcap.resampling.intervals import profile

pytestmark = [pytest.mark.xdist_group("classic"), pytest.mark.slow]
FIVE = reference.every_history(5)
RABBITS = jc.datasets.load("cottontails")


def expected_counts(N, share, low, high, effects=(0, 0, 0, 0)):
    return N * reference.mixture_chances(np.array([*special.logit([share, low, high]), *effects]), FIVE)[1:]


def histories(counts):
    return jc.Histories(FIVE[1:], counts)


def with_frequencies(*f):
    """Histories on five occasions, with each frequency spread evenly over its histories."""
    k = FIVE[1:].sum(axis=1).astype(int)
    return histories(np.pad(f, (0, 5 - len(f)))[k - 1] / special.comb(5, k))


COUNTS = np.random.default_rng(5).poisson(expected_counts(700, 0.6, 0.2, 0.65)).astype(float)
DATA = histories(COUNTS)


@pytest.mark.parametrize("prior", [None, (1, 1), (2, 5)])
def test_whole_estimates_are_those_of_counting_up(prior):
    catches = [*product(range(8), repeat=3), *np.random.default_rng(0).integers(0, 90, (150, 3)).tolist()][1:]
    catches = [[*catch, None] for catch in catches] + [
        [9, 4, None, None],
        [3, 3, None, None],
        [45, 11, 18, 8],
    ]
    data = jc.Removals(catches)
    estimates = (
        jc.removal.zippin(data)
        if prior is None
        else jc.removal.carle_strub(data, alpha=prior[0], beta=prior[1])
    )
    ours = [int(N) if N < 3000 else None for N in estimates.N.tolist()]
    assert ours == [reference.counted_up([u for u in catch if u is not None], prior) for catch in catches]
    assert np.isfinite(estimates.se[estimates.ok]).all()
    assert set(estimates.status.tolist()) == {0, 1} | ({3} if prior is None else set())


def test_a_whole_estimate_has_no_ceiling():
    assert jc.removal.carle_strub(jc.Removals([6e8, 3e8, 1.5e8])).N == pytest.approx(1.2e9, abs=20)


def test_the_prior_decides_a_rising_catch():
    fit = jc.fit(jc.Removals([30, 25, 70]), "carle_strub")
    assert (fit.N, fit.status) == (1792, jc.Status.OK)
    assert "the prior decides" in fit.notes[0]
    assert fit.ci[0] >= 125


def test_schnute_is_the_maximum_of_its_likelihood():
    catch, effort = np.array([70.0, 90, 31, 44, 18]), np.array([1, 2, 1, 2, 1])

    def log_chances(theta):
        p = np.append(special.expit(theta[0]), special.expit(theta[1]) * effort[1:] / 2)
        return np.log(np.append(np.prod(1 - p), p * np.cumprod(np.append(1, 1 - p[:-1]))))

    data = jc.Removals(catch, effort)
    estimate = jc.removal.schnute(data)
    limits = reference.profile_limits(log_chances, 2, catch, 350, 2000)
    np.testing.assert_allclose(profile(estimate, data, 0.95), limits, rtol=1e-4)
    emptied = jc.Removals([100, 0, 0, 0, 0])
    lower, upper = profile(jc.removal.schnute(emptied), emptied, 0.95).tolist()
    assert (jc.removal.schnute(emptied).N, lower) == (100, 100)
    chance = special.binom(upper, 100) * (100 / upper) ** 100 * (1 - 100 / upper) ** (upper - 100)
    assert -2 * np.log(chance) == pytest.approx(3.841459)
    assert jc.removal.schnute(jc.Removals([9, 4, None, None, None])).status == jc.Status.NOT_IDENTIFIABLE


def test_the_jackknife_is_made_of_the_numbers_seen_with_occasions_left_out():
    def seen_without(i):
        kept = [list(columns) for columns in combinations(range(5), 5 - i)]
        return np.mean([COUNTS @ FIVE[1:, columns].any(axis=1) for columns in kept])

    for k in range(1, 5):
        terms = [(-1) ** i * special.comb(k, i) * (5 - i) ** k * seen_without(i) for i in range(k + 1)]
        assert jc.closed.jackknife(DATA, order=k).N == pytest.approx(sum(terms) / special.factorial(k))


def test_the_jackknifes_order_is_the_first_that_the_next_does_not_differ_from():
    f, t = np.array([43, 16, 8, 6, 0, 2, 1]), 18
    a = np.ones((3, 7))  # Burnham and Overton's coefficients of the second to the fourth order
    a[0, :2] += (2 * t - 3) / t, -((t - 2) ** 2) / perm(t, 2)
    a[1, :3] += (3 * t - 6) / t, -(3 * t**2 - 15 * t + 19) / perm(t, 2), (t - 3) ** 3 / perm(t, 3)
    a[2, :2] += (4 * t - 10) / t, -(6 * t**2 - 36 * t + 55) / perm(t, 2)
    a[2, 2:4] += (4 * t**3 - 42 * t**2 + 148 * t - 175) / perm(t, 3), -((t - 4) ** 4) / perm(t, 4)
    b = np.diff(a, axis=0)
    P = 2 * special.ndtr(-(b @ f) / np.sqrt((b**2 @ f - (b @ f) ** 2 / 76) * 76 / 75))
    assert P[0] < 0.05 < P[1]
    chosen = jc.closed.jackknife(RABBITS, occasions=t)
    assert [chosen.N, chosen.se**2, chosen.params["order"]] == pytest.approx(
        [a[1] @ f, (a[1] ** 2 - a[1]) @ f, 3]
    )
    between = jc.closed.jackknife(RABBITS, interpolated=True, occasions=t)
    assert between.N == pytest.approx(np.interp(0.05, P, a[:2] @ f))


def test_models_without_heterogeneity_agree_however_they_are_fitted():
    conditional, full = jc.closed.cmle(DATA, model="M0"), jc.closed.umle(DATA, model="M0")
    fit, limits = jc.assess(conditional, DATA), profile(full, DATA, 0.95)
    for estimate in (jc.closed.loglinear(DATA, model="M0"), jc.closed.huggins(DATA)):
        other = jc.assess(estimate, DATA)
        ours, theirs = (
            [e.N, e.se, a.aic, a.deviance, a.deviance_df] for e, a in ((estimate, other), (conditional, fit))
        )
        np.testing.assert_allclose(ours, theirs, rtol=1e-7)
        np.testing.assert_allclose(profile(estimate, DATA, 0.95), limits, rtol=1e-5)
        np.testing.assert_allclose(
            other.expected,
            conditional.N
            * special.comb(5, k := np.arange(1, 6))
            * (p := conditional.params["p"]) ** k
            * (1 - p) ** (5 - k),
        )
    # Poisson counts of the 31 histories, as R's glm would score them.
    mean = conditional.N * np.where(FIVE[1:], p, 1 - p).prod(axis=1)
    assert fit.aic == pytest.approx(
        4 - 2 * np.sum(special.xlogy(COUNTS, mean) - mean - special.gammaln(COUNTS + 1))
    )


def test_a_log_linear_profile_interval():
    k = FIVE.sum(axis=1)
    estimate = jc.closed.loglinear(DATA, heterogeneity="darroch")
    limits = reference.profile_limits(
        lambda x: special.log_softmax(x[0] * k + x[1] * k**2 / 2), 2, COUNTS, 800, 3000
    )
    np.testing.assert_allclose(profile(estimate, DATA, 0.95), limits, rtol=1e-4)


def test_chaos_log_linear_model_is_her_bound_where_no_constraint_binds():
    convex = with_frequencies(100, 40, 20, 12, 9)
    assert jc.closed.loglinear(convex).N == pytest.approx(181 + 0.8 * 100**2 / 80)


@pytest.mark.exhaustive
def test_the_mixture_recovers_the_truth():
    exact = jc.closed.mixture(histories(expected_counts(1000, 0.7, 0.15, 0.6))).params
    assert [exact[name] for name in ("N", "share_low", "p_low", "p_high")] == pytest.approx(
        [1000, 0.7, 0.15, 0.6]
    )
    chances = np.append(expected_counts(1, 0.7, 0.2, 0.7), 0)
    draws = np.random.default_rng(0).multinomial(3000, chances, 400)[:, :-1]
    estimates = jc.closed.mixture(histories(draws))
    assert estimates.ok.all()
    assert abs(np.median(estimates.N) - 3000) < 3 * 1.25 * np.std(estimates.N) / 20
    assert 0.92 < np.mean(np.abs(estimates.N - 3000) < 1.96 * estimates.se) < 0.98


@pytest.mark.parametrize(
    ("model", "runs"),
    [
        ("Mh", 12),
        pytest.param("Mh", 400, marks=pytest.mark.exhaustive),
        pytest.param("Mth", 60, marks=pytest.mark.exhaustive),
    ],
)
def test_the_mixture_is_not_trapped_by_its_start(model, runs):
    rng, timed = np.random.default_rng(1), model == "Mth"
    for _ in range(runs):
        low, high = np.sort(rng.uniform(0.03, 0.95, 2))
        effects = timed * rng.normal(0, 0.5, 4)
        counts = rng.poisson(
            expected_counts(rng.integers(60, 900), rng.uniform(0.05, 0.95), low, high, effects)
        )
        estimate, (_, value) = (
            jc.closed.mixture(histories(counts), model=model),
            reference.mixture(counts, timed),
        )
        if estimate.status == jc.Status.UNBOUNDED:
            assert reference.mixture(counts, timed, lowest=True)[1] > value - 1e-4, counts
            continue
        p = {
            name: np.resize(special.logit(np.clip(x, 1e-12, 1 - 1e-12)), 5)
            for name, x in estimate.params.items()
        }
        theta = np.array(
            [p["share_low"][0], p["p_low"][0], p["p_high"][0], *(p["p_low"][1:] - p["p_low"][0])]
        )
        chances = reference.mixture_chances(theta, FIVE)[1:]
        assert special.xlogy(counts, chances / chances.sum()).sum() > value - 1e-4, counts
        assert estimate.N == pytest.approx(counts.sum() / chances.sum())


@pytest.mark.exhaustive
def test_the_mixtures_profile_interval_and_time_effects():
    estimate = jc.closed.mixture(DATA)
    limits = reference.profile_limits(
        lambda x: np.log(reference.mixture_chances(x, FIVE)), 3, COUNTS, 700, 3000, 5
    )
    np.testing.assert_allclose(profile(estimate, DATA, 0.95), limits, rtol=1e-3)
    alike = histories(expected_counts(300, 0.5, 0.3, 0.3))
    assert jc.closed.mixture(alike).N == pytest.approx(300)
    assert profile(jc.closed.mixture(alike), alike, 0.95)[1] == np.inf
    timed = histories(expected_counts(1000, 0.7, 0.15, 0.6, (0.5, -0.5, 1, 0)))
    assert jc.closed.mixture(timed, model="Mth").N == pytest.approx(1000)


@pytest.mark.parametrize(
    ("method", "options", "f", "status", "phrase"),
    [
        ("chao", {}, (0, 5, 3), "boundary", "f_1 = 0"),
        ("chao", {}, (0, 0, 3), "boundary", "f_1 = 0"),
        ("chao", {}, (9, 0, 3), "unbounded", "f_2 = 0"),
        ("chao", {"corrected": True}, (9, 0, 3), "ok", "lower bound"),
        ("chao", {}, (9,), "unbounded", "No animal was caught twice"),
        ("chao", {"corrected": True}, (9,), "ok", "only the formula's correction"),
        ("continuous.chao", {}, (9, 0, 3), "unbounded", "f_2 = 0"),
        ("continuous.chao", {}, (0, 5, 3), "boundary", "f_1 = 0"),
        ("jackknife", {}, (0, 5, 3), "boundary", "f_1 = 0"),
        ("jackknife", {"order": 2}, (0, 5, 3), "below_seen", "fewer than the 8 seen"),
        ("jackknife", {}, (9,), "unbounded", "No animal was caught twice"),
        ("ice", {}, (0, 5, 3), "boundary", "f_1 = 0"),
        ("ice", {}, (9, 0, 3), "ok", "recaptures"),
        ("ice", {}, (9,), "unbounded", "No animal was caught twice"),
        ("loglinear", {}, (9, 0, 3), "unbounded", "f_2 = 0"),
        ("loglinear", {}, (9,), "unbounded", "No animal was caught twice"),
        ("loglinear", {"heterogeneity": "darroch"}, (9, 4), "not_identifiable", "three times or more"),
        ("mixture", {}, (9,), "unbounded", "No animal was caught twice"),
        ("mixture", {}, (90, 0, 8, 9, 3), "unbounded", "almost never caught"),
        ("petersen", {}, (10,), "unbounded", "no marked animal"),
        ("chapman", {}, (10,), "below_seen", "only the formula's correction"),
        ("schnabel", {}, (10,), "unbounded", "No animal was caught twice"),
        ("schnabel", {"corrected": True}, (10,), "ok", "only the formula's correction"),
        ("schumacher", {}, (10,), "unbounded", "No animal was caught twice"),
    ],
)
def test_missing_frequencies_get_a_status_and_a_true_note(method, options, f, status, phrase):
    cells = [(j, k) for k, count in enumerate(f, start=1) for j in range(count)]
    data = jc.Histories([np.roll(np.arange(5) < k, j) for j, k in cells])
    fit = jc.fit(data, method, bootstrap=0, **options)
    assert (str(fit.status), np.isnan(fit.N)) == (status, status in ("unbounded", "not_identifiable"))
    assert phrase in " ".join(fit.notes)
    assert not fit.ci[0] < fit.seen


def test_a_log_linear_fit_in_a_limit_claims_no_aic():
    fit = jc.fit(jc.Histories(np.ones((6, 5))), "loglinear", bootstrap=0, interval="wald")
    assert (fit.N, fit.status, fit.to_dict()["aic"]) == (6, jc.Status.BOUNDARY, None)


def test_aic_compares_only_likelihoods_of_the_same_data():
    darters = jc.datasets.load("darters")
    table = jc.compare(darters, ["mqle", "cmle", "umle", "schnute"], bootstrap=0).aic
    assert [(row["label"], row["parameters"]) for row in table] == [("schnute", 3), ("umle", 2)]
    gap = 2 * (7.964095 - 4.219789) - 2  # from FSA's two minima
    assert [table[1]["delta"], table[0]["weight"]] == pytest.approx(
        [gap, 1 / (1 + np.exp(-gap / 2))], abs=1e-4
    )
    comparison = jc.compare(
        DATA, {"a": "loglinear", "b": "mixture", "c": "chao", "d": "loglinear"}, bootstrap=0
    )
    assert sorted(row["label"] for row in comparison.aic) == ["a", "b"]
    assert "By the likelihood of the histories of the animals seen" in str(comparison)


def test_all_adds_the_other_methods_to_a_default_that_stays_short():
    def labels(data, everything, **options):
        return [row.label for row in compared(family_of(data, None), data, options, everything)]

    darters = jc.datasets.load("darters")
    assert {"zippin", "delury", "jackknife"} < set(labels(darters, True)) - set(labels(darters, False))
    assert labels(DATA, False) == ["mqle M0", "mqle Mt", "mqle Mb", "mqle Mtb", "mqle Mh"]
    assert {"petersen Mt", "loglinear Mth gamma", "mixture Mh", "ice Mth"} < set(labels(DATA, True))
    assert labels(DATA, True, model="Mth", heterogeneity="gamma") == [
        "ice Mth",
        "coverage Mth",
        "loglinear Mth gamma",
        "mixture Mth",
    ]
    assert jc.compare(RABBITS, "all", bootstrap=0)["chao"].N == pytest.approx(76 + 141 / 142 * 43**2 / 32)


def test_the_tests_of_fit_hold_their_level():
    rng = np.random.default_rng(2)
    draws = histories(rng.multinomial(400, np.append(expected_counts(1, 0.5, 0.3, 0.3), 0), 1000)[:, :-1])
    for estimator in (jc.closed.cmle, jc.closed.loglinear):
        P = jax.jit(jax.vmap(lambda data, fit=estimator: jc.assess(fit(data, model="M0"), data).P))(draws)
        assert 0.03 < np.mean(P < 0.05) < 0.07


def test_frequencies_need_their_occasions(command, csv):
    path = csv("times,animals\n1,43\n2,16\n3,8\n4,6\n6,2\n7,1\n")
    assert [fit.method for fit in jc.compare(RABBITS, family="closed", occasions=18, bootstrap=0)] == [
        "plausible",
        "chao",
        "jackknife",
        "ice",
    ]
    assert "--occasions" in command("closed", path, "--method", "chao")[2]
    assert "--occasions" in command("closed", path)[2]
    assert "N = 130.6" in command("closed", path, "--method", "chao", "--occasions", 18, "--bootstrap", 0)[1]
    with pytest.raises(jc.DataError, match="more often than the 5 occasions"):
        jc.closed.chao(RABBITS, occasions=5)
