"""A user's functions and data as one pytree, and the compiled fit that takes it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.contracts import is_invalid
from jaxcap.core.estimate import Estimate, size_status, with_status
from jaxcap.core.numerics import loops
from jaxcap.core.problem import Problem, estimate_at_root
from jaxcap.core.repeated import Repeated
from jaxcap.core.size import Size
from jaxcap.core.solve.batch import Find, Refit, Shortcut
from jaxcap.core.solve.constraints import Space
from jaxcap.core.status import Status, first_status
from jaxcap.core.tracing.derivatives import isolate_failure
from jaxcap.core.tracing.devices import default_device
from jaxcap.core.tracing.programs import Effort, is_outermost, program, with_effort
from jaxcap.core.tracing.settings import is_stepping
from jaxcap.core.tracing.sharding import has_mesh, varying_like
from jaxcap.core.tracing.traced import fingerprints, largest_array

_FEW_NUMBERS = 2**14  # fits that hold no more, all together, take less time than optimising their code
SLOTS, _SMALL = 64, 256  # so many data sets of up to so many numbers go through the fit's program in one call


def space_of(init: Any, data: Any) -> Space:
    """`init` is the start, or a `Start`."""
    return Space(init.fn(data) if isinstance(init, Start) else init)


class Start(NamedTuple):
    """A traced function that gives it."""

    fn: Any


class Outcome(NamedTuple):
    estimate: Estimate
    faults: dict[str, jax.Array]  # what to tell the user, and whether it holds
    defined: jax.Array  # at the start

    @property
    def status(self) -> jax.Array:
        return self.estimate.status


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PreparedProblem:
    """All that a fit is computed from."""

    problem: Problem
    init: Any
    size: Size

    @property
    def space(self) -> Space:
        return space_of(self.init, self.problem.data)

    def on(self, given: Any) -> "PreparedProblem":
        """The same for a replicate's data."""
        return dataclasses.replace(self, problem=self.problem.on(Repeated.of(given)))

    def __call__(self, given: Any) -> Estimate:
        """A replicate's fit. A fault is a status, and no error."""
        return fit(self.on(given)).estimate

    @property
    def largest(self) -> int:
        """How many numbers the data hold, or the largest array that the user's functions make."""
        return max(largest_array(self), sum(map(np.size, jax.tree.leaves(self.problem.data))))

    def effort(self, fits: float = 1) -> Effort:
        """How hard to optimise the code for so many fits. The user waits for it after every edit."""
        numbers = self.largest
        if fits * numbers <= _FEW_NUMBERS and not any(x.has_loops for x in fingerprints(self)):
            return "none"
        return "less" if numbers <= _FEW_NUMBERS else "full"

    @property
    def takes_turns(self) -> bool:
        """Whether it is fitted by `in_turn`, so that the data and their stragglers share one program."""
        is_plain = is_outermost() and not (is_stepping() or has_mesh()) and default_device().platform == "cpu"
        return is_plain and self.largest <= _SMALL

    def in_turn(self, datasets: Any, count: int) -> tuple[Outcome, Any]:
        """The first `count` of `SLOTS` data sets: the last one's outcome, and each one's `_kept`."""
        with with_effort(self.effort()):
            return _fit_in_turn(self.on(None), Repeated.of(datasets), np.int32(count))

    def solved(self) -> Outcome:
        if self.takes_turns:
            weighting = self.problem.weighting
            given = Repeated(self.problem.data, weighting.repeats, weighting.surplus)
            if weighting.original is None:
                return self.in_turn(
                    jax.tree.map(lambda x: np.repeat(np.asarray(x)[None], SLOTS, 0), given), 1
                )[0]
        with with_effort(self.effort()):
            return fit(self)

    def near(self, x: jax.Array) -> Shortcut:
        """From these free numbers."""
        return _Near(self, x)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Near:
    """A builder's shortcut."""

    prepared: PreparedProblem
    start: jax.Array

    def __call__(self, given: Any, find: Find) -> Refit:
        prepared = self.prepared.on(given)
        space, size = prepared.space, prepared.size
        problem, x = prepared.problem.near(space, self.start, find)
        params = space.params(x)
        seen = size.seen(problem, params).astype(x.dtype)
        N = jnp.full_like(seen, jnp.nan) if size.fn is None else size.value(problem, params)
        faults = [
            *(problem.faults() | size.faults(problem, params)).values(),
            is_invalid(problem.data),
            seen <= 0,
        ]
        faults += [] if size.fn is None else [size_status(N, seen) != Status.OK]
        inside = jnp.isfinite(x).all() & space.is_clear_of_limits(x)
        return Refit(N, size.with_totals(problem, params), seen, inside & ~jnp.array(faults).any())


@program()
def fit(prepared: PreparedProblem) -> Outcome:
    def outcome() -> Outcome:
        size, space, data = prepared.size, prepared.space, prepared.problem.data
        start = space.params(space.start)
        space = Space(
            varying_like(space.init, lambda: (start, prepared.problem, prepared.problem.fn(start, data)))
        )
        problem = prepared.problem.prepared(space)
        defined = problem.is_defined(space, space.start)
        estimate = estimate_at_root(problem, space, size, is_users=True)
        excused = (estimate.status == Status.INVALID_DATA) | (estimate.seen == 0)
        faults = problem.faults() | size.faults(problem, size.without_totals(estimate.params))
        faults = {words: holds & ~excused for words, holds in faults.items()}
        status = first_status(*((x, Status.INVALID_DATA) for x in faults.values()), otherwise=estimate.status)
        return Outcome(with_status(estimate, status), faults, defined | excused)

    return isolate_failure(outcome)


def _kept(estimate: Estimate) -> Estimate:
    """What a bootstrap needs of it."""
    return dataclasses.replace(estimate, se=None, cov=None, overall=None, solver=None, correlation=None)  # type: ignore[arg-type]


@program()
def _fit_in_turn(prepared: PreparedProblem, datasets: Repeated, count: jax.Array) -> tuple[Outcome, Any]:
    def outcome(i: Any) -> Outcome:
        return fit(prepared.on(jax.tree.map(lambda x: x[i], datasets)))

    def advance(i: jax.Array, state: tuple[Outcome, Any]) -> tuple[Outcome, Any]:
        return (last := outcome(i)), jax.tree.map(
            lambda each, x: each.at[i].set(x), state[1], _kept(last.estimate)
        )

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(outcome, count))
    every = jax.tree.map(lambda x: jnp.zeros((SLOTS, *x.shape), x.dtype), _kept(blank.estimate))
    return loops.fori_loop(jnp.int32(0), count, advance, (blank, every))
