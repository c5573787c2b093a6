"""Model Mh and its theory, against the formulas written out and against simulation."""

from functools import partial

import jax
import numpy as np
import pytest
from cases import EVERY_HISTORY
from scipy.special import beta as B

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("mh"), pytest.mark.slow]
ALPHA, BETA = np.array([10, 3, 1, 0.5]), np.array([10, 5, 1, 0.5])
K = EVERY_HISTORY.sum(axis=1)
MH = partial(jc.closed.mqle, model="Mh")


def mh(counts):
    return MH(jc.Histories(EVERY_HISTORY, counts))


def shares(alpha, beta):
    return B(alpha + K, beta + 5 - K) / B(alpha, beta)


# The first two occasions catch one and the same animal, so f_(1,2) = 0.
LATE = 9 * ~EVERY_HISTORY[:, :2].any(axis=1) + (K == 5)


@pytest.mark.parametrize("counts", [np.random.default_rng(0).poisson(300 * shares(2, 4)), LATE])
def test_the_estimator_as_the_paper_writes_it(counts):
    x = np.repeat(EVERY_HISTORY, counts, axis=0)
    so_far, n, t = x.cumsum(axis=1), x.sum(axis=0), 5
    f1, u, k = (so_far == 1).sum(axis=0), ((so_far == 1) * x).sum(axis=0), so_far[:, -1]
    gamma2 = max(len(x) / (1 - f1[-1] / n.sum()) * t * np.sum(k * (k - 1)) / ((t - 1) * n.sum() ** 2) - 1, 0)
    weight, M_star = n.cumsum() / np.maximum(f1, 1), u.cumsum() - u + gamma2 * np.r_[0, f1[:-1]]
    estimate = mh(counts)
    assert estimate.N == pytest.approx(np.sum(weight * M_star) / np.sum(weight * (1 - t * u / n.sum())))
    assert estimate.params["cv"] ** 2 == pytest.approx(gamma2)


def test_edge_cases():
    assert mh(3 * (K == 1)).status == jc.Status.UNBOUNDED
    none_once = mh(K > 1)
    assert (none_once.status, none_once.N, none_once.params["coverage"]) == (jc.Status.BOUNDARY, 26, 1)


def test_the_recomputed_table():
    exact, published = (jc.closed.mh_theory(ALPHA, BETA, 5, form=form) for form in ("exact", "published"))
    for values, digits, expected in [
        (exact.bias, 6, [0.006982, -0.023398, -0.109524, -0.209360]),
        (published.bias, 4, [-0.0018, -0.0178, -0.0792, -0.1628]),
        (exact.variance, 4, [0.0901, 0.3571, 0.2054, 0.2355]),
        (exact.conditional_variance, 4, [0.0400, 0.1766, 0.0468, 0.0314]),
        (exact.augmented_variance, 4, [0.0971, 0.3342, 0.1079, 0.0700]),
    ]:
        assert np.round(np.asarray(values), digits).tolist() == expected


@pytest.mark.parametrize("i", range(4))
def test_the_exact_theory_and_both_bootstraps_agree_with_simulation(i):
    N, runs, cells = 20_000, 4000, shares(ALPHA[i], BETA[i])
    theory = jax.tree.map(lambda x: float(x[i]), jc.closed.mh_theory(ALPHA, BETA, 5))
    estimates = mh(np.random.default_rng(i).multinomial(N, [*cells, 1 - cells.sum()], runs)[:, :-1]).N
    estimates = np.asarray(estimates)
    # The theory leaves out a bias of order one animal.
    assert estimates.mean() - N == pytest.approx(N * theory.bias, abs=4 * estimates.std() / runs**0.5 + 1)
    error = 4 * (2 / runs) ** 0.5
    assert estimates.var() / N == pytest.approx(theory.variance, rel=error)
    data = jc.Histories(EVERY_HISTORY, N * cells)
    for scheme, limit in [
        ("augmented", theory.augmented_variance),
        ("conditional", theory.conditional_variance),
    ]:
        boot = jc.bootstrap(MH, data, key=jax.random.key(i), replicates=runs, scheme=scheme)
        assert boot.se**2 / N == pytest.approx(limit, rel=error)
    assert boot.estimate.se**2 / N == pytest.approx(theory.augmented_variance)


def test_the_published_theory_against_the_sum_that_it_describes():
    rng, t, animals = np.random.default_rng(0), 5, 400_000
    groups, weights = np.array([0.05, 0.3, 0.7]), np.array([0.3, 0.5, 0.2])
    mu, j = weights @ groups, np.arange(t)[:, None]
    C = 1 - (1 - groups) ** np.arange(t + 1)[:, None] * groups @ weights / mu
    gamma2 = (1 - (1 - groups) ** t) @ weights * ((groups - mu) ** 2 @ weights) / (C[t] * mu**2)
    q = 1 - groups
    delta = q ** (j - 1.0) * ((1 - groups / mu) * q - gamma2 * j * groups) @ weights
    A = 1 / (1 - C[:t]) / np.sum(C[:t] / (1 - C[:t]))

    p = rng.choice(groups, (animals, 1), p=weights)
    x = rng.random((animals, t)) < p
    before = x.cumsum(axis=1) - x
    Y, V = (before == 0) * (x - p), delta - (before > 0) * (p / mu - 1) + gamma2 * (before == 1)
    W = Y @ A / mu + V @ A
    theory = jc.closed.mh_theory(p=groups, weights=10 * weights, occasions=t, form="published")
    assert theory.bias == pytest.approx(-A @ delta)
    assert theory.variance == pytest.approx(W.var(), rel=0.01)
    assert theory.bootstrap_bias == pytest.approx((W * x.any(axis=1)).var() - W.var(), rel=0.02)


def test_sixty_occasions_need_no_list_of_histories():
    assert abs(jc.closed.mh_theory(p=[0.3], occasions=60).bias) < 1e-6  # everyone is seen


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 1, "beta": 0, "occasions": 5}, "must be positive"),
        ({"alpha": 1, "occasions": 5}, "either alpha and beta"),
        ({"alpha": 1, "beta": 1, "p": [0.5], "occasions": 5}, "either alpha and beta"),
        ({"alpha": 1, "beta": 1, "occasions": 1}, "2 or more"),
        ({"p": [0.5, 1.2], "occasions": 5}, "from 0 to 1"),
        ({"p": [0.5, 0.2], "weights": [1, 2, 3], "occasions": 5}, "do not match"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(jc.DataError, match=message):
        jc.closed.mh_theory(**options)
