"""What every estimator returns."""

import dataclasses
import enum
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.core.contracts import Checked, HasSeen
from jaxcap.core.errors import DataError
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.special import safe_sqrt
from jaxcap.core.report import SolverReport
from jaxcap.core.solve.batch import Find, Refit
from jaxcap.core.status import Status, first_status, has_value, is_ok
from jaxcap.core.tracing.programs import program
from jaxcap.core.tracing.settings import is_traced

Params = dict[str, Any]


Extent = Literal["none", "one", "time", "site"]


class Maximises(enum.IntEnum):
    """Which of its model's likelihoods an estimate is the maximum of."""

    NONE = 0
    FULL = 1
    CONDITIONAL = 2  # on the animals seen


@dataclasses.dataclass(frozen=True)  # an `Estimate` holds one as static data
class Likelihood:
    """What a model offers beyond its estimate. Each part is optional: a model overrides those that it has."""

    def profile_interval(self, params: Params, data: Any, level: ArrayLike) -> jax.Array:
        """The lower and upper profile-likelihood limits of N."""
        raise DataError(
            "A profile interval needs an estimator with a likelihood, and N among its parameters."
        )

    def profile_of(self, estimate: "Estimate", data: Any, level: ArrayLike) -> jax.Array:
        """The same for an estimate. They are NaN if it is not of these data."""
        if not self.has_profile or (is_traced((estimate.seen, data)) and isinstance(data, Checked)):
            limits = self.profile_interval(estimate.params, data, level)
            return jnp.where(estimate.is_of(data), limits, jnp.nan)
        if not estimate.is_of(data):
            return jnp.full(2, jnp.nan, estimate.N.dtype)
        return self.profile_interval(estimate.params, data, level)

    @property
    def aic_group(self) -> str | None:
        """AIC compares only fits of the same group. This is for a model with no assessment."""
        return None

    @property
    def formulas(self) -> dict[str, str]:
        """For a model that has them, by what each is of."""
        return {}

    def defined(self, s: int) -> dict[str, np.ndarray]:
        """For such a model, at which of s times it has each of its `params`."""
        return {}

    def assess(self, params: Params, data: Any, maximises: Any) -> Any:
        """The `Assessment` of an estimate with that `Estimate.maximises`."""
        raise DataError("assess needs the Estimate of a method with a likelihood, such as cmle or umle.")

    def expected(self, params: Params, data: Any) -> jax.Array:
        """The expected count in each of the data's cells, from which the scheme "model" draws."""
        raise DataError(
            'The scheme "model" is not offered for this method: it needs a likelihood to draw from. '
            'Use "augmented".'
        )

    def recapture_chance(self, params: Params, data: Any) -> jax.Array | None:
        """For that scheme, a marked animal's chance on each occasion. None leaves it as observed."""
        return None

    def refit_near(self, params: Params, data: Any, find: Find) -> Refit:
        """A replicate's fit, from the `params` of the original data. See `core.solve.batch`.

        A model that has this must be a pytree.
        """
        raise NotImplementedError

    @property
    def has_shortcut(self) -> bool:
        return type(self).refit_near is not Likelihood.refit_near

    @property
    def has_profile(self) -> bool:
        own = type(self)
        return (own.profile_interval, own.profile_of) != (Likelihood.profile_interval, Likelihood.profile_of)

    @property
    def has_assessment(self) -> bool:
        return type(self).assess is not Likelihood.assess


@dataclasses.dataclass(frozen=True)
class Resampling:
    """What the bootstrap needs to know of an estimator. Static.

    What no compiled code reads is not compared, so that two estimates can be the branches of a `lax.cond`.
    """

    log_scale: bool | None = None  # whether its intervals go by log N, not the unseen. By default, over time
    held: tuple[str, ...] = ()  # the parameters that were chosen from the data, and that replicates must keep
    # The parameters whose Wald limits go by the "logit" or the "log". A group's name may follow in brackets.
    links: tuple[tuple[str, str], ...] = ()
    # Two parameters that are other estimates of N. The lower limit takes in the first's, and the upper the
    # second's.
    ends: tuple[str, ...] = ()
    # About how many one fit holds in memory, if that is more than its data.
    numbers: int = dataclasses.field(default=0, compare=False)
    # About how many simple fits one costs. Small chunks keep a slow one from holding up many.
    work: int = dataclasses.field(default=1, compare=False)
    # For one that takes `Repeated` data: each row's unit, what a row counts for, and each unit's weight.
    units: Callable[[Any], tuple[Any, Any, Any]] | None = dataclasses.field(default=None, compare=False)

    # Whether its N is a total over rows that a draw of those cannot stand for. See `Repeated.surplus`.
    totals: bool = False
    whole: bool = True  # whether N counts animals, and is no sum of their amounts

    def __reduce__(self) -> tuple[Any, ...]:  # `units` holds the user's functions, which may be lambdas
        return Resampling, dataclasses.astuple(dataclasses.replace(self, units=None))

    def link_of(self, name: str) -> str | None:
        return dict(self.links).get(name.partition("[")[0])


class Sitewise(NamedTuple):
    """What one model of many sites declares, for their totals, their limits and their bootstrap."""

    own: Any  # the variance of each N if the parameters were known
    slopes: Any  # each N's in the parameters
    cov: Any  # of the parameters
    log_missed: Any  # the log chance of going unseen. It limits an N that is the number seen
    logits: Any  # of each pass's chance, at a site effect of 0
    sigma: Any

    def variance_of(self, weights: Any, add_up: Callable[[Any], Any]) -> Any:
        """Of weighted totals of N. `add_up` turns a row for each site into a row for each total."""
        slopes = add_up(weights[:, None] * self.slopes)
        return add_up(weights**2 * self.own) + ((slopes @ self.cov) * slopes).sum(axis=1)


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
        site: In the same way, the numbers of the sites, for one model of many. Otherwise None.
        overall: The figures of the fit as a whole, by name, such as `loglik`, `parameters` and `aic`.
            None for a method that has none.
        solver: For an estimator from a builder, a `SolverReport` of how the search ended. Otherwise None.
        scheme: The default bootstrap scheme. Static.
    """

    N: jax.Array
    se: jax.Array
    params: Params
    cov: jax.Array
    seen: jax.Array
    status: jax.Array
    time: jax.Array | None = None
    site: jax.Array | None = None
    overall: dict[str, Any] | None = None
    solver: SolverReport | None = dataclasses.field(default=None, repr=False)
    scheme: str = dataclasses.field(default="augmented", metadata={"static": True})
    # The rest are what a model declares to the bootstrap and to `fit`. `sized` is whether it has an N at all.
    sized: bool = dataclasses.field(default=True, repr=False, metadata={"static": True})
    likelihood: Likelihood = dataclasses.field(default=Likelihood(), repr=False, metadata={"static": True})
    maximises: Any = dataclasses.field(default=None, repr=False)  # a `Maximises`, if it can be assessed
    resampling: Resampling = dataclasses.field(default=Resampling(), repr=False, metadata={"static": True})
    # For N and each group's N, by name: the number caught at each time, which its limits keep over.
    caught: dict[str, Any] | None = dataclasses.field(default=None, repr=False)
    near: Any = dataclasses.field(default=None, repr=False)  # what `refit_near` takes, if not `params`
    correlation: Any = dataclasses.field(default=None, repr=False)  # of a cluster's animals, in being seen
    sitewise: Sitewise | None = dataclasses.field(default=None, repr=False)
    predictor: Any = dataclasses.field(default=None, repr=False)  # a survival model's rates, for any animal

    @property
    def extent(self) -> Extent:
        """What `N` holds: `"none"`, `"one"`, or an entry for each `"time"` or each `"site"`."""
        if self.is_vector:
            return "site" if self.time is None else "time"
        return "one" if self.sized else "none"

    @property
    def is_vector(self) -> bool:
        return self.time is not None or self.site is not None

    def is_of(self, data: Any) -> Any:
        """False if a user's function has handed one of jaxcap's estimators other data than these."""
        if not isinstance(data, Checked) or not isinstance(data, HasSeen):
            return False
        seen = self.seen if is_traced(self.seen) else np.asarray(self.seen)
        whole = (data if is_traced(data) else jax.device_get(data)).seen
        return abs(seen - whole) <= 1e-5 * whole

    @property
    def on_log_scale(self) -> bool:
        return self.extent == "time" if self.resampling.log_scale is None else self.resampling.log_scale

    @property
    def params_se(self) -> Params:
        """The asymptotic standard error of each parameter, in the shape of `params`."""
        return _errors(self.params, self.cov, self.status.ndim)

    @property
    def is_fitted(self) -> Any:
        """Whether one data set gave any estimate. Along time, a model may give rates and no N."""
        status, loglik = self.status, (self.overall or {}).get("loglik", np.nan) if self.is_vector else np.nan
        status, loglik = (status, loglik) if is_traced((status, loglik)) else jax.device_get((status, loglik))
        return has_value(status).any() | np.any(loglik == loglik)

    @property
    def ok(self) -> jax.Array:
        """Whether the status is `OK` or `BOUNDARY`."""
        return is_ok(self.status)


Estimator = Callable[..., Estimate]


@program("leading")
def _errors(params: Params, cov: jax.Array, leading: int) -> Params:
    errors = safe_sqrt(jnp.diagonal(cov, axis1=-2, axis2=-1))
    leaves, structure = jax.tree.flatten(params)
    ends = np.cumsum([math.prod(leaf.shape[leading:]) for leaf in leaves], dtype=int)
    parts = jnp.split(errors, ends[:-1], axis=-1)
    return jax.tree.unflatten(
        structure, [x.reshape(leaf.shape) for x, leaf in zip(parts, leaves, strict=True)]
    )


def with_status(estimate: Estimate, status: jax.Array) -> Estimate:
    """Set the status, and blank the numbers if it is a failure.

    Along time or site, the other parameters can be known where N is not, so only invalid data blank them.
    """

    def blank(keep: jax.Array, tree: Any) -> Any:
        return jax.tree.map(
            lambda x: jnp.where(keep.reshape(keep.shape + (1,) * (x.ndim - keep.ndim)), x, jnp.nan), tree
        )

    found = has_value(status)
    known = status != Status.INVALID_DATA if estimate.is_vector else found
    blanked = blank(found, {"N": estimate.N, "se": estimate.se})
    blanked |= blank(known, {"params": estimate.params, "cov": estimate.cov})
    if estimate.is_vector:  # N is the first parameter
        blanked["params"]["N"] = blanked["N"]
        blanked["cov"] = blanked["cov"].at[..., 0, 0].set(blank(found, estimate.cov[..., 0, 0]))
    overall = blank(found.any(), estimate.overall)
    if estimate.likelihood.has_assessment:
        blanked["maximises"] = jnp.int32(0 if estimate.maximises is None else estimate.maximises)
    return dataclasses.replace(estimate, status=status, overall=overall, **blanked)


def size_status(N: jax.Array, seen: jax.Array) -> jax.Array:
    """Where a formula's N stands against the number seen, allowing for rounding."""
    slack = tolerance.rounding(N) * seen
    return first_status(
        (~jnp.isfinite(N), Status.UNBOUNDED),
        (seen - slack > N, Status.BELOW_SEEN),
        (seen + slack >= N, Status.BOUNDARY),
    )
