"""The open model JSh, its choice of window, and the parameters that go with every local curve."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference_open as reference

import jaxcap as jc
from jaxcap.openpop import moments

pytestmark = [pytest.mark.xdist_group("open"), pytest.mark.slow]
BIRDS = jc.datasets.load("simulated-birds")
JSH = partial(jc.openpop.local, model="JSh", window=4, transients=False)


def test_worked_values(field_data):
    data, at = jc.read(field_data / "open-worked.csv"), [1, 6, 12]
    three, auto = JSH(data, window=3, at=at), JSH(data, window="auto", at=at)
    np.testing.assert_allclose(three.N, [38.422597, 64.931463, 59.014549], atol=1e-6)
    np.testing.assert_allclose(auto.N, [46.776753, 60.632006, 78.203851], atol=1e-6)
    assert (three.params["cv"].tolist(), auto.params["window"].tolist()) == ([0] * 3, [20] * 3)
    risks = jax.jit(moments.risks, static_argnums=2)(data, jnp.arange(1.0, 13), "quartic")
    np.testing.assert_allclose(risks - risks.min(), [1.696, 1.327, 0.837, 0.357, 0.205, 0.045, 0], atol=6e-4)


def test_the_house_mices_worked_values(field_data):
    estimate = JSH(jc.read(field_data / "closed/house-mouse.csv"), window=3, at=[5])
    np.testing.assert_allclose([estimate.N[0], estimate.params["cv"][0]], [219.310762, 0.500158], atol=1e-6)


def test_turnover_is_not_taken_for_heterogeneity():
    def mean_size(chances):
        data = jc.simulate.open_population(
            jax.random.key(0), chances, np.ones(12), survival=0.85, births=3000
        )
        fits = JSH(data), jc.openpop.local(data, model="Mh")
        return [np.mean((x.N / data.occasion_covariates["true_N"])[2:-2]) for x in fits], fits[0].params["cv"]

    (ours, mh), cv = mean_size(np.full(53_000, 0.3))
    assert (ours, mh > 1.08, cv[0] < 0.15) == (pytest.approx(1, abs=0.03), True, True)
    (ours, _), cv = mean_size(np.random.default_rng(0).beta(3, 5, 53_000))
    assert (ours, float(cv[0])) == pytest.approx((1, np.sqrt(5 / 27)), abs=0.04)


def test_a_bootstrap_holds_the_chosen_window():
    boot = jc.bootstrap(partial(JSH, window="auto"), BIRDS, key=jax.random.key(0), replicates=40)
    K = int(boot.estimate.params["window"][0])
    fixed = jc.bootstrap(partial(JSH, window=K), BIRDS, key=jax.random.key(0), replicates=40)
    np.testing.assert_allclose(boot.samples, fixed.samples, rtol=1e-8)


def test_the_chosen_window_is_batched_and_differentiable():
    def N(counts):
        return jc.openpop.local(jc.Histories(BIRDS.matrix, counts)).N

    rng = np.random.default_rng(0)
    counts = BIRDS.counts * rng.gamma(20, 1 / 20, (2, len(BIRDS.counts)))
    direction = counts * rng.normal(size=counts.shape)
    together, slope = jax.jit(lambda x: jax.jvp(jax.vmap(N), (x,), (direction,)))(counts)
    np.testing.assert_allclose(together, [N(x) for x in counts], rtol=1e-9)
    wanted = (N(counts[0] + 1e-5 * direction[0]) - N(counts[0] - 1e-5 * direction[0])) / 2e-5
    np.testing.assert_allclose(slope[0], wanted, rtol=1e-4, atol=1e-4)


def test_the_local_coverage_and_chance_follow_equations_3_and_7():
    estimate, t, K = jc.openpop.local(BIRDS, model="Mh"), 10, 4
    x, counts = np.asarray(BIRDS.matrix, bool), np.asarray(BIRDS.counts)
    captures = x[:, t - K - 1 : t + K].sum(axis=1)
    W = np.maximum(1 - ((t - np.arange(1, 21)) / K) ** 2, 0) ** 2
    p = W @ (counts @ x) / W.sum() / reference.local(x, counts, t, K, "Mh")
    found = [estimate.params[name][t - 1] for name in ("coverage", "p")]
    np.testing.assert_allclose(found, [1 - counts @ (captures == 1) / (counts @ captures), p], rtol=1e-9)


def test_auto_is_for_jsh_alone():
    with pytest.raises(jc.DataError, match="is for the model JSh"):
        jc.openpop.local(BIRDS, model="Mh", window="auto")
