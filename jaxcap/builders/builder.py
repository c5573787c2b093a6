"""What the builders share: from a user's functions, as they are at each call, to an `Estimate`."""

import abc
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.columns import as_pytree
from jaxcap.core.contracts import Checked, HasSeen, is_invalid
from jaxcap.core.errors import OWN_SCHEME, DataError
from jaxcap.core.estimate import Estimate, Likelihood, Params, Resampling, size_status, with_status
from jaxcap.core.problem import Problem, estimate_at_root
from jaxcap.core.repeated import Repeated
from jaxcap.core.size import FromFunction, HorvitzThompson, Size, TheParameterN
from jaxcap.core.solve.batch import Find, Refit, Shortcut
from jaxcap.core.solve.constraints import Fixed, Space
from jaxcap.core.status import Status, first_status
from jaxcap.core.tracing.derivatives import forward_by_reverse, isolate_failure
from jaxcap.core.tracing.programs import Effort, program, with_effort
from jaxcap.core.tracing.settings import is_traced, own_settings
from jaxcap.core.tracing.sharding import on_the_mesh, varying_like
from jaxcap.core.tracing.traced import Current, current, fingerprints, largest_array

Init = Callable[[Any], Params] | Params
OfParams = Callable[[Params, Any], Any]
Units = Callable[[Any], tuple[Any, Any, Any]]

COVARIANCES = ("model", "sandwich")
_SOLVER, _WORK = 128, 4  # about how many numbers the general solver holds, and how many simple fits it costs
_FEW_NUMBERS = 2**14  # fits that hold no more, all together, take less time than optimising their code


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _BothWays:
    """A function that has a derivative rule for reverse mode only."""

    fn: Current

    def __call__(self, *args: Any) -> Any:
        return forward_by_reverse(lambda fn, *args: fn(*args))(self.fn, *args)


def _differentiable(fn: OfParams, params: Params, data: Any) -> Any:
    now = current(fn, params, data)
    return _BothWays(now) if now.fingerprint.has_reverse_rule else now


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PreparedProblem:
    """All that a fit is computed from."""

    problem: Problem
    init: Any  # the start, or a traced function that gives it
    size: Size

    @property
    def space(self) -> Space:
        return _space(self.init, self.problem.data)

    def on(self, given: Any) -> "PreparedProblem":
        """The same for a replicate's data."""
        return dataclasses.replace(self, problem=self.problem.on(*_split(given)))

    def __call__(self, given: Any) -> Estimate:
        """A replicate's fit. A fault is a status, and no error."""
        return _fit(self.on(given)).estimate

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
        return Refit(N, params, seen, inside & ~jnp.array(faults).any())


def _split(given: Any) -> tuple[Any, jax.Array | None]:
    """The data, and in a replicate how many times each row was drawn."""
    return given if isinstance(given, Repeated) else (given, None)


def _types(data: Any) -> Any:
    leaves, structure = jax.tree.flatten(data)
    return structure, [jax.typeof(x) for x in leaves]


def _space(init: Any, data: Any) -> Space:
    return Space(init(data) if callable(init) else init)


def _checked_start(start: Any) -> Any:
    if not all(isinstance(x, float | int) or hasattr(x, "dtype") for x in jax.tree.leaves(start)):
        raise DataError("init(data) must return a dict of numbers or arrays, one for each parameter.")
    return start


def _at_start(init: Any, data: Any) -> Params:
    space = _space(init, data)
    if not space.start.size:
        raise DataError("init(data) gave no parameters to estimate.")
    return space.params(space.start)


@own_settings()
def _is_invalid(data: Any) -> Any:
    return is_invalid(data)


def is_batch(data: Any) -> bool:
    return isinstance(data, Checked) and bool(jax.eval_shape(_is_invalid, data).ndim)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Form:
    """What tracing a fit shows of the user's functions."""

    rows: int | None  # as `Problem.rows`
    can_profile: bool  # whether N is a free parameter, or comes from one chance of being seen


class _Outcome(NamedTuple):
    estimate: Estimate
    faults: dict[str, jax.Array]
    defined: jax.Array  # at the start
    form: Form

    @property
    def status(self) -> jax.Array:
        return self.estimate.status


@program()
def _fit(prepared: PreparedProblem) -> _Outcome:
    def fit() -> _Outcome:
        size, space, data = prepared.size, prepared.space, prepared.problem.data
        start = space.params(space.start)
        space = Space(
            varying_like(space.init, lambda: (start, prepared.problem, prepared.problem.fn(start, data)))
        )
        problem = prepared.problem.prepared(space)
        defined = problem.is_defined(space, space.start)
        estimate = estimate_at_root(problem, space, size)
        excused = (estimate.status == Status.INVALID_DATA) | (estimate.seen <= 0)
        faults = problem.faults() | size.faults(problem, estimate.params)
        faults = {words: holds & ~excused for words, holds in faults.items()}
        status = first_status(*((x, Status.INVALID_DATA) for x in faults.values()), otherwise=estimate.status)
        if isinstance(size, HorvitzThompson):
            can_profile = not jnp.ndim(size.fn(start, data))  # type: ignore[misc]
        else:
            can_profile = isinstance(size.fn, TheParameterN) and not isinstance(space.init["N"], Fixed)
        form = Form(problem.rows(start), can_profile)
        return _Outcome(with_status(estimate, status), faults, defined | excused, form)

    return isolate_failure(fit)


def each_row(rows: int | None, _: Any) -> tuple[Any, Any, Any]:
    """The `Resampling.units` of a function that gives a term for each independent row."""
    if rows is None:
        raise DataError(
            "To bootstrap this estimator, its function must give a term for each row, and not their sum. "
            f"Or {OWN_SCHEME}."
        )
    return np.arange(rows), np.ones(rows), np.ones(rows)


def raise_any_nan(fn: Callable[..., Any], *args: Any) -> None:
    """Under `jax.debug_nans`, run a user's function step by step, so that JAX shows where its NaN arises."""
    if jax.debug_nans.value:
        fn(*jax.tree.map(jnp.asarray, args))


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Builder(abc.ABC):
    """An estimator from a user's functions. They are traced on every call, so it follows any change."""

    fn: OfParams
    init: Init
    size: OfParams | None = None
    detection: OfParams | None = None

    def __post_init__(self) -> None:
        functions = {"The first argument": self.fn, "size": self.size, "detection": self.detection}
        for name, fn in functions.items():
            if not callable(fn) and (fn is not None or name not in ("size", "detection")):
                raise DataError(f"{name} must be a function (params, data); got {fn!r:.60}.")
        if self.size is not None and self.detection is not None:
            raise DataError("Give size= or detection=, not both: each says what N is.")

    def __repr__(self) -> str:
        return f"{getattr(self, '__name__', 'estimator')}({getattr(self.fn, '__name__', '...')})"

    @abc.abstractmethod
    def problem(self, fn: OfParams, data: Any, repeats: jax.Array | None) -> Problem: ...

    def units(self, data: Any, form: Form) -> Units | None:
        """The `Resampling.units`, if a replicate should weight the rows and leave them in place."""
        return partial(each_row, form.rows) if self.detection and not isinstance(data, Checked) else None

    def likelihood(self, prepared: PreparedProblem, form: Form) -> Likelihood:
        return Likelihood()

    def prepare(self, data: Any, repeats: jax.Array | None = None) -> PreparedProblem:
        given = self.init
        init = (
            current(lambda data: _checked_start(given(data)), data)
            if callable(given)
            else _checked_start(given)
        )
        with own_settings():
            start = jax.eval_shape(_at_start, init, data)
        has_n = isinstance(start, dict) and "N" in start
        if self.detection is not None and has_n:
            raise DataError('detection= gives N, so "N" cannot be a parameter too.')
        if self.size is not None and repeats is not None:
            raise DataError(
                "size= cannot see which rows a replicate drew. Use detection=, give N an equation of its "
                f"own, or {OWN_SCHEME}."
            )
        size = Size(TheParameterN() if has_n else None)
        for kind, fn in [(FromFunction, self.size), (HorvitzThompson, self.detection)]:
            size = size if fn is None else kind(_differentiable(fn, start, data))
        return PreparedProblem(self.problem(_differentiable(self.fn, start, data), data, repeats), init, size)

    def prepare_for(self, replicate: Any, original: PreparedProblem) -> PreparedProblem | None:
        """What all replicates of these shapes can share. None if each must be prepared by itself."""
        if _types(replicate) == _types(original.problem.data):
            return original
        return self.prepare(*_split(replicate)).on(None)

    def __call__(self, data: Any) -> Estimate:
        given = on_the_mesh(as_pytree(data))
        data, repeats = _split(given)
        if is_batch(data):
            return jax.vmap(self)(given)
        return self.fitted(self.prepare(data, repeats))

    def fitted(self, prepared: PreparedProblem) -> Estimate:
        with with_effort(prepared.effort()):
            data, outcome = prepared.problem.data, _fit(prepared)
        if not is_traced(outcome):
            self._raise_faults(prepared, outcome)
        estimate, units = outcome.estimate, self.units(data, outcome.form)
        has_unseen = self.detection or (estimate.sized and isinstance(data, HasSeen) and units is None)
        # Second derivatives hold a copy of the function's largest array for each parameter.
        largest, count = prepared.largest, len(estimate.cov)
        return dataclasses.replace(
            estimate,
            scheme="augmented" if has_unseen else "conditional",
            resampling=Resampling(
                numbers=(largest + 2 * count) * (count + 1) + _SOLVER, work=_WORK, units=units
            ),
            likelihood=self.likelihood(prepared, outcome.form),
        )

    def _raise_faults(self, prepared: PreparedProblem, outcome: _Outcome) -> None:
        problem, defined = prepared.problem, np.asarray(outcome.defined)
        if jax.debug_nans.value and np.asarray(outcome.status) > Status.BELOW_SEEN:
            point = outcome.estimate.solver.point if defined else _at_start(prepared.init, problem.data)  # type: ignore[union-attr]
            for fn in filter(None, [self.fn, self.size, self.detection]):
                raise_any_nan(lambda x, data, fn=fn: jax.vjp(lambda x: fn(x, data), x), point, problem.data)
        if not defined:
            with own_settings():
                start = _at_start(prepared.init, problem.data)
            start = jax.tree.map(lambda x: np.asarray(x, float).round(6).tolist(), start)
            raise DataError(
                f"{problem.call} is not {problem.domain} at the start that init gave: {str(start)[:300]}. "
                "Start inside the model's domain, and check the data for missing values."
            )
        for words, holds in outcome.faults.items():
            if np.asarray(holds):
                raise DataError(words)
