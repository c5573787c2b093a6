"""The multinomial sampler against exact distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxcap.resampling.binomial import LEAST_VARIANCE, binomial, past_the_mean
from jaxcap.resampling.multinomial import multinomial
from jaxcap.resampling.uniform import Stream, threefry

pytestmark = [pytest.mark.xdist_group("sampler"), pytest.mark.slow]
DRAWS = 400_000
STRICT = 1e-5  # there are about a thousand tests of fit here


def draw(size, weights, other, dtype="float64", which=None):
    which = np.arange(DRAWS, dtype=np.uint32) if which is None else which
    weights = np.pad(np.asarray(weights, dtype), (0, 5 - len(weights)))
    counts = multinomial(jax.random.key(0), which, np.asarray(size, dtype), weights, np.asarray(other, dtype))
    assert counts.dtype == dtype
    return np.asarray(counts, float)


def binomial_fit(x, n, p):
    """The least P-value of a chi-square over the whole range, and of exact tests of each tail's count."""
    law = stats.binom(n, p)
    tails = np.geomspace(8 / len(x), 0.02, 8)
    edges = np.unique(law.ppf([*tails, *np.linspace(0.03, 0.97, 60), *(1 - tails)]))
    edges = edges[law.sf(edges) * len(x) > 2]
    observed = np.bincount(np.searchsorted(edges, x), minlength=len(edges) + 1)
    P = [stats.chisquare(observed, np.diff([0, *law.cdf(edges), 1]) * len(x)).pvalue]
    for low, high in zip(law.ppf([1e-4, 1e-9]), law.isf([1e-4, 1e-9]), strict=True):
        P.append(stats.binomtest(np.sum(x < low), len(x), law.cdf(low - 1)).pvalue)
        P.append(stats.binomtest(np.sum(x > high), len(x), law.sf(high)).pvalue)
    return min(P)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("size", [5, 40, 900, 1300, 20_000, 1e6, 1e9])
@pytest.mark.parametrize("shares", [(0.2, 0, 0.13, 0.1, 0.07), (0.93, 0.05, 1e-3, 0, 0.01)])
def test_cells_and_their_sums_are_binomial(size, shares, dtype):
    counts = draw(size, shares, 1 - sum(shares), dtype)
    assert (counts >= 0).all()
    assert (counts % 1 == 0).all()
    assert (counts.sum(axis=0) <= size).all()
    assert not counts[np.array(shares) == 0].any()
    cells = [[k] for k in np.flatnonzero(shares)] + [[0, 2], [1, 2, 4], [0, 1, 2, 3, 4]]
    for members in cells:
        x, p = counts[members].sum(axis=0), sum(shares[k] for k in members)
        if dtype == "float32" and size > 2**24:  # single precision cannot count so far, but keeps the spread
            sd = np.sqrt(size * p * (1 - p))
            assert abs(x.mean() - size * p) < 0.02 * sd
            assert x.std() == pytest.approx(sd, rel=0.01)
        else:
            assert binomial_fit(x, int(size), p) > STRICT, members


def test_the_check_sees_a_small_error():
    x = draw(900, [0.2], 0.8)[0]
    assert binomial_fit(x, 900, 0.2003) < STRICT
    assert binomial_fit(np.minimum(x, stats.binom.isf(1e-4, 900, 0.2)), 900, 0.2) < STRICT


def test_the_joint_distribution():
    shares = [0.4, 0.25, 0.15]
    outcomes, observed = np.unique(draw(6, shares, 0.2)[:3].T, axis=0, return_counts=True)
    assert len(outcomes) == 84
    chance = stats.multinomial(6, [*shares, 0.2]).pmf(np.c_[outcomes, 6 - outcomes.sum(axis=1)])
    assert stats.chisquare(observed, chance * DRAWS).pvalue > STRICT


@pytest.mark.parametrize("mean", [0.01, 1.5, 9.9, 19.9, 20.1, 190])
def test_a_rare_cell_among_very_many_animals(mean):
    counts = draw(1e9, [5e8, mean], 5e8 - mean)
    assert binomial_fit(counts[1], 10**9, mean / 1e9) > STRICT


@pytest.mark.parametrize("n", [3, 21, 55, 79, 80, 5000])
def test_a_misplaced_table_costs_no_accuracy(n):
    stream = Stream(jnp.array([1, 2], jnp.uint32), jnp.arange(DRAWS, dtype=jnp.uint32), jnp.uint32(0))
    x = jax.jit(binomial)(stream, jnp.full(DRAWS, n, float), np.float64(0.5), np.float64(60), np.float64(3))
    assert binomial_fit(np.asarray(x), n, 0.5) > STRICT


def test_with_none_unseen_every_animal_is_placed():
    assert (draw(9, [6, 3, 0], 0).sum(axis=0) == 9).all()
    assert (draw(9, [0, 9, 0], 0)[1] == 9).all()
    assert not draw(0, [0, 0, 0], 0).any()


def test_a_draw_depends_on_its_number_alone():
    for size in (30, 900, 1e6):
        whole = draw(size, [3, 2, 1], 2)
        some = np.array([399_999, 7, 12_345], np.uint32)
        np.testing.assert_array_equal(draw(size, [3, 2, 1], 2, which=some), whole[:, some])
        np.testing.assert_array_equal(draw(size, [0, 3, 0, 2, 1], 2)[[1, 3, 4]], whole[:3])
        assert abs(np.corrcoef(whole[0, 1:], whole[0, :-1])[0, 1]) < 5 / DRAWS**0.5


def test_the_cipher_is_jaxs():
    seed, words = np.array([123, 2**32 - 5], np.uint32), np.arange(10, dtype=np.uint32) * 400_000_000
    np.testing.assert_array_equal(
        np.concatenate(threefry(seed, words[:5], words[5:])), threefry_2x32(seed, words)
    )


@pytest.mark.parametrize(("variance", "most"), [(LEAST_VARIANCE, 4e-5), (50, 7e-6), (200, 5e-7)])
def test_the_formulas_distance_from_the_binomial_is_as_the_manual_says(variance, most):
    w = np.linspace(-6.5, 6.5, 400_001)
    for p in (1e-6, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5):
        n = np.ceil(variance / (p * (1 - p)))
        quantile = n * p + np.asarray(past_the_mean(w, n, p))
        assert (np.diff(quantile) > 0).all()
        k = np.arange(min(n, 5 * variance) + 1)
        at_most = stats.norm.cdf(np.interp(k + 1, quantile, w))
        assert np.abs(np.diff(at_most, prepend=0) - stats.binom.pmf(k, n, p)).sum() / 2 < most


def test_a_cell_on_both_sides_of_that_variance_is_binomial_in_any_batch():
    shares, few = (0.3, 0.2), np.arange(5, dtype=np.uint32)
    counts = draw(140, shares, 0.5)
    assert 0.3 < np.mean((140 - counts[0]) * 10 / 49 >= LEAST_VARIANCE) < 0.7
    assert binomial_fit(counts[1], 140, 0.2) > STRICT
    for i in few:
        np.testing.assert_array_equal(draw(140, shares, 0.5, which=few[i : i + 1])[:, 0], counts[:, i])


@pytest.mark.parametrize("size", [900, 330, 40], ids=["all by the formula", "nearly all", "none"])
def test_unrolling_changes_no_draw(size):
    given = jax.random.key(1), np.arange(5000, dtype=np.uint32), 1.0 * size, np.array([3.0, 0, 2, 1]), 2.0
    np.testing.assert_array_equal(multinomial(*given, unroll=True), multinomial(*given))
