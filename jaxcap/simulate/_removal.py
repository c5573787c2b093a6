"""Removal and catch-effort studies."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxcap.core import loops
from jaxcap.core.programs import program, public
from jaxcap.data import Removals
from jaxcap.data.base import check_key
from jaxcap.simulate._design import CaptureChances, uniform


@program("link")
def _catches(key: jax.Array, design: CaptureChances, link: str) -> jax.Array:
    # One number for each animal: it is still at large while that is under its chance of being so.
    luck = uniform(key, design.catchability.shape)

    def one_pass(missed: jax.Array, effort: jax.Array) -> tuple[jax.Array, jax.Array]:
        missed = (missed * (1 - design.chance(link, effort))).astype(luck.dtype)
        return missed, jnp.sum(luck < missed)

    _, left = loops.scan(one_pass, jnp.ones_like(luck), design.effort)
    catch = jnp.diff(len(luck) - left, prepend=0).astype(luck.dtype)
    return jnp.where(design.valid(link), catch, jnp.nan)


@public
def removal(
    key: jax.Array, catchability: Any, effort: Any, link: str = "multiplicative", *, slope: Any = None
) -> Removals:
    """The catches of a removal study (Chao and Chang 1999, eqs. 2.1 to 2.3, and section 4).

    Args:
        key: A JAX random key.
        catchability: lambda_i, one for each animal.
        effort: e_j, one for each pass. A pass with no effort is padding.
        link: The chance that animal i is caught in pass j: `"multiplicative"`, lambda_i e_j; `"poisson"`,
            1 - exp(-lambda_i e_j); or `"logistic"`, with logit p = lambda_i + slope e_j.
        slope: For the logistic link. 1 by default.

    Examples:
        >>> import jax, jaxcap as jc
        >>> jc.simulate.removal(jax.random.key(0), [1.0] * 30 + [0.0] * 5, [1, 1]).catch
        array([30.,  0.])
    """
    check_key(key)
    design = CaptureChances.of(link, catchability, effort, "pass", slope)
    return Removals(_catches(key, design, link), design.effort)
