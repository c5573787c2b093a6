"""What every estimator returns."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.core.programs import program
from jaxcap.core.special import safe_sqrt
from jaxcap.core.status import Status, first_status, has_value, is_ok

Params = dict[str, Any]


class Likelihood(Protocol):
    """What resampling and `assess` need from a model. It is static data, so must be hashable."""

    def expected(self, params: Params, data: Any) -> jax.Array:
        """The expected count in each of the data's cells."""

    def profile_interval(self, params: Params, data: Any, level: ArrayLike) -> jax.Array:
        """The lower and upper profile-likelihood limits of N."""

    def assess(self, params: Params, data: Any, maximises: str | None) -> Any:
        """The `Assessment` of an estimate with that `Estimate._maximises`."""


@dataclasses.dataclass(frozen=True)
class Resampling:
    """What the bootstrap needs to know of an estimator. Static."""

    sized: bool = True  # whether it has an N at all
    numbers: int = 0  # about how many one fit holds in memory, if that is more than its data
    work: int = 1  # about how many simple fits one costs. Small chunks keep a slow one from holding up many
    # For one that takes `Repeated` data: each row's unit, what a row counts for, and each unit's weight.
    units: Callable[[Any], tuple[jax.Array, jax.Array, jax.Array]] | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Estimate:
    """An estimate of population size, as a pytree.

    Attributes:
        N: The size. NaN when the status says that there is none, or the estimator has no N.
        se: Its asymptotic standard error. NaN where theory gives none.
        params: The model's parameters, by name.
        cov: Their covariance matrix, in the order of `jax.tree.leaves(params)`: sorted by name.
        seen: The number of animals seen.
        status: A `Status`, as an integer array.
        time: For an open population, the times. `N`, `se`, `status`, each parameter and `cov` then have
            an entry for each. Otherwise None.
        scheme: The default bootstrap scheme. Static.
    """

    N: jax.Array
    se: jax.Array
    params: Params
    cov: jax.Array
    seen: jax.Array
    status: jax.Array
    time: jax.Array | None = None
    scheme: str = dataclasses.field(default="augmented", metadata={"static": True})
    _likelihood: Likelihood | None = dataclasses.field(default=None, repr=False, metadata={"static": True})
    # Which likelihood the estimate is the maximum of, if any: "full", or "conditional" on the animals seen.
    _maximises: str | None = dataclasses.field(default=None, repr=False, metadata={"static": True})
    _resampling: Resampling = dataclasses.field(default=Resampling(), repr=False, metadata={"static": True})

    @property
    def params_se(self) -> Params:
        """The asymptotic standard error of each parameter, in the shape of `params`."""
        return _errors(self)

    @property
    def ok(self) -> jax.Array:
        """Whether the status is `OK` or `BOUNDARY`."""
        return is_ok(self.status)


Estimator = Callable[..., Estimate]


@program()
def _errors(estimate: Estimate) -> Params:
    errors = safe_sqrt(jnp.diagonal(estimate.cov, axis1=-2, axis2=-1))
    leaves, structure = jax.tree.flatten(estimate.params)
    ends = np.cumsum([math.prod(leaf.shape[estimate.status.ndim :]) for leaf in leaves], dtype=int)
    parts = jnp.split(errors, ends[:-1], axis=-1)
    return jax.tree.unflatten(
        structure, [x.reshape(leaf.shape) for x, leaf in zip(parts, leaves, strict=True)]
    )


def with_status(estimate: Estimate, status: jax.Array) -> Estimate:
    """Set the status, and blank the numbers if it is a failure.

    Over time, the other parameters can be known where N is not, so only invalid data blank them.
    """

    def blank(keep: jax.Array, tree: Any) -> Any:
        return jax.tree.map(
            lambda x: jnp.where(keep.reshape(keep.shape + (1,) * (x.ndim - keep.ndim)), x, jnp.nan), tree
        )

    blanked = blank(
        has_value(status), {name: getattr(estimate, name) for name in ("N", "se", "params", "cov")}
    )
    if estimate.time is not None:
        blanked["params"] = blank(status != Status.INVALID_DATA, estimate.params) | {"N": blanked["N"]}
    return dataclasses.replace(estimate, status=status, **blanked)


def size_status(N: jax.Array, seen: jax.Array) -> jax.Array:
    """Where a formula's N stands against the number seen, allowing for rounding."""
    slack = 16 * jnp.finfo(N.dtype).eps * seen
    return first_status(
        (~jnp.isfinite(N), Status.UNBOUNDED),
        (seen - slack > N, Status.BELOW_SEEN),
        (seen + slack >= N, Status.BOUNDARY),
    )
