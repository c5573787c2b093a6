"""The properties that every estimator has. A new row in the table of methods joins by itself."""

import re
from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcap as jc
from jaxcap.analysis.methods import METHODS

CASES = {method.name: method.estimator for method in METHODS}
CASES |= {f"mqle-{link}": partial(jc.removal.mqle, link=link) for link in ("poisson", "logistic")}
EQUAL_EFFORT_ONLY = {"jackknife", "generalized"}
SCALES_WITH_CATCH = set(CASES) - {"umle", "generalized"}

CATCH = np.array([190.0, 105, 110, 71, 80, 41, 44])
EFFORT = np.array([1.1, 0.9, 1.2, 1.0, 1.3, 0.8, 1.05])
BATCH = 8  # one size throughout, so that the tests share compiled code

# The tests of one estimator run in one process, for the same reason.
pytestmark = pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in CASES]
)


def effort_for(name):
    return np.ones(7) if name in EQUAL_EFFORT_ONLY else EFFORT


def fit(name, catch=CATCH, effort=None):
    return CASES[name](jc.Removals(catch, effort_for(name) if effort is None else effort))


def mixed_batch():
    """Ordinary catches beside a complete one, a rising one, an empty one and two invalid ones."""
    rows = [CATCH, CATCH + 7, [9, 5, 2, 1, 0, 0, 0], [30, 10, 5, 1, 1, 1, 1], CATCH[::-1], 0 * CATCH, -CATCH]
    return np.array([*rows, CATCH * np.nan])


def test_result_has_the_common_form(name):
    estimate = fit(name)
    assert estimate.status == jc.Status.OK
    chex.assert_shape([estimate.N, estimate.se, estimate.seen, estimate.status, estimate.ok], ())
    chex.assert_shape(estimate.cov, (len(estimate.params),) * 2)
    assert estimate.params["N"] == estimate.N > estimate.seen == CATCH.sum()
    np.testing.assert_allclose(estimate.se**2, estimate.cov[0, 0])
    assert estimate.scheme == "augmented"


def test_jit_of_vmap_equals_a_loop_and_traces_once(name):
    chex.clear_trace_counter()
    batched = jax.jit(jax.vmap(chex.assert_max_traces(lambda u: fit(name, u), n=1)))
    batched(mixed_batch() + 1)
    together = batched(mixed_batch())
    for i, catch in enumerate(mixed_batch()[:-2]):
        alone = jax.tree.leaves(fit(name, catch))
        for a, b in zip(jax.tree.leaves(together), alone, strict=True):
            np.testing.assert_allclose(a[i], b, rtol=1e-9, atol=1e-12)
    assert together.status[-3:].tolist() == [jc.Status.NOT_IDENTIFIABLE, *[jc.Status.INVALID_DATA] * 2]
    assert np.isnan(together.N[-3:]).all()


def test_gradient_and_hessian_match_finite_differences(name):
    def outputs(x):
        estimate = fit(name, CATCH * x[:7], effort_for(name) * (1 if name in EQUAL_EFFORT_ONLY else x[7:]))
        return estimate.N + jnp.nan_to_num(estimate.se)

    x, step = np.ones(14), 1e-5
    derivatives = jax.jit(jax.jacfwd(lambda x: (jax.grad(outputs)(x),) * 2, has_aux=True))
    hessian, gradient = derivatives(x)
    for i, move in enumerate(step * np.eye(14)):
        slope = (outputs(x + move) - outputs(x - move)) / (2 * step)
        np.testing.assert_allclose(gradient[i], slope, rtol=1e-5, atol=1e-7 * np.abs(gradient).max())
        bend = (derivatives(x + move)[1] - derivatives(x - move)[1]) / (2 * step)
        np.testing.assert_allclose(hessian[i], bend, rtol=1e-5, atol=1e-7 * np.abs(hessian).max())


def test_a_failed_member_spoils_no_gradient(name):
    def total(catches, effort):
        estimate = fit(name, catches, effort)
        return jnp.where(estimate.ok, estimate.N**2, 0).sum(), estimate.ok

    gradient = jax.jit(jax.grad(total, argnums=(0, 1), has_aux=True))
    (by_catch, by_effort), ok = gradient(mixed_batch(), effort_for(name))
    assert ok[0]
    assert not ok[-3:].any()
    chex.assert_tree_all_finite((by_catch, by_effort))
    assert not by_catch[~ok].any()
    (alone, _), _ = gradient(np.tile(CATCH, (BATCH, 1)), effort_for(name))
    np.testing.assert_allclose(by_catch[0], alone[0], rtol=1e-9)


def test_float32_agrees_with_float64(name):
    for scale in (1, 1e6):
        exact = fit(name, scale * CATCH)
        with jax.enable_x64(False):
            single = fit(name, scale * CATCH)
        assert {leaf.dtype.name for leaf in jax.tree.leaves(single)} == {"float32", "int32"}
        np.testing.assert_allclose([single.N, single.se], [exact.N, exact.se], rtol=1e-3)


def test_padding_changes_nothing(name):
    plain = fit(name)
    for where in ([7, 7], [0, 1], [2, 6]):
        padded = fit(name, np.insert(CATCH, where, 0), np.insert(effort_for(name), where, 0))
        for a, b in zip(jax.tree.leaves(padded), jax.tree.leaves(plain), strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-9)


@pytest.mark.parametrize("factor", [1e-6, 0.3, 1000])
def test_scale_rules(name, factor):
    N = fit(name).N
    by_effort, by_catch = fit(name, effort=factor * effort_for(name)).N, fit(name, factor * CATCH).N
    assert np.isclose(by_effort, N, rtol=1e-9) == (name != "ricker")
    assert np.isclose(by_catch / factor, N, rtol=1e-9) == (name in SCALES_WITH_CATCH)


def test_lowers_for_cuda_without_callbacks(name):
    def run(catch, key):
        return jc.bootstrap(
            CASES[name], jc.Removals(catch, effort_for(name)), key=key, replicates=BATCH
        ).samples

    exported = jax.export.export(jax.jit(run), platforms=["cuda"])(CATCH, jax.random.PRNGKey(0))
    assert exported.platforms == ("cuda",)
    assert not re.search(r"custom_call @\S*callback", exported.mlir_module())
