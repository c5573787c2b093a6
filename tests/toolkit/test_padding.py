"""Plain data are padded to a usual length. That must change no number, and save compiling."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("padding"), pytest.mark.tracing]
KEY, RNG = jax.random.key(0), np.random.default_rng(0)
X, Y, GROUP = RNG.normal(size=(110, 2)), 1.0 + RNG.poisson(2, 110), RNG.integers(0, 2, 110)


def rows(n):
    return {"X": X[:n], "y": Y[:n], "group": GROUP[:n], "scale": 2.0}


SAFE = {
    "rows": lambda q, d: d["y"] - d["X"] @ q - d["X"][:, 0] * d["scale"],
    "lookup": lambda q, d: stats.poisson.logpmf(d["y"], jax.nn.softplus(q)[d["group"]]),
    "a mean": lambda q, d: d["y"] - d["y"].mean() * q[0] - jnp.max(d["X"], axis=0)[1] / len(d["y"]),
    "a product of rows": lambda q, d: jnp.sum((d["X"] @ d["X"].T) ** 2) * q[0] + d["X"].T @ d["y"],
    "logsumexp": lambda q, d: jax.nn.logsumexp(d["X"] * q[None], axis=1).sum() + d["y"][0],
    "a greatest": lambda q, d: jnp.exp(d["X"] @ q - (d["X"] @ q).max()).sum(),
}
UNSAFE = {
    "earlier rows": lambda q, d: jnp.cumsum(d["y"][::-1]) * q[0],
    "the last row": lambda q, d: d["y"] - d["y"][-1] * q[0],
    "the median": lambda q, d: d["y"] - jnp.median(d["y"]) * q[0],
    "places": lambda q, d: d["y"] - jnp.arange(len(d["y"])) * q[0],
    "a closed-over column": lambda q, d: d["y"] - Y[:101] * q[0],
    "a reshape": lambda q, d: d["X"].reshape(2, -1).T @ q,
    "a row for each column": lambda q, d: d["X"].T * q[0],
}


@pytest.mark.parametrize("name", SAFE | UNSAFE)
def test_a_padded_function_gives_what_it_did_or_is_not_padded(name):
    fn, q = (SAFE | UNSAFE)[name], np.array([0.3, -0.7])
    builder = jc.ml_estimator(fn, q)
    problem = builder.padded(builder.prepare(rows(101))).problem
    assert (problem.weighting.real is not None) == (name in SAFE)
    ours = jax.value_and_grad(problem.total)(q)
    expected = jax.value_and_grad(lambda q: jnp.sum(fn(q, jax.tree.map(jnp.asarray, rows(101)))))(q)
    np.testing.assert_allclose(np.append(*ours), np.append(*expected), rtol=1e-12)


def chance(q, _):
    return -jnp.expm1(-q["rate"])


def score(q, d):
    return d["y"] - q["rate"] / chance(q, d)


def start(d):
    return {"rate": jc.positive(d["y"].mean())}


@pytest.mark.parametrize(
    "estimator",
    [
        jc.m_estimator(score, start),
        jc.m_estimator(score, start, detection=chance, amount=lambda d: d["group"]),
        jc.quasi_estimator(lambda q, d: (d["y"], q["rate"], q["rate"]), start, covariance="sandwich"),
    ],
    ids=["rows", "a total", "quasi"],
)
def test_a_row_more_or_fewer_compiles_nothing_and_draws_as_under_jit(estimator):
    def run(data):
        boot = jc.bootstrap(estimator, data, key=KEY, replicates=100)
        return boot.params["rate"], boot.samples, boot.estimate.cov, boot.estimate.se

    compiled = []

    def listen(event, seconds, **labels):
        compiled.extend([labels["fun_name"]] * ("backend_compile" in event))

    run(rows(100))
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        found = [run(rows(n)) for n in (99, 101)][-1]
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert compiled == []
    for ours, unpadded in zip(found, jax.jit(run)(rows(101)), strict=True):
        np.testing.assert_allclose(ours, unpadded, rtol=1e-7)
