"""The tests of the closed models hold their level, and have power."""

import itertools

import numpy as np
import pytest
import reference_closed as reference
from scipy.stats import chi2, pearson3

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("model tests"), pytest.mark.slow]
RUNS, N = 2000, 400
EVEN, UNEVEN = np.full(5, 0.3), np.array([0.2, 0.35, 0.3, 0.4, 0.25])
TRUTH = {"M0": (EVEN, 1), "Mt": (UNEVEN, 1), "Mb": (EVEN, 1.7), "Mtb": (UNEVEN, 1.7)}
SLACK = 3.5 * np.sqrt(0.05 * 0.95 / RUNS)


def rejected(test):
    assert not np.isnan(test.P).any()
    return np.mean(test.P < 0.05)


def counts(model):
    p, phi = TRUTH[model]
    rng = np.random.default_rng(0)
    return jc.OccasionCounts(*reference.draw_counts(rng, np.full(RUNS, N), np.tile(p, (RUNS, 1)), phi))


def histories(model, spread=0):
    p, phi = TRUTH[model]
    rng = np.random.default_rng(1)
    own = 1 + spread * rng.choice([-1, 1], (RUNS, N, 1))
    return jc.Histories(reference.draw_histories(rng, own * p, phi))


@pytest.mark.parametrize(
    ("null", "wider"), [("M0", "Mt"), ("M0", "Mb"), ("Mt", "Mtb"), ("Mb", "Mtb"), ("M0", "Mtb")]
)
def test_likelihood_ratio(null, wider):
    assert rejected(jc.closed.likelihood_ratio(counts(null), null, wider)) == pytest.approx(0.05, abs=SLACK)
    assert rejected(jc.closed.likelihood_ratio(counts(wider), null, wider)) > 0.8


def test_leslie():
    for model in ("Mt", "Mtb"):
        assert rejected(jc.closed.leslie_test(histories(model))) == pytest.approx(0.05, abs=SLACK)
        assert rejected(jc.closed.leslie_test(histories(model), form="published")) < 0.05
    for form in ("exact", "published"):
        assert rejected(jc.closed.leslie_test(histories("Mt", spread=0.6), form=form)) > 0.8


def test_the_published_fit_of_mtb():
    assert rejected(jc.closed.goodness_of_fit(histories("Mt"))) < 0.05
    assert rejected(jc.closed.goodness_of_fit(histories("Mt", spread=0.6))) > 0.7


def test_leslie_against_every_arrangement_of_one_cohort():
    def statistic(x):
        share = x.mean(axis=0)
        return len(x) * x.sum(axis=1).var() / np.sum(share * (1 - share))

    again = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0]])
    columns = [set(itertools.permutations(column)) for column in again.T]
    law = np.array([statistic(np.array(x).T) for x in itertools.product(*columns)])
    skew = np.mean((law - law.mean()) ** 3) / law.std() ** 3
    test = jc.closed.leslie_test(jc.Histories(np.c_[np.ones(7), again]))
    assert (test.statistic, test.df) == pytest.approx((statistic(again), 6))
    assert pytest.approx(pearson3.sf(statistic(again), skew, law.mean(), law.std())) == test.P

    small, large = (
        jc.closed.leslie_test(jc.Histories(np.c_[np.ones(7), again], [k] * 7), form="published")
        for k in (2, 3)
    )
    assert np.isnan(small.P)
    assert pytest.approx(chi2.sf(3 * statistic(again), 20)) == large.P
