"""Huggins's (1989, 1991) conditional likelihood, in which covariates set each animal's chance of capture."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxcap.closed import _assess
from jaxcap.closed._covariates import columns, names_of, with_only
from jaxcap.closed._estimators import MODELS
from jaxcap.core.assessment import Assessment, pearson_pooled
from jaxcap.core.descent import descend
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimate, Params, Resampling, size_status
from jaxcap.core.formula import compiled
from jaxcap.core.linalg import invert
from jaxcap.core.loops import sum_over_blocks
from jaxcap.core.maximum import ml_estimator
from jaxcap.core.profile import limits_by_refitting
from jaxcap.core.programs import program
from jaxcap.core.solver import as_floats, solve_between
from jaxcap.core.special import count_log, ratio, safe_sqrt
from jaxcap.core.status import Status, first_status
from jaxcap.data.convert import all_released, as_histories
from jaxcap.data.histories import Histories
from jaxcap.removal._terms import checked


class _Animals(NamedTuple):
    caught: jax.Array
    marked: jax.Array  # before each occasion
    counts: jax.Array
    x: dict[str, jax.Array]


class _Design(NamedTuple):
    animals: _Animals
    z: dict[str, jax.Array]  # the occasions' covariates
    trapping: jax.Array  # false on an occasion whose chance of capture is 0

    @classmethod
    def of(cls, data: Histories) -> "_Design":
        caught, counts = jnp.asarray(data._caught), as_floats(data._cells)
        first = caught.argmax(axis=1)[:, None]
        marked = jnp.arange(data.occasions)[None] > first
        animals = _Animals(caught, marked, counts, columns(data.covariates, data, counts))
        return cls(animals, columns(data.occasion_covariates, data, counts), jnp.ones(data.occasions, bool))


def _logits(params: Params, animals: _Animals, design: _Design) -> tuple[jax.Array, jax.Array]:
    """The logit of each animal's chance of a first capture on each occasion, and its chance of any."""
    slopes, zeros = params["coefficients"], jnp.zeros(len(design.trapping), animals.counts.dtype)
    by_occasion = sum((slopes[name] * z for name, z in design.z.items()), zeros + params["intercept"])
    by_animal = sum((slopes[name] * x for name, x in animals.x.items()), jnp.zeros_like(animals.counts))
    logit = by_animal[:, None] + jnp.where(design.trapping, by_occasion, 0)[None]
    seen = -jnp.expm1(-jnp.sum(design.trapping[None] * jax.nn.softplus(logit), axis=1))
    return logit, jnp.where(animals.counts > 0, seen, 1)  # padding must not divide by zero


def _log_likelihood(params: Params, design: _Design) -> jax.Array:
    def block(animals: _Animals) -> jax.Array:
        logit, seen = _logits(params, animals, design)
        if "behaviour" in params:
            logit += params["behaviour"] * animals.marked
        history = jnp.sum(design.trapping[None] * (animals.caught * logit - jax.nn.softplus(logit)), axis=1)
        return jnp.sum(animals.counts * (history - jnp.log(seen)))

    return sum_over_blocks(block, design.animals)


def _expected_log_likelihood(params: Params, fitted: Params, design: _Design) -> jax.Array:
    """Its mean over the histories that each animal seen could have had, if `fitted` were true."""

    def block(animals: _Animals) -> jax.Array:
        on = design.trapping[None]
        logit, seen = _logits(fitted, animals, design)
        hazard, seen = on * jax.nn.softplus(logit), seen[:, None]
        marked = -jnp.expm1(hazard - jnp.cumsum(hazard, axis=1)) / seen
        first = (1 / seen - marked) * jax.nn.sigmoid(logit)
        again = marked * jax.nn.sigmoid(logit + fitted["behaviour"])

        logit, seen = _logits(params, animals, design)
        logit_again = logit + params["behaviour"]
        history = first * logit - (1 - marked) * jax.nn.softplus(logit)
        history += again * logit_again - marked * jax.nn.softplus(logit_again)
        return jnp.sum(animals.counts * (jnp.sum(on * history, axis=1) - jnp.log(seen)))

    return sum_over_blocks(block, design.animals)


def _horvitz_thompson(params: Params, design: _Design) -> tuple[jax.Array, jax.Array]:
    """N = sum 1/pi_i over the animals seen, and the variance that it would have if each pi_i were known."""

    def block(animals: _Animals) -> tuple[jax.Array, jax.Array]:
        each = 1 / _logits(params, animals, design)[1]
        return jnp.sum(animals.counts * each), jnp.sum(animals.counts * each * (each - 1))

    return sum_over_blocks(block, design.animals)


def _standardised(values: dict[str, jax.Array], weights: jax.Array) -> tuple[dict[str, jax.Array], Any, Any]:
    """Columns with mean 0 and spread 1, so that the search does not depend on their units; and those two."""
    share = jax.lax.stop_gradient(weights / weights.sum())
    mean = {name: jnp.sum(share * jax.lax.stop_gradient(x)) for name, x in values.items()}
    spread = {
        name: jnp.sqrt(jnp.sum(share * (jax.lax.stop_gradient(x) - mean[name]) ** 2))
        for name, x in values.items()
    }
    # Mere rounding is no spread. The column is then zero, and its coefficient is not identifiable.
    spread = {
        name: jnp.where(s > 1e3 * jnp.finfo(s.dtype).eps * jnp.abs(mean[name]), s, 0)
        for name, s in spread.items()
    }
    return {name: ratio(x - mean[name], spread[name]) for name, x in values.items()}, mean, spread


def _in_standard_units(raw: _Design) -> tuple[_Design, Any, Any]:
    """The design with every covariate `_standardised`; and their means and spreads."""
    x, x_mean, x_spread = _standardised(raw.animals.x, raw.animals.counts)
    z, z_mean, z_spread = _standardised(raw.z, jnp.ones(len(raw.trapping), raw.animals.counts.dtype))
    return _Design(raw.animals._replace(x=x), z, raw.trapping), x_mean | z_mean, x_spread | z_spread


@dataclasses.dataclass(frozen=True)
class _Likelihood:
    """The model, as resampling and `assess` see it."""

    model: str
    covariates: tuple[str, ...]

    def expected(self, params: Params, data: Any) -> jax.Array:
        raise DataError('The scheme "model" is not offered with covariates. Use "augmented".')

    def profile_interval(self, params: Params, data: Any, level: ArrayLike) -> jax.Array:
        return _profile(params, _study(data, self.model, self.covariates), level)

    def assess(self, params: Params, data: Any, maximises: str | None) -> Assessment:
        return _assess.named(_assessment(params, _study(data, self.model, self.covariates)), data, maximises)


def _fitted(params: Params, data: Histories) -> tuple[Params, _Design]:
    """Reported parameters as the likelihood takes them, and their design."""
    design = _Design.of(data)
    trapping = design.trapping & ~jnp.isneginf(params["intercept"])
    intercept = jnp.where(jnp.isneginf(params["intercept"]), 0, params["intercept"])
    return {name: x for name, x in params.items() if name != "N"} | {"intercept": intercept}, design._replace(
        trapping=trapping
    )


@program()
def _assessment(params: Params, data: Histories) -> Assessment:
    """Each animal's chance of each number of captures is built up, occasion by occasion."""
    params, design = _fitted(params, data)

    def block(animals: _Animals) -> jax.Array:
        logit, seen = _logits(params, animals, design)
        response = (jnp.arange(data.occasions + 1) > 0)[None] * params.get("behaviour", 0)

        def occasion(chances: jax.Array, x: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
            caught = chances * x[1] * jax.nn.sigmoid(x[0][:, None] + response)
            return chances - caught + jnp.roll(caught, 1, axis=1), None

        start = jnp.zeros((len(seen), data.occasions + 1), seen.dtype).at[:, 0].set(animals.counts / seen)
        return jax.lax.scan(occasion, start, (logit.T, design.trapping))[0].sum(axis=0)[1:]

    count = 1 + sum(x.size for x in jax.tree.leaves(params))
    fields = _assess.scaled(data, _log_likelihood(params, design), _assess.poisson_seen(data), count)
    if data.covariates:  # each animal is then a table of its own
        fields |= dict.fromkeys(["deviance", "deviance_df"], fields["deviance"] * jnp.nan)
    f, shape = as_floats(data.frequencies().f), 2 + ("behaviour" in params) + bool(data.covariates)
    return Assessment(
        **pearson_pooled(f, sum_over_blocks(block, design.animals), shape), **fields, cells="frequencies"
    )


@program()
def _profile(params: Params, data: Histories, level: ArrayLike) -> jax.Array:
    """By the empirical likelihood of Liu, Li and Qin (2017), which gives the unseen the covariates of the seen.

    With no covariates, it is the full likelihood of `umle`.
    """
    N, (fitted, raw) = jax.lax.stop_gradient((params["N"], _fitted(params, data)))
    counts, D = raw.animals.counts, raw.animals.counts.sum()
    design, mean, spread = _in_standard_units(raw)
    shift = sum(slope * mean[name] for name, slope in fitted["coefficients"].items())
    slopes = {name: slope * spread[name] for name, slope in fitted["coefficients"].items()}

    def refit(unseen: jax.Array) -> tuple[jax.Array, jax.Array]:
        start = fitted | {
            "intercept": fitted["intercept"] + shift + jnp.log(N / (D + unseen)),
            "coefficients": slopes,
        }
        start |= (
            {"behaviour": fitted["behaviour"] - jnp.log(N / (D + unseen))} if "behaviour" in fitted else {}
        )
        flat, unravel = ravel_pytree(start)

        def value(step: jax.Array) -> tuple[jax.Array, jax.Array]:
            moved = unravel(flat + step)
            pi = _logits(moved, design.animals, design)[1]

            def shares(s: jax.Array, pi: jax.Array) -> jax.Array:
                """Of the population, for each animal seen. At the best s they add up to 1."""
                return 1 / (D * s + (D + unseen - D * s) * pi)

            held = jax.lax.stop_gradient(pi)
            bounds = -(D + unseen) / D * held.min() / (1 - held.min()), jnp.ones_like(D)
            s = solve_between(
                lambda s: 1 / jnp.sum(counts * shares(s, held)) - 1, 0.5 * bounds[1], *bounds
            ).value
            q = jax.lax.stop_gradient(shares(s, held) / jnp.sum(counts * shares(s, held)))
            log_p_0 = jnp.log1p(-jnp.sum(counts * q * pi))
            return _log_likelihood(moved, design) + count_log(
                counts, q * pi
            ).sum() + unseen * log_p_0, log_p_0

        return value(descend(lambda step: -value(step)[0] / D, jnp.zeros_like(flat)))

    return limits_by_refitting(refit, D, N, level)


@compiled
def _huggins(data: Histories, *, model: str) -> Estimate:
    raw = _Design.of(data)
    caught, marked, counts, _ = raw.animals
    n, D, timed = counts @ caught.astype(counts.dtype), counts.sum(), "t" in model
    design, mean, spread = _in_standard_units(raw._replace(trapping=n > 0) if timed else raw)

    def held(params: Params) -> jax.Array:
        """An occasion that caught nothing has no finite intercept. This keeps its stand-in at 0."""
        return -jnp.sum(jnp.where(design.trapping, 0, params["intercept"]) ** 2)

    def loglik(params: Params, design: _Design) -> jax.Array:
        return _log_likelihood(params, design) + held(params)

    intercept = jnp.log(jnp.maximum(n if timed else n.mean(), 0.5) / D)
    start = {"intercept": intercept, "coefficients": dict.fromkeys(mean, 0.0)}
    start |= {"behaviour": 0.0} if "b" in model else {}
    fit = ml_estimator(loglik, start, size=lambda params, design: _horvitz_thompson(params, design)[0])(
        design
    )

    def reported(params: Params) -> Params:
        slopes = {name: ratio(slope, spread[name]) for name, slope in params["coefficients"].items()}
        intercept = params["intercept"] - sum(slopes[name] * mean[name] for name in slopes)
        intercept = jnp.where(design.trapping, intercept, -jnp.inf) if timed else intercept
        N = _horvitz_thompson(params, design)[0]
        return params | {"N": N, "intercept": intercept, "coefficients": slopes}

    flat, unravel = ravel_pytree(fit.params)
    cov = fit.cov
    if "b" in model:  # without behaviour, the observed information is the expected one

        def expected(x: jax.Array) -> jax.Array:
            return _expected_log_likelihood(unravel(x), fit.params, design) + held(unravel(x))

        cov = invert(-jax.hessian(expected)(flat))[0]
    slopes = jax.jacfwd(lambda x: ravel_pytree(reported(unravel(x)))[0])(flat)
    with jax.default_matmul_precision("highest"):
        cov = (slopes @ cov @ slopes.T).at[0, 0].add(_horvitz_thompson(fit.params, design)[1])
    recaptures = jnp.sum(counts * jnp.sum(caught & marked, axis=1))
    status = first_status(
        (data.occasions < 2 + (model == "Mtb"), Status.NOT_IDENTIFIABLE),
        (recaptures <= 0, Status.UNBOUNDED),
        (~fit.ok, fit.status),
        otherwise=size_status(fit.N, D),
    )
    estimate = Estimate(
        N=fit.N, se=safe_sqrt(cov[0, 0]), params=reported(fit.params), cov=cov, seen=D, status=status
    )
    return dataclasses.replace(
        estimate,
        _likelihood=_Likelihood(model, (*data.covariates, *data.occasion_covariates)),
        _maximises="conditional",
        _resampling=Resampling(numbers=caught.size * flat.size),
    )


def _study(data: Histories, model: str, covariates: str | Sequence[str] | None) -> Histories:
    check_choice("model", model, MODELS)
    who = "Huggins's likelihood"
    data = with_only(all_released(as_histories(data, who), who), names_of(covariates))
    if "t" in model and data.occasion_covariates:
        raise DataError(
            f"{model} gives each occasion a chance of its own, which leaves nothing for the covariate "
            f"{min(data.occasion_covariates)!r} to explain. Use M0 or Mb with it."
        )
    return data


def huggins(data: Histories, *, model: str = "M0", covariates: str | Sequence[str] | None = None) -> Estimate:
    """Huggins's (1989, 1991) estimator, with covariates of the animals and of the occasions.

    It maximises the likelihood given the animals seen, under

        logit p_ij = intercept + coefficients . covariates + behaviour * (i is marked before j).

    N is the Horvitz-Thompson sum of 1/pi_i, where pi_i is the chance that animal i is caught at all.
    Its variance is sum (1 - pi_i)/pi_i^2, plus the delta method's from the expected information.

    Args:
        data: Histories that hold the covariates.
        model: `"M0"`; `"Mt"`, with an intercept for each occasion; `"Mb"`, with `behaviour`; or `"Mtb"`.
            With animal covariates these are known as Mh, Mth, Mbh and Mtbh.
        covariates: Names in `data.covariates` or `data.occasion_covariates`. Static.

    Returns:
        An `Estimate` with `N`, `intercept`, `coefficients` by name, and perhaps `behaviour`. A category has a
        coefficient, such as `sex=m`, for each label but the first. Under Mt and Mtb, an occasion that
        caught nothing has the intercept minus infinity.

    Raises:
        DataError: If an animal that was seen lacks a covariate. Traced data get `INVALID_DATA`.
    """
    return _huggins(_study(data, model, covariates), model=model)


def huggins_log_likelihood(
    params: Params, data: Histories, *, model: str = "M0", covariates: str | Sequence[str] | None = None
) -> jax.Array:
    """The conditional log-likelihood that `huggins` maximises, at any `params` of the form it returns."""
    data = _study(data, model, covariates)
    design = _Design.of(data)
    values = checked(params, ["intercept"] + ["behaviour"] * ("b" in model))
    values["coefficients"] = checked(params.get("coefficients", {}), [*design.animals.x, *design.z])
    trapping = design.trapping & ~jnp.isneginf(values["intercept"])
    value = _log_likelihood(values, design._replace(trapping=trapping))
    impossible = jnp.any(design.animals.caught & ~trapping[None] & (design.animals.counts > 0)[:, None])
    return jnp.where(data._invalid, jnp.nan, jnp.where(impossible, -jnp.inf, value))
