"""The fit of a likelihood of capture histories, on the scale that Rcapture uses.

That of the animals seen counts their number as Poisson, with N as a parameter. So its AIC is that of a
log-linear model, and every such likelihood of the same histories compares with every other.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from jaxcap.core.assessment import Assessment
from jaxcap.core.estimate import Maximises
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.special import count_log, log_factorial_excess
from jaxcap.data import Frequencies, Histories

_KINDS = {"full": "all the animals' {}", "conditional": "the {} of the animals seen"}
OF_THE_SEEN = {_KINDS["conditional"].format(cells) for cells in ("frequencies", "histories")}


def table_of(data: Any) -> tuple[jax.Array, float] | None:
    """The count of each distinct history or of each frequency, and how many cells there could be."""
    if isinstance(data, Histories):
        counts = data.without_covariates.replace(lost=None).merged().counts
        return as_floats(counts), 2.0 ** min(data.occasions, 1000) - 1
    return (as_floats(data.f), len(data.f)) if isinstance(data, Frequencies) else None


def likelihood_fields(
    data: Any, given_seen: jax.Array, of_seen: jax.Array, parameters: Any
) -> dict[str, Any]:
    """The fields of an `Assessment` that come from a likelihood.

    Args:
        data: Histories or frequencies; or counts by occasion, which give no deviance and no constant.
        given_seen: The sum of the log chances of each animal's cell, given that it was seen.
        of_seen: The log chance of the number seen.
        parameters: How many there are, with N.
    """
    D, nan = as_floats(data.seen), jnp.full_like(given_seen, jnp.nan)
    fields = {"parameters": jnp.asarray(parameters, D.dtype), "deviance": nan, "deviance_df": nan}
    if (table := table_of(data)) is None:
        return fields | {"log_likelihood": given_seen + of_seen}
    counts, cells = table
    deviance = 2 * (count_log(counts, counts / D).sum() - given_seen)
    orders = log_factorial_excess(D) - log_factorial_excess(counts).sum()
    df = cells - fields["parameters"]
    return fields | {
        "deviance": deviance,
        "deviance_df": df,
        "log_likelihood": of_seen + orders - deviance / 2,
    }


def poisson_seen(data: Any) -> jax.Array:
    """The log chance of the number seen, if that is its Poisson mean."""
    return -log_factorial_excess(as_floats(data.seen))


def with_likelihood_kind(assessment: Assessment, data: Any, maximises: Any) -> Assessment:
    value = jnp.where(maximises == int(Maximises.NONE), jnp.nan, assessment.log_likelihood)
    names = {
        kind: x.format("frequencies" if isinstance(data, Frequencies) else "histories")
        for kind, x in _KINDS.items()
    }
    return dataclasses.replace(assessment, log_likelihood=value).of_likelihood(maximises, **names)
