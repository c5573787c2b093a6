"""How often does JSh's band hold the true size, and how good is the window that it chooses?

    python experiments/coverage/open_coverage.py [RUNS [TEXT ...]]        (about 10 minutes)

With TEXT, it runs only the designs whose name holds it. Each run has 100 replicates. The two occasions at
each end are not scored, and errors are in percent of the mean size. Exits with 1 if, under beta chances and
gradual change, the band covers under 90% or the RMSE is over 1.25 times that of the best fixed window.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from answer_designs import alike, beta, classes

import jaxcap as jc
from jaxcap.core.tracing.threads import in_threads

WINDOWS, REPLICATES, INNER = (2, 3, 4, 6, 8, 12, 20), 100, slice(2, -2)
SEASON = np.sin(np.arange(19) * np.pi / 6)


def shapes(a, b):
    return beta(a / (a + b), np.sqrt(b / (a * (a + b + 1))))


class Design(NamedTuple):
    name: str
    chances: Callable
    births: Any = 0  # in each interval
    survival: Any = 0.9
    effort: Any = (1,) * 20
    first: int = 400
    judged: bool = True

    def draw(self, runs):
        rng, births = np.random.default_rng(0), np.broadcast_to(self.births, len(self.effort) - 1).astype(int)
        rates = [-np.log1p(-self.chances(rng, self.first + births.sum())) for _ in range(runs)]
        simulate = partial(jc.simulate.open_population, link="poisson", survival=self.survival, births=births)
        keys = jax.random.split(jax.random.key(0), runs)
        return jax.vmap(lambda key, rate: simulate(key, rate, self.effort))(keys, np.array(rates))


SEASONAL = {"births": np.round(40 + 35 * SEASON), "survival": 0.9 + 0.06 * SEASON}
DESIGNS = [
    Design("Deaths only, beta(10, 10)", shapes(10, 10)),
    Design("Deaths only, beta(3, 5)", shapes(3, 5)),
    Design("Deaths only, beta(2, 10)", shapes(2, 10)),
    Design("Deaths only, beta(1, 1)", shapes(1, 1)),
    Design("Steady, p 0.3", alike(0.3), 40),
    Design("Steady, beta(3, 5)", shapes(3, 5), 40),
    Design("Seasonal, p 0.3", alike(0.3), **SEASONAL),
    Design("Seasonal, beta(3, 5)", shapes(3, 5), **SEASONAL),
    Design("Steady at 150, survival 0.8, beta(4, 4), 12 occasions", shapes(4, 4), 30, 0.8, (1,) * 12, 150),
    Design("Doubling, beta(2, 5), uneven effort, 12 occasions", shapes(2, 5), np.linspace(50, 90, 11), 0.9,
           (0.6, 1.4, 1) * 4, 300),
    Design("Pulses of 240 births, beta(5, 8)", shapes(5, 8), 240 * (np.arange(19) % 6 == 3), judged=False),
    Design("Steady, halves at p 0.15 and 0.45", classes(0.15, 0.45), 40, judged=False),
]  # fmt: skip


@cache
def with_band(**options):
    def one(data, key):
        boot = jc.bootstrap(partial(jc.openpop.local, **options), data, key=key, replicates=REPLICATES)
        return boot.estimate.N, boot.interval(0.95)

    return jax.jit(one)


def score(data, runs, **options):
    """The bias, the RMSE and the band's coverage."""
    keys, truth = jax.random.split(jax.random.key(1), runs), data.occasion_covariates["true_N"]
    fits = in_threads(
        lambda i: with_band(**options)(jax.tree.map(lambda x: x[i], data), keys[i]), range(runs)
    )
    N, ci = map(np.array, zip(*fits, strict=True))
    holds = (ci[..., 0] <= truth) & (truth <= ci[..., 1])
    return *errors(N, truth), 100 * holds[:, INNER].mean()


def errors(N, truth):
    gap = 100 * np.asarray(N - truth)[:, INNER] / truth[:, INNER].mean()
    return np.nanmean(gap), np.sqrt(np.nanmean(gap**2))


def main(runs=300, *wanted):
    jax.config.update("jax_enable_x64", True)
    print("| Design | Mh: bias | RMSE | covers | JSh: bias | RMSE | covers | RMSE at the best K | Ratio |")
    missed, runs = 0, int(runs)
    for design in [x for x in DESIGNS if not wanted or any(text in x.name for text in wanted)]:
        data = jax.device_get(design.draw(runs))
        mh, jsh = score(data, runs, model="Mh"), score(data, runs, model="JSh", window="auto")
        fixed = [jc.openpop.local(data, model="JSh", window=K).N for K in WINDOWS]
        best = min(errors(N, data.occasion_covariates["true_N"])[1] for N in fixed)
        met = not design.judged or (jsh[2] >= 90 and jsh[1] <= 1.25 * best)
        figures = " | ".join(f"{x:z.1f}" for x in (*mh, *jsh, best))
        print(f"| {design.name} | {figures} | {jsh[1] / best:.2f}{'' if met else ' MISSED'} |", flush=True)
        missed += not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
