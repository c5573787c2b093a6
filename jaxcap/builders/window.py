"""A problem weighted by a kernel around one time, and its fits at many."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxcap.builders.prepared import Outcome, PreparedProblem, fit
from jaxcap.core.kernels import KERNELS
from jaxcap.core.numerics.special import ratio
from jaxcap.core.totals import HorvitzThompson

_AT_ONCE = 2**20  # numbers, in the user's largest array at all the times that are fitted together


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _AtOffset:
    fn: Callable[..., Any]
    offset: jax.Array

    def __call__(self, params: Any, data: Any) -> Any:
        return self.fn(params, data, self.offset)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Window:
    time: Any  # each row's
    bandwidth: Any
    occasions: Any  # or None for the times that have a row
    kernel: str = dataclasses.field(metadata={"static": True})

    def weights(self, offset: jax.Array) -> jax.Array:
        return KERNELS[self.kernel](offset / self.bandwidth)

    def _occasions(self, prepared: PreparedProblem) -> tuple[jax.Array, Any]:
        """Their times, and whether each counts."""
        if self.occasions is not None:
            return self.occasions, True
        counts = prepared.problem.weighting.in_data(prepared.problem.data)
        times = jnp.sort(self.time if counts is None else jnp.where(counts > 0, self.time, jnp.inf))
        return times, jnp.append(True, times[1:] > times[:-1]) & jnp.isfinite(times)

    def around(self, prepared: PreparedProblem, t: jax.Array) -> PreparedProblem:
        """The user's functions take the offset as their third argument."""
        offset, size = self.time - t, prepared.size
        weights = self.weights(offset)
        problem = dataclasses.replace(prepared.problem, fn=_AtOffset(prepared.problem.fn, offset))
        if isinstance(size, HorvitzThompson):
            times, counted = self._occasions(prepared)
            share = ratio(weights, jnp.sum(jnp.where(counted, self.weights(times - t), 0)))
            size = dataclasses.replace(size, fn=_AtOffset(size.fn, offset), share=share)  # type: ignore[arg-type]
        return PreparedProblem(problem.weighted(kernel=weights), prepared.init, size)

    def block(self, prepared: PreparedProblem, count: int) -> int:
        """How many of so many times are fitted as one batch. All the batches are of one size."""
        batches = -(-count // max(_AT_ONCE // prepared.largest, 1))
        return -(-count // batches)

    def fits(self, prepared: PreparedProblem, at: jax.Array) -> Outcome:
        size = self.block(prepared, len(at))
        batches = jnp.pad(at, (0, -len(at) % size), mode="edge").reshape(-1, size)
        found = jax.lax.map(jax.vmap(lambda t: fit(self.around(prepared, t))), batches)
        return jax.tree.map(lambda x: x.reshape(batches.size, *x.shape[2:])[: len(at)], found)
