"""Random captures of animals whose centres are known."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.numerics import loops
from jaxcap.data import SpatialCaptures
from jaxcap.data.spatial import HOLDING
from jaxcap.spatial.detection import Detection


def hazards(detection: Detection, g0: Any, sigma: Any, traps: Any, centres: Any) -> jax.Array:
    """By animal and trap."""
    g = g0 * jnp.exp(-detection.fall(jnp.log(sigma), detection.distances(centres, traps)))
    return g * detection.excess(g)


def _one_in_each_trap(waits: jax.Array) -> jax.Array:
    """Each animal's trap, or -1. The shortest wait is first, and takes out its animal and its trap."""

    def next_capture(_: Any, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        waits, held = state
        animal, trap = jnp.divmod(waits.argmin(), waits.shape[1])
        held = jnp.where((waits.min() < 1) & (jnp.arange(len(held)) == animal), trap.astype(held.dtype), held)
        return waits.at[animal].set(jnp.inf).at[:, trap].set(jnp.inf), held

    return loops.fori_loop(0, min(waits.shape), next_capture, (waits, jnp.full(len(waits), -1, jnp.int32)))[1]


def _on_one_occasion(key: jax.Array, z: jax.Array, detector: str) -> jax.Array:
    """The captures of each animal at each trap."""
    if detector == "count":
        return jax.random.poisson(key, z, dtype=jnp.int32)
    waits = jax.random.exponential(key, z.shape, z.dtype) / z
    if detector not in HOLDING:
        return jnp.int32(waits < 1)
    first = jnp.where(waits.min(axis=1) < 1, waits.argmin(axis=1), -1)
    trap = _one_in_each_trap(waits) if detector == "single" else first
    return jnp.int32(trap[:, None] == jnp.arange(z.shape[1])[None])


def captures(
    key: jax.Array, z: jax.Array, traps: Any, occasions: int, detector: str, room: int
) -> SpatialCaptures:
    """From the `hazards`, with `room` for so many captures. If there are more, the data are invalid."""
    (animals, K), keys = z.shape, jax.random.split(key, occasions)
    counts = loops.scan(lambda _, key: (None, _on_one_occasion(key, z, detector)), None, keys)[1]
    so_far, position = jnp.cumsum(counts.ravel(), dtype=jnp.int32), jnp.arange(room, dtype=jnp.int32)
    cell = jnp.searchsorted(so_far, position, side="right")
    occasion, animal, trap = (jnp.int32(x) for x in jnp.unravel_index(cell, counts.shape))
    return SpatialCaptures.unchecked(
        animal=jnp.where(position < so_far[-1], animal, -1),
        occasion=occasion,
        trap=trap,
        lost=jnp.zeros(room, bool),
        counts=jnp.where(so_far[-1] > room, jnp.nan, counts.any(axis=(0, 2))).astype(z.dtype),
        survey=jnp.zeros(animals, jnp.int32),
        covariates={},
        traps=traps[None],
        effort=None,
        survey_covariates={},
        detector=detector,
        surveys=("1",),
        occasions=(occasions,),
        trap_counts=(K,),
        _labels=(),
    )


def within_seven_errors(mean: float, variance: float) -> int:
    """Room for a count, which it all but never passes."""
    return int(mean + 7 * np.sqrt(variance)) + 16
