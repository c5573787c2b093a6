"""The terms of Huggins's likelihood: each animal's chances of capture, from its covariates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.closed._estimators import MODELS
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Params
from jaxcap.core.loops import sum_over_blocks
from jaxcap.core.solver import as_floats
from jaxcap.data import Histories
from jaxcap.data.convert import all_released, as_histories
from jaxcap.data.covariates import columns, names_of, standardised, with_only


class Animals(NamedTuple):
    caught: jax.Array
    marked: jax.Array  # before each occasion
    counts: jax.Array
    x: dict[str, jax.Array]


class Design(NamedTuple):
    animals: Animals
    z: dict[str, jax.Array]  # the occasions' covariates
    trapping: jax.Array  # false on an occasion whose chance of capture is 0

    @classmethod
    def of(cls, data: Histories) -> "Design":
        caught, counts = jnp.asarray(data.is_caught), as_floats(data.cells)
        first = caught.argmax(axis=1)[:, None]
        marked = jnp.arange(data.occasions)[None] > first
        animals = Animals(caught, marked, counts, columns(data.covariates, data, counts))
        return cls(animals, columns(data.occasion_covariates, data, counts), jnp.ones(data.occasions, bool))


def logits(params: Params, animals: Animals, design: Design) -> tuple[jax.Array, jax.Array]:
    """The logit of each animal's chance of a first capture on each occasion, and its chance of any."""
    slopes, zeros = params["coefficients"], jnp.zeros(len(design.trapping), animals.counts.dtype)
    by_occasion = sum((slopes[name] * z for name, z in design.z.items()), zeros + params["intercept"])
    by_animal = sum((slopes[name] * x for name, x in animals.x.items()), jnp.zeros_like(animals.counts))
    logit = by_animal[:, None] + jnp.where(design.trapping, by_occasion, 0)[None]
    seen = -jnp.expm1(-jnp.sum(design.trapping[None] * jax.nn.softplus(logit), axis=1))
    return logit, jnp.where(animals.counts > 0, seen, 1)  # padding must not divide by zero


def log_likelihood(params: Params, design: Design) -> jax.Array:
    def block(animals: Animals) -> jax.Array:
        logit, seen = logits(params, animals, design)
        if "behaviour" in params:
            logit += params["behaviour"] * animals.marked
        history = jnp.sum(design.trapping[None] * (animals.caught * logit - jax.nn.softplus(logit)), axis=1)
        return jnp.sum(animals.counts * (history - jnp.log(seen)))

    return sum_over_blocks(block, design.animals)


def expected_log_likelihood(params: Params, fitted: Params, design: Design) -> jax.Array:
    """Its mean over the histories that each animal seen could have had, if `fitted` were true."""

    def block(animals: Animals) -> jax.Array:
        on = design.trapping[None]
        logit, seen = logits(fitted, animals, design)
        hazard, seen = on * jax.nn.softplus(logit), seen[:, None]
        marked = -jnp.expm1(hazard - jnp.cumsum(hazard, axis=1)) / seen
        first = (1 / seen - marked) * jax.nn.sigmoid(logit)
        again = marked * jax.nn.sigmoid(logit + fitted["behaviour"])

        logit, seen = logits(params, animals, design)
        logit_again = logit + params["behaviour"]
        history = first * logit - (1 - marked) * jax.nn.softplus(logit)
        history += again * logit_again - marked * jax.nn.softplus(logit_again)
        return jnp.sum(animals.counts * (jnp.sum(on * history, axis=1) - jnp.log(seen)))

    return sum_over_blocks(block, design.animals)


def horvitz_thompson(params: Params, design: Design) -> tuple[jax.Array, jax.Array]:
    """N = sum 1/pi_i over the animals seen, and the variance that it would have if each pi_i were known."""

    def block(animals: Animals) -> tuple[jax.Array, jax.Array]:
        each = 1 / logits(params, animals, design)[1]
        return jnp.sum(animals.counts * each), jnp.sum(animals.counts * each * (each - 1))

    return sum_over_blocks(block, design.animals)


def in_standard_units(raw: Design) -> tuple[Design, Any, Any]:
    """The design with every covariate `standardised`; and their means and spreads."""
    x, x_mean, x_spread = standardised(raw.animals.x, raw.animals.counts)
    z, z_mean, z_spread = standardised(raw.z, jnp.ones(len(raw.trapping), raw.animals.counts.dtype))
    return Design(raw.animals._replace(x=x), z, raw.trapping), x_mean | z_mean, x_spread | z_spread


def study_of(data: Histories, model: str, covariates: str | Sequence[str] | None) -> Histories:
    check_choice("model", model, MODELS)
    who = "Huggins's likelihood"
    data = with_only(all_released(as_histories(data, who), who), names_of(covariates))
    if "t" in model and data.occasion_covariates:
        raise DataError(
            f"{model} gives each occasion a chance of its own, which leaves nothing for the covariate "
            f"{min(data.occasion_covariates)!r} to explain. Use M0 or Mb with it."
        )
    return data
