"""Chao and Lee's estimators."""

import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import gammaln
from scipy.stats import chi2

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("continuous"), pytest.mark.values]
RABBITS = jc.datasets.load("cottontails")
FIRST, SECOND = [1, 1, 1, 2, 1, 1, 2, 1, 1, 2, 3, 4], [1, 2, 3, 4, 1, 1, 1, 1, 1, 1, 2, 2]
NAMES = ["becker", "becker_h", "coverage", "coverage_h", "mle"]
FROM_FREQUENCIES = [jc.continuous.coverage, jc.continuous.coverage_h, jc.continuous.mle]


def seven(*f):
    return jc.Frequencies([*f, *[0] * (7 - len(f))])


def test_cottontails():
    estimates = [estimator(RABBITS) for estimator in FROM_FREQUENCIES]
    assert [f"{e.N:.4f} {e.se:.3f}" for e in estimates] == [
        "109.0101 10.580",
        "132.0259 20.091",
        "99.4949 7.597",
    ]
    assert f"{estimates[1].params['cv']:.4f}" == "0.6109"


@pytest.mark.parametrize(("order", "beckers"), [(FIRST, [2.5, 3.5]), (SECOND, [4.75, -0.8])])
def test_the_two_orders(order, beckers):
    for ids in (order, [f"tag {i}" for i in order], [985_121_000_000_000 + i for i in order]):
        estimates = [getattr(jc.continuous, name)(jc.CaptureSequence(ids)) for name in NAMES]
        assert [round(float(e.N), 4) for e in estimates] == [*beckers, 4.8, 6.24, 3.4803]
        assert [e.status for e in estimates] == [
            jc.Status.BELOW_SEEN if e.N < 4 else jc.Status.OK for e in estimates
        ]


def test_the_variance_given_the_order():
    ids = [0, 1, 2, 0, 3, 4, 5, 2, 6, 7, 1, 8]
    marked = np.array([len(set(ids[:i])) for i in range(len(ids))])
    N = brentq(lambda N: 12 / N - np.sum(1 / (N - np.arange(9))), 9, 100)
    estimate = jc.continuous.mle(jc.CaptureSequence(ids))
    assert (estimate.N, estimate.se**2) == pytest.approx((N, N**2 / np.sum(marked / (N - marked))))


def test_no_recapture_is_unbounded():
    for name in NAMES:
        assert getattr(jc.continuous, name)(jc.CaptureSequence(range(12))).status == jc.Status.UNBOUNDED


def test_none_caught_just_once():
    for estimator in FROM_FREQUENCIES[:2]:
        estimate = estimator(seven(0, 5, 3))
        assert (estimate.N, estimate.params["coverage"], estimate.status) == (8, 1, jc.Status.BOUNDARY)


def test_int32_counts_do_not_overflow():
    whole = jax.jit(lambda f: [e(jc.Frequencies(f)).N for e in FROM_FREQUENCIES])(
        np.array([60_000, 50_000], np.int32)
    )
    N = brentq(lambda N: 160_000 / N - np.sum(1 / (N - np.arange(110_000))), 110_001, 1e6)
    assert whole == pytest.approx([176_000, 176_000, N])


def test_one_recapture_among_many():
    assert jc.continuous.mle(seven(1e6 - 1, 1)).N == pytest.approx(1e6 * (1e6 - 1) / 2, rel=1e-5)


def test_profile_limits():
    def log_likelihood(N):
        return gammaln(N + 1) - gammaln(N - 75) - 142 * np.log(N)

    def drop(N):
        return log_likelihood(99.49495) - log_likelihood(N) - chi2.ppf(0.95, 1) / 2

    limits = brentq(drop, 76, 99), brentq(drop, 100, 500)
    assert jc.fit(RABBITS, "mle", interval="profile", bootstrap=0).ci == pytest.approx(limits)
