"""Each guard in `core/tracing` looks for something by JAX's name for it. These fail if JAX renames one."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

import jaxcap as jc
from jaxcap.core.tracing import fingerprint, gradients, naming, programs, thread_settings, threads
from jaxcap.core.tracing.traced import trace

pytestmark = pytest.mark.tracing
X, SQUARE = np.array([0.5, 2.0, 1.0]), np.eye(3) + 0.25


def primitives(fn, *args):
    return trace(fn, *args).fingerprint.primitives


@jax.custom_jvp
def forward(x):
    return 2 * x


@jax.custom_vjp
def reverse(x):
    return 2 * x


forward.defjvps(lambda t, *_: 2 * t)
reverse.defvjp(lambda x: (2 * x, None), lambda _, t: (2 * t,))


@pytest.mark.parametrize(
    "step",
    [
        jnp.floor,
        jnp.ceil,
        jnp.round,
        jnp.sign,
        jnp.argmax,
        jnp.argmin,
        lambda x: x < 1,
        lambda x: x <= 1,
        lambda x: x > 1,
        lambda x: x >= 1,
        lambda x: jax.lax.top_k(x, 1),
    ],
)
def test_the_functions_with_steps_are_known(step):
    assert primitives(step, X) & gradients._STEPS
    assert not primitives(jnp.exp, X) & gradients._STEPS


def test_a_gradient_is_followed_into_a_jitted_function():
    def simulate(key, weight, chance):
        return jax.jit(lambda: weight * (jax.random.uniform(key) < chance))()

    def through(weight, chance):
        key = jax.random.key(0)
        return gradients.guarded(trace(lambda key: simulate(key, weight, chance), key))[0](key)

    assert jax.grad(through, 0)(3.0, 1.0) == 1
    with pytest.raises(ValueError, match="no gradient"):
        jax.grad(through, 1)(3.0, 1.0)


@pytest.mark.parametrize("name", ["cholesky", "eig", "eigh", "inv", "qr", "slogdet", "svd"])
def test_what_calls_lapack_is_known(name):
    fn = getattr(jnp.linalg, name)
    assert "lapack_" in jax.jit(fn).lower(SQUARE).as_text()
    assert primitives(fn, SQUARE) & threads._IN_LAPACK


def test_a_rule_for_reverse_mode_only_is_known():
    assert trace(reverse, X).fingerprint.has_reverse_rule
    assert not trace(forward, X).fingerprint.has_reverse_rule


def test_the_parameters_that_hold_derivative_rules_are_known():
    params = {}
    for fn in (forward, reverse):
        (equation,) = jax.make_jaxpr(fn)(X).eqns
        params |= equation.params
        assert trace(fn, X).fingerprint == trace(fn, X).fingerprint
        assert list(jaxprs_in_params(equation.params))
    assert fingerprint._RULES <= params.keys()


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct(x.shape, x.dtype), x),
        lambda x: jax.debug.print("{}", x),
        lambda x: jax.ffi.ffi_call("theirs", jax.ShapeDtypeStruct(x.shape, x.dtype))(x),
    ],
)
def test_a_function_that_calls_out_is_never_stored(fn):
    assert any(word in name for word in naming._CALLS_OUT for name in primitives(fn, X))
    assert naming.name_of(trace(fn, X).code) is None
    assert naming.name_of(trace(jnp.sin, X).code)


def test_the_settings_of_a_thread_are_found():
    for setting in (jax.enable_x64, jax.default_matmul_precision, jax.numpy_rank_promotion, jax.debug_nans):
        assert any(x is setting for x in thread_settings._PER_THREAD)


def test_only_the_outermost_call_is_known_as_such():
    seen = []

    def fn(x):
        seen.append(programs.is_outermost())
        return x.sum()

    for call in (fn, jax.jit(fn), jax.grad(fn), jax.vmap(fn), partial(jax.eval_shape, lambda x: fn(x))):
        call(X)
    assert seen == [True, False, False, False, False]


def test_a_builders_fit_skips_optimisation_only_outside_a_transformation(monkeypatch):
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    efforts, plain = [], programs.Program.plain
    monkeypatch.setattr(
        programs.Program, "plain", lambda *args: efforts.append(args[-1].effort) or plain(*args)
    )
    mean = jc.m_estimator(lambda params, y: y - params["m"], {"m": 0.0})
    assert mean(X).params["m"] == pytest.approx(X.mean())
    assert efforts[0] == "none"
    efforts.clear()
    assert jax.jit(lambda: mean(X).params["m"])() == pytest.approx(X.mean())
    assert set(efforts) == {"full"}


def test_loops_are_known():
    assert trace(lambda x: jax.lax.map(jnp.sin, x), X).fingerprint.has_loops
    assert trace(lambda x: jax.lax.while_loop(lambda x: x[0] < 9, jnp.exp, x), X).fingerprint.has_loops
    assert not trace(jnp.sin, X).fingerprint.has_loops


@pytest.mark.parametrize(
    "options", [programs._FOR_ONE_CORE, programs._FOR_EFFORT["none"]], ids=["one core", "unoptimised"]
)
def test_xla_still_has_our_options(options):
    assert programs.supported_options(*options.items()) == options
    assert programs.supported_options(("xla_no_such_option", True)) is None
