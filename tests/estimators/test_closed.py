"""M0, Mt, Mb and Mtb against the paper, Rcapture and a slow search."""

import json

import jax
import numpy as np
import pytest
import reference_closed as reference
from scipy.optimize import brentq
from scipy.stats import chi2

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("closed"), pytest.mark.values]
MICE = jc.datasets.load("deer-mice")
METHODS, MODELS = ("umle", "cmle", "mqle"), ("M0", "Mt", "Mb", "Mtb")


def fit(method, model, n, u):
    return getattr(jc.closed, method)(jc.OccasionCounts(n, u), model=model)


@pytest.mark.parametrize(
    ("method", "digits", "five_times"),
    [
        ("umle", "161.059 41.719 3.1851", "854.406"),
        ("cmle", "173.736 55.690 3.6286", "868.678"),
        ("mqle", "151.952 32.873 2.8654", "759.760"),
    ],
)
def test_deer_mice_under_mtb(method, digits, five_times):
    estimate = fit(method, "Mtb", MICE.caught, MICE.unmarked)
    assert f"{estimate.N:.3f} {estimate.se:.3f} {estimate.params['phi']:.4f}" == digits
    assert f"{fit(method, 'Mtb', 5 * MICE.caught, 5 * MICE.unmarked).N:.3f}" == five_times
    assert estimate.scheme == "model"
    whole = reference.covariance(*map(np.asarray, jax.tree.leaves(estimate.params)))
    np.testing.assert_allclose(estimate.cov, whole, rtol=1e-8)


def test_deer_mice_under_the_simpler_models():
    assert f"{jc.closed.umle(MICE, model='Mt').N:.4f}" == "112.6288"
    mb = jc.closed.umle(MICE, model="Mb")
    assert (
        f"{mb.N:.4f} {mb.se:.1f} {mb.params['p']:.4f} {mb.params['recapture']:.4f}"
        == "142.1994 16.4 0.2552 0.6179"
    )
    for null, digits in [("Mt", "22.868 1"), ("Mb", "1.553 4")]:
        test = jc.closed.likelihood_ratio(MICE, null, method="umle")
        assert f"{test.statistic:.3f} {test.df:.0f}" == digits
        assert pytest.approx(chi2.sf(test.statistic, test.df)) == test.P


# Each has five occasions, like the deer mice, so that all share compiled code.
HARD = {
    "ordinary": (MICE.caught, MICE.unmarked),
    "empty first": ([0, 54, 58, 65, 69], [0, 54, 29, 21, 12]),
    "empty between": ([37, 54, 0, 65, 69], [37, 31, 0, 21, 12]),
    "empty last": ([37, 54, 58, 65, 0], [37, 31, 9, 21, 0]),
    "every marked one caught": ([20, 32, 35, 41, 40], [20, 12, 9, 5, 3]),
    "phi n_1 over N": ([60, 35, 38, 40, 44], [60, 8, 6, 5, 4]),
    "none left": ([30, 28, 31, 25, 29], [30, 6, 1, 0, 0]),
    "one recapture": ([30, 20, 16, 9, 8], [30, 20, 15, 9, 8]),
    "umle has a false peak at N = D": ([66, 95, 59, 44, 29], [66, 90, 50, 36, 18]),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", METHODS)
def test_hard_studies_agree_with_a_slow_search(method, model):
    for name, counts in HARD.items():
        n, u = np.array(counts, float)
        estimate = fit(method, model, n, u)
        assert reference.agrees(float(estimate.N), n, u, method, model), name
        if estimate.ok:
            assert all(np.isfinite(x).all() for x in jax.tree.leaves(estimate)), name
        roots = [N for N in reference.solutions(n, u, method, model) if u.sum() < N < np.inf]
        assert (estimate.status == jc.Status.OK) == bool(roots), name


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_occasion_is_the_limit_of_a_small_catch(method):
    for name in ("empty first", "empty between", "empty last"):
        n, u = np.array(HARD[name], float)
        for model in ("Mt", "Mtb"):
            exact, near = (
                fit(method, model, n, u),
                fit(method, model, n + 1e-9 * (n == 0), u + 1e-9 * (n == 0)),
            )
            np.testing.assert_allclose([exact.N, exact.se], [near.N, near.se], rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_data_that_give_no_estimate(method):
    rising = [3, 4, 4, 9, 9]
    for model in MODELS:
        assert fit(method, model, rising, rising).status == jc.Status.UNBOUNDED
        assert fit(method, model, [0] * 5, [0] * 5).status == jc.Status.NOT_IDENTIFIABLE
    for n, u in [([30, 0, 25, 0, 0], [30, 0, 15, 0, 0]), ([30, 20, 25, 9, 9], [30, 0, 0, 0, 0])]:
        assert fit(method, "Mtb", n, u).status == jc.Status.NOT_IDENTIFIABLE


def test_an_equation_that_holds_at_every_size_gives_no_number():
    assert fit("mqle", "Mtb", [8, 2, 0, 3, 13], [8, 0, 0, 0, 5]).status == jc.Status.NOT_IDENTIFIABLE


def test_two_occasions_give_petersen():
    estimate = fit("cmle", "Mt", [200, 150], [200, 120])
    assert estimate.N == pytest.approx(200 * 150 / 30)
    assert estimate.se**2 == pytest.approx(200 * 150 * 170 * 120 / 30**3)
    assert fit("cmle", "Mtb", [200, 150], [200, 120]).status == jc.Status.NOT_IDENTIFIABLE


def test_mb_and_mbh_are_removal_on_the_first_captures():
    removals = jc.Removals(MICE.unmarked)
    mb, removal = jc.closed.mqle(MICE, model="Mb"), jc.removal.mqle(MICE)
    np.testing.assert_allclose([mb.N, mb.se], [removal.N, removal.se], rtol=1e-9)
    histories = jc.Histories(np.triu(np.ones((5, 5))), MICE.unmarked)
    assert jc.removal.jackknife(histories).N == jc.removal.jackknife(removals).N == 98 + 5 * 12


@pytest.mark.parametrize("model", ["Mt", "Mtb"])
def test_profile_limits(model):
    estimate = jc.closed.umle(MICE, model=model)
    top = reference.log_likelihood(float(estimate.N), MICE.caught, MICE.unmarked, model)

    def drop(N):
        return top - reference.log_likelihood(N, MICE.caught, MICE.unmarked, model) - chi2.ppf(0.8, 1) / 2

    limits = [brentq(drop, *ends) for ends in [(110.001, float(estimate.N)), (float(estimate.N), 5000)]]
    fitted = jc.fit(MICE, "umle", model=model, interval="profile", level=0.8, bootstrap=0)
    assert fitted.ci == pytest.approx(limits, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("t", [3, pytest.param(12, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("method", METHODS)
def test_simulated_studies_converge(method, t):
    n, u = reference.simulate(np.random.default_rng(t), 2000, t)
    estimates = fit(method, "Mtb", n, u)
    assert jc.Status.NOT_CONVERGED not in estimates.status.tolist()
    assert np.nanmax(estimates.N / estimates.seen) < 1e5
    usable = np.flatnonzero((estimates.status != jc.Status.NOT_IDENTIFIABLE) & (n > u).any(axis=1))
    assert [i for i in usable[:25] if not reference.agrees(float(estimates.N[i]), n[i], u[i], method)] == []


FILES = ["hare", "meadow-vole", "hiv", "lesbian", "cottontail", "house-mouse", "huggins89"]


@pytest.mark.parametrize("name", FILES)
def test_rcapture(field_data, name):
    peers = json.loads((field_data / "peers.json").read_text())[f"closed/{name}.csv"]
    data = jc.read(field_data / "closed" / f"{name}.csv")
    counts = data.occasion_counts()
    ours = [x.tolist() for x in (counts.caught, counts.unmarked, data.frequencies().f)]
    assert ours == [peers["counts"][key] for key in "nuf"]
    fits = (peers.get("Rcapture::closedp.t") or peers["Rcapture::closedp.0"])["all models"]["models"]
    for model in fits.keys() & {"M0", "Mt", "Mb"}:
        estimate = jc.closed.cmle(data, model=model)
        np.testing.assert_allclose(estimate.N, fits[model]["abundance"], rtol=1e-6, err_msg=model)
        # R's glm takes its covariance from the step before the last, which costs Mb up to three digits.
        np.testing.assert_allclose(estimate.se, fits[model]["stderr"], rtol=1e-3 if model == "Mb" else 1e-5)
        if model == "Mb":  # so check Zippin's formula too
            t, p = data.occasions, estimate.params["p"]
            Q = (1 - p) ** t
            zippin = estimate.N * (1 - Q) * Q / ((1 - Q) ** 2 - (t * p) ** 2 * Q / (1 - p))
            np.testing.assert_allclose(estimate.se**2, zippin, rtol=1e-9)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "meadow-vole")) for n in FILES]
)
def test_rcapture_profile(field_data, name):
    peers = json.loads((field_data / "peers.json").read_text())[f"closed/{name}.csv"]
    data = jc.read(field_data / "closed" / f"{name}.csv")
    for model, peer in (peers.get("Rcapture::closedpCI.t") or peers["Rcapture::closedpCI.0"]).items():
        if model in ("M0", "Mt"):
            fitted = jc.fit(data, "umle", model=model, interval="profile", bootstrap=0)
            assert fitted.ci == pytest.approx((peer["infCL"], peer["supCL"]), abs=0.05)
            # Rcapture's search stops up to a twentieth of an animal short, so compare the heights too.
            assert round(abs(fitted.N - peer["abundance"]), 2) <= 0.05
            ours, theirs = (
                reference.log_likelihood(N, peers["counts"]["n"], peers["counts"]["u"], model)
                for N in (fitted.N, peer["abundance"])
            )
            assert ours >= theirs - 1e-10


def test_mtb_on_the_cottontails(field_data):
    counts = json.loads((field_data / "peers.json").read_text())["closed/cottontail.csv"]["counts"]
    for method in METHODS:
        (solution,) = [N for N in reference.solutions(counts["n"], counts["u"], method) if N > 76]
        estimate = fit(method, "Mtb", counts["n"], counts["u"])
        assert estimate.status == (jc.Status.UNBOUNDED if np.isinf(solution) else jc.Status.OK)
        np.testing.assert_allclose(estimate.N, np.where(np.isinf(solution), np.nan, solution))


def test_an_estimator_says_what_it_needs():
    lossy = jc.Histories([[1, 1, 0], [1, 0, 1]], [2, 8], lost=[True, False])
    for call, message in [
        (lambda: jc.closed.mqle(MICE, model="Mh"), "needs each animal's capture history"),
        (lambda: jc.closed.umle(MICE, model="Mh"), "Choose from: M0, Mt, Mb, Mtb"),
        (lambda: jc.closed.cmle(jc.Frequencies([3, 1])), "numbers caught and unmarked"),
        (lambda: jc.closed.cmle(lossy), "cannot use losses on capture, and 2 of"),
        (lambda: jc.closed.likelihood_ratio(MICE, "Mt", "Mb"), "not a special case"),
        (lambda: jc.continuous.coverage(MICE), "number of times that each animal was caught"),
        (lambda: jc.continuous.becker(jc.Frequencies([3, 1])), "order of the captures"),
    ]:
        with pytest.raises(jc.DataError, match=message):
            call()


def test_the_conditional_likelihood_ratio_is_rcaptures_fall_in_deviance(field_data):
    peers = json.loads((field_data / "peers.json").read_text())["closed/meadow-vole.csv"]
    fits = peers["Rcapture::closedp.t"]["all models"]["models"]
    data = jc.OccasionCounts(peers["counts"]["n"], peers["counts"]["u"])
    for wider in ("Mt", "Mb"):
        statistic = float(jc.closed.likelihood_ratio(data, "M0", wider).statistic)
        assert statistic == pytest.approx(fits["M0"]["deviance"] - fits[wider]["deviance"], rel=1e-6)
