import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcap as jc
from jaxcap.core.numerics.linalg import inverse_gram, invert

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("fn", "start", "root"),
    [
        pytest.param(jnp.log, 5.0, 1, id="a step leaves the domain"),
        pytest.param(jnp.arctan, 1000.0, 0, id="a step overshoots"),
        pytest.param(lambda x: jnp.exp(x) - 1000, -20.0, np.log(1000), id="a flat start"),
        pytest.param(lambda x: x**2 - 4, 0, 2, id="a singular start, as an integer"),
        pytest.param(lambda x: x**2 - 1, 1e6, 1, id="a far start"),
        pytest.param(lambda x: jnp.log(x) - 30, 1.0, np.exp(30), id="a far root"),
        pytest.param(lambda x: (x - 1) ** 2, 3.0, 1, id="a double root"),
        pytest.param(lambda x: x, 0.0, 0, id="a start at the root"),
        pytest.param(
            lambda x: jnp.stack([10 * (x[1] - x[0] ** 2), 1 - x[0]]), [-1.2, 1], [1, 1], id="Rosenbrock"
        ),
        pytest.param(
            lambda x: jnp.stack([1e4 * (x[0] * x[1] - 1), 1e-4 * (x[1] - 1e5)]),
            [1, 1],
            [1e-5, 1e5],
            id="units",
        ),
    ],
)
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-12), ("float32", 1e-5)])
def test_roots(fn, start, root, dtype, tolerance):
    with jax.enable_x64(dtype == "float64"):
        solution = jc.solve(fn, start)
    assert solution.ok
    assert jax.tree.leaves(solution.value)[0].dtype == dtype
    np.testing.assert_allclose(solution.value, root, rtol=tolerance, atol=tolerance * 1e-8)


def test_a_tiny_root_is_not_taken_for_zero():
    assert float(jc.solve(lambda x: jnp.log(x) + 27, 5.0).value) == pytest.approx(
        np.exp(-27), rel=1e-12, abs=0
    )


@pytest.mark.parametrize(
    ("fn", "start", "status"),
    [
        (lambda x: x**2 + 1, 1.0, jc.Status.NOT_CONVERGED),
        (jnp.log, -1.0, jc.Status.NOT_CONVERGED),
        (lambda x: jnp.where(x < 1, x - 2, x + 2), 0.0, jc.Status.NOT_CONVERGED),
        (lambda x: 1 / x, 1.0, jc.Status.UNBOUNDED),
        (lambda x: jnp.array([1, 2]) * (x.sum() - 3), np.ones(2), jc.Status.NOT_IDENTIFIABLE),
        (
            lambda x: jnp.array([[0.1, 0.3], [0.7, 2.1]]) @ x - jnp.array([1, 7]),
            np.ones(2),
            jc.Status.NOT_IDENTIFIABLE,
        ),
        (
            lambda x: jnp.array([x[0] + x[1] - 1, x[2], (x[0] + x[1]) ** 2 - 1]),
            np.ones(3),
            jc.Status.NOT_IDENTIFIABLE,
        ),
    ],
)
def test_failures_are_statuses(fn, start, status):
    solution = jc.solve(fn, start)
    assert solution.status == status
    assert not solution.ok
    assert np.isnan(solution.value).all()


class TestTransformations(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_a_failure_leaves_its_batch_and_the_gradients_alone(self):
        def roots(a, c):
            return jax.vmap(lambda c: jc.solve(lambda x: a * x**2 + c, 1.0))(c)

        def total(a, c):
            solution = roots(a, c)
            return jnp.where(solution.ok, solution.value, 0).sum()

        c = jnp.array([1.0, -4.0, jnp.nan])
        solution = self.variant(roots)(1.0, c)
        assert solution.ok.tolist() == [False, True, False]
        np.testing.assert_allclose(solution.value[1], 2)
        by_a, by_c = self.variant(jax.grad(total, (0, 1)))(1.0, c)
        np.testing.assert_allclose([by_a, *by_c], [-1, 0, -0.25, 0])
        np.testing.assert_allclose(self.variant(jax.grad(jax.grad(total)))(1.0, c), 1.5)

    @chex.variants(with_jit=True, without_jit=True)
    def test_pytrees(self):
        def fn(p, target):
            return {"sum": p["a"] + p["b"].sum() - target, "b": p["b"] ** 2 - jnp.array([1, 4])}

        solution = self.variant(lambda target: jc.solve(fn, {"a": 0, "b": jnp.full(2, 3.0)}, target))(10)
        chex.assert_trees_all_close(solution.value, {"a": 7.0, "b": np.array([1.0, 2.0])})


def test_derivatives_of_any_order_and_mode():
    def cube_root(a):
        return jc.solve(lambda x, a: x**3 - a, a / 2, a).value

    fn, factor = cube_root, 1
    for order, derive in enumerate([jax.grad, jax.jacfwd, jax.grad, jax.grad]):
        fn, factor = derive(fn), factor * (1 / 3 - order)
        np.testing.assert_allclose(jax.jit(fn)(8.0), factor * 8 ** (1 / 3 - order - 1), rtol=1e-10)


def test_derivatives_reach_closed_over_values_inside_jit_and_scan():
    @jax.jit
    def nested_roots(a, powers):
        def step(value, power):
            return jc.solve(lambda x: x**power - value, 1.0).value, None

        return jax.lax.scan(step, a, powers)[0]

    powers = jnp.array([2, 3])
    np.testing.assert_allclose(jax.grad(nested_roots)(64.0, powers), 64 ** (-5 / 6) / 6)
    np.testing.assert_allclose(jax.hessian(nested_roots)(64.0, powers), -5 / 36 * 64 ** (-11 / 6))
    third = jax.grad(jax.grad(jax.grad(nested_roots)))(64.0, powers)
    np.testing.assert_allclose(third, 55 / 216 * 64 ** (-17 / 6))


def test_the_wrong_number_of_equations_is_explained():
    with pytest.raises(ValueError, match="returns 1 values for 2 parameters"):
        jc.solve(jnp.sum, np.ones(2))


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_small_inverses_in_any_units(size):
    rng = np.random.default_rng(size)
    rows, units = rng.normal(size=(9, size)), 10.0 ** rng.uniform(-9, 9, size)
    expected = np.linalg.inv(rows.T @ rows) / np.outer(units, units)
    np.testing.assert_allclose(inverse_gram(rows * units), expected, rtol=1e-9)
    inverse, singular = invert(jnp.asarray((rows * units).T @ (rows * units)))
    assert not singular
    np.testing.assert_allclose(inverse, expected, rtol=1e-6)
