"""The terms of Huggins's likelihood: each animal's chances of capture, from its covariates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.closed._estimators import MODELS
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Params
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.loops import sum_over_blocks
from jaxcap.core.numerics.special import ratio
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

    @property
    def catches(self) -> jax.Array:
        """On each occasion."""
        return self.animals.counts @ self.animals.caught.astype(self.animals.counts.dtype)

    @property
    def recaptures(self) -> jax.Array:
        return jnp.sum(self.animals.counts * jnp.sum(self.animals.caught & self.animals.marked, axis=1))


@jax.custom_jvp
def _softplus(logit: jax.Array) -> jax.Array:
    """Its derivative takes no logarithm, which would be most of a search's work."""
    return jax.nn.softplus(logit)


_softplus.defjvps(lambda change, _, logit: change * jax.nn.sigmoid(logit))


@jax.custom_jvp
def _chance_of_any(logit: jax.Array, on: jax.Array) -> jax.Array:
    """1 - prod_j (1 - p_j) over the occasions that are `on`, with no logarithm and no loss of digits."""
    p = on * jax.nn.sigmoid(logit)
    return jax.lax.reduce(p, np.zeros((), p.dtype), lambda a, b: a + b * (1 - a), (0,))


_chance_of_any.defjvps(
    lambda change, seen, logit, on: (1 - seen) * jnp.sum(on * jax.nn.sigmoid(logit) * change, axis=0), None
)


def logits(params: Params, animals: Animals, design: Design) -> tuple[jax.Array, jax.Array]:
    """The logits of a first capture, with a row for each occasion; and each animal's chance of any."""
    slopes, zeros = params["coefficients"], jnp.zeros(len(design.trapping), animals.counts.dtype)
    by_occasion = sum((slopes[name] * z for name, z in design.z.items()), zeros + params["intercept"])
    by_animal = sum((slopes[name] * x for name, x in animals.x.items()), jnp.zeros_like(animals.counts))
    logit = by_animal[None] + jnp.where(design.trapping, by_occasion, 0)[:, None]
    seen = _chance_of_any(logit, design.trapping[:, None])
    return logit, jnp.where(animals.counts > 0, seen, 1)  # padding must not divide by zero


def log_likelihood(params: Params, design: Design) -> jax.Array:
    def block(animals: Animals) -> jax.Array:
        logit, seen = logits(params, animals, design)
        if "behaviour" in params:
            logit += params["behaviour"] * animals.marked.T
        history = jnp.sum(design.trapping[:, None] * (animals.caught.T * logit - _softplus(logit)), axis=0)
        return jnp.sum(animals.counts * (history - jnp.log(seen)))

    return sum_over_blocks(block, design.animals)


def expected_log_likelihood(params: Params, fitted: Params, design: Design) -> jax.Array:
    """Its mean over the histories that each animal seen could have had, if `fitted` were true."""

    def block(animals: Animals) -> jax.Array:
        on = design.trapping[:, None]
        logit, seen = logits(fitted, animals, design)
        hazard, seen = on * _softplus(logit), seen[None]
        marked = -jnp.expm1(hazard - jnp.cumsum(hazard, axis=0)) / seen
        first = (1 / seen - marked) * jax.nn.sigmoid(logit)
        again = marked * jax.nn.sigmoid(logit + fitted["behaviour"])

        logit, seen = logits(params, animals, design)
        logit_again = logit + params["behaviour"]
        history = first * logit - (1 - marked) * _softplus(logit)
        history += again * logit_again - marked * _softplus(logit_again)
        return jnp.sum(animals.counts * (jnp.sum(on * history, axis=0) - jnp.log(seen)))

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


class Standard(NamedTuple):
    """One data set's likelihood in standard units, in which its maximum is sought."""

    design: Design
    mean: dict[str, jax.Array]
    spread: dict[str, jax.Array]

    @classmethod
    def of(cls, data: Histories, timed: bool) -> "Standard":
        raw = Design.of(data)
        return cls(*in_standard_units(raw._replace(trapping=raw.catches > 0) if timed else raw))

    def held(self, params: Params) -> jax.Array:
        """An occasion that caught nothing has no finite intercept. This keeps its stand-in at 0."""
        return -jnp.sum(jnp.where(self.design.trapping, 0, params["intercept"]) ** 2)

    def log_likelihood(self, params: Params) -> jax.Array:
        return log_likelihood(params, self.design) + self.held(params)

    def reported(self, params: Params) -> Params:
        """In the covariates' own units, with N."""
        slopes = {name: ratio(slope, self.spread[name]) for name, slope in params["coefficients"].items()}
        intercept = params["intercept"] - sum(slopes[name] * self.mean[name] for name in slopes)
        intercept = jnp.where(self.design.trapping, intercept, -jnp.inf) if intercept.ndim else intercept
        N = horvitz_thompson(params, self.design)[0]
        return params | {"N": N, "intercept": intercept, "coefficients": slopes}

    def standardised(self, reported: Params) -> Params:
        """The inverse of `reported`."""
        slopes, intercept = reported["coefficients"], reported["intercept"]
        shift = sum(slope * self.mean[name] for name, slope in slopes.items())
        return {name: x for name, x in reported.items() if name != "N"} | {
            "intercept": jnp.where(jnp.isneginf(intercept), 0, intercept + shift),
            "coefficients": {name: slope * self.spread[name] for name, slope in slopes.items()},
        }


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
