"""Fit, bootstrap and interval: the steps that `fit`, many sites and a study all take."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcap.core import limits
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimate, Estimator
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data.base import check_level
from jaxcap.resampling import intervals
from jaxcap.resampling.bootstrap import Bootstrap, bootstrap_of, check_resampling
from jaxcap.resampling.chunks import MEMORY, Layout
from jaxcap.resampling.replicates import Sampler, Scheme
from jaxcap.resampling.shortcuts import Fitted


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Settings:
    """How to measure uncertainty, as a pytree. Another level or limit compiles nothing new."""

    level: Any
    drop_above: Any  # infinite to drop none
    # The user's scheme, if it is a function. It must be traced afresh, so no program takes one.
    sampler: Sampler | None = dataclasses.field(metadata={"static": True})
    replicates: int = dataclasses.field(metadata={"static": True})
    interval: str = dataclasses.field(metadata={"static": True})
    scheme: str | None = dataclasses.field(metadata={"static": True})
    memory: int = dataclasses.field(default=MEMORY, metadata={"static": True})
    wide: bool = dataclasses.field(default=False, metadata={"static": True})  # as `Layout.wide`

    @classmethod
    def checked(
        cls, replicates: Any, level: Any, interval: str, scheme: Scheme | None, drop_above: Any
    ) -> "Settings":
        check_resampling(replicates, scheme, drop_above, fewest=0)
        check_level(level)
        check_choice("interval", interval, intervals.INTERVALS)
        if interval in ("percentile", "simultaneous") and not replicates:
            raise DataError(f"A {interval} interval needs the bootstrap, but no replicates were asked for.")
        sampler, name = (scheme, None) if callable(scheme) else (None, scheme)
        limit = np.inf if drop_above is None else drop_above * 1.0
        return cls(level * 1.0, limit, sampler, int(replicates), interval, name)

    def on_default_device(self) -> "Settings":
        layout = Layout.of(None, MEMORY)
        return dataclasses.replace(self, memory=layout.memory, wide=layout.wide)

    @property
    def layout(self) -> Layout:
        """Of each bootstrap."""
        return Layout((), self.memory, self.wide)

    def numbers_each(self, of_one_fit: int) -> int:
        """How many numbers a member of `for_each` holds. On a CPU the bootstraps take turns."""
        return of_one_fit * (1 + self.replicates * self.wide)


class Measured(NamedTuple):
    estimate: Estimate
    boot: Bootstrap | None
    se: Any  # the bootstrap's if one ran, or else by formula
    ci: Any


def _check_room(estimate: Estimate, replicates: int) -> None:
    each = sum(np.size(x) for x in jax.tree.leaves((estimate.N, estimate.params)))
    if replicates * each > limits.KEPT_NUMBERS:
        raise DataError(
            f"{replicates:,} replicates of this method's {each:,} numbers would pass the limit of "
            f"{limits.KEPT_NUMBERS:,}. Ask for {limits.KEPT_NUMBERS // each:,} or fewer."
        )


def measure(estimator: Estimator, settings: Settings, data: Any, key: jax.Array) -> Measured:
    """One data set's estimate, error and interval. It can be traced. A profile that it lacks gives NaN."""
    fitted, boot = Fitted.of(estimator, data), None
    estimate = fitted.estimate
    _check_room(estimate, settings.replicates)
    if settings.replicates and (is_traced(estimate) or estimate.is_fitted):
        rules = settings.sampler or settings.scheme, settings.drop_above, settings.layout
        boot = bootstrap_of(fitted, key, settings.replicates, *rules)
    se, kind = boot.se if boot else estimate.se, (settings.interval, settings.level)
    if settings.interval == "profile" and not estimate.likelihood.has_profile and not estimate.is_vector:
        return Measured(estimate, boot, se, np.full(2, np.nan))
    ci = intervals.by_bootstrap(*kind, boot, data) if boot else intervals.limits(*kind, estimate, data, se)
    return Measured(estimate, boot, se, ci)


def for_each(fn: Callable[[Any], Any], batch: Any, settings: Settings) -> Any:
    """`fn`, which calls `measure`, for each member of a traced batch."""
    # For a CPU a bootstrap is batch enough, and under `vmap` its sampler would take every branch.
    return jax.lax.map(fn, batch) if settings.replicates and not settings.wide else jax.vmap(fn)(batch)
