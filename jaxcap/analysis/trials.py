"""The simulations of a plan that need JAX: a named method's intervals, and the power of a trend."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap import simulate
from jaxcap.analysis.run import Job
from jaxcap.core.errors import DataError
from jaxcap.core.system import progress
from jaxcap.core.tracing import cache
from jaxcap.methods import table
from jaxcap.methods.designs import Design
from jaxcap.monitoring import draws
from jaxcap.monitoring.change import change
from jaxcap.output.document import Record
from jaxcap.resampling.study import study

RUNS, YEAR_SDS = 1000, (0.1, 0.2, 0.4)
_VISITS_AT_ONCE = 100_000
_MOST_ANIMALS = 20_000  # which are drawn one by one


def _job(design: Design, name: str, options: dict[str, Any], level: float, seed: int) -> Job:
    row = table.find(name, table.family_of(None, design.family.name), options)
    if row.pools or row.family.extent != "one":
        raise DataError(f"A plan is for one site's N, which {row.name} does not give alone.")
    return Job.of(row, options, None, seed, level, "default", None, None)


def by_method(
    design: Design, method: str, N: int, chance: float, level: float, seed: int, runs: int
) -> Callable[[int], np.ndarray]:
    """From a number of passes or occasions, each run's N and limits."""
    job = _job(design, method, {}, level, seed)
    if N > _MOST_ANIMALS:
        raise DataError(f"With --method, a plan takes at most {_MOST_ANIMALS:,} animals.")

    def intervals(steps: int) -> np.ndarray:
        draw = functools.partial(
            getattr(simulate, design.simulator), catchability=np.full(N, chance), effort=np.ones(steps)
        )
        options: Any = {"runs": runs, "truth": N, "bootstrap": job.settings.replicates, "level": level}
        with jax.enable_x64(True), cache.in_use(job.settings.replicates * runs):
            found = study(draw, {method: job.estimator}, key=job.key, **options)[method]
        return np.column_stack([found.estimates, found.ci])

    return intervals


def powers(
    design: Design,
    N: int,
    chance: float,
    steps: int,
    lost: float,
    shape: tuple[int, int],
    level: float,
    seed: int,
) -> list[Record]:
    """The share of programmes, of so many sites and years, whose trend has an upper limit under 1."""
    estimator, (site, year) = (
        _job(design, *design.quick, level, seed).estimator,
        np.indices(shape).reshape(2, -1),
    )
    runs = next(x for x in range(max(min(_VISITS_AT_ONCE // len(site), RUNS), 1), 0, -1) if RUNS % x == 0)

    @jax.jit
    def falls(data: Any) -> jax.Array:
        found = estimator(data)
        sizes, errors = (jnp.where(found.seen > 0, x, 0).reshape(runs, -1) for x in (found.N, found.se))
        return (change(sizes, errors, site, year, trend=True, level=level).ci[:, 1] < 1).sum()

    def share(year_sd: float) -> float:
        rng, count = np.random.default_rng(seed), 0
        for _ in range(RUNS // runs):
            sizes = draws.declining(rng, N, lost, year_sd, (runs, *shape)).ravel()
            count += int(falls(design.draw_data(rng, sizes, chance, steps)))
            advance(runs / RUNS / len(YEAR_SDS))
        return count / RUNS

    with jax.enable_x64(True), cache.in_use(0), progress.bar("Simulating the decline") as advance:
        return [{"year_sd": x, "power": share(x)} for x in YEAR_SDS]
