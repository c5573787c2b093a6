"""The facts that a search reports, and the one function that turns facts into a `Status`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.status import Status, first_status


def classify(
    *,
    invalid: Any = False,
    uninformative: Any = False,
    ran_away: Any = False,
    converged: Any = True,
    on_ridge: Any = False,
    at_limit: Any = False,
    otherwise: Any = Status.OK,
) -> jax.Array:
    """The status of a fit, or of each value of one. An earlier fact outranks a later.

    Args:
        invalid: The data are not counts.
        uninformative: No search could fix the value from data like these.
        ran_away: The fit improves as the value grows without end.
        converged: The search came to rest, at a point or on a ridge.
        on_ridge: The value can move and fit as well.
        at_limit: The value, or another parameter, is held at a limit of its range.
        otherwise: The status if nothing else holds, or if it is worse than being at a limit.
    """
    return first_status(
        (invalid, Status.INVALID_DATA),
        (uninformative, Status.NOT_IDENTIFIABLE),
        (ran_away, Status.UNBOUNDED),
        (jnp.logical_not(converged), Status.NOT_CONVERGED),
        (on_ridge, Status.NOT_IDENTIFIABLE),
        (at_limit & (otherwise == Status.OK), Status.BOUNDARY),
        otherwise=otherwise,
    )


class SearchResult(NamedTuple):
    """How a search ended. Each vector has an entry for each free number."""

    x: jax.Array
    converged: jax.Array  # at a point, or on a ridge
    steps: jax.Array
    side: jax.Array  # -1 if it is held at its lower limit, 1 at its upper, and else 0
    ran_away: jax.Array
    ridge: jax.Array
    blind: jax.Array  # the equations have no slope in it

    @property
    def held(self) -> jax.Array:
        return self.side != 0

    @property
    def found(self) -> jax.Array:
        """Whether `x` is an estimate."""
        return self.converged & ~self.ran_away.any() & ~self.ridge.any()

    @property
    def status(self) -> jax.Array:
        return classify(
            ran_away=self.ran_away.any(),
            converged=self.converged,
            on_ridge=self.ridge.any(),
            at_limit=self.held.any(),
        )
