"""A survey on a layout of traps."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core import limits
from jaxcap.core.errors import DataError, check_choice, check_whole
from jaxcap.core.tracing.programs import program, public
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import SpatialCaptures
from jaxcap.data.base import check_key
from jaxcap.data.mask import HECTARE, positions
from jaxcap.data.spatial import DETECTORS, HOLDING
from jaxcap.simulate._design import numbers, uniform, within
from jaxcap.spatial import draws
from jaxcap.spatial.detection import Detection

_VISITS = 4  # the room for captures, for each animal and occasion, if their number cannot be foreseen


def _rectangle(traps: Any, sigma: Any, curve: Detection) -> tuple[Any, Any]:
    """Its corner and its sides."""
    corner = traps.min(axis=0) - curve.reach * sigma
    return corner, traps.max(axis=0) + curve.reach * sigma - corner


@program("occasions", "detector", "curve", "room")
def _spatial(
    key: Any, traps: Any, values: Any, occasions: int, detector: str, curve: Detection, room: tuple[int, int]
) -> SpatialCaptures:
    (density, g0, sigma), keys, local = values, jax.random.split(key, 3), traps - traps[:1]
    corner, sides = _rectangle(local, sigma, curve)
    number = jax.random.poisson(keys[0], density * sides.prod() / HECTARE)
    z = draws.hazards(curve, g0, sigma, local, corner[None] + sides[None] * uniform(keys[1], (room[0], 2)))
    z = jnp.where(jnp.arange(room[0])[:, None] < number, z, 0)
    data = draws.captures(keys[2], z, traps, occasions, detector, room[1])
    is_valid = (
        within(density) & within(g0, 0, 1 if curve.is_chance else np.inf) & (sigma > 0) & (number <= room[0])
    )
    return data.replace(counts=jnp.where(is_valid, data.counts, jnp.nan))


def _room_for_captures(traps: Any, values: Any, occasions: int, curve: Detection) -> int:
    """They are no more than if each hazard were a Poisson count's mean."""
    density, g0, sigma = values
    height = -math.log1p(-g0) if curve.is_chance else g0
    mean = density / HECTARE * 2 * math.pi * sigma**2 * height * len(traps) * occasions
    near = np.exp(
        -((np.linalg.norm(traps[:, None] - traps[None], axis=2) / (2 * sigma)) ** curve.power) / curve.power
    )
    return draws.within_seven_errors(mean, mean * (1 + height * occasions * near.sum(axis=1).max()))


@public
def spatial(
    key: jax.Array,
    traps: Any,
    density: Any,
    g0: Any,
    sigma: Any,
    occasions: int,
    *,
    detector: str = "multi",
    detection: str = "halfnormal",
    room: int | None = None,
) -> SpatialCaptures:
    """Captures of animals whose centres lie at random among the traps, and as far out as any could be caught.

    Args:
        key: A JAX random key.
        traps: A row of x and y for each, in metres.
        density: The mean number of centres per hectare. Their number is Poisson.
        g0: The height of the detection curve.
        sigma: Its width, in metres.
        occasions: How many. Static.
        detector: `"multi"`, `"single"`, `"proximity"` or `"count"`. Static.
        detection: `"halfnormal"`, `"hazard_halfnormal"` or `"exponential"`. Static.
        room: The most centres, to which the data are padded. Give it if the traps, density or sigma are
            traced. A survey that would pass it is invalid. Static.

    Examples:
        >>> import jax, jaxcap as jc
        >>> traps = [[15 * i, 15 * j] for i in range(8) for j in range(8)]
        >>> data = jc.simulate.spatial(jax.random.key(0), traps, density=25, g0=0.2, sigma=12, occasions=5)
        >>> print(25 < data.seen[0] < 75)
        True
    """
    check_key(key)
    check_choice("detector", detector, DETECTORS)
    curve, traps = Detection.named(detection), positions(traps, "trap")
    values = numbers(density, "density", None), *curve.checked(g0, sigma)
    occasions = check_whole("The number of occasions", occasions, 1, limits.OCCASIONS)
    if room is None:
        if is_traced((traps, values[0], values[2])):
            raise DataError("With traced traps, density or sigma, give room=, the most animals to allow for.")
        mean = float(values[0] * _rectangle(traps, values[2], curve)[1].prod() / HECTARE)
        room = draws.within_seven_errors(min(mean, 1e9), min(mean, 1e9))
    room = check_whole("The room", room, 1)
    limits.check(
        room * len(traps) * occasions,
        limits.KEPT_NUMBERS,
        "The survey",
        "animals times traps times occasions",
    )
    most = room * occasions * (1 if detector in HOLDING else _VISITS)
    if not is_traced((traps, values)):
        foreseen = _room_for_captures(traps, values, occasions, curve)
        most = min(most, foreseen) if detector in HOLDING else foreseen
    limits.check(most, limits.SPATIAL_NUMBERS, "The survey", "captures")
    return _spatial(key, traps, values, occasions, detector, curve, (room, most))
