"""Local equations, and any estimator of a user's that runs along time or site."""

import dataclasses
import json
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcap as jc
from jaxcap.builders.bandwidth import CANDIDATES

pytestmark = [pytest.mark.xdist_group("local"), pytest.mark.slow]
KEY, RNG = jax.random.key(0), np.random.default_rng(0)
T, AT, START = RNG.uniform(0, 10, 400), np.array([0.5, 3, 5, 7]), {"level": 0.0, "slope": 0.0}
DATA = {"t": T, "y": np.sin(T) + 0.5 * RNG.normal(size=400)}
KERNELS = {
    "quartic": lambda x: np.maximum(1 - x**2, 0) ** 2,
    "epanechnikov": lambda x: np.maximum(1 - x**2, 0),
}


def line(q, d, offset):
    residual = d["y"] - q["level"] - q["slope"] * offset
    return residual, residual * offset


local_line = partial(jc.local_estimator, line, START, time=lambda d: d["t"], at=AT)


def least_squares(t, w, clusters=None, data=DATA):
    X = np.c_[np.ones(len(w)), data["t"] - t]
    bread = np.linalg.inv(X.T @ (X * w[:, None]))
    b = bread @ X.T @ (w * data["y"])
    scores = X * (w * (data["y"] - X @ b))[:, None]
    scores = scores if clusters is None else np.array([np.bincount(clusters, x) for x in scores.T]).T
    return b, bread @ scores.T @ scores @ bread


@pytest.mark.parametrize(("kernel", "clusters"), [("quartic", None), ("epanechnikov", np.arange(400) % 50)])
def test_a_local_line_is_weighted_least_squares_with_its_sandwich(kernel, clusters):
    boot = jc.bootstrap(
        local_line(bandwidth=1.5, kernel=kernel, clusters=clusters), DATA, key=KEY, replicates=600
    )
    b, cov = map(
        np.array, zip(*(least_squares(t, KERNELS[kernel]((T - t) / 1.5), clusters) for t in AT), strict=True)
    )
    estimate = boot.estimate
    assert (estimate.extent, estimate.time.tolist(), boot.failed.tolist()) == ("time", AT.tolist(), [0] * 4)
    np.testing.assert_allclose(np.transpose([estimate.params[x] for x in START]), b, rtol=1e-8)
    np.testing.assert_allclose(estimate.cov, cov, rtol=1e-7)
    np.testing.assert_allclose(boot.params_se["level"], np.sqrt(cov[:, 0, 0]), rtol=0.15)


def test_the_band_of_times_that_share_no_row_is_sidaks():
    boot = jc.bootstrap(local_line(bandwidth=1.0, at=[1, 3, 5, 7, 9]), DATA, key=KEY, replicates=3000)
    reach = np.diff(boot.params_interval(0.9, simultaneous=True)["level"])[:, 0] / 2 / boot.params_se["level"]
    np.testing.assert_allclose(reach, stats.norm.ppf((1 + 0.9**0.2) / 2), rtol=0.04)


def test_a_time_with_no_data_has_a_status_and_far_rows_cannot_overflow():
    def psi(q, d, offset):
        residual = d["y"] - jnp.exp(q["level"] + q["slope"] * offset)
        return residual, residual * offset

    t = np.append(np.linspace(0, 1, 30), 5000)
    estimate = jc.local_estimator(psi, START, time=t, at=[0.5, 3], bandwidth=1)(
        {"y": np.append(np.exp(2 * t[:30]), 1)}
    )
    assert estimate.status.tolist() == [jc.Status.OK, jc.Status.NOT_IDENTIFIABLE]
    np.testing.assert_allclose(estimate.params["slope"], [2, np.nan])


@pytest.mark.parametrize("clustered", [False, True])
def test_auto_is_the_bandwidth_that_leaving_out_each_unit_prefers(clustered):
    t = np.repeat(np.arange(40.0), 3)
    clusters = t.astype(int) if clustered else np.arange(120)
    data = {"t": t, "y": np.sin(t / 5) + RNG.normal(size=120)[clusters] / 2}

    def error(h):
        weights = [KERNELS["quartic"]((t - t[i]) / h) * (clusters != clusters[i]) for i in range(120)]
        return sum(
            (data["y"][i] - least_squares(t[i], w, data=data)[0][0]) ** 2 for i, w in enumerate(weights)
        )

    widths = 39 * CANDIDATES[39 * CANDIDATES > 2]
    estimator = local_line(bandwidth="auto", clusters=clusters if clustered else None)
    boot = jc.bootstrap(estimator, data, key=KEY, replicates=30)
    assert boot.estimate.overall["bandwidth"] == pytest.approx(min(widths, key=error))
    held = local_line(bandwidth=min(widths, key=error), clusters=clusters if clustered else None)
    np.testing.assert_allclose(
        boot.params["level"], jc.bootstrap(held, data, key=KEY, replicates=30).params["level"]
    )


def test_with_detection_n_is_the_mean_total_of_the_occasions_nearby():
    night = np.repeat(np.arange(1.0, 13), 200 + 10 * np.arange(12))
    k = RNG.poisson(1.2, len(night)) * 1.0
    night, k = night[k > 0], k[k > 0]

    def chance(q, _):
        return -jnp.expm1(-q["rate"])

    options = {"time": night, "at": [1, 6.5], "bandwidth": 3, "detection": chance}
    estimator = jc.local_estimator(
        lambda q, k, _: k - q["rate"] / chance(q, k), {"rate": jc.positive(1.0)}, **options
    )
    fit = jc.fit(k, estimator, bootstrap=1500)
    for t, N in zip(fit.time, fit.N, strict=True):
        w = KERNELS["quartic"]((night - t) / 3)
        rate = optimize.brentq(lambda r, w=w: r / -np.expm1(-r) - np.average(k, weights=w), 0.1, 5)
        assert N == pytest.approx(
            w.sum() / -np.expm1(-rate) / KERNELS["quartic"]((np.arange(1, 13) - t) / 3).sum()
        )
    np.testing.assert_allclose(fit.se, fit.se_asymptotic, rtol=0.08)


def test_fit_prints_plots_and_saves_a_curve(tmp_path):
    fit = jc.fit(DATA, local_line(bandwidth=1.5), bootstrap=200, interval="simultaneous")
    assert "local_estimator, bandwidth 1.5" in repr(fit)
    assert f"{least_squares(3, KERNELS['quartic']((T - 3) / 1.5))[0][0]:.4g}" in repr(fit)
    assert [axes.get_ylabel() for axes in fit.plot().axes] == ["level", "slope"]
    for suffix in ("json", "csv", "xlsx", "html"):
        fit.save(tmp_path / f"curve.{suffix}")
    saved = json.loads((tmp_path / "curve.json").read_text())["results"]
    assert [x["params_ci"]["level"] for x in saved] == fit.params_ci["level"].tolist()


@pytest.mark.parametrize("along", ["site", "time"])
def test_any_estimator_may_give_several_fits_of_one_data_set(along):
    def at(t):
        weights = lambda d: jnp.maximum(1 - ((d["t"] - t) / 1.5) ** 2, 0)  # noqa: E731
        return jc.m_estimator(lambda q, d: d["y"] - q["m"], {"m": 0.0}, weights=weights)

    def curve(d):
        estimate = jax.vmap(lambda t: at(t)(d))(AT)
        return dataclasses.replace(estimate, time=AT) if along == "time" else estimate

    fit = jc.fit(DATA, curve, bootstrap=500)
    assert along.capitalize() in repr(fit)
    np.testing.assert_allclose(fit.params_se["m"], curve(DATA).params_se["m"], rtol=0.15)
    noise = lambda key: {"t": T, "y": jax.random.normal(key, T.shape)}  # noqa: E731
    study = jc.study(noise, {"mean": curve}, key=KEY, runs=400, truth=0, parameter="m")["mean"]
    np.testing.assert_allclose(study.coverage, 0.945, atol=0.035)


def test_derivatives_reach_the_bandwidth():
    def level(h):
        return local_line(bandwidth=h)(DATA).params["level"][1]

    up, down = (least_squares(3, KERNELS["quartic"]((T - 3) / h))[0][0] for h in (1.5001, 1.4999))
    assert jax.grad(level)(1.5) == pytest.approx((up - down) / 2e-4, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: local_line(bandwidth=0), "positive number"),
        (lambda: local_line(bandwidth="wide"), '"auto"'),
        (lambda: local_line(bandwidth=1, at=[np.nan]), "finite numbers"),
        (lambda: local_line(bandwidth=1, time=np.where(T > 9, np.nan, T))(DATA), "time must be"),
        (lambda: local_line(bandwidth=1, time=["May"] * 400)(DATA), "not text or dates"),
        (
            lambda: jc.local_estimator(lambda q, y, _: y - q, 0.0, time=T[:9], at=AT, bandwidth=1)(T),
            "time has the shape",
        ),
        (lambda: local_line(bandwidth=1, detection=lambda q, d: 0.5)(DATA), "occasions="),
        (lambda: jc.fit(jc.Removals([9, 5, 2]), "mqle", interval="simultaneous"), "along time or site"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(jc.DataError, match=message):
        call()
