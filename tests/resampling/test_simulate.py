"""The simulators, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import poisson

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("study"), pytest.mark.slow]
KEY = jax.random.key(0)
RUNS = 4000
RATES, EFFORT = np.repeat([0.1, 0.4], 25), np.array([1, 1.5, 0, 0.5])
CHANCES = {
    "multiplicative": lambda phi: phi * np.outer(RATES, EFFORT),
    "poisson": lambda phi: 1 - np.exp(-phi * np.outer(RATES, EFFORT)),
    "logistic": lambda phi: expit(RATES[:, None] + EFFORT + np.log(phi)) * (EFFORT > 0),
}


def many(simulator):
    return jax.tree.map(np.asarray, jax.jit(jax.vmap(simulator))(jax.random.split(KEY, RUNS)))


def assert_means(draws, expected):
    error = np.std(draws, axis=0) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(np.mean(draws, axis=0) - expected), 4.5 * error + 1e-9)


def first_capture(p):
    return p * np.cumprod(np.c_[np.ones(len(p)), 1 - p[:, :-1]], axis=1)


@pytest.mark.parametrize("link", CHANCES)
def test_removal_catches_have_the_models_mean_and_variance(link):
    data = many(lambda key: jc.simulate.removal(key, RATES, EFFORT, link=link))
    cells = first_capture(CHANCES[link](1))
    assert_means(data.catch, cells.sum(axis=0))
    assert_means((data.catch - cells.sum(axis=0)) ** 2, (cells * (1 - cells)).sum(axis=0))
    np.testing.assert_array_equal(data.effort[0], EFFORT)


@pytest.mark.parametrize("link", CHANCES)
def test_closed_histories_show_the_animal_the_occasion_and_the_mark(link):
    data = many(lambda key: jc.simulate.closed(key, RATES, EFFORT, link=link, phi=1.5))
    first = first_capture(CHANCES[link](1))
    marked = np.cumsum(first, axis=1) - first
    assert_means(data.matrix, first + marked * CHANCES[link](1.5))
    assert_means(data.occasion_counts().unmarked, first.sum(axis=0))


def test_continuous_frequencies_are_poisson_and_their_order_is_random():
    data = many(lambda key: jc.simulate.continuous(key, RATES, [1, 2]))
    assert_means(data.frequencies().f[:, :4], poisson.pmf(np.arange(1, 5)[:, None], 3 * RATES).sum(axis=1))
    for position in (0, 12):  # any capture is of the keener half with the chance 0.4 / (0.1 + 0.4)
        assert_means(data.ids[:, position] >= 25, 0.8)


def test_continuous_response_to_capture():
    data = many(lambda key: jc.simulate.continuous(key, jnp.asarray(RATES), 3, phi=2))
    seen = 1 - np.exp(-3 * RATES)
    assert_means(data.frequencies().seen, seen.sum())
    assert_means((data.ids >= 0).sum(axis=1), np.sum(seen + 2 * (3 * RATES - seen)))
    # After the first capture, one animal has twice its rate.
    assert_means(data.ids[:, 0] == data.ids[:, 1], np.sum(RATES / 12.5 * 2 * RATES / (12.5 + RATES)))


def test_births_and_deaths():
    survival, births = [0.9, 0.5, 0.8], [10, 0, 5]
    data = many(
        lambda key: jc.simulate.open_population(key, [0.5] * 50, EFFORT, survival=survival, births=births)
    )
    alive = [35.0]
    for lives, born in zip(survival, births, strict=True):
        alive.append(alive[-1] * lives + born)
    assert_means(data.occasion_covariates["true_N"], alive)
    assert_means(data.matrix.sum(axis=1), 0.5 * EFFORT * alive)
    assert not data.matrix[:, 35:, 0].any()
    assert not data.matrix[:, 45:, :3].any()


def test_the_dead_stay_dead():
    survival = np.repeat([[0.5], [1.0]], 25, axis=0)
    data = jc.simulate.open_population(KEY, [1.0] * 50, [1] * 4, survival=survival)
    assert (np.diff(data.matrix.astype(int), axis=1) <= 0).all()
    assert data.matrix[25:].all()
    assert not data.matrix[:25].all()
    np.testing.assert_array_equal(data.occasion_covariates["true_N"], data.matrix.sum(axis=0))


@pytest.mark.parametrize("name", jc.simulate.__all__)
def test_tracing_changes_no_draw_and_turns_bad_input_into_a_status(name):
    def simulate(rates):
        if name == "spatial":
            traps = 10.0 * np.column_stack(np.divmod(np.arange(25), 5))
            return jc.simulate.spatial(KEY, traps, 8, rates[-1], 10, 2, room=32)
        options = {"room": 128} if name == "continuous" else {}
        sizes = [[20] * len(RATES)] * (name == "pooled")
        return getattr(jc.simulate, name)(KEY, *sizes, rates, EFFORT, **options)

    traced = jax.jit(simulate)
    jax.tree.map(np.testing.assert_array_equal, traced(RATES), simulate(RATES))
    assert not traced(RATES).invalid
    for bad in (-RATES, RATES * np.nan, RATES * 30):
        assert traced(bad).invalid
        with pytest.raises(jc.DataError):
            simulate(bad)


@pytest.mark.parametrize(
    ("name", "args", "options", "message"),
    [
        ("removal", (0.3, [1, 1]), {}, "one number for each animal; got 0.3"),
        ("removal", ([0.3], 3), {}, "one number for each pass"),
        ("removal", ([0.3, -1], [1]), {}, "catchability of animal 2 is -1"),
        ("removal", ([0.3, 0.6], [1, 2]), {}, "Animal 2 would have a chance of 1.2"),
        ("removal", ([0.3], [1]), {"slope": 2}, "Only the link"),
        ("removal", ([0.3], [1]), {"link": "probit"}, "no link 'probit'"),
        ("closed", ([0.6], [1, 1]), {"phi": 2}, "times phi"),
        ("continuous", ([0.6], -1), {}, "effort is -1"),
        ("continuous", ([0.6],), {"room": 0}, "room"),
        ("open_population", ([0.6], [1, 1]), {"survival": 1.2}, "from 0 to 1"),
        ("open_population", ([0.6], [1, 1, 1]), {"survival": [1, 1, 1]}, "each of the 2 intervals"),
        ("open_population", ([0.6], [1, 1, 1]), {"births": 1}, "add up to 2"),
    ],
)
def test_mistakes_are_explained(name, args, options, message):
    with pytest.raises(jc.DataError, match=message):
        getattr(jc.simulate, name)(KEY, *args, **options)
