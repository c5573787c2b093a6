"""Open populations, against the worked values, FSA and the definitions written out."""

import json
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference_open as reference

import jaxcap as jc

pytestmark = [pytest.mark.xdist_group("open"), pytest.mark.slow]
FORMS = [("default", "Mh"), ("default", "Mt"), ("default", "JS"), ("published", "Mh"), ("published", "Mt")]


def floats(values):
    return np.array([np.nan if x is None else float(x) for x in values])


def read(path):
    return jc.read(path)


def check_worked(data, expected, hstar, **options):
    for smooth, key in [(None, "single"), (hstar, "double")]:
        estimate = jc.openpop.local(data, window=3, smooth=smooth, **options)
        np.testing.assert_allclose(estimate.N, floats(expected[key]), rtol=1e-9)
        np.testing.assert_allclose(
            estimate.se, floats(expected.get(f"se_{key}", [None] * len(estimate.N))), rtol=1e-9
        )
    return estimate


@pytest.mark.parametrize(("variant", "model"), FORMS)
def test_worked_values(field_data, variant, model):
    worked = json.loads((field_data / "open-worked.json").read_text())
    data, expected = read(field_data / "open-worked.csv"), worked["estimates"][variant][model]
    estimate = check_worked(data, expected, worked["hstar"], model=model, variant=variant)
    if model == "Mh":
        np.testing.assert_allclose(estimate.params["support"], worked["support"][variant], rtol=1e-9)
        np.testing.assert_allclose(
            estimate.params["cv"][5] ** 2, worked["intermediate"][variant]["gamma2"], rtol=1e-9
        )
    if model == "JS":
        np.testing.assert_allclose(jc.openpop.jolly_seber(data).N, floats(worked["jolly_seber"]), rtol=1e-9)


UNEVEN = [(kernel, *form) for kernel in ("quartic", "epanechnikov", "gaussian") for form in FORMS]


@pytest.mark.parametrize(("kernel", "variant", "model"), UNEVEN)
def test_worked_values_with_uneven_times_and_losses(field_data, kernel, variant, model):
    worked = json.loads((field_data / "open-worked.json").read_text())["uneven"]
    x = read(field_data / "open-worked.csv").matrix
    data = jc.Histories(x, times=worked["times"], lost=np.isin(np.arange(len(x)) + 1, worked["lost_rows"]))
    expected = worked["estimates"][kernel][variant][model]
    check_worked(
        data, expected, worked["hstar"], model=model, variant=variant, kernel=kernel, at=worked["at"]
    )


@pytest.mark.parametrize("name", ["prinia", "bunting", "eider-duck", "dipper", "cutthroat"])
def test_jolly_seber_against_fsa(field_data, name):
    fsa = json.loads((field_data / "peers.json").read_text())[f"open/{name}.csv"]["FSA::mrOpen"]["Jolly"]
    estimate = jc.openpop.jolly_seber(read(field_data / "open" / f"{name}.csv"))
    ours = estimate.params | {"N_se": estimate.se}
    for theirs, key in [("N", "N"), ("M", "marked"), ("phi", "survival"), ("B", "recruits")]:
        np.testing.assert_allclose(ours[key], floats(fsa[theirs]), rtol=1e-9, err_msg=key)
        np.testing.assert_allclose(ours[f"{key}_se"], floats(fsa[f"{theirs}.se"]), rtol=1e-9, err_msg=key)


@pytest.mark.parametrize("window", [2, 9])
@pytest.mark.parametrize("model", ["Mh", "JS"])
def test_sparse_studies_against_the_definitions(model, window):
    rng = np.random.default_rng(window)
    x = reference.simulate(rng, 40, 8, np.full((30, 1, 1), 0.25), rows=90)
    x[::2, :, 3] = False  # an occasion that caught nothing
    x[::3, :, :2] = False
    at = np.linspace(0.5, 8.5, 17)
    estimates = jc.openpop.local(jc.Histories(x), window=window, model=model, at=at)
    expected = [[reference.local(study, np.ones(90), t, window, model) for t in at] for study in x]
    np.testing.assert_allclose(estimates.N, expected, rtol=1e-9)
    np.testing.assert_array_equal(estimates.ok, ~np.isnan(expected))


def test_statuses():
    never_twice = jc.Histories(np.eye(8), [5, 0, 0, 0, 0, 3, 4, 2])
    status = jc.openpop.local(never_twice, window=2, at=[0, 3, 7]).status
    assert status.tolist() == [jc.Status.NOT_IDENTIFIABLE, jc.Status.NOT_IDENTIFIABLE, jc.Status.UNBOUNDED]
    assert set(jc.openpop.jolly_seber(never_twice).status[1:-1].tolist()) == {jc.Status.UNBOUNDED}


def test_a_release_never_seen_again_keeps_its_size_with_an_infinite_error():
    data = jc.Histories.from_strings(["1100", "1010", "1011", "0011", "0100", "1001"], [4, 3, 2, 3, 6, 5])
    estimate = jc.openpop.jolly_seber(data)
    assert estimate.N[1] == pytest.approx(11 * (4 + 10 * 11 / 1) / 5)
    assert estimate.ok.tolist() == [False, True, True, False]
    assert np.isposinf(estimate.se[1])
    assert np.isfinite(estimate.se[2])


@pytest.mark.parametrize(
    "estimator",
    [
        partial(jc.openpop.local, window=2, variant="published"),
        partial(jc.openpop.local, window=2, model="Mh"),
        lambda data, **_: jc.openpop.jolly_seber(data),
    ],
    ids=["published", "default", "jolly_seber"],
)
def test_jit_vmap_and_gradients(estimator):
    rng = np.random.default_rng(0)
    x = reference.simulate(rng, 80, 7, rng.beta(2, 3, (150, 1)), rows=150)
    x[:, :2] = False  # so that some times have no estimate
    counts = rng.uniform(0.5, 1.5, (3, 150)) * [[1], [0], [-1]]

    def fit(counts, smooth):
        return estimator(jc.Histories(x, counts), smooth=smooth, at=np.array([0, 1, 3.3, 4.6, 6]))

    def total(counts, smooth):
        batch = jax.vmap(fit, (0, None))(counts, smooth)
        se = jnp.where(jnp.isfinite(batch.se), batch.se, 0)
        return jnp.where(batch.ok, batch.N + se, 0).sum(), batch

    run = jax.jit(jax.value_and_grad(total, (0, 1), has_aux=True))
    (_, batch), (by_counts, by_smooth) = run(counts, 1.7)
    np.testing.assert_allclose(batch.N[0], fit(counts[0], 1.7).N, rtol=1e-12)
    assert 0 < batch.ok[0].sum() < len(batch.ok[0])
    assert set(batch.status[2].tolist()) == {jc.Status.INVALID_DATA}
    assert not by_counts[1:].any()
    move, step = counts * rng.normal(size=counts.shape), 1e-6
    for d_counts, d_smooth in [(move, 0), (0, 1)]:
        up, down = (run(counts + h * d_counts, 1.7 + h * d_smooth)[0][0] for h in (step, -step))
        slope = np.sum(by_counts * d_counts) + by_smooth * d_smooth
        np.testing.assert_allclose(slope, (up - down) / (2 * step), rtol=1e-5)
    with jax.enable_x64(False):
        np.testing.assert_allclose(fit(counts[0], 1.7).N, np.asarray(batch.N)[0], rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 1}, "window must be a whole number, 2 or more"),
        ({"window": 2.5}, "whole number"),
        ({"smooth": 0}, "one positive number"),
        ({"at": [1, None]}, "finite numbers"),
        ({"kernel": "box"}, "quartic, epanechnikov, gaussian"),
        ({"model": "JS", "variant": "published"}, "only the variant"),
        ({"data": jc.Histories([[1, 1]])}, "three occasions or more; these histories have 2"),
        ({"data": jc.OccasionCounts([1], [1])}, "each animal's capture history"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(jc.DataError, match=message):
        jc.openpop.local(**{"data": jc.Histories(np.eye(4))} | options)
