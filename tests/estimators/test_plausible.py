"""The posterior, in NumPy and as a pure JAX function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from answer_designs import at_random, beta, closed, removal
from cases import EVERY_HISTORY
from scipy import optimize, special

import jaxcap as jc
from jaxcap.plausible import effects
from jaxcap.plausible.arrays import beta_hazard, log_rising
from jaxcap.plausible.many import Study, posteriors
from jaxcap.plausible.shapes import Betas, Classes
from jaxcap.plausible.tallies import on_occasions, tally_of

pytestmark = pytest.mark.xdist_group("plausible")
DARTERS = jc.datasets.load("darters")
K = EVERY_HISTORY.sum(axis=1).astype(int)
COUNTS = np.round(sum(100 * p**K * (1 - p) ** (5 - K) for p in (0.2, 0.45))) + np.arange(31) % 3


def seven(catch, effort=None):
    effort = np.ones(len(catch)) if effort is None else effort
    return jc.Removals(*(np.pad(x, (0, 7 - len(catch))) for x in (catch, effort)))


def numbers(found):
    return np.concatenate([np.asarray(found.N)[..., None], found.ci], axis=-1)


def in_numpy(data, max_cv=0.8, level=0.95, ordered=True):
    return posteriors([Study(tally_of(data, ""))], max_cv, level, ordered)[0]


BOTH = pytest.mark.parametrize("answer", [in_numpy, pytest.param(jc.plausible_range, marks=pytest.mark.slow)])
# From a prototype of the method, which shares no code with this.
WORKED = [
    (DARTERS, 0.8, [1018.2, 842.3, 1412.8], False),
    (seven([90, 60, 40]), 0.8, [295.3, 230.2, 491.5], False),
    (seven([90, 60, 40]), 0.0, [270.3, 224.4, 405.5], False),
    (seven([65, 63, 18], [1, 2, 1]), 0.8, [191.0, 160.1, 290.2], False),
    (seven([40, 15]), 0.8, [72.6, 57.4, 129.1], False),
    (seven([5, 2, 0]), 0.8, [7.6, 7, 14.8], True),
    (seven([3, 0, 0]), 0.8, [3, 3, 6.0], True),
    (seven([10, 15, 20]), 0.8, [218.4, 78.4, 1735], True),
    (seven([400_000, 240_000, 144_000]), 0.8, [1_032_279, 961_529, 1_426_716], False),
    (jc.datasets.load("cottontails"), 0.8, [129.4, 99.0, 175.7], False),
    (jc.OccasionCounts([37, 54, 58], [37, 31, 9]), 0.8, [86.1, 78.1, 126.8], False),
]


@BOTH
@pytest.mark.parametrize(("data", "max_cv", "wanted", "weak"), WORKED)
def test_worked_values(answer, data, max_cv, wanted, weak):
    found = answer(data, max_cv)
    np.testing.assert_allclose(numbers(found), wanted, rtol=4e-4, atol=0.05)  # as closely as they are stated
    assert found.weak == weak


@BOTH
def test_the_cottontails_worked_values(answer, field_data):
    data = jc.read(field_data / "closed/cottontail.csv")
    np.testing.assert_allclose(numbers(found := answer(data)), [122.9, 93.3, 199.5], atol=0.05)
    assert found.cv == pytest.approx(0.72, abs=0.005)
    np.testing.assert_allclose(numbers(answer(data, ordered=False)), [123.0, 96.9, 162.0], atol=0.05)


def test_the_special_functions_match_scipy():
    a, b, s = np.meshgrid([0.02, 0.7, 40, 3000], [1e-4, 0.5, 9, 2e4], [0.01, 1, 7.5, 200])
    np.testing.assert_allclose(
        beta_hazard(a, b, s),
        special.betaln(a, b) - special.betaln(a, b + s),
        rtol=2e-4,
        atol=1e-10,  # SciPy's rounding
    )
    np.testing.assert_allclose(log_rising(b, s), special.gammaln(b + s) - special.gammaln(b), atol=1e-6)


@pytest.mark.parametrize("t", [2, 7, 200])
def test_shapes_miss_the_share_that_they_were_placed_for(t):
    L, a = np.meshgrid([1e-4, 0.1, 1.9, 2.4, 8], [0.02, 0.3, 5, 400])
    a, b = Betas.placed(a, L, t)
    np.testing.assert_allclose(special.betaln(a, b) - special.betaln(a, b + t), L, rtol=2e-3)
    shy, bold = Classes.placed(np.full_like(L, 0.9), L, t)
    np.testing.assert_allclose(-np.log(0.4 * np.exp(-shy * t) + 0.6 * np.exp(-bold * t)), L, rtol=1e-6)
    (a, b), exists = Betas.with_cv(np.full_like(L, 0.5), L, t)
    mean = np.linspace(0.01, 0.79, 500)
    size = (1 - mean) / (mean * 0.5**2) - 1
    most = np.max(
        special.betaln(mean * size, size - mean * size) - special.betaln(mean * size, size - mean * size + t)
    )
    assert (exists == (L < most)).all()
    np.testing.assert_allclose(np.sqrt(b / a / (a + b + 1)), 0.5)
    np.testing.assert_allclose(
        (special.betaln(a, b) - special.betaln(a, b + t))[exists], L[exists], rtol=2e-3
    )


def test_the_effects_integral_is_laplaces():
    """Against SciPy's maximum and a dense Hessian."""
    y, n = np.array([[30.0, 0], [31, 14], [12, 20]]), np.array([[120.0, 0], [90, 30], [59, 61]])
    odds, mean, sigma, tau = np.array([[0.4, 0.5], [0.35, 0.55], [0.3, 0.5]]), 0.3, 0.25, 0.7

    def F(x):
        logit = np.log(odds) + x[0] + x[2:, None] + x[1] * np.array([[0, 1]])
        prior = sum(jax.nn.log_sigmoid(sign * (special.logit(mean) + x[0])) for sign in (1, -1))
        return (
            jnp.sum(y * logit - n * jnp.logaddexp(0, logit))
            + prior
            - (x[1] ** 2 / tau**2 + x[2:] @ x[2:] / sigma**2) / 2
        )

    best = optimize.minimize(jax.jit(lambda x: -F(x)), np.zeros(5), tol=1e-8).x
    wanted = (
        F(best) - np.linalg.slogdet(-jax.jit(jax.hessian(F))(best))[1] / 2 - 3 * np.log(sigma) - np.log(tau)
    )
    cells = effects.Cells(*(x.reshape(3, 2, 1, 1, 1) for x in (y, n, odds)), np.full((1,) * 5, mean))
    assert effects.integrated(cells, [sigma], tau).item() == pytest.approx(float(wanted), abs=1e-3)


def test_an_animal_that_was_not_released_leaves_the_cells():
    tally = tally_of(jc.Histories([[1, 0, 0], [1, 1, 0], [1, 0, 1]], [5, 2, 3], lost=[0, 1, 0]), "")
    assert tally.marked[0].tolist() == [[0, 0], [10, 0], [8, 0]]
    assert tally.recaught[0].tolist() == [[0, 0], [2, 0], [3, 0]]


def test_frequencies_on_occasions_are_those_of_histories_spread_evenly():
    f = np.array([40.0, 30, 10, 5, 1])
    even = jc.Histories(EVERY_HISTORY, f[K - 1] / special.comb(5, K))
    for found, wanted in zip(
        on_occasions(tally_of(jc.Frequencies(f), ""), 5), tally_of(even, ""), strict=True
    ):
        np.testing.assert_allclose(found[..., :4] if found.ndim > 2 else found, wanted, atol=1e-12)


def test_a_larger_cv_or_level_widens_it_and_a_unit_of_effort_does_not():
    assert np.all(np.diff([in_numpy(DARTERS, max_cv).ci[1] for max_cv in (0, 0.3, 0.6, 0.8, 1.2)]) > 0)
    by_level = np.array([in_numpy(DARTERS, level=level).ci for level in (0.5, 0.9, 0.99)])
    assert np.all(np.diff(by_level, axis=0) * [[-1, 1]] > 0)
    other = jc.Removals([0, 90, 0, 60, 0, 40, 0], [0, 7, 0, 7, 0, 7, 0])
    np.testing.assert_allclose(numbers(in_numpy(other)), numbers(in_numpy(seven([90, 60, 40]))))


def covered(designs, rng):
    studies = [Study(tally_of(design.draw(rng), "")) for design in designs]
    lower, upper = np.transpose([x.ci for x in posteriors(studies, 0.8, 0.95, True)])
    truth = np.array([design.N for design in designs])
    return np.mean((lower <= truth) & (truth <= upper))


@pytest.mark.parametrize("family", ["removal", "closed", "counts", "continuous"])
def test_it_covers_a_mix_of_designs(family):
    rng = np.random.default_rng(1)
    assert covered([at_random(family, rng) for _ in range(200)], rng) > 0.9  # 0.95, less three errors


def test_it_covers_with_losses_and_where_the_equal_model_does_not():
    rng = np.random.default_rng(2)
    assert covered([removal("", 400, beta(0.3, 0.55), 5)] * 200, rng) > 0.95
    assert covered([closed("", 300, beta(0.3, 0.5), 5, lost=0.25)] * 100, rng) > 0.9


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda: jc.plausible_range(DARTERS, max_cv=-0.1), "max_cv must be one number from 0 to 3"),
        (lambda: jc.plausible_range(DARTERS, max_cv=[0.2, 0.4]), "max_cv must be one number"),
        (lambda: jc.plausible_range(DARTERS, level=95), "level"),
        (lambda: jc.plausible_range(DARTERS, ordered="no"), "ordered must be True or False"),
        (lambda: jc.plausible_range([9, 4]), "catches, captures or frequencies"),
        (lambda: jc.plausible_range(jc.OccasionCounts([9, 8], [9, 5], [2, 0])), "cannot use losses"),
        (lambda: jc.sensitivity(DARTERS, cv=[]), "cv must be a list of numbers"),
        (lambda: jc.fit(DARTERS, max_cv=80), "The greatest CV must be one number from 0 to 3"),
    ],
)
def test_bad_arguments_are_named(call, phrase):
    with pytest.raises(jc.DataError, match=phrase):
        call()


def removals(x):
    return jc.Removals(x[:7], x[7:])


def histories(x):
    return jc.Histories(EVERY_HISTORY, x)


def counts(x):
    return jc.OccasionCounts(x[:3] + x[3:], x[:3])


KINDS = [
    pytest.param(removals, np.r_[DARTERS.catch, 1, 1.1, 0.9, 1, 1.05, 1, 1], marks=pytest.mark.slow),
    pytest.param(histories, COUNTS, marks=pytest.mark.exhaustive),
    pytest.param(counts, np.array([37.0, 31, 9, 0, 23, 49]), marks=pytest.mark.exhaustive),
    pytest.param(jc.Frequencies, np.array([43.0, 16, 8, 6, 0, 2, 1]), marks=pytest.mark.exhaustive),
]


@pytest.mark.parametrize(("build", "x"), KINDS)
def test_a_traced_batch_and_its_gradient_match_numpy(build, x):
    def total(batch, max_cv):
        found = jc.plausible_range(
            build(batch) if build is jc.Frequencies else jax.vmap(build)(batch), max_cv
        )
        return jnp.where(found.ok, found.N + found.ci.sum(axis=1), 0).sum(), found

    def by_numpy(row, max_cv=0.7):
        return numbers(in_numpy(build(row), max_cv))

    batch, direction = np.array([x, 2 * x, 0 * x, -x]), np.cos(np.arange(len(x))) * x
    (slope, by_cv), found = jax.jit(jax.grad(total, (0, 1), has_aux=True))(batch, 0.7)
    np.testing.assert_allclose(numbers(found)[:2], [by_numpy(row) for row in batch[:2]], 1e-9)
    assert found.status[2:].tolist() == [jc.Status.NOT_IDENTIFIABLE, jc.Status.INVALID_DATA]
    assert np.isnan(numbers(found)[2:]).all()
    assert not slope[2:].any()
    along = (by_numpy(x + 1e-6 * direction) - by_numpy(x - 1e-6 * direction)).sum() / 2e-6
    assert float(slope[0] @ direction) == pytest.approx(along, rel=1e-4)
    along = sum(by_numpy(row, 0.7 + 1e-6) - by_numpy(row, 0.7 - 1e-6) for row in batch[:2]).sum() / 2e-6
    assert float(by_cv) == pytest.approx(along, rel=1e-4)


@pytest.mark.slow
def test_a_large_batch_in_float32_matches_numpy():
    catch = (
        np.random.default_rng(0).poisson(np.geomspace(3, 3e5, 50)[:, None] * [1, 0.6, 0.4]).reshape(2, 25, 3)
    )
    with jax.enable_x64(False):
        found = jax.device_get(jc.plausible_range(jc.Removals(catch)))
    assert found.ci.dtype == np.float32
    wanted = [[numbers(in_numpy(jc.Removals(row))) for row in rows] for rows in catch]
    np.testing.assert_allclose(numbers(found), wanted, rtol=5e-3)


@pytest.mark.exhaustive
def test_many_occasions_go_one_size_at_a_time():
    data = closed("", 60, beta(0.2, 0.5), 60).draw(np.random.default_rng(0))
    np.testing.assert_allclose(numbers(jc.plausible_range(data)), numbers(in_numpy(data)), 1e-8)


@pytest.mark.slow
def test_the_sensitivity_curve(tmp_path):
    curve = jc.sensitivity(DARTERS, cv=[0, 0.4, 0.8])
    np.testing.assert_allclose(numbers(curve)[0], numbers(in_numpy(DARTERS, 0)), rtol=1e-3)
    # The likelihood is greatest at these sizes, by SciPy. With so many fish the median is near.
    np.testing.assert_allclose(curve.N, [900.5, 984.1, 1259.8], rtol=0.015)
    assert curve.deviance[0] > curve.deviance[1] > curve.deviance[2] == 0
    (axes,) = curve.plot(tmp_path / "a.png").axes
    np.testing.assert_allclose(axes.lines[0].get_xydata(), np.c_[curve.cv, curve.N])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.exhaustive
def test_the_curve_is_batched_and_differentiable():
    def N(cv):
        return jc.sensitivity(jc.Removals([DARTERS.catch, 2 * DARTERS.catch]), cv).N

    cv = np.array([0.2, 0.5])
    slope = jax.jvp(N, (cv,), (np.ones(2),))[1]
    np.testing.assert_allclose(slope, (N(cv + 1e-3) - N(cv - 1e-3)) / 2e-3, rtol=5e-3)
