"""What the bootstrap draws for each capture-recapture data type."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference_closed as reference
from scipy import stats

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("closed"), pytest.mark.slow]
KEY, DRAWS = jax.random.key(0), 4000
MICE = jc.datasets.load("deer-mice")


def spy(view, estimate):
    """An estimator that is always `estimate`, and reports a view of its data as a parameter."""
    return lambda data: dataclasses.replace(estimate, params=estimate.params | {"view": view(data)})


def fixed(N):
    nan = jnp.full((), jnp.nan)
    return jc.Estimate(N=jnp.asarray(float(N)), se=nan, params={}, cov=nan, seen=nan, status=jnp.int32(0))


def views(view, estimate, data, **options):
    return np.asarray(
        jc.bootstrap(spy(view, estimate), data, key=KEY, replicates=DRAWS, **options).params["view"]
    )


def assert_same_moments(ours, theirs):
    error = np.sqrt(theirs.var(axis=0) * 2 / DRAWS)
    assert np.all(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 4.5 * error)
    scale = np.outer(*[theirs.std(axis=0)] * 2)
    assert np.all(np.abs(np.cov(ours.T) - np.cov(theirs.T)) <= 4.5 * scale * np.sqrt(4 / DRAWS))


def test_the_model_scheme_draws_from_the_fitted_model():
    fit = jc.closed.mqle(MICE)
    ours = views(lambda data: jnp.append(data.caught, data.unmarked), fit, MICE)
    p = np.tile(fit.params["p"], (DRAWS, 1))
    theirs = reference.draw_counts(np.random.default_rng(0), np.full(DRAWS, 152), p, float(fit.params["phi"]))
    assert_same_moments(ours, np.hstack(theirs))


def test_many_histories_are_resampled_as_animals_traced_or_not():
    rng = np.random.default_rng(0)
    x = rng.random((3000, 12)) < rng.beta(1, 3, (3000, 1))
    mass = rng.integers(0, 2, 3000)

    def totals(data):
        return jnp.append(data.counts @ data.matrix, data.counts @ data.covariates["mass"])

    def run(x, mass):
        data = jc.Histories(x, covariates={"mass": mass})
        return jc.bootstrap(spy(totals, fixed(3000)), data, key=KEY, replicates=DRAWS).params["view"]

    ours = np.asarray(run(x, mass))
    theirs = rng.multinomial(3000, np.full(3000, 1 / 3000), DRAWS) @ np.c_[x, mass * x.any(axis=1)]
    assert len(np.unique(x, axis=0)) > 3 * 256  # so the cells are dealt into lanes
    assert_same_moments(ours, theirs)
    np.testing.assert_array_equal(jax.jit(run)(x[::-1], mass[::-1]), ours)


def test_a_sequence_is_resampled_by_animal_and_shuffled():
    def view(data):
        f = data.frequencies().f
        return jnp.array([*f[:3], f[3:].sum(), data.ids[0] == data.ids[1]])

    def run(ids):
        estimator = spy(view, fixed(9))
        return jc.bootstrap(
            estimator, jc.CaptureSequence(ids), key=KEY, replicates=DRAWS, scheme="conditional"
        ).params

    ids = np.array([7, 7, 7, 2, 2, 4, 9])
    drawn = np.asarray(run(ids)["view"])
    f, Z = drawn[:, :3], drawn[:, :3] @ [1, 2, 3]
    assert (f.sum(axis=1) == 4).all()
    assert not drawn[:, 3].any()
    assert stats.chisquare(f.sum(axis=0), DRAWS * np.array([2, 1, 1])).pvalue > 1e-4
    chance = np.mean(f @ [0, 2, 6] / (Z * (Z - 1)))  # that the first two captures are of one animal
    assert drawn[:, 4].mean() == pytest.approx(chance, abs=4 * np.sqrt(chance / DRAWS))
    np.testing.assert_array_equal(jax.jit(run)(ids)["view"], drawn)
