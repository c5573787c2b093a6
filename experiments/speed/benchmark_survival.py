"""The survival models' speed: a bootstrap beside a SciPy loop, and a million animals.

    JAXCAP_DATA=folder python experiments/speed/benchmark_survival.py        (needs SciPy, and Linux or macOS)

The bootstrap is of the dippers, or without the field data of the simulated wrens. `benchmark_start.py` times
the command. Exits with 1 if a target is missed or the two ways disagree.
"""

import os
import resource
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
from scipy import optimize
from scipy.special import expit

import jaxcap as jc

REPLICATES, SAMPLED, ROUNDS = 10_000, 100, 5


def by_scipy(data, counts, start):
    """Survival in each replicate, by BFGS from the estimate, on the statistics that the likelihood needs."""
    caught, j = data.is_caught, np.arange(data.occasions)
    first, last = caught.argmax(axis=1)[:, None], data.occasions - 1 - caught[:, ::-1].argmax(axis=1)[:, None]
    again, missed, never = caught & (j > first), ~caught & (j > first) & (j < last), j == last

    def loss(x, m, z, v):
        phi, p, chi = expit(x[:-1]) * np.ones(len(m)), expit(x[-1]), np.ones(len(v))
        for k in range(len(m))[::-1]:
            chi[k] = 1 - phi[k] + phi[k] * (1 - p) * chi[k + 1]
        return -((m + z) @ np.log(phi) + m.sum() * np.log(p) + z.sum() * np.log1p(-p) + v @ np.log(chi))

    ends = [
        optimize.minimize(loss, start, (n @ again[:, 1:], n @ missed[:, 1:], n @ never)).x for n in counts
    ]
    return expit(np.array(ends)[:, 1 - (len(start) == 2)])


def bootstrap(data, survival):
    """The loop's time over ours."""
    estimator, rng = partial(jc.openpop.cjs, survival=survival), np.random.default_rng(0)
    params, ratios = estimator(data).params, []
    rates = np.append(params["survival"][: -1 if "time" in survival else 1], params["capture"][1])
    for seed in range(ROUNDS + 1):  # the first compiles
        start = time.perf_counter()
        boot = jax.block_until_ready(
            jc.bootstrap(estimator, data, key=jax.random.key(seed), replicates=REPLICATES)
        )
        ours, start = time.perf_counter() - start, time.perf_counter()
        counts = rng.multinomial(int(data.seen), data.counts / data.seen, SAMPLED)
        theirs = by_scipy(data, counts, np.log(rates / (1 - rates)))
        ratios.append(((time.perf_counter() - start) * REPLICATES / SAMPLED / ours, ours, theirs.var(ddof=1)))
    ratio, seconds, _ = np.median(ratios[1:], axis=0)
    agreement = float(boot.params_se["survival"][1]) / np.sqrt(np.mean(ratios, axis=0)[2])
    print(f"{survival}: {seconds:.2f} s, {ratio:.0f} times SciPy's speed, {agreement:.2f} of its s.e.")
    return ratio if 0.9 < agreement < 1.1 else 0


def many_animals(method, animals):
    """In a process of its own: the seconds of a warm fit, and the peak in MiB."""
    rng, s = np.random.default_rng(0), 30
    born, male = rng.integers(0, s, animals), rng.random(animals) < 0.5
    last = born + rng.geometric(np.where(male, 0.2, 0.15)) - 1
    caught = np.stack([(born <= j) & (j <= last) & (rng.random(animals) < 0.5) for j in range(s)], axis=1)
    caught[np.arange(animals), born] |= ~caught.any(axis=1)  # so that all are seen
    data = jc.Histories(caught, covariates={"sex": np.where(male, "m", "f")})
    options = {"survival": "~ time + sex", "capture": "~ sex"} | (
        {"periods": (3,) * 10, "emigration": "none"} if method == "robust" else {}
    )
    for _ in range(2):
        start = time.perf_counter()
        assert jc.fit(data, method, family="open", **options).ok[1:-1].all()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
    print(time.perf_counter() - start, peak)


def growth(method):
    def run(animals):
        command = [sys.executable, __file__, method, str(animals)]
        out = subprocess.run(
            command, capture_output=True, check=True, env=os.environ | {"JAXCAP_CACHE": "off"}
        )
        return map(float, out.stdout.split())

    (tenth, _), (seconds, peak) = run(10**5), run(10**6)
    print(f"{method}, a million: {seconds:.1f} s, {seconds / tenth:.1f} times a tenth's; {peak:,.0f} MiB")
    return seconds <= 12 * tenth and peak <= 2048


def main():
    jax.config.update("jax_enable_x64", True)
    folder = os.environ.get("JAXCAP_DATA")
    data = jc.read(Path(folder, "open", "dipper.csv")) if folder else jc.datasets.load("simulated-wrens")
    met = [growth(method) for method in ("cjs", "popan", "robust")]
    met += [bootstrap(data.without_covariates.merged(), survival) >= 100 for survival in ("~ 1", "~ time")]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(many_animals(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main())
