"""How much a layout of traps can be expected to tell."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxcap.core.errors import DataError, check_choice, check_whole
from jaxcap.core.tracing.programs import program, public
from jaxcap.data.base import check_key
from jaxcap.data.mask import Mask, over_zero, positions
from jaxcap.data.spatial import DETECTORS, HOLDING
from jaxcap.spatial import draws
from jaxcap.spatial.design import laid_out
from jaxcap.spatial.detection import Detection
from jaxcap.spatial.likelihood import sums
from jaxcap.spatial.model import Model

_MOST_VISITS = 20  # of an animal on an occasion, on average


@program("occasions", "detector", "detection", "animals")
def _information(
    key: Any, traps: Any, mask: Mask, values: Any, occasions: int, detector: str, detection: str, animals: int
) -> jax.Array:
    (density, g0, sigma), curve, keys = values, Detection.named(detection), jax.random.split(key)
    # The histories are drawn as the layout stands, from the centres of animals that might be caught.
    z = jax.lax.stop_gradient(draws.hazards(curve, g0, sigma, traps, mask.points))
    chances = -jnp.expm1(-occasions * z.sum(axis=1))
    cells = jax.random.choice(keys[0], len(z), (animals,), p=chances / chances.sum())
    room = animals * occasions * (1 if detector in HOLDING else _MOST_VISITS)
    data = draws.captures(keys[1], z[cells], traps, occasions, detector, room)
    laid = laid_out(Model.of(detection, "~ 1", "~ 1", None), data, [mask], standard=False)
    group = jax.tree.map(lambda y: y[0], laid.study.groups)

    def logs(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = sums(x, laid.study, laid.form, group)
        both = jnp.append(found.log_histories, jnp.log(found.seen))
        return both, both

    scores, value = jax.jacfwd(logs, has_aux=True)(jnp.stack([curve.link(g0), jnp.log(sigma)]))
    # A move of the traps changes each history's chance, and so its weight.
    weights = data.counts / chances[cells] * jnp.exp(value[:-1] - jax.lax.stop_gradient(value[:-1]))
    mean, gaps = jnp.append(1, scores[-1]), jnp.pad(scores[:-1] - scores[-1:], [(0, 0), (1, 0)])
    spread = (gaps * weights[:, None]).T @ gaps / weights.sum()
    return density * jnp.exp(value[-1]) * (jnp.outer(mean, mean) + spread)


@public
def expected_information(
    key: jax.Array,
    traps: Any,
    mask: Mask,
    density: Any,
    g0: Any,
    sigma: Any,
    occasions: int,
    *,
    detector: str = "multi",
    detection: str = "halfnormal",
    animals: int = 1000,
) -> jax.Array:
    """The Fisher information that a survey is expected to give. It has a gradient in the traps' positions.

    Its rows are for log density, the link of g0, and log sigma. So the first entry of its inverse is about
    the square of density's CV. The number seen has its exact mean, and the histories are simulated.

    Args:
        key: A JAX random key.
        traps: A row of x and y for each, in metres.
        mask: Where centres may lie. It must reach well beyond wherever the traps may go.
        density: The animals per hectare.
        g0: The height of the detection curve.
        sigma: Its width, in metres.
        occasions: How many. Static.
        detector: `"multi"`, `"proximity"` or `"count"`. Static.
        detection: `"halfnormal"`, `"hazard_halfnormal"` or `"exponential"`. Static.
        animals: How many to simulate. Static.

    Examples:
        >>> import jax, jax.numpy as jnp, jaxcap as jc
        >>> traps = [[15 * i, 15 * j] for i in range(8) for j in range(8)]
        >>> mask = jc.spatial.make_mask(traps, buffer=60, spacing=8)
        >>> information = jc.spatial.expected_information(jax.random.key(0), traps, mask, 25, 0.2, 12, 5)
        >>> print(f"{jnp.linalg.inv(information)[0, 0] ** 0.5:.2f}")
        0.15
    """
    check_key(key)
    check_choice("detector with a likelihood", detector, [x for x in DETECTORS if x != "single"])
    if not isinstance(mask, Mask):
        raise DataError(f"The mask must be a jaxcap.spatial.Mask; got {mask!r:.60}.")
    values = over_zero(density, "density", "per hectare"), *Detection.named(detection).checked(g0, sigma)
    sizes = (
        check_whole("The number of occasions", occasions, 1),
        check_whole("The number of animals", animals, 2),
    )
    return _information(key, positions(traps, "trap"), mask, values, sizes[0], detector, detection, sizes[1])
