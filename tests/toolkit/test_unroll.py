"""A computation on scalars gives what it does on whole arrays, and each of the usual steps has a rule."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special
from shortcuts import LIKELIHOOD, QUASI

import jaxcap as jc
from jaxcap.core.tracing import gamma, unroll

pytestmark = pytest.mark.tracing
X = np.random.default_rng(0).uniform(0.5, 3, (3, 4))


def halving(x):
    return jax.lax.while_loop(lambda s: s[0].max() > 0.1, lambda s: (s[0] / 2, s[1] + x[1]), (x[0], x[2]))


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: (x.T[::-1, 1:], x[:, ::2].reshape(-1), x[1], jnp.split(x, [1], axis=1)),
        lambda x: (x.sum(), x.prod(axis=0), x.max(axis=1), x.min(), (x > 1).all(axis=0), (x > 1).any()),
        lambda x: (jnp.cumsum(x, axis=1), jax.lax.cumsum(x, reverse=True), jnp.stack([x, x], 1)),
        lambda x: (jax.lax.pad(x, 7.0, [(1, -1, 0), (-1, 2, 1)]), jnp.concatenate([x, x[:1]])),
        lambda x: jnp.where(jnp.arange(4) > 1, jnp.log(x - 1), jax.nn.sigmoid(x) ** 2),
        lambda x: jax.lax.scan(lambda s, row: (s * row + x[0], s.sum()), x[1], x, reverse=True),
        lambda x: jax.hessian(lambda y: jax.scipy.special.gammaln(y * x[0, 0]).prod())(x[1, :2]),
        halving,
    ],
)
def test_the_same_values_as_on_whole_arrays(fn):
    with jax.numpy_rank_promotion("allow"):
        assert unroll._operations(jax.make_jaxpr(fn)(X).jaxpr) < math.inf
        found, expected = jax.jit(lambda x: unroll.unrolled(fn, x))(X), fn(X)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert (a.shape, a.dtype) == (b.shape, b.dtype)
        np.testing.assert_allclose(a, b, rtol=1e-8)


@pytest.mark.parametrize("fn", [jnp.sort, lambda x: jnp.tile(x, (9, 9)).sum()], ids=["no rule", "long"])
def test_what_cannot_be_unrolled_runs_as_written(fn):
    assert unroll._operations(jax.make_jaxpr(fn)(X).jaxpr) == math.inf
    np.testing.assert_allclose(unroll.unrolled(fn, X), fn(X))


def test_log_gamma_and_its_derivatives():
    x = np.append(np.geomspace(1e-8, 1e12, 400), [1, 2, 6 - 1e-9, 6])
    for order, exact in enumerate([special.gammaln(x), special.digamma(x), special.polygamma(1, x)]):
        np.testing.assert_allclose(gamma.log_gamma(jnp.asarray(x), order), exact, rtol=1e-13, atol=2e-11)
        assert np.isnan(gamma.log_gamma(jnp.array([0, -1.5]), order)).all()


@pytest.mark.parametrize("estimator", [QUASI, LIKELIHOOD, jc.removal.mqle, jc.removal.cmle, jc.removal.umle])
def test_a_removals_replicates_have_a_rule_for_every_step(estimator, monkeypatch):
    """If JAX renames a primitive, a large bootstrap would only get slower."""
    monkeypatch.setenv("JAXCAP_LAYOUT", "accelerator")
    calls, call = [], unroll._Scalars.call
    monkeypatch.setattr(unroll._Scalars, "call", lambda *args: calls.append(1) or call(*args))
    darters = jc.datasets.load("darters")
    jax.eval_shape(
        lambda key: jc.bootstrap(estimator, darters, key=key, replicates=30_001).samples, jax.random.key(0)
    )
    assert calls
