"""Spatial capture-recapture's values, against `reference_spatial`. `test_peers.py` has secr's."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference_spatial as reference
from scipy import optimize, stats
from scipy.special import expit

import jaxcap as jc
from jaxcap.spatial import design, likelihood, starts
from jaxcap.spatial.derivatives import derivatives
from jaxcap.spatial.model import Model

pytestmark = pytest.mark.xdist_group("spatial")
slow = pytest.mark.slow

TRAPS = reference.grid(4, 5, 20)
MASK = jc.spatial.make_mask(TRAPS, 60, 13)
EFFORT = np.random.default_rng(0).choice([0, 0.5, 1, 2], (20, 4))
COVER = np.cos(MASK.points[:, 0] / 30)
# Each model's formulas, its coefficients, and the same as a function.
MODELS = {
    "plain": ({}, {}, lambda *_: (-1, np.exp(2.7))),
    "responses": (
        {"g0": "~ behaviour + trap_behaviour", "sigma": "~ sex"},
        {"g0": {"behaviour": -0.4, "trap_behaviour": 0.9}, "sigma": {"sex=m": 0.2}},
        lambda x, t, before, here: (-1 - 0.4 * before + 0.9 * here, np.exp(2.7 + 0.2 * x["male"])),
    ),
    "numbers": (
        {"g0": "~ time + mass", "sigma": "~ trend * behaviour"},
        {
            "g0": {"time=2": 0.1, "time=3": 0.2, "time=4": 0.3, "mass": 0.5},
            "sigma": {"trend": 0.05, "behaviour": -0.1, "trend:behaviour": 0.02},
        },
        lambda x, t, b, _: (-1 + 0.1 * t + 0.5 * x["mass"], np.exp(2.7 + 0.05 * t - 0.1 * b + 0.02 * t * b)),
    ),
}


def coefficients(**more):
    first = {"g0": {"intercept": -1.0}, "sigma": {"intercept": 2.7}}
    return {role: first.get(role, {}) | more.get(role, {}) for role in first | more}


@cache
def survey(name="plain", detector="multi", detection="halfnormal", uneven=False, seed=0):
    rng, effort = np.random.default_rng(seed), EFFORT if uneven else np.ones((20, 4))
    return reference.simulated(
        rng, TRAPS, 25, MODELS[name][2], effort, detector, detection, losses=0.1 * uneven
    )


@pytest.mark.parametrize(
    ("name", "detector", "detection", "uneven"),
    [
        ("plain", "multi", "halfnormal", False),
        ("responses", "multi", "exponential", True),
        pytest.param("responses", "proximity", "halfnormal", False, marks=slow),
        pytest.param("numbers", "count", "hazard_halfnormal", True, marks=slow),
        pytest.param("numbers", "single", "halfnormal", False, marks=slow),
        pytest.param("plain", "proximity", "hazard_halfnormal", True, marks=slow),
        pytest.param("plain", "count", "exponential", False, marks=slow),
    ],
)
def test_the_likelihood_concrete_and_traced(name, detector, detection, uneven):
    one, (formulas, more, curve) = survey(name, detector, detection, uneven), MODELS[name]
    data, expected = (
        reference.as_captures([one], detector),
        reference.log_likelihood(one, MASK, [(1, curve)], detector, detection),
    )
    value = partial(
        jc.spatial.secr_log_likelihood, coefficients(**more), mask=MASK, detection=detection, **formulas
    )
    np.testing.assert_allclose([value(data), jax.jit(value)(data)], expected, rtol=1e-11)


def two_surveys():
    """With traps, occasions and masks of their own; a covariate of the cells; and hidden classes."""
    other = reference.simulated(
        np.random.default_rng(1), TRAPS[:12] + 5000, 25, MODELS["plain"][2], np.ones((12, 3)), "multi"
    )
    points = jc.spatial.make_mask(other.traps, 50, 15).points
    masks = [
        jc.spatial.Mask(MASK.points, 13, {"cover": COVER}),
        jc.spatial.Mask(points, 15, {"cover": points[:, 1] % 2}),
    ]
    data = reference.as_captures([survey(), other], "multi", survey_covariates={"rain": [0, 2]})
    return (
        [survey(), other],
        data,
        masks,
        {"g0": "~ survey", "sigma": "~ mixture", "density": "~ cover + rain"},
    )


@slow
def test_the_full_likelihood_of_two_surveys():
    surveys, data, masks, formulas = two_surveys()
    values = coefficients(
        g0={"survey=1": 0.3},
        sigma={"mixture=2": 0.5},
        mixture={"intercept": -1.0},
        density={"intercept": 3.0, "cover": 0.4, "rain": -0.1},
    )
    expected = 0
    for s, (one, mask) in enumerate(zip(surveys, masks, strict=True)):
        classes = [
            (expit(1 - 2 * u), lambda *_, s=s, u=u: (-1 + 0.3 * s, np.exp(2.7 + 0.5 * u))) for u in (0, 1)
        ]
        density = np.exp(3 + 0.4 * mask.covariates["cover"] - 0.2 * s)
        expected += reference.log_likelihood(one, mask, classes, "multi", "halfnormal", density)
    value = partial(jc.spatial.secr_log_likelihood, values, **formulas)
    np.testing.assert_allclose([value(data, masks), jax.jit(value)(data, masks)], expected, rtol=1e-11)


@slow
@pytest.mark.parametrize(
    ("name", "detector", "detection"),
    [
        ("responses", "proximity", "exponential"),
        ("numbers", "count", "hazard_halfnormal"),
        ("full", "multi", "halfnormal"),
    ],
)
def test_the_searchs_derivatives_are_autodiffs(name, detector, detection):
    if name == "full":
        _, data, masks, formulas = two_surveys()
    else:
        data, masks = reference.as_captures([survey(name, detector, detection, True)], detector), [MASK]
        formulas = {"density": None} | MODELS[name][0]
    model = Model.of(detection, **formulas)
    laid = design.laid_out(model, data, masks)
    x = starts.starts_of(laid, data, starts.Movement.of(data))[-1] + 0.1 * np.cos(np.arange(laid.size))
    found = jax.jit(derivatives, static_argnums=2)(x, laid.study, laid.form)

    def loglik(x):  # whose loop has no fixed count, and so only forward derivatives
        return likelihood.log_likelihood(x, jax.device_put(laid.study), laid.form)

    for ours, fn in zip(found[1:], (loglik, jax.jacfwd(loglik), jax.jacfwd(jax.jacfwd(loglik))), strict=True):
        np.testing.assert_allclose(ours, jax.jit(fn)(x), rtol=1e-9, atol=1e-9)


def test_density_and_its_error_by_the_reference():
    one = survey("responses")

    def found(x):
        curve = lambda traits, *_: (x[0], np.exp(x[1] + x[2] * traits["male"]))  # noqa: E731
        return reference.sums(one, MASK, [(1, curve)], "multi", "halfnormal")

    def slopes(fn, x):
        return np.array([(fn(x + step) - fn(x - step)) / 2e-4 for step in 1e-4 * np.eye(3)])

    def score(x):
        return slopes(lambda x: np.log(np.divide(*found(x))).sum(), x)

    estimate = jc.spatial.secr(reference.as_captures([one], "multi"), MASK, sigma="~ sex")
    fitted = estimate.overall["coefficients"]
    x = np.array([fitted["g0"]["intercept"], fitted["sigma"]["intercept"], fitted["sigma"]["sex=m"]])
    V, a = np.linalg.inv(-slopes(score, x)), found(x)[1]
    np.testing.assert_allclose(V @ score(x), 0, atol=1e-6)
    np.testing.assert_allclose(estimate.overall["covariance"], V, rtol=1e-4)
    for key, among in [("[sex=m]", one.traits["male"]), ("[sex=f]", 1 - one.traits["male"]), ("", 1)]:
        g = slopes(lambda x, among=among: np.sum(among / found(x)[1]), x)
        D, variance = np.sum(among / a), np.sum(among / a**2) + g @ V @ g
        np.testing.assert_allclose(estimate.params[f"density{key}"], D, rtol=1e-10)
        np.testing.assert_allclose(estimate.params[f"density{key}_se"] ** 2, variance, rtol=1e-5)
    np.testing.assert_allclose(
        [estimate.N, estimate.se**2], [[D * MASK.area], [MASK.area**2 * variance - D * MASK.area]], rtol=1e-5
    )
    np.testing.assert_allclose(estimate.params["effective_area"], len(a) / D)
    np.testing.assert_allclose(estimate.params["sigma[sex=m]"], np.exp(x[1] + x[2]))


def test_the_full_fit_agrees_with_the_conditional_and_adds_up_a_region():
    """With one density, its profile is the conditional likelihood (Borchers and Efford 2008)."""
    data = reference.as_captures([survey()], "multi")
    conditional, full = (jc.spatial.secr(data, MASK, density=x, region=40) for x in (None, "~ 1"))
    for name in conditional.params:
        np.testing.assert_allclose(full.params[name], conditional.params[name], rtol=1e-7)
    np.testing.assert_allclose(full.se, conditional.se, rtol=1e-7)
    np.testing.assert_allclose(full.params["region_N"], 40 * full.params["density"])
    n = data.seen[0]
    np.testing.assert_allclose(
        full.overall["loglik"] - conditional.overall["loglik"], stats.poisson.logpmf(n, n)
    )


@slow
def test_a_region_with_covariates_and_the_commoner_class_first():
    rng, curves = np.random.default_rng(3), [lambda *_: (0, 10), lambda *_: (0, 26)]
    parts = [
        reference.simulated(rng, TRAPS, D, x, np.ones((20, 8)), "proximity")
        for D, x in zip((12, 25), curves, strict=True)
    ]
    traits = {name: np.append(*(x.traits[name] for x in parts)) for name in parts[0].traits}
    one = parts[0]._replace(
        y=np.vstack([x.y for x in parts]), traits=traits, lost=np.append(*(x.lost for x in parts))
    )
    data, points = reference.as_captures([one], "proximity"), jc.spatial.make_mask(TRAPS, 110, 13).points
    mask = jc.spatial.Mask(points, 13, {"cover": np.cos(points[:, 0] / 30)})
    region = jc.spatial.Mask([[0, 0], [100, 0]], 100, {"cover": [-1, 0.5]})
    formulas = {"g0": "~ mixture:trend", "sigma": "~ mixture", "density": "~ cover"}
    estimate = jc.spatial.secr(data, mask, region=region, **formulas)
    fitted = estimate.overall["coefficients"]
    assert fitted["mixture"]["intercept"] < 0
    assert estimate.params["sigma[mixture=2]"] < 20 < estimate.params["sigma[mixture=1]"]
    value, slopes = jax.value_and_grad(jc.spatial.secr_log_likelihood)(fitted, data, mask, **formulas)
    np.testing.assert_allclose(value, estimate.overall["loglik"])
    np.testing.assert_allclose(jax.tree.leaves(slopes), 0, atol=1e-6)
    logs = fitted["density"]["intercept"] + fitted["density"]["cover"] * np.array([-1, 0.5])
    np.testing.assert_allclose(estimate.params["region_N"], np.exp(logs).sum())


def test_a_mask_has_just_the_cells_within_its_buffer():
    rng = np.random.default_rng(0)
    for _ in range(20):
        traps, buffer, spacing = (
            rng.uniform(-300, 300, (rng.integers(1, 9), 2)),
            rng.uniform(30, 200),
            rng.uniform(5, 25),
        )
        axes = (np.arange(x.min() - buffer + spacing / 2, x.max() + buffer, spacing) for x in traps.T)
        every = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        near = every[np.linalg.norm(every[:, None] - traps, axis=2).min(axis=1) <= buffer]
        np.testing.assert_allclose(jc.spatial.make_mask(traps, buffer, spacing).points, near, atol=1e-9)


def test_a_national_grid_loses_nothing_in_float32():
    one, corner = survey(), np.array([2_698_563.3, 6_077_280.7])
    exact = jc.spatial.secr(reference.as_captures([one], "multi"), MASK)
    with jax.enable_x64(False):
        data = reference.as_captures([one._replace(traps=TRAPS + corner)], "multi")
        moved = jc.spatial.secr(data, jc.spatial.Mask(MASK.points + corner, 13))
    np.testing.assert_allclose(moved.params["density"], exact.params["density"], rtol=1e-4)


def test_no_recapture_and_no_move():
    mask, S = jc.spatial.make_mask(TRAPS, 60, 13), jc.Status
    for animal, trap, status in [
        ([0, 1, 2], [0, 1, 2], S.UNBOUNDED),
        ([0, 0, 1], [3, 3, 4], S.NOT_IDENTIFIABLE),
    ]:
        estimate = jc.spatial.secr(jc.SpatialCaptures(animal, [0, 1, 2], trap, TRAPS), mask)
        assert estimate.status.tolist() == [status]
        assert np.isnan([*estimate.params.values(), estimate.se]).all()
    assert (
        jc.spatial.secr(jc.SpatialCaptures([], [], [], TRAPS, occasions=3), mask).status == S.NOT_IDENTIFIABLE
    )


def test_a_range_that_the_traps_cannot_show_is_not_identifiable():
    """Each animal is caught only in opposite corners, so the fit improves as sigma grows without end."""
    animal, occasion = np.divmod(np.arange(24), 2)
    data = jc.SpatialCaptures(animal, occasion, np.resize([0, 19, 4, 15], 24), TRAPS, occasions=4)
    assert jc.spatial.secr(data, MASK).status == jc.Status.NOT_IDENTIFIABLE


@slow
def test_an_empty_survey():
    empty = survey()._replace(y=survey().y[:0])
    one, both = (reference.as_captures(x, "multi") for x in ([survey()], [survey(), empty]))
    alone, conditional = (jc.spatial.secr(data, MASK).params["density"] for data in (one, both))
    estimate = jc.spatial.secr(both, MASK)
    assert estimate.status.tolist() == [jc.Status.OK, jc.Status.BOUNDARY]
    assert conditional.tolist() == [pytest.approx(alone[0]), 0]
    assert np.isnan(estimate.params["density_se"][1])
    np.testing.assert_allclose(
        jc.spatial.secr(both, MASK, density="~ 1").params["density"], alone[0] / 2, rtol=1e-7
    )
    apart = jc.spatial.secr(both, MASK, density="~ survey")
    assert apart.status.tolist() == estimate.status.tolist()
    np.testing.assert_allclose(apart.params["density"], conditional, rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"traps": None}, "omit the traps that caught nothing"),
        ({"trap": [0, 20, 1]}, "Capture 2: the survey has no such trap"),
        ({"occasion": [0, 1, -1]}, "Capture 3: the survey has no such occasion"),
        ({"occasion": [0, 1.5, 1]}, "Capture 2: the occasion is blank, or is no whole number"),
        ({"occasion": [0, 0, 1]}, 'Capture 2: the animal is in two traps.*"proximity"'),
        ({"effort": np.eye(20, 2)[::-1]}, "Capture 1: this trap has no effort"),
        ({"effort": np.ones((2, 20))}, "a row for each of 20 traps"),
        ({"lost": [1, 0, 0]}, "Capture 2: the animal was not released"),
        ({"animal": ["a", None, "b"]}, "Capture 2: the animal is blank"),
        ({"trap": [0, 1]}, "trap needs a list of 3 values"),
        ({"traps": [[0, 0], [1, np.nan], [2, 2]]}, "Trap 2: the position is blank"),
        ({"survey": ["a", "a", "b"], "occasions": [2, 2, 2]}, "2 surveys, but occasions is given for 3"),
        ({"detector": "camera"}, "no detector 'camera'"),
    ],
)
def test_bad_captures_are_refused(changes, words):
    with pytest.raises(jc.DataError, match=words):
        jc.SpatialCaptures(
            **{"animal": ["a", "a", "b"], "occasion": [0, 1, 1], "trap": [0, 1, 2], "traps": TRAPS} | changes
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"g0": "~ bk"}, "Write trap_behaviour"),
        ({"sigma": "~ height"}, "names 'height', which is not known"),
        ({"sigma": "~ sex", "density": "~ 1"}, "the animals' covariate 'sex'"),
        ({"density": "~ time"}, "It may name 'survey'"),
        ({"detection": "hazard"}, "no detection function"),
        ({"region": -1}, "region's area must be one number over 0"),
        ({"mask": [MASK, MASK]}, "a list with one for each"),
    ],
)
def test_bad_models_are_refused(options, words):
    with pytest.raises(jc.DataError, match=words):
        jc.spatial.secr(reference.as_captures([survey()], "multi"), **{"mask": MASK} | options)


def test_sizes_past_the_limits_are_refused_before_any_work():
    with pytest.raises(jc.DataError, match="over 1,000,000 cells"):
        jc.spatial.make_mask(TRAPS, 1e7, 1e-3)
    traps = reference.grid(60, 60, 10)
    with pytest.raises(jc.DataError, match=r"3,600 traps times .* which is the limit"):
        jc.spatial.secr(
            jc.SpatialCaptures([0, 0], [0, 1], [0, 1], traps), jc.spatial.make_mask(traps, 50, 0.8)
        )


def test_what_is_given_by_name_goes_by_name():
    captures, by_name = ([1, 1], [0, 0], [0, 0]), pd.Series({"wood": 5, "field": 8})
    more = {"survey": ["wood", "field"], "survey_covariates": pd.DataFrame({"rain": by_name})}
    data = jc.SpatialCaptures(*captures, [TRAPS[:2], TRAPS], occasions=by_name, **more)
    assert (data.surveys, data.occasions, data.trap_counts) == (("field", "wood"), (8, 5), (2, 20))
    assert data.survey_covariates["rain"].tolist() == [8, 5]


def test_long_traced_ids_stay_apart_in_float32():
    with jax.enable_x64(False):
        seen = jax.jit(lambda ids: jc.SpatialCaptures(ids, [0, 1, 1], [0, 0, 0], TRAPS, occasions=2).seen)
        assert seen(np.array([0, 1, 2], np.int32) + 200_000_000) == 3


def test_a_region_may_have_just_one_of_the_masks_categories():
    mask = jc.spatial.Mask(MASK.points, 13, {"cover": np.where(COVER > 0, "wood", "field")})
    region = jc.spatial.Mask([[0, 0]], 100, {"cover": ["wood"]})
    estimate = jc.spatial.secr(
        reference.as_captures([survey()], "multi"), mask, density="~ cover", region=region
    )
    np.testing.assert_allclose(
        estimate.params["region_N"], np.exp(sum(estimate.overall["coefficients"]["density"].values()))
    )


def test_one_id_in_two_surveys_is_two_animals_and_a_trait_is_as_first_recorded():
    data = jc.SpatialCaptures(
        [7] * 4, [2, 1, 0, 0], [0] * 4, TRAPS, survey=[10, 10, 10, 9], covariates={"mass": [3, 2, None, 5]}
    )
    assert (data.surveys, data.occasions, data.seen.tolist()) == (("9", "10"), (1, 3), [1, 1])
    assert data.covariates["mass"].tolist() == [5, 2]


@slow
@pytest.mark.parametrize(
    ("detector", "detection"),
    [
        ("multi", "halfnormal"),
        ("single", "halfnormal"),
        ("proximity", "exponential"),
        ("count", "hazard_halfnormal"),
    ],
)
def test_the_simulator_draws_as_the_reference_does(detector, detection):
    link, rng = np.log(0.4 if detection == "hazard_halfnormal" else 0.4 / 0.6), np.random.default_rng(0)
    draw = partial(jc.simulate.spatial, traps=TRAPS, density=40, g0=0.4, sigma=10, occasions=3)
    ours = jax.vmap(partial(draw, detector=detector, detection=detection))(
        jax.random.split(jax.random.key(0), 400)
    )
    theirs = [
        reference.simulated(
            rng, TRAPS, 40, lambda *_: (link, 10), np.ones((20, 3)), detector, detection, 14
        ).y
        for _ in range(400)
    ]
    assert not ours.invalid.any()
    for a, b in [
        (ours.seen[:, 0], list(map(len, theirs))),
        ((ours.animal >= 0).sum(axis=1), list(map(np.sum, theirs))),
    ]:
        assert stats.ttest_ind(a, b).pvalue > 1e-3
        assert 0.8 < np.std(a) / np.std(b) < 1.25
    assert draw(jax.random.key(0), room=5).invalid


@slow
def test_a_study_of_density_and_a_bootstrap():
    draw = partial(jc.simulate.spatial, traps=TRAPS, density=40, g0=0.3, sigma=14, occasions=5)
    estimator, key = partial(jc.spatial.secr, mask=MASK), jax.random.key(0)
    found = jc.study(draw, {"secr": estimator}, key=key, runs=200, truth=40, parameter="density")["secr"]
    assert abs(found.bias[0]) < 3 * found.sd[0] / 200**0.5 + 0.5
    assert 0.9 < found.coverage[0] < 0.99
    boot = jc.bootstrap(estimator, reference.as_captures([survey()], "multi"), key=key, replicates=300)
    np.testing.assert_allclose(boot.params_se["density"], boot.estimate.params["density_se"], rtol=0.2)


@slow
def test_the_expected_information_and_its_slope_in_the_traps():
    """Two traps on two occasions have 15 histories, so the sum over all of them is exact."""
    mask = jc.spatial.make_mask([[0, 0], [25, 0]], 60, 8)
    histories = (np.arange(1, 16)[:, None] >> np.arange(4) & 1).reshape(15, 2, 2)

    def exact(gap):
        one = reference.Survey(np.array([[0, 0], [gap, 0]]), np.ones((2, 2)), histories, {}, np.full(15, -1))

        def means(x):
            return (
                np.exp(x[0])
                * reference.sums(
                    one, mask, [(1, lambda *_: (x[1], np.exp(x[2])))], "proximity", "halfnormal"
                )[0]
            )

        x = np.array([np.log(30), 0, np.log(15)])
        slopes = optimize.approx_fprime(x, means, 1e-7)
        return slopes.T @ (slopes / means(x)[:, None])

    def ours(gap):
        traps = jnp.array([[0, 0], [gap, 0]])
        return jc.spatial.expected_information(
            jax.random.key(0), traps, mask, 30, 0.5, 15, 2, detector="proximity", animals=100_000
        )

    value, slope = jax.jvp(ours, (25.0,), (1.0,))
    np.testing.assert_allclose(value, exact(25), rtol=0.01)
    expected = (exact(25.1) - exact(24.9)) / 0.2
    np.testing.assert_allclose(slope, expected, atol=0.05 * np.abs(expected).max())
