"""The properties that every estimator has. A new row in the table of methods joins by itself."""

import dataclasses
import functools
import gc
import re

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import CASES

import jaxcap as jc

BATCH = 8  # one size throughout, so that the tests share compiled code
STEP = 1e-5

# Every case is checked for its values and gradients. CI gives other checks to these, and `.ci/full` to all.
QUICK = {"removal.mqle", "closed.chao-Mh", "continuous.coverage_h", "open.jolly_seber"}  # one of each family
# Second derivatives and bootstraps go by shared code, so one case of each way to an estimate has them.
ROUTES = QUICK | {"closed.mqle-Mtb", "closed.huggins-Mtb", "closed.loglinear-Mh-chao", "open.local-Mh"}
ROUTES |= {"open.cjs", "removal.pooled", "spatial.secr", "quasi_estimator", "ml_estimator"}
# An estimator's last case is its most general.
ESTIMATORS = ROUTES | set({name.partition("-")[0]: name for name in CASES}.values())
SMOOTH = [name for name, case in CASES.items() if case.scales is not None]


def each(names, in_ci):
    """The tests of one estimator run in one process, to share compiled code."""

    def marks(name):
        tier = pytest.mark.slow if name in in_ci else pytest.mark.exhaustive
        return [pytest.mark.xdist_group(name), *([] if name in QUICK and name in in_ci else [tier])]

    return pytest.mark.parametrize("name", [pytest.param(name, marks=marks(name)) for name in names])


every_case, smooth_cases = each(CASES, in_ci=CASES), each(SMOOTH, in_ci=CASES)


def mixed_batch(case):
    """Ordinary counts beside edge cases, an empty set and two invalid ones."""
    return np.array([case.counts, *case.others, 0 * case.counts, -case.counts, case.counts * np.nan])


def numbers(estimate):
    """Without the solver's report and last point: its steps may differ, and so may its place on a ridge."""
    return jax.tree.leaves(dataclasses.replace(estimate, solver=None, predictor=None))


def predictions(predictor):
    predictor = jax.tree.map(np.asarray, predictor)
    return [predictor.at(rate, {}, 1, 1, 1.0) for rate in ("survival", "capture")] if predictor else []


def output(estimate):
    return jnp.where(estimate.ok, estimate.N + jnp.nan_to_num(estimate.se), 0)


def rough_products(lowered):
    """The matrix products that a GPU would round to three digits."""
    return [
        x for x in re.findall(r"stablehlo.dot_general.*", lowered.as_text()) if "[HIGHEST, HIGHEST]" not in x
    ]


@functools.cache
def _derivatives(name, second):
    def total(point):
        estimates = jax.vmap(CASES[name].fit, (0, None))(*point)
        return output(estimates).sum(), estimates

    @jax.jit
    def run(point, direction):
        slope = jax.grad(total, has_aux=True)
        if second:
            gradient, bend, estimates = jax.jvp(slope, (point,), (direction,), has_aux=True)
            return estimates, gradient, bend
        return *slope(point)[::-1], None

    return run


def derivatives(name, second=False):
    """One program for a batch's estimates, the gradient of their sum, and perhaps that gradient's change."""
    return _derivatives(name, second or name in ROUTES)


def differences(name, second):
    """For random directions: each, the derivatives, and the results a step up and a step down along it."""
    case, rng, run = CASES[name], np.random.default_rng(0), derivatives(name, second)
    point = np.tile(case.counts, (BATCH, 1)), case.design
    for _ in range(3):
        direction = tuple(x * rng.normal(size=x.shape) for x in point)
        moved = (tuple(x + h * d for x, d in zip(point, direction, strict=True)) for h in (0, STEP, -STEP))
        yield direction, *(run(x, direction) for x in moved)


@every_case
def test_result_has_the_common_form(name):
    estimate = CASES[name].fit()
    assert estimate.status == jc.Status.OK
    chex.assert_shape([estimate.N, estimate.se, estimate.seen, estimate.status, estimate.ok], ())
    chex.assert_shape(estimate.cov, (sum(map(np.size, jax.tree.leaves(estimate.params))),) * 2)
    assert estimate.params["N"] == estimate.N > (0 if CASES[name].over_time else estimate.seen)
    assert estimate.seen == CASES[name].build(CASES[name].counts, CASES[name].design).seen.sum()
    np.testing.assert_allclose(estimate.se**2, estimate.cov[0, 0])
    scheme = "model" if "pooled" in name else "conditional" if CASES[name].over_time else "augmented"
    assert estimate.scheme == ("augmented" if "spatial" in name else scheme)


@every_case
def test_jit_of_vmap_equals_a_loop_and_traces_once(name):
    case = CASES[name]
    batch = mixed_batch(case)
    derivatives(name)((batch + 1, case.design), (batch, case.design))
    together = derivatives(name)((batch, case.design), (batch, case.design))[0]
    assert derivatives(name)._cache_size() == 1
    for i, counts in enumerate(batch[:-2]):
        alone, member = case.fit(counts), jax.tree.map(lambda x, i=i: x[i], together)
        for a, b in zip(*(numbers(x) + predictions(x.predictor) for x in (member, alone)), strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-10)
    assert together.status[-3:].tolist() == [jc.Status.NOT_IDENTIFIABLE, *[jc.Status.INVALID_DATA] * 2]
    assert np.isnan(together.N[-3:]).all()
    assert jc.Status.NOT_CONVERGED not in together.status.tolist()
    assert not any(np.isnan(x[together.ok]).any() for x in jax.tree.leaves(together.params))


@smooth_cases
def test_gradient_matches_finite_differences(name):
    for direction, (_, gradient, _), (up, *_), (down, *_) in differences(name, second=False):
        slopes = np.sum(gradient[0] * direction[0], axis=1) + np.sum(gradient[1] * direction[1]) / BATCH
        np.testing.assert_allclose(slopes, (output(up) - output(down)) / (2 * STEP), rtol=1e-5, atol=1e-5)
    assert rough_products(derivatives(name).lower(direction, direction)) == []


@each(SMOOTH, in_ci=ROUTES)
def test_hessian_matches_finite_differences(name):
    for _, (*_, bend), (_, up, _), (_, down, _) in differences(name, second=True):
        for exact, a, b in zip(bend, up, down, strict=True):
            np.testing.assert_allclose(exact, (a - b) / (2 * STEP), rtol=1e-5, atol=1e-7 * np.abs(a).max())


@smooth_cases
def test_a_failed_member_spoils_no_gradient(name):
    case = CASES[name]
    batch, same = mixed_batch(case), np.tile(case.counts, (BATCH, 1))
    estimates, (by_counts, by_design), _ = derivatives(name)((batch, case.design), (same, case.design))
    assert estimates.ok[0]
    assert not estimates.ok[-3:].any()
    chex.assert_tree_all_finite((by_counts, by_design))
    assert not by_counts[~estimates.ok].any()
    alone = derivatives(name)((same, case.design), (same, case.design))[1][0]
    np.testing.assert_allclose(by_counts[0], alone[0], rtol=1e-9)


@each(CASES, in_ci=ESTIMATORS)
def test_float32_agrees_with_float64(name):
    case = CASES[name]
    for scale in (1,) if case.scales is None else (1, 1e6):
        exact = case.fit(scale * case.counts)
        with jax.enable_x64(False):
            single = case.fit(scale * case.counts)
        assert {leaf.dtype.name for leaf in jax.tree.leaves(single)} - {"bool"} == {"float32", "int32"}
        np.testing.assert_allclose([single.N, single.se], [exact.N, exact.se], rtol=1e-3)


@each(CASES, in_ci=ESTIMATORS)
def test_padding_changes_nothing(name):
    plain = CASES[name].fit()
    for data in CASES[name].padded():
        for a, b in zip(numbers(CASES[name].estimator(data)), numbers(plain), strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-9)


@smooth_cases
def test_scale_rules(name):
    case = CASES[name]
    if name == "closed.jackknife-Mh":  # a test chooses its order, and more data choose a higher one
        case = case._replace(estimator=functools.partial(case.estimator, order=2))
    N = case.fit().N
    for factor in (1e-6, 0.3, 1000):
        assert np.isclose(case.fit(factor * case.counts).N / factor, N, rtol=1e-9) == case.scales
        if name.startswith("removal"):
            by_effort = case.estimator(
                (case.build if case.over_time else jc.Removals)(case.counts, factor * case.design)
            ).N
            assert np.isclose(by_effort, N, rtol=1e-9) == (name != "removal.ricker")


def assert_suits_a_gpu(traced):
    assert "callback" not in str(traced.jaxpr)
    assert rough_products(traced.lower(lowering_platforms=("cuda",))) == []


def test_a_rough_product_and_a_callback_are_noticed():
    for fn in (lambda x: x @ x, lambda x: jax.pure_callback(np.sin, x, x)):
        with pytest.raises(AssertionError):
            assert_suits_a_gpu(jax.jit(fn).trace(np.eye(2)))


@each(CASES, in_ci=())
def test_a_bootstrap_outside_a_mesh_lowers_for_cuda(name):
    case = CASES[name]

    def run(counts, key):
        data = case.build(counts, case.design)
        return jc.bootstrap(case.over_time or case.estimator, data, key=key, replicates=BATCH).samples

    assert_suits_a_gpu(jax.jit(run).trace(case.counts, jax.random.PRNGKey(0)))


@each(CASES, in_ci=ROUTES)
def test_a_bootstrap_passes_jaxs_own_checks_and_lowers_for_cuda(name):
    """Under `shard_map`, strict promotion, and the key-reuse and leak checkers. They act while tracing."""
    case = CASES[name]
    mesh, split = jax.make_mesh((1,), ("sites",)), jax.P("sites")

    def run(counts, key):
        data = case.build(counts[0], case.design)
        boot = jc.bootstrap(case.over_time or case.estimator, data, key=key, replicates=BATCH)
        return jax.tree.map(lambda x: x[None], (boot.estimate.se, boot.se, boot.interval()))

    with jax.set_mesh(mesh):
        with jax.numpy_dtype_promotion("strict"), jax.debug_key_reuse(True):
            given = jax.device_put(case.counts[None], split), jax.random.key(0)
            gc.freeze()  # the leak checker collects garbage after every trace, which is slow in a large heap
            with jax.checking_leaks():
                traced = jax.jit(jax.shard_map(run, in_specs=(split, jax.P()), out_specs=split)).trace(*given)
        gc.unfreeze()
        assert_suits_a_gpu(traced)
    assert "psum" not in str(traced.jaxpr)  # which would mix one device's data with another's
    with jax.debug_nans(True):
        assert (
            case.fit().ok
            if case.over_time is None
            else case.over_time(case.build(case.counts, case.design)).ok.any()
        )
