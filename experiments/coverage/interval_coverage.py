"""How often does each family's default 95% interval hold the true N, and would another do better?

    python experiments/coverage/interval_coverage.py [RUNS [TEXT ...]]        (about 40 minutes)

With TEXT, it runs only the cases whose family or label holds it.

Every kind of interval is made from the same bootstrap of each run. Coverage is among the runs that gave
an estimate. Exits with 1 if, for a method whose notes admit no shortfall, the default is outside 93-97% by
more than three Monte Carlo errors.
"""

import dataclasses
import sys
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from coverage_designs import CASES
from jax.scipy.special import ndtr, ndtri

import jaxcap as jc
from jaxcap.core.tracing.threads import in_threads
from jaxcap.resampling.intervals import percentile

KINDS = ["default", "percentile", "log", "profile", "wald", "bias-corrected", "studentised"]
CHUNK = 50


def with_se(estimator, data):
    estimate = estimator(data)
    return dataclasses.replace(estimate, params=estimate.params | {"se": estimate.se})


def rivals(N, se, samples, errors, unbounded):
    """Efron's bias-corrected percentiles, and the bootstrap-t on log N. Neither is on offer in jaxcap."""
    values = jnp.where(unbounded, jnp.inf, samples)
    z = ndtri((jnp.sum(values < N) + jnp.sum(values == N) / 2) / jnp.sum(~jnp.isnan(values)))
    shares = ndtr(2 * jnp.clip(z, -3, 3) + ndtri(jnp.array([0.025, 0.975])))
    corrected = jnp.diagonal(
        jax.vmap(lambda q: percentile(samples, unbounded, jnp.abs(2 * q - 1)))(shares)[
            :, (shares > 0.5).astype(int)
        ]
    )
    t = percentile(jnp.log(samples / N) * samples / errors, False, 0.95)
    return [corrected, N * jnp.exp(-t[::-1] * se / N)]


def one_run(estimator, replicates, data, key):
    """The estimate, the number seen, and each kind's limits."""
    boot = jc.bootstrap(partial(with_se, estimator), data, key=key, replicates=replicates)
    estimate, parts = boot.estimate, (boot.samples, boot.params["se"], boot.status == jc.Status.UNBOUNDED)
    none = jnp.full((*estimate.N.shape, 2), jnp.nan)
    ours = [
        none if kind == "profile" and not estimate.likelihood.has_profile else boot.interval(0.95, kind)
        for kind in KINDS[:5]
    ]
    if estimate.time is not None:
        others = jax.vmap(rivals, (0, 0, 1, 1, 1))(estimate.N, estimate.se, *parts)
    else:  # rounded outward, as the default is
        others = [
            jnp.stack([jnp.floor(x[0]), jnp.ceil(x[1])]) for x in rivals(estimate.N, estimate.se, *parts)
        ]
    return estimate.N, estimate.seen, jnp.stack(ours + others, axis=-2)


@cache
def compiled(estimator, replicates):
    return jax.jit(lambda runs: jax.lax.map(lambda run: one_run(estimator, replicates, *run), runs))


def measure(case, runs):
    """For each design: its name, the data, the true N, and what `one_run` gives."""
    runs = max(int(runs * case.share) // CHUNK, 1) * CHUNK
    for seed, (name, simulator) in enumerate(case.designs.items()):
        keys = jax.random.split(jax.random.key(seed), (2, runs))
        data, truth = jax.device_get(jax.vmap(simulator)(keys[0]))
        chunks = [
            jax.tree.map(lambda x, at=at: x[at : at + CHUNK], (data, keys[1])) for at in range(0, runs, CHUNK)
        ]
        parts = in_threads(compiled(case.estimator, case.replicates), chunks)
        yield name, data, truth, jax.tree.map(lambda *xs: np.concatenate(xs), *parts)


def coverage(truth, N, limits):
    """Each kind's, in percent. An open population's is the mean over all but its first and last two times."""
    holds = (limits[..., 0] <= truth[..., None]) & (truth[..., None] <= limits[..., 1])
    judged = np.isfinite(N) if N.ndim == 1 else np.isfinite(N) & np.pad(np.ones(N.shape[1] - 4, bool), 2)
    return np.where(np.isnan(limits[judged]).all(axis=(0, 2)), np.nan, 100 * holds[judged].mean(axis=0))


def span(values):
    low, high = f"{np.min(values):.0f}", f"{np.max(values):.0f}"
    return "" if np.isnan(values).any() else low if low == high else f"{low}-{high}"


def main(runs=1000, *wanted):
    jax.config.update("jax_enable_x64", True)
    summary, missed = [], []
    print("| Method | Design | No estimate | Bias % | " + " | ".join(KINDS) + " |")
    for case in [
        case for case in CASES if not wanted or any(x in f"{case.family} {case.label}" for x in wanted)
    ]:
        table = []
        for name, _, truth, (N, _, limits) in measure(case, int(runs)):
            table.append(cover := coverage(truth, N, limits))
            figures = [100 * np.isnan(N).mean(), 100 * (np.nanmedian(N / truth) - 1), *cover]
            print(
                f"| {case.family} {case.label} | {name} | {' | '.join(f'{x:.1f}' for x in figures)} |",
                flush=True,
            )
            slack = 3 * np.sqrt(95 * 5 / len(N))
            if case.judged and not 93 - slack <= cover[0] <= 97 + slack:
                missed.append(f"{case.family} {case.label} at {name}")
        if len(summary) % 12 == 11:
            jax.clear_caches()  # a process can hold only so many compiled programs
        summary.append(
            f"| {case.family} | {case.label} | {case.truth} | {' | '.join(map(span, np.transpose(table)))} |"
        )
    print("\n| Family | Method | Truth | " + " | ".join(KINDS) + " |\n|---|---|---|" + "--:|" * len(KINDS))
    print("\n".join(summary), "\nMISSED: " + ", ".join(missed) if missed else "")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
