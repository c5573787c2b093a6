"""Time `m_estimator` beside Delicatessen, and measure `huggins` on a large study.

    python experiments/speed/benchmark_builders.py        (needs the `bench` extra, and Linux for memory)

Exits with 1 if a target is missed or the ways disagree.
"""

import subprocess
import sys
import time

import jax
import numpy as np
from delicatessen import MEstimator
from delicatessen.estimating_equations import ee_regression

import jaxcap as jc

jax.config.update("jax_enable_x64", True)

SETS, PEER_SETS, ROUNDS = 1000, 50, 7


def psi(params, data):
    X, y = data
    return X * (y - jax.nn.sigmoid(X @ params["beta"]))[:, None]


logistic = jc.m_estimator(psi, {"beta": np.zeros(5)})
BATCHED = {
    "under vmap": jax.jit(jax.vmap(logistic)),
    "in batches of 100": jax.jit(
        lambda data: jax.lax.map(logistic, data, batch_size=100)
    ),  # stays in the cache
}


def delicatessen(X, y):
    fit = MEstimator(lambda theta: ee_regression(theta, X=X, y=y, model="logistic"), init=[0.0] * 5)
    fit.estimate()
    return np.append(fit.theta, fit.variance)


def race(theirs, ours):
    """Each way's last result and median ms, and the median ratio. A way returns its result and its share."""
    times, results = np.empty((ROUNDS + 1, 2)), [None, None]
    for seed in range(ROUNDS + 1):  # the first round compiles
        for i, way in enumerate((theirs, ours)):
            start = time.perf_counter()
            result, share = way(seed)
            results[i] = np.asarray(result)
            times[seed, i] = (time.perf_counter() - start) / share
    return results, 1000 * np.median(times[1:], axis=0), np.median(times[1:, 0] / times[1:, 1])


def peak_memory():
    """In MiB."""
    with open("/proc/self/status") as status:
        return next(int(x.split()[1]) for x in status if "VmHWM" in x) / 1024


def large():
    rng, animals, t = np.random.default_rng(0), 100_000, 20
    mass, sex = rng.normal(size=animals), rng.choice(["f", "m"], animals)
    p = 1 / (1 + np.exp(2 - 0.5 * mass - 0.3 * (sex == "m")))
    data = jc.Histories(rng.random((animals, t)) < p[:, None], covariates={"mass": mass, "sex": sex})
    start = time.perf_counter()
    fit = jc.fit(data, "huggins", model="Mtb", covariates=["mass", "sex"], bootstrap=0)
    assert abs(fit.N - animals) < 4 * fit.se
    print(time.perf_counter() - start, peak_memory())


def local():
    """A local line at 200 times, on 100,000 rows."""
    t = np.random.default_rng(0).uniform(0, 10, 100_000)
    data, at = {"y": np.sin(t) + np.random.default_rng(1).normal(size=len(t))}, np.linspace(0, 10, 200)

    def line(params, data, offset):
        residual = data["y"] - params["level"] - params["slope"] * offset
        return residual, residual * offset

    start = time.perf_counter()
    curve = jc.local_estimator(line, {"level": 0.0, "slope": 0.0}, time=t, at=at, bandwidth=0.3)
    assert np.abs(curve(data).params["level"] - np.sin(at)).max() < 0.2
    print(time.perf_counter() - start, peak_memory())


def main():
    targets = {}
    rng = np.random.default_rng(0)
    X = np.concatenate([np.ones((SETS, 500, 1)), rng.normal(size=(SETS, 500, 4))], axis=2)
    y = 1.0 * (rng.random((SETS, 500)) < 1 / (1 + np.exp(-X @ [-0.5, 1, -1, 0.5, 0])))

    on_device = jax.device_put((X, y))
    for name, run in BATCHED.items():

        def ours(_, run=run):
            fits = run(on_device)
            return np.c_[fits.params["beta"], np.reshape(fits.cov, (SETS, -1))], 1

        (a, b), ms, ratio = race(
            lambda _: (list(map(delicatessen, X[:PEER_SETS], y)), PEER_SETS / SETS), ours
        )
        print("1,000 logistic M-estimates {}: Delicatessen {:.0f} ms, jaxcap {:.0f} ms".format(name, *ms))
        targets[f"those {name} agree"] = np.allclose(a, b[:PEER_SETS], atol=1e-6)
        targets[f"{name}, at least 20 times faster than Delicatessen ({ratio:.1f})"] = ratio >= 20

    for job, name in [
        ("large", "huggins, 100,000 animals on 20 occasions"),
        ("local", "a local line, 200 by 100,000"),
    ]:
        seconds, peak = map(float, subprocess.check_output([sys.executable, __file__, job]).split())
        targets[f"{name}: {seconds:.0f} s, within 2 GiB ({peak:.0f} MiB)"] = peak < 2048
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit({"large": large, "local": local}[sys.argv[1]]() if sys.argv[1:] else main())
