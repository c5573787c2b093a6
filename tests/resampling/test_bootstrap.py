import dataclasses
from functools import partial
from unittest import mock

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from scipy.stats import binom, norm

import jaxcap as jc
from jaxcap.core.tracing import threads
from jaxcap.resampling import chunks

pytestmark = [pytest.mark.xdist_group("bootstrap"), pytest.mark.slow]
KEY = jax.random.key(0)
DATA = jc.Removals([180, 115, 94])


def run(data=DATA, estimator=jc.removal.mqle, **options):
    return jc.bootstrap(estimator, data, key=KEY, **options)


def recording(data):
    """`mqle`, with the catches that it was given among its parameters."""
    estimate = jc.removal.mqle(data)
    return dataclasses.replace(estimate, params=estimate.params | {"catch": jnp.asarray(data.catch)})


@pytest.mark.parametrize("scheme", [None, "conditional", "model"])
def test_each_scheme_draws_what_it_says(scheme):
    boot = run(estimator=recording, replicates=10_000, scheme=scheme)
    N, p, catch = boot.estimate.N, boot.estimate.params["rate"], np.asarray(boot.params["catch"])
    size, shares = {
        None: (round(float(N)), DATA.catch / N),
        "conditional": (389, DATA.catch / 389),
        "model": (round(float(N)), p * (1 - p) ** np.arange(3)),
    }[scheme]
    np.testing.assert_allclose(catch.mean(axis=0), size * shares, atol=0.5)
    np.testing.assert_allclose(catch.var(axis=0), size * shares * (1 - shares), rtol=0.06)
    assert (catch.sum(axis=1) == 389).all() == (scheme == "conditional")
    for i in (0, 9999):
        assert float(boot.samples[i]) == pytest.approx(reference.solutions(catch[i], np.ones(3), "mqle")[0])


def test_a_function_can_be_the_scheme(monkeypatch):
    def poisson(key, data, estimate):
        return jc.Removals(jax.random.poisson(key, data.catch), data.effort)

    boot = run(estimator=jc.removal.jackknife, scheme=poisson, replicates=4000)
    assert float(boot.se) == pytest.approx(np.sqrt(180 + 115 + 9 * 94), rel=0.05)
    monkeypatch.setattr(chunks, "_MOST_ON_CPU", 30)
    short = run(estimator=jc.removal.jackknife, scheme=poisson, replicates=101)
    np.testing.assert_array_equal(short.samples, boot.samples[:101])


def test_a_key_gives_the_same_draws_in_any_layout(monkeypatch):
    whole = run().samples
    np.testing.assert_array_equal(run(replicates=4000).samples[:1000], whole)
    np.testing.assert_allclose(run(jc.Removals([180, 0, 115, 94], [1, 0, 1, 1])).samples, whole, rtol=1e-12)
    assert not np.allclose(jc.bootstrap(jc.removal.mqle, DATA, key=jax.random.key(1)).samples, whole)
    monkeypatch.setattr(chunks, "_MOST_ON_CPU", 170)
    np.testing.assert_allclose(run().samples, whole, rtol=1e-12)
    np.testing.assert_allclose(jax.jit(lambda data: run(data).samples)(DATA), whole, rtol=1e-12)


def test_threads_keep_the_callers_precision(monkeypatch):
    monkeypatch.setattr(chunks, "_MOST_ON_CPU", 500)
    with jax.enable_x64(False):
        boot = run()
        assert boot.samples.dtype == boot.interval().dtype == "float32"
        assert float(boot.se) == pytest.approx(float(boot.estimate.se), rel=0.5)


def test_vmap_over_data_sets_with_a_failure_among_them():
    catches = np.array([[180, 115, 94], [30, 25, 70], [6, 3, 0]])
    boots = jax.jit(jax.vmap(run))(jc.Removals(catches))
    chex.assert_shape([boots.se, boots.failed], (3,))
    for catch, samples, interval in zip(catches, boots.samples, boots.interval(), strict=True):
        alone = run(jc.Removals(catch))
        np.testing.assert_allclose(samples, alone.samples, rtol=1e-10)
        np.testing.assert_array_equal(interval, alone.interval())
    assert boots.failed[1] == 1000
    assert np.isnan([boots.se[1], *boots.interval()[1]]).all()


def test_gradients_pass_through_the_replicates_to_the_effort():
    def spread(effort):
        return run(jc.Removals(DATA.catch, effort), scheme="conditional").se

    move = np.array([0, 1e-6, 0])
    slope = (spread(np.ones(3) + move) - spread(np.ones(3) - move)) / 2e-6
    assert float(jax.grad(spread)(np.ones(3))[1]) == pytest.approx(float(slope), rel=1e-5)


def test_new_data_and_a_new_partial_compile_nothing():
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
    )
    run(jc.Removals([9, 3, 1]), partial(jc.removal.cmle, link="poisson"), replicates=777).interval()
    assert compiled
    compiled.clear()
    for catch in ([80, 21, 4], [6e8, 3e8, 1.5e8]):
        run(
            jc.Removals(catch, [2, 2, 3]), partial(jc.removal.cmle, link="poisson"), replicates=777
        ).interval()
    assert not compiled


def test_a_billion_animals():
    boot = run(jc.Removals([6e8, 3e8, 1.5e8]))
    assert float(boot.se) == pytest.approx(float(boot.estimate.se), rel=0.08)


def test_failures_are_counted_and_unbounded_ones_lift_the_upper_limit():
    boot = run(jc.Removals([20, 19, None]))
    unbounded = np.asarray(boot.status == jc.Status.UNBOUNDED)
    # Given their sum, the two catches are a binomial split. N is finite if the first is the larger.
    total = np.arange(1, 120)
    chance = np.sum(binom.pmf(total, 400, 39 / 400) * binom.cdf(total // 2, total, 20 / 39))
    assert boot.failed == unbounded.sum() == pytest.approx(1000 * chance, abs=55)
    assert float(boot.se) == pytest.approx(np.nanstd(boot.samples, ddof=1))
    lower, upper = boot.interval(0.95, "percentile")
    assert float(lower) == pytest.approx(np.quantile(np.where(unbounded, 1e300, boot.samples), 0.025))
    assert upper == np.inf


def test_the_papers_rule_drops_large_replicates():
    data = jc.Removals([20, 19, None])
    everything, boot = run(data, recording), run(data, recording, drop_above=7)
    kept = np.asarray(everything.samples <= 7 * everything.params["catch"].sum(axis=1))
    assert boot.failed == (~kept).sum() > everything.failed
    np.testing.assert_array_equal(boot.samples[kept], everything.samples[kept])
    np.testing.assert_allclose(
        boot.interval(0.9, "percentile"), np.quantile(boot.samples[kept], [0.05, 0.95])
    )


def test_the_kinds_of_interval():
    boot = run()
    N, se, z = float(boot.estimate.N), float(boot.se), norm.ppf(0.95)
    c = np.exp(z * np.sqrt(np.log(1 + (se / (N - 389)) ** 2)))
    lower, upper = np.quantile(boot.samples, [0.05, 0.95])
    np.testing.assert_allclose(boot.interval(0.9, "percentile"), [lower, upper])
    np.testing.assert_allclose(boot.interval(0.9), [np.floor(lower), np.ceil(upper)])
    np.testing.assert_allclose(boot.interval(0.9, "wald"), [N - z * se, N + z * se])
    np.testing.assert_allclose(boot.interval(0.9, "log"), [389 + (N - 389) / c, 389 + (N - 389) * c])
    assert run(jc.Removals([20, 15, 14])).interval(0.95, "wald")[0] == 49


def test_with_few_unseen_the_default_takes_in_the_profile_interval():
    boot = run(jc.Removals([6, 2, 1]), jc.removal.umle)
    assert boot.interval(0.95, "profile").tolist() == pytest.approx([9, 13.8], abs=0.05)  # FSA's Moran limits
    assert boot.interval(0.95, "percentile")[1] < 12
    assert boot.interval().tolist() == [9, 13]
    assert run(jc.Removals([900, 0, 0]), jc.removal.umle).interval().tolist() == [900, 901]


@pytest.mark.parametrize(("N", "p"), [pytest.param(100, 0.4, marks=pytest.mark.exhaustive), (30, 0.7)])
def test_the_default_interval_covers(N, p):
    """A small version of `experiments/coverage/interval_coverage.py`. Its Monte Carlo error is 0.7%."""
    catches = np.random.default_rng(0).multinomial(N, [p, p * (1 - p), p * (1 - p) ** 2, (1 - p) ** 3], 1000)
    keys = jax.random.split(KEY, 1000)
    limits = np.array(
        [
            jc.bootstrap(jc.removal.mqle, jc.Removals(u[:3]), key=key).interval()
            for u, key in zip(catches, keys, strict=True)
        ]
    )
    assert 0.93 <= np.mean((limits[:, 0] <= N) & (limits[:, 1] >= N)) <= 0.97


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(replicates=0), "whole number"),
        (lambda: run(replicates=10.5), "whole number"),
        (lambda: run(scheme="jackknife"), "augmented, conditional, model"),
        (lambda: run(drop_above=0.5), "over 1"),
        (lambda: run(estimator=jc.removal.jackknife, scheme="model"), "likelihood"),
        (lambda: run(estimator=lambda data: data.seen), "must return a jaxcap.Estimate"),
        (lambda: run(jc.Removals([[3, 1], [4, 2]]), jc.removal.jackknife), "not a batch"),
        (lambda: run().interval(95), "between 0 and 1"),
        (lambda: run().interval(kind="bca"), "no interval 'bca'"),
        (lambda: run(estimator=jc.removal.jackknife).interval(kind="profile"), "likelihood"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(jc.DataError, match=message):
        call()


def test_replicates_that_use_lapack_take_turns(monkeypatch):
    """Run side by side, they deadlock."""

    def estimator(data):
        estimate = jc.removal.jackknife(data)
        return dataclasses.replace(estimate, N=estimate.N + jax.numpy.linalg.inv(np.eye(3) + data.seen)[0, 0])

    lock = mock.MagicMock()
    monkeypatch.setattr(threads, "_LAPACK", lock)
    jc.bootstrap(jc.removal.jackknife, jc.Removals([30, 12, 4]), key=KEY)
    assert not lock.__enter__.called
    jc.bootstrap(estimator, jc.Removals([30, 12, 4]), key=KEY)
    assert lock.__enter__.called
