"""What the builders share: from a user's functions, as they are at each call, to an `Estimate`."""

import abc
import dataclasses
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.builders import meaning
from jaxcap.builders.padded import padded
from jaxcap.builders.prepared import Outcome, PreparedProblem, Start, space_of
from jaxcap.builders.start import as_given, as_start, is_module
from jaxcap.core.columns import as_pytree, numbered
from jaxcap.core.contracts import Checked, HasSeen, cell_counts_of, is_invalid, row_counts_of
from jaxcap.core.errors import OWN_SCHEME, DataError
from jaxcap.core.estimate import Estimate, Likelihood, Params, Resampling
from jaxcap.core.problem import Problem
from jaxcap.core.repeated import Repeated
from jaxcap.core.size import OfCounts, Size, TheParameterN
from jaxcap.core.status import Status
from jaxcap.core.totals import HorvitzThompson
from jaxcap.core.tracing.derivatives import forward_by_reverse
from jaxcap.core.tracing.precision import in_double
from jaxcap.core.tracing.programs import running_with
from jaxcap.core.tracing.settings import is_traced, own_settings
from jaxcap.core.tracing.sharding import on_the_mesh
from jaxcap.core.tracing.traced import Current, Traced, current, trace
from jaxcap.core.weighting import Weighting, check_column

Init = Any  # the parameters, or a function of the data that gives them
OfParams = Callable[[Params, Any], Any]
Column = Callable[[Any], ArrayLike] | ArrayLike | None
Amount = Column | dict[str, Column]
Units = Callable[[Any], tuple[Any, Any, Any]]

COVARIANCES = ("model", "sandwich")
_SOLVER, _WORK = 128, 4  # about how many numbers the general solver holds, and how many simple fits it costs


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _BothWays:
    """A function that has a derivative rule for reverse mode only."""

    fn: Current

    def __call__(self, *args: Any) -> Any:
        return forward_by_reverse(lambda fn, *args: fn(*args))(self.fn, *args)


def differentiable(fn: Callable[..., Any], *args: Any) -> Any:
    """A user's function of the parameters and more, as it is now."""
    now = current(lambda params, *rest: fn(as_given(params), *rest), *args)
    return _BothWays(now) if now.fingerprint.has_reverse_rule else now


def _as_traced(fn: Any, *args: Any) -> Traced:
    fn = fn.fn if isinstance(fn, _BothWays) else fn
    return fn if isinstance(fn, Traced) else trace(fn, *args)


def shapes_of(fn: Any, *args: Any) -> Any:
    return _as_traced(fn, *args).result_shapes


def takes(fn: Callable[..., Any], count: int) -> bool:
    """Whether it needs so many arguments, or more."""
    try:
        inspect.signature(fn).bind(*range(count - 1))
    except TypeError:
        return True
    except ValueError:  # it has no signature
        pass
    return False


def column_now(source: Any, data: Any) -> Any:
    """An array, or a traced function of the data."""
    if source is None or callable(source):
        return source and current(lambda data: jnp.asarray(source(data)), data)
    source = as_pytree(source)
    return np.asarray(source) if isinstance(source, list | tuple) and not is_traced(source) else source


def _shape(column: Any, data: Any) -> tuple[int, ...]:
    return shapes_of(column, data).shape if callable(column) else jnp.shape(column)


def _types(data: Any) -> Any:
    leaves, structure = jax.tree.flatten(data)
    return structure, [jax.typeof(x) for x in leaves]


def _at_start(init: Any, data: Any) -> tuple[Params, jax.Array]:
    space = space_of(init, data)
    if not space.start.size:
        raise DataError("init(data) gave no parameters to estimate.")
    return space.params(space.start), space.start


def start_of(init: Any, data: Any) -> tuple[Params, int]:
    """The shapes of the parameters, and how many numbers are free."""
    with own_settings(), running_with(None):
        params, free = jax.eval_shape(_at_start, init, data)
    return params, free.size


@own_settings()
def _is_invalid(data: Any) -> Any:
    return is_invalid(data)


def is_batch(data: Any) -> bool:
    return isinstance(data, Checked) and bool(jax.eval_shape(_is_invalid, data).ndim)


def raise_any_nan(fn: Callable[..., Any], *args: Any) -> None:
    """Under `jax.debug_nans`, run a user's function step by step, so that JAX shows where its NaN arises."""
    if jax.debug_nans.value:
        fn(*jax.tree.map(jnp.asarray, args))


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Builder(abc.ABC):
    """An estimator from a user's functions. They are traced on every call, so it follows any change."""

    fn: Callable[..., Any]
    init: Init
    size: OfParams | None = None
    detection: Callable[..., Any] | None = None
    amount: Amount = None
    weights: Column = None
    counts: Column | bool = None
    clusters: Column = None
    fixed_rows: bool = False
    robust: bool = True  # whether its covariance is a sandwich

    call: ClassVar[str]  # how messages name the function
    weighs_rows: ClassVar[bool] = True  # whether a row of `Histories` or `Frequencies` gets its count
    has_shortcut: ClassVar[bool] = True

    def __post_init__(self) -> None:
        functions = {"The first argument": self.fn, "size": self.size, "detection": self.detection}
        for name, fn in functions.items():
            if not callable(fn) and (fn is not None or name not in ("size", "detection")):
                raise DataError(f"{name} must be a function (params, data); got {fn!r:.60}.")
        if self.size is not None and self.detection is not None:
            raise DataError("Give size= or detection=, not both: each says what N is.")
        if self.amount is not None and self.detection is None:
            raise DataError("amount= needs detection=, since a total is the sum of amount/chance.")
        if isinstance(self.amount, dict) and not (
            self.amount and all(isinstance(x, str) for x in self.amount)
        ):
            raise DataError('A dict of amounts needs a name for each, as in {"males": ..., "females": ...}.')

    def __repr__(self) -> str:
        return f"{getattr(self, '__name__', 'estimator')}({getattr(self.fn, '__name__', '...')})"

    @abc.abstractmethod
    def problem(self, start: Params, **fields: Any) -> Problem:
        """Of the `Problem`'s fields."""

    @abc.abstractmethod
    def check(self, shapes: Any, parameters: int) -> None:
        """Raise an error if the function's result has the wrong shapes."""

    def likelihood(self, prepared: PreparedProblem) -> Likelihood:
        return Likelihood()

    def _clusters(self, data: Any) -> Any:
        labels = self.clusters(data) if callable(self.clusters) else self.clusters
        return None if labels is None else numbered(labels, "clusters")

    def _weighting(
        self, fn: Any, rows: int | None, is_replicate: bool, start: Params, data: Any, *more: Any
    ) -> Weighting:
        is_flag = self.counts is None or isinstance(self.counts, bool)
        columns = {
            "weights": column_now(self.weights, data),
            "counts": None if is_flag else column_now(self.counts, data),
        }
        # A replicate has no use for the clusters, which were drawn already.
        columns["clusters"] = None if is_replicate else self._clusters(data)
        for name, column in columns.items():
            if column is not None:
                check_column(_shape(column, data), name, rows, self.call)
        if is_flag and self.weighs_rows:
            traced, flag = (
                partial(_as_traced, fn, start, data, *more),
                self.counts if isinstance(self.counts, bool) else None,
            )
            columns["counts"] = meaning.counts_of_rows(flag, self.call, traced, rows, start, data, *more)
            if columns["counts"] is None and row_counts_of(data) is not None:
                columns["uncounted"] = not meaning.reads_counts(traced(), start, data, *more)
        return Weighting(**columns)

    def _size(self, start: Params, data: Any, *more: Any) -> Size:
        has_n = isinstance(start, dict) and "N" in start
        if self.detection is not None:
            if has_n:
                raise DataError('detection= gives N, so "N" cannot be a parameter too.')
            chance = differentiable(self.detection, start, data, *more)
            is_told = self.counts is not None or self.amount is not None
            if not isinstance(self.amount, dict):
                return HorvitzThompson(chance, column_now(self.amount, data), is_told=is_told)
            if not isinstance(start, dict) or start.keys() & self.amount.keys():
                raise DataError(
                    "The totals join the parameters, so init must be a dict with names of its own."
                )
            return HorvitzThompson(
                chance, {name: column_now(x, data) for name, x in self.amount.items()}, is_told=True
            )
        if self.size is None:
            return Size(TheParameterN() if has_n else None)
        traced = _as_traced(fn := differentiable(self.size, start, data), start, data)
        if isinstance(data, Checked):
            return OfCounts(fn, meaning.reads_counts(traced, start, data))
        if not self.fixed_rows:
            meaning.check_size(traced, start, data)
        return Size(fn)

    def more(self, data: Any) -> tuple[Any, ...]:
        """The shapes of what the functions take after the data."""
        return ()

    def prepare(self, given: Any) -> PreparedProblem:
        data, is_replicate = (given := Repeated.of(given)).data, given.repeats is not None
        if callable(self.init) and not is_module(self.init):
            init: Any = Start(current(lambda data: as_start(self.init(data), data), data))
        else:
            init = as_start(self.init, data)
        (start, parameters), more = start_of(init, data), self.more(data)
        if self.size is not None and is_replicate:
            raise DataError(
                "size= cannot see which rows a replicate drew. Use detection=, give N an equation of its "
                f"own, or {OWN_SCHEME}."
            )
        size = self._size(start, data, *more)
        traced = _as_traced(fn := differentiable(self.fn, start, data, *more), start, data, *more)
        self.check(traced.result_shapes, parameters)
        rows = _rows_of(traced)
        if (
            isinstance(size.fn, TheParameterN)
            and self.robust
            and not (self.fixed_rows or isinstance(data, Checked))
        ):
            meaning.check_stacked(self.call, traced, rows)
        for shape in more:
            check_column(shape.shape, "time", rows, self.call)
        weighting = self._weighting(fn, rows, is_replicate, start, data, *more)
        if (
            self.detection
            and cell_counts_of(data) is not None
            and weighting.counts is None
            and not (self.weights is None and self.clusters is None)
        ):
            raise DataError(
                f"With detection= and weights= or clusters=, {self.call} needs a term for each animal."
            )
        return PreparedProblem(self.problem(start, fn=fn, data=data, weighting=weighting), init, size).on(
            given
        )

    def padded(self, prepared: PreparedProblem) -> PreparedProblem:
        def for_longer(data: Any) -> PreparedProblem:  # its columns are not needed, and would not fit
            return self.without_arrays().prepare(data)

        return padded(prepared, for_longer)

    def without_arrays(self) -> "Builder":
        def kept(x: Any) -> Any:
            return x if callable(x) or isinstance(x, bool) else None

        amount = (
            {name: kept(x) for name, x in self.amount.items()}
            if isinstance(self.amount, dict)
            else kept(self.amount)
        )
        columns = {
            "weights": kept(self.weights),
            "counts": kept(self.counts),
            "clusters": None,
            "amount": amount,
        }
        return dataclasses.replace(self, fixed_rows=True, **columns)

    def prepare_for(self, replicate: Any, original: PreparedProblem) -> PreparedProblem | None:
        """What all replicates of these shapes can share. None if each must be prepared by itself."""
        if self.clusters is not None and not isinstance(replicate, Repeated):
            return None
        shapes = Repeated.of(replicate).data if self.size is None else replicate
        if _types(shapes) == _types(original.problem.data):
            return original
        return self.prepare(jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), replicate)).on(None)

    def __call__(self, data: Any) -> Estimate:
        given = on_the_mesh(as_pytree(data))
        if is_batch(Repeated.of(given).data):
            return in_double(jax.vmap(self), given)
        return in_double(lambda given: self.fitted(self.prepare(given)), given)

    @property
    def has_totals(self) -> bool:
        """As `Resampling.totals`."""
        return self.detection is not None and not all(
            x is None for x in (self.amount, self.weights, self.clusters)
        )

    def follows_rows(self, data: Any, weighting: Weighting) -> bool:
        """Whether a replicate can be other data. Whatever is a function of the data follows their rows."""
        has_column = weighting.counts is not None and not weighting.has_own_counts
        if (
            self.has_totals
            or self.clusters is not None
            or not (self.weights is None or callable(self.weights))
        ):
            return False
        if has_column and not (callable(self.counts) and isinstance(data, HasSeen)):
            return False
        return isinstance(data, Checked) or self.detection is None

    def _units(self, rows: int | None, has_own_counts: bool, data: Any) -> tuple[Any, Any, Any]:
        """The `Resampling.units`."""
        if has_own_counts:
            counts = cell_counts_of(data)
        elif self.counts is not None and not isinstance(self.counts, bool):
            counts = self.counts(data) if callable(self.counts) else as_pytree(self.counts)
        elif rows is None:
            raise DataError(
                "To bootstrap this estimator, its function must give a term for each row, and not their sum. "
                f"Or {OWN_SCHEME}."
            )
        else:
            counts = np.ones(rows)
        unit = self._clusters(data)
        xp = jnp if is_traced((counts, unit)) else np
        counts = xp.asarray(counts, float)
        if unit is None:
            return np.arange(len(counts)), np.ones(len(counts)), counts
        sizes = xp.bincount(unit, counts, **{"length" if xp is jnp else "minlength": len(counts)})
        return unit, counts, 1.0 * (sizes > 0)

    def solved(self, prepared: PreparedProblem) -> tuple[Outcome, int]:
        """And about how many numbers its largest array holds."""
        try:
            return (longer := self.padded(prepared)).solved(), longer.largest
        except DataError:  # which must speak of the true number of rows
            return prepared.solved(), prepared.largest

    def fitted(self, prepared: PreparedProblem) -> Estimate:
        (outcome, largest), problem = self.solved(prepared), prepared.problem
        if not is_traced(outcome):
            self._raise_faults(prepared, outcome)
        data, estimate, weighting, units = problem.data, outcome.estimate, problem.weighting, None
        if not self.follows_rows(data, weighting):
            of_cells = self.has_totals and weighting.counts is None and cell_counts_of(data) is not None
            units = partial(self._units, self._rows(prepared), weighting.has_own_counts or of_cells)
        has_unseen = self.detection or (estimate.sized and isinstance(data, HasSeen) and units is None)
        count = estimate.cov.shape[-1]
        return dataclasses.replace(
            estimate,
            scheme="augmented"
            if has_unseen and not (self.has_totals or estimate.is_vector)
            else "conditional",
            resampling=Resampling(
                # Second derivatives hold a copy of the function's largest array for each parameter.
                numbers=(largest + 2 * count) * (count + 1) + _SOLVER,
                work=_WORK * estimate.N.size,
                units=units,
                totals=self.has_totals,
                whole=not (isinstance(prepared.size, HorvitzThompson) and prepared.size.has_amount),
            ),
            likelihood=self.likelihood(prepared),
        )

    def _rows(self, prepared: PreparedProblem) -> int | None:
        fn, data = prepared.problem.fn, prepared.problem.data
        return _rows_of(
            fn
            if isinstance(fn, Traced)
            else _as_traced(fn, start_of(prepared.init, data)[0], data, *self.more(data))
        )

    def _raise_faults(self, prepared: PreparedProblem, outcome: Outcome) -> None:
        problem, defined = prepared.problem, np.all(np.asarray(outcome.defined))
        if (
            jax.debug_nans.value
            and not outcome.estimate.is_vector
            and np.asarray(outcome.status) > Status.BELOW_SEEN
        ):
            point = outcome.estimate.solver.point if defined else _at_start(prepared.init, problem.data)[0]  # type: ignore[union-attr]
            for fn in filter(None, [self.fn, self.size, self.detection]):
                raise_any_nan(lambda x, data, fn=fn: jax.vjp(lambda x: fn(x, data), x), point, problem.data)
        faults = [words for words, holds in outcome.faults.items() if np.any(np.asarray(holds))]
        if not defined and not any(words.startswith("counts") for words in faults):
            with own_settings():
                start = _at_start(prepared.init, problem.data)[0]
            start = jax.tree.map(lambda x: np.asarray(x, float).round(6).tolist(), start)
            raise DataError(
                f"{self.call} is not {problem.domain} at the start that init gave: {str(start)[:300]}. "
                "Start inside the model's domain, and check the data for missing values."
            )
        if faults:
            raise DataError(faults[0])


def _rows_of(fn: Traced) -> int | None:
    """How many rows the function gives, if it gives one for each unit."""
    return next((x.shape[0] for x in jax.tree.leaves(fn.result_shapes)[:1] if x.shape), None)
