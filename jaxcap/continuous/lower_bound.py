"""Chao's (1984, 1987) lower bound."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxcap.core.estimate import Estimate
from jaxcap.core.formula import compiled, with_variance
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.special import ratio
from jaxcap.core.status import Status
from jaxcap.data import CaptureSequence, Frequencies, Histories
from jaxcap.data.convert import as_frequencies


def lower_bound(
    f: jax.Array, factor: ArrayLike, corrected: bool, *failures: tuple[ArrayLike, Status]
) -> Estimate:
    """D + f_0, with f_0 = factor f_1^2 / (2 f_2). Its variance is f_0, plus f_0's by the delta method."""

    def unseen(pair: jax.Array) -> jax.Array:
        f_1, f_2 = pair
        square = f_1 * jnp.where(f_1 >= 1, f_1 - 1, 0) / (f_2 + 1) if corrected else ratio(f_1**2, f_2)
        return factor * square / 2

    pair = jnp.stack([f[0], f[1:2].sum()])
    f_0, slopes = jax.value_and_grad(unseen)(pair)
    unbounded = (not corrected) & (pair[0] > 0) & (pair[1] == 0)
    return with_variance(
        f.sum(), f.sum() + f_0, f_0 + jnp.sum(slopes**2 * pair), *failures, (unbounded, Status.UNBOUNDED)
    )


@compiled
def _chao(data: Frequencies, *, corrected: bool) -> Estimate:
    f = as_floats(data.f)
    captures = jnp.sum(jnp.arange(1, len(f) + 1, dtype=f.dtype) * f)
    return lower_bound(f, jnp.maximum(1 - 1 / captures, 0), corrected)


def chao(data: Frequencies | CaptureSequence | Histories, *, corrected: bool = False) -> Estimate:
    """Chao's (1984, 1987) lower bound for unequal catchability, as SpadeR's Chao1 has it.

    For Z captures, N = D + (Z - 1)/Z f_1^2 / (2 f_2). It is nearly unbiased if the animals are alike.

    Args:
        data: Any that hold the frequencies.
        corrected: Use f_1 (f_1 - 1) / (2 (f_2 + 1)), which is finite when f_2 = 0.

    Examples:
        >>> import jaxcap as jc
        >>> print(f"{jc.continuous.chao(jc.datasets.load('cottontails')).N:.1f}")
        133.4
    """
    return _chao(as_frequencies(data, "continuous.chao"), corrected=bool(corrected))
