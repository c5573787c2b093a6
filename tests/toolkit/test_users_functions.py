"""A user's function is what it computes now: nothing stale, nothing compiled twice, and nothing kept."""

import contextlib
import dataclasses
import gc
import pickle
import weakref
from functools import partial, wraps

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.ode import odeint

import jaxcap as jc
from jaxcap.core.tracing import threads
from jaxcap.core.tracing.traced import trace
from jaxcap.methods.table import METHODS
from jaxcap.resampling.calls import is_built_in

pytestmark = [pytest.mark.xdist_group("user's functions"), pytest.mark.tracing]
KEY, DARTERS, Y = jax.random.key(0), jc.datasets.load("darters"), np.random.default_rng(0).normal(size=200)
MEAN = jc.m_estimator(lambda q, y: y - q["m"], {"m": 0.0})


@contextlib.contextmanager
def compiling_nothing():
    events = []

    def listen(name, *_, **__):
        events.append(name.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not any(events)


def test_the_listener_hears_a_compile():
    with pytest.raises(AssertionError), compiling_nothing():
        jax.jit(lambda x: x + 1)(1)


def test_fit_follows_a_variable_that_changes():
    def first(data):
        return jc.removal.mqle(jc.Removals(data.catch[:passes]))

    passes = 7
    whole = jc.fit(DARTERS, first)
    assert whole.ci == jc.fit(DARTERS, "mqle").ci
    passes = 3
    fit = jc.fit(DARTERS, first)
    np.testing.assert_allclose([fit.N, *fit.ci], [607.9, 507, 821], rtol=0.03)
    # The likelihood of three passes says nothing of all seven.
    assert (fit.assessment, whole.assessment is None) == (None, False)
    assert np.isnan(jc.fit(DARTERS, first, bootstrap=0, interval="profile").ci).all()


def test_a_builder_its_bootstrap_and_its_study_follow_what_it_reads_and_compile_once():
    world = {"shift": 0.0, "scale": np.ones(1)}
    shifted = jc.m_estimator(lambda q, y: y * world["scale"] + world["shift"] - q["m"], {"m": 0.0})

    def results():
        boot = jc.bootstrap(shifted, Y, key=KEY, replicates=50)
        normal = lambda key: jax.random.normal(key, (200,))  # noqa: E731
        study = jc.study(normal, {"": shifted}, key=KEY, runs=8, truth=0, parameter="m")
        return np.hstack([shifted(Y).params["m"], boot.params["m"], study[""].estimates])

    before = results()
    world["shift"] = 5.0
    world["scale"][0] = 2  # in place
    with compiling_nothing():
        after = results()
    np.testing.assert_allclose(after, 2 * before + 5)


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Module:
    """As Equinox has them: a pytree that can be called, and has no hash."""

    effort: jax.Array

    def __call__(self, data):
        return jc.removal.mqle(jc.Removals(data.catch, self.effort))


def with_effort(data, effort, power):
    return jc.removal.mqle(jc.Removals(data.catch, jnp.asarray(effort) ** power))


@pytest.mark.parametrize(
    "make",
    [
        lambda effort: lambda data: with_effort(data, effort, 1.0),
        lambda effort: Module(jnp.asarray(effort)),
        lambda effort: partial(with_effort, effort=effort ** (1 / effort[-1]), power=float(effort[-1])),
        lambda effort: wraps(jc.removal.mqle)(lambda data: with_effort(data, effort, 1.0)),
    ],
    ids=["lambda", "module", "partial", "wraps"],
)
def test_a_new_function_of_the_same_code_compiles_nothing_and_is_not_kept(make):
    effort = np.linspace(1, 1.2, 7)
    jc.bootstrap(make(effort**2), DARTERS, key=KEY)
    estimator = make(effort)
    expected = jc.bootstrap(jc.removal.mqle, jc.Removals(DARTERS.catch, effort), key=KEY).samples
    with compiling_nothing():
        samples = jc.bootstrap(estimator, DARTERS, key=KEY).samples
    np.testing.assert_allclose(samples, expected)
    alive = weakref.ref(estimator)
    del estimator
    gc.collect()
    assert alive() is None


def test_traces_are_equal_only_if_their_code_is():
    def steep(slope):
        identity = jax.custom_jvp(lambda x: x)
        identity.defjvps(lambda change, *_: slope * change)
        return identity

    def looped(factor):
        return lambda x: jax.lax.fori_loop(0, 3, lambda _, x: factor * x, x)

    def code(fn):
        return trace(fn, 1.0).code

    for make, a, b in [(steep, 2.0, 3.0), (looped, 2.0, 3.0), (lambda n: lambda x: x**n, 2, 3)]:
        assert code(make(a)) == code(make(a)) != code(make(b))
    assert code(lambda x: 2.0 * jax.nn.relu(x)) == code(lambda y: 3.0 * jax.nn.relu(y)) != code(jnp.sin)


def test_every_method_in_the_table_is_known_as_built_in():
    assert all(is_built_in(row.estimator) for row in METHODS)
    assert not any(map(is_built_in, [MEAN, jc.estimator(lambda data: data.seen)]))


def test_a_gradient_does_not_depend_on_the_number_of_threads():
    def spread(c, replicates=5000):  # which is more than one thread takes
        robust = jc.m_estimator(lambda q, y: jnp.tanh((y - q["m"]) / c), {"m": 0.0})
        return jc.bootstrap(robust, Y[:20], key=KEY, replicates=replicates).params_se["m"]

    np.testing.assert_allclose(jax.grad(spread)(1.3), (spread(1.3001) - spread(1.2999)) / 2e-4, rtol=1e-5)


def test_a_thread_has_the_callers_settings():
    def read(_):
        return jax.default_matmul_precision.value, jax.threefry_partitionable.value, jax.enable_x64.value

    with jax.default_matmul_precision("highest"), jax.threefry_partitionable(False), jax.enable_x64(False):
        assert threads.in_threads(read, range(2), threads=2) == [("highest", False, False)] * 2


def test_a_simulator_that_uses_lapack_takes_its_turn(monkeypatch):
    turns = []

    class Lock:
        def __enter__(self):
            turns.append(1)

        def __exit__(self, *_):
            pass

    def run(simulator):
        jc.study(simulator, {"": MEAN}, key=KEY, runs=8, truth=0, parameter="m")
        return len(turns)

    monkeypatch.setattr(threads, "_LAPACK", Lock())
    assert run(lambda key: jax.random.normal(key, (200,))) == 0
    assert run(lambda key: jax.random.multivariate_normal(key, jnp.zeros(200), jnp.eye(200))) > 0


@pytest.mark.parametrize("impl", ["rbg", "unsafe_rbg"])
def test_a_run_has_the_data_of_its_own_key_of_any_kind(impl):
    key, normal = jax.random.key(3, impl=impl), partial(jax.random.normal, shape=(200,))
    expected = [normal(jax.random.fold_in(key, i)).mean() for i in range(8)]
    for memory in (2**30, 2**20):
        study = jc.study(normal, {"": MEAN}, key=key, runs=8, truth=0, parameter="m", memory=memory)
        np.testing.assert_allclose(study[""].estimates, expected, atol=1e-12)


@pytest.mark.parametrize(
    "pool",
    [
        lambda hours, key: jc.simulate.removal(key, [0.15] * 100, hours * jnp.ones(4), "poisson"),
        lambda hours, key: jc.Removals(jax.random.poisson(key, hours * jnp.array([40.0, 20, 10]))),
    ],
)
def test_a_study_refuses_a_gradient_through_its_catches(pool):
    def rmse(hours):
        return jc.study(partial(pool, hours), {"": jc.removal.leslie}, key=KEY, runs=8, truth=100)[""].rmse

    with pytest.raises(jc.DataError, match="two runs with the same key"):
        jax.eval_shape(jax.grad(rmse), 2.0)
    with pytest.raises(jc.DataError, match="no gradient"):
        jax.eval_shape(jax.grad(jax.jit(rmse)), 2.0)
    assert jax.eval_shape(jax.vmap(rmse), jnp.ones(3)).shape == (3,)


def test_a_study_has_a_gradient_through_smooth_draws():
    def rmse(sd):
        normal = lambda key: sd * jax.random.normal(key, (200,))  # noqa: E731
        return jc.study(normal, {"": MEAN}, key=KEY, runs=8, truth=0, parameter="m")[""].rmse

    value, slope = jax.value_and_grad(rmse)(2.0)
    np.testing.assert_allclose(slope, value / 2)


def test_every_product_is_lowered_at_the_highest_precision():
    X = np.c_[np.ones(200), Y, Y**2, Y**3]
    ols = jc.m_estimator(lambda q, d: d["X"] * (d["y"] - d["X"] @ q)[:, None], np.zeros(4))
    run = jax.jit(lambda data: jc.bootstrap(ols, data, key=KEY, replicates=8))
    products = [x for x in run.lower({"X": X, "y": np.sin(Y)}).as_text().splitlines() if "dot_general" in x]
    assert products
    assert all("HIGHEST" in line for line in products)


def test_the_memory_counts_what_the_function_makes():
    sizes, budget = np.arange(400.0), 2**26

    def mixture(q, y):
        prior = sizes * jnp.log(q["mean"]) - q["mean"] - jax.scipy.special.gammaln(sizes + 1)
        visits = jax.scipy.stats.binom.logpmf(y[:, :, None], sizes[None, None], q["p"]).sum(axis=1)
        return jax.nn.logsumexp(prior[None] + visits, axis=1)

    estimator = jc.ml_estimator(mixture, {"mean": jc.positive(5.0), "p": jc.probability(0.5)})
    run = jax.jit(lambda y: jc.bootstrap(estimator, y, key=KEY, memory=budget).params)
    assert run.lower(np.ones((30, 3))).compile().memory_analysis().temp_size_in_bytes < budget


def test_debug_nans_passes_sound_code_and_finds_the_users_nan():
    with jax.debug_nans(True):
        assert MEAN(Y).ok
        assert jc.fit(Y, MEAN, bootstrap=50).ok
        assert jc.bootstrap(jc.removal.mqle_h, DARTERS, key=KEY, replicates=50).interval()[0] > 666
        with pytest.raises(FloatingPointError, match="log"):
            jc.m_estimator(lambda q, y: y - jnp.log(q["m"]), {"m": -1.0})(Y)
        with pytest.raises(FloatingPointError, match="sqrt"):
            jc.estimator(lambda data: jnp.sqrt(-data.seen))(DARTERS)


@pytest.mark.parametrize("build", [jc.m_estimator, jc.ml_estimator])
def test_a_debugger_sees_the_values(build):
    tried = []

    def fn(q, y):
        tried.extend([] if isinstance(q["m"], jax.core.Tracer) else [float(q["m"])])
        return y - q["m"] if build is jc.m_estimator else -((y - q["m"]) ** 2)

    with jax.disable_jit():
        assert build(fn, {"m": 1.0})(Y).params["m"] == pytest.approx(Y.mean())
    assert tried[0] == 1
    assert pytest.approx(Y.mean()) in tried


@pytest.mark.parametrize("builder", ["quasi", pytest.param("ml", marks=pytest.mark.exhaustive)])
def test_a_function_with_only_a_reverse_rule(builder):
    times, y = np.linspace(0, 2, 5), np.array([1.0, 0.7, 0.45, 0.36, 0.2])

    def fitted(decay):
        if builder == "quasi":
            return jc.quasi_estimator(lambda q, y: (y, decay(q["k"]), 0.01), {"k": 1.0})(y)
        return jc.ml_estimator(lambda q, y: -50 * (y - decay(q["k"])) ** 2, {"k": 1.0})(y)

    solved = fitted(lambda k: odeint(lambda x, _, k: -k * x, 1.0, times, k))
    exact = fitted(lambda k: jnp.exp(-k * times))
    np.testing.assert_allclose([solved.params["k"], *solved.cov[0]], [exact.params["k"], *exact.cov[0]], 1e-5)


def test_cond_chooses_between_estimates_and_each_keeps_its_likelihood():
    short = jc.Removals([90, 60, 40])

    @jax.jit
    def either(first):
        estimate = jax.lax.cond(first, lambda: jc.removal.mqle(short), lambda: jc.removal.umle(DARTERS))
        return estimate.N, jc.assess(estimate, DARTERS)

    N, assessment = either(False)
    plain = jc.assess(jc.removal.umle(DARTERS), DARTERS)
    assert (assessment.aic, assessment.likelihood) == (pytest.approx(plain.aic), "the catches")
    assert (either(True)[0], either(True)[1].likelihood) == (pytest.approx(jc.removal.mqle(short).N), None)
    assert either(True)[0] < N
    assert jax.lax.cond(True, lambda: MEAN(Y), lambda: MEAN(Y[:9])).params["m"] == pytest.approx(Y.mean())


def test_results_can_be_pickled():
    moran = jc.ml_estimator(
        lambda q, d: jc.removal.log_likelihood(q, d),
        {"N": jc.above(666, 1000.0), "rate": jc.probability(0.1)},
    )
    for result in (
        jc.fit(Y, MEAN, bootstrap=0),
        jc.fit(DARTERS, moran, bootstrap=0),
        jc.fit(DARTERS, "mqle", bootstrap=0),
        jc.fit(DARTERS),
    ):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert pickle.loads(pickle.dumps(moran(DARTERS))).N == moran(DARTERS).N


def test_a_hand_made_estimate_may_hold_plain_values():
    def doubled(data):
        N = 2 * data.seen
        return jc.Estimate(N=N, se=np.nan, params={"N": N}, cov=np.nan, seen=data.seen, status=jc.Status.OK)

    fit = jc.fit(DARTERS, doubled)
    assert (fit.N, fit.se) == (1332, pytest.approx(2 * (1332 / 4) ** 0.5, rel=0.1))


def test_the_program_does_not_grow_with_the_parameters():
    def lines(count):
        linear = jc.quasi_estimator(lambda q, d: (d["y"], d["X"] @ q, 1.0), np.zeros(count))
        return str(jax.make_jaxpr(linear)({"X": np.ones((300, count)), "y": np.ones(300)})).count(" = ")

    assert lines(200) == lines(20)
