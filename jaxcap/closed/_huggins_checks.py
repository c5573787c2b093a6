"""The goodness of fit and the profile interval of Huggins's model."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxcap.closed import _huggins_model as terms
from jaxcap.closed._huggins_model import Animals, Design, Standard, in_standard_units, logits, study_of
from jaxcap.closed.assessment import likelihood_fields, poisson_seen, with_likelihood_kind
from jaxcap.core.assessment import Assessment, pearson_pooled
from jaxcap.core.estimate import Likelihood, Params, size_status
from jaxcap.core.numerics import loops
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.loops import sum_over_blocks
from jaxcap.core.profile import limits_by_refitting
from jaxcap.core.solve.batch import Find, Refit
from jaxcap.core.solve.maxima import summit
from jaxcap.core.status import Status
from jaxcap.core.totals import of_who_was_seen
from jaxcap.core.tracing.programs import program
from jaxcap.data import Histories

_CHEAP_STEPS = 6  # each costs one gradient, where a Newton step costs one for every parameter


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class HugginsLikelihood(Likelihood):
    """The model, as resampling and `assess` see it."""

    model: str
    covariates: tuple[str, ...]

    def profile_interval(self, params: Params, data: Any, level: ArrayLike) -> jax.Array:
        return _profile(params, study_of(data, self.model, self.covariates), level)

    def assess(self, params: Params, data: Any, maximises: Any) -> Assessment:
        found = _assessment(params, study_of(data, self.model, self.covariates))
        return with_likelihood_kind(found, data, maximises)

    def refit_near(self, params: Params, data: Any, find: Find) -> Refit:
        study = study_of(data, self.model, self.covariates)
        standard = Standard.of(study, timed="t" in self.model)
        start, unravel = ravel_pytree(standard.standardised(params))
        slopes = jax.grad(lambda x: standard.log_likelihood(unravel(x)))
        found = standard.reported(unravel(find(slopes, start, maximum=True, cheap=_CHEAP_STEPS)))
        D = standard.design.animals.counts.sum()
        is_interior = (
            ~study.invalid & (standard.design.recaptures > 0) & (size_status(found["N"], D) == Status.OK)
        )
        return Refit(found["N"], found, D, is_interior)


def _fitted(params: Params, data: Histories) -> tuple[Params, Design]:
    """Reported parameters as the likelihood takes them, and their design."""
    design = Design.of(data)
    trapping = design.trapping & ~jnp.isneginf(params["intercept"])
    intercept = jnp.where(jnp.isneginf(params["intercept"]), 0, params["intercept"])
    others = {name: x for name, x in params.items() if name != "N"}
    return others | {"intercept": intercept}, design._replace(trapping=trapping)


@program()
def _assessment(params: Params, data: Histories) -> Assessment:
    """Each animal's chance of each number of captures is built up, occasion by occasion."""
    params, design = _fitted(params, data)

    def block(animals: Animals) -> jax.Array:
        logit, seen = logits(params, animals, design)
        response = (jnp.arange(data.occasions + 1) > 0)[None] * params.get("behaviour", 0)

        def occasion(chances: jax.Array, x: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
            caught = chances * x[1] * jax.nn.sigmoid(x[0][:, None] + response)
            return chances - caught + jnp.roll(caught, 1, axis=1), None

        start = jnp.zeros((len(seen), data.occasions + 1), seen.dtype).at[:, 0].set(animals.counts / seen)
        return loops.scan(occasion, start, (logit, design.trapping))[0].sum(axis=0)[1:]

    count = 1 + sum(x.size for x in jax.tree.leaves(params))
    fields = likelihood_fields(data, terms.log_likelihood(params, design), poisson_seen(data), count)
    if data.covariates:  # each animal is then a table of its own
        fields |= dict.fromkeys(["deviance", "deviance_df"], fields["deviance"] * jnp.nan)
    f, shape = as_floats(data.frequencies().f), 2 + ("behaviour" in params) + bool(data.covariates)
    return Assessment(
        **pearson_pooled(f, sum_over_blocks(block, design.animals), shape), **fields, cells="frequencies"
    )


@program()
def _profile(params: Params, data: Histories, level: ArrayLike) -> jax.Array:
    """By Liu, Li and Qin's (2017) empirical likelihood, in which the unseen have covariates of the seen.

    With no covariates, it is the full likelihood of `umle`.
    """
    N, (fitted, raw) = jax.lax.stop_gradient((params["N"], _fitted(params, data)))
    counts, D = raw.animals.counts, raw.animals.counts.sum()
    standard = Standard(*in_standard_units(raw))
    design, fitted = standard.design, standard.standardised(fitted)

    def refit(unseen: jax.Array) -> tuple[jax.Array, jax.Array]:
        thinning = jnp.log(N / (D + unseen))
        start = fitted | {"intercept": fitted["intercept"] + thinning}
        start |= {"behaviour": fitted["behaviour"] - thinning} if "behaviour" in fitted else {}
        flat, unravel = ravel_pytree(start)

        def value(step: jax.Array) -> tuple[jax.Array, jax.Array]:
            moved = unravel(flat + step)
            pi = logits(moved, design.animals, design)[1]
            of_count, log_p_0 = of_who_was_seen(counts, pi, unseen)
            return terms.log_likelihood(moved, design) + of_count, log_p_0

        return value(summit(lambda step: value(step)[0], jnp.zeros_like(flat), D).point.x)

    return limits_by_refitting(refit, D, N, level)
