"""M-estimators: a sum of scores set to zero, with the sandwich variance (Stefanski and Boos 2002)."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.builders.builder import Builder, Form, Init, OfParams, PreparedProblem, Units
from jaxcap.core.columns import as_pytree, numbered
from jaxcap.core.contracts import Checked, HasSeen, row_counts_of
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimator, Params
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.linalg import invert, without_held
from jaxcap.core.numerics.special import ratio
from jaxcap.core.problem import Faults, FromFree, Problem, meat_of_counts, sandwich
from jaxcap.core.repeated import Repeated
from jaxcap.core.solve.constraints import Space
from jaxcap.core.tracing.traced import current

Column = Callable[[Any], ArrayLike] | ArrayLike | None


def _column(source: Any, name: str, data: Any, rows: int | None = None) -> jax.Array | None:
    if source is None:
        return None
    values = jnp.asarray(source(data) if callable(source) else source)
    if values.ndim != 1 or rows not in (None, len(values)):
        raise DataError(
            f"{name} has the shape {values.shape}, but needs one value for each row of psi(params, data)."
        )
    return values


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Scores(Problem):
    """A row of scores for each unit, whose sum is set to zero."""

    weights: Any
    shared: Any  # the user's `counts`
    clusters: Any  # numbered
    # Where the rows are the data's own, `prepared` finds whether they are totals, or else one animal's.
    totals: Any = None
    unclear: Any = False

    call = "psi(params, data)"

    def check_count(self, scores: int, parameters: int, shapes: list[Any]) -> None:
        if scores != parameters:
            more = " For more equations than parameters, use gmm_estimator." * (scores > parameters)
            raise DataError(
                f"{self.call} returned the shapes {shapes}, which is {scores} scores a unit for {parameters} "
                f"parameters. It needs a row for each unit and a column for each parameter.{more}"
            )

    def _scores(self, params: Params) -> jax.Array:
        """An equation to a row, and a unit to a column."""
        parts = jax.tree.leaves(as_floats(self.fn(params, self.data)))
        shapes = [part.shape for part in parts]
        if len({shape[:1] for shape in shapes}) != 1 or () in shapes:
            raise DataError(
                f"{self.call} must return a row for each unit, not their sum; got the shapes {shapes}."
            )
        return jnp.concatenate([part.reshape(len(part), -1).T for part in parts])

    def rows(self, params: Params) -> int:
        return self._scores(params).shape[1]

    def counts(self) -> jax.Array | None:
        return _column(self.shared, "counts", self.data) if self.repeats is None else self.repeats

    def prepared(self, space: Space) -> Self:
        start, own = space.params(space.start), row_counts_of(self.data)
        equations, rows = self._scores(start).shape
        shapes = [jnp.shape(x) for x in jax.tree.leaves(self.fn(start, self.data))]
        self.check_count(equations, space.start.size, shapes)
        if self.shared is not None or own is None or len(own) != rows:
            return self
        # Move animals between rows, and leave every third alone. One animal's scores do not notice.
        own = jnp.asarray(own, space.start.dtype)
        third = jnp.where(own > 0, (jnp.cumsum(own > 0) - 1) % 3, 2)
        move = ((third == 0) * jnp.sum(third == 1) - (third == 1) * jnp.sum(third == 0)).astype(own.dtype)
        move = jnp.where(jnp.any(third == 1), move, third == 0)
        change = jax.jvp(lambda n: self.recounted(n)._scores(start), (own,), (move,))[1]  # noqa: SLF001
        changed = jnp.any(jnp.abs(change) > 0, axis=0)
        elsewhere = jnp.any(changed & (third == 2) & (own > 0))
        return dataclasses.replace(self, totals=changed.any() & ~elsewhere, unclear=elsewhere)

    def faults(self) -> Faults:
        found = {}
        if self.totals is not None and not hasattr(self.data, "matrix"):  # rows of histories are animals
            found[
                f"{self.call} depends on the counts in a way that does not show whether a row is one "
                "animal's or the total of its animals. Say how many each row stands for, with counts=."
            ] = self.unclear
        if self.clusters is not None:
            found[
                "A cluster's label is missing, or too large to be told from its neighbours. Number the "
                "clusters 0, 1, 2, ... before they are traced."
            ] = jnp.any(self.clusters < 0)
        return found

    def weighted(self, params: Params, x: jax.Array) -> tuple[jax.Array, jax.Array | None]:
        """The weighted scores, and how many times each unit's count."""
        scores = self._scores(params).astype(x.dtype)
        weights = _column(self.weights, "weights", self.data, scores.shape[1])
        counts = _column(self.shared, "counts", self.data, scores.shape[1])
        counts = counts if self.repeats is None else self.repeats
        if self.totals is not None:
            own = jnp.asarray(self.data.row_counts, x.dtype)
            of_totals = jnp.ones_like(own) if counts is None else ratio(counts, own)
            counts = jnp.where(self.totals, of_totals, own if counts is None else counts)
        scores = scores if counts is None else jnp.where((counts[None] > 0) | jnp.isfinite(scores), scores, 0)
        return scores if weights is None else scores * weights[None], counts

    def equations(self, params: FromFree, x: jax.Array) -> jax.Array:
        scores, counts = self.weighted(params(x), x)
        return jnp.sum(scores if counts is None else scores * counts[None], axis=1).astype(x.dtype)

    def meat(self, params: FromFree, x: jax.Array) -> tuple[jax.Array, Any]:
        """The variance of the sum of the scores, and the number of independent units that show it."""
        scores, counts = self.weighted(params(x), x)
        sums = scores if counts is None else scores * counts[None]
        if (clusters := _column(self.clusters, "clusters", self.data, scores.shape[1])) is not None:
            sums = jax.ops.segment_sum(sums.T, clusters, len(clusters)).T
            return sums @ sums.T, clusters.max() + 1
        if self.totals is not None and self.repeats is None:
            return meat_of_counts(self, params, x), self.data.seen
        return sums @ scores.T, scores.shape[1] if counts is None else jnp.inf

    def covariance(self, params: FromFree, x: jax.Array, held: jax.Array) -> jax.Array:
        # Forward mode would hold every unit's own Jacobian.
        bread = invert(without_held(jax.jacrev(partial(self.equations, params))(x), held, 1))[0]
        return sandwich(bread, *self.meat(params, x), held).astype(x.dtype)


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class MEstimator(Builder):
    weights: Column
    counts: Column
    clusters: Column

    __name__ = "m_estimator"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.detection is not None and not (self.weights is None and self.clusters is None):
            raise DataError(
                "detection= takes the animals to be seen independently and to count alike, so it cannot go "
                "with weights= or clusters=."
            )

    def _clusters(self, data: Any) -> Any:
        labels = self.clusters(data) if callable(self.clusters) else self.clusters
        return None if labels is None else numbered(labels, "clusters")

    def problem(self, fn: OfParams, data: Any, repeats: jax.Array | None) -> Scores:
        def now(source: Any) -> Any:
            if source is None or callable(source):
                return source and current(source, data)
            return jnp.asarray(source) if isinstance(source, list | tuple) else as_pytree(source)

        # A replicate has no use for the clusters, which were drawn already.
        clusters = self._clusters(data) if repeats is None else None
        columns = {"weights": now(self.weights), "shared": now(self.counts), "clusters": clusters}
        return Scores(fn=fn, data=data, repeats=repeats, **columns)

    def prepare_for(self, replicate: Any, original: PreparedProblem) -> PreparedProblem | None:
        has_own_clusters = self.clusters is not None and not isinstance(replicate, Repeated)
        return None if has_own_clusters else super().prepare_for(replicate, original)

    def _units(self, rows: int, data: Any) -> tuple[Any, Any, Any]:
        shared: Any = _column(
            self.counts if callable(self.counts) else as_pytree(self.counts), "counts", data
        )
        own = row_counts_of(data)
        shared = own if shared is None and own is not None and len(own) == rows else shared
        shared = np.ones(rows) if shared is None else shared.astype(float)
        if (unit := self._clusters(data)) is None:
            return np.arange(rows), np.ones(rows), shared
        return unit, shared, (jax.ops.segment_sum(shared, unit, rows) > 0).astype(float)

    def units(self, data: Any, form: Form) -> Units | None:
        # Whatever is a function of the data follows their rows into a replicate. Arrays and clusters cannot.
        follows = self.clusters is None and all(x is None or callable(x) for x in (self.weights, self.counts))
        follows &= self.counts is None or isinstance(data, HasSeen)
        follows &= self.detection is None or isinstance(data, Checked)
        return None if follows else partial(self._units, form.rows or 0)


def m_estimator(
    psi: OfParams,
    init: Init,
    *,
    size: OfParams | None = None,
    detection: OfParams | None = None,
    weights: Column = None,
    counts: Column = None,
    clusters: Column = None,
) -> Estimator:
    """Build an estimator from each unit's scores. It solves sum_i psi_i = 0, with the sandwich covariance.

    Args:
        psi: `psi(params, data)` gives a row for each unit and a column for each parameter. A tuple or dict of
            columns will do.
        init: The starting parameters, or `init(data)` that gives them: a dict, or any pytree. Wrap one in
            `positive`, `probability` or `above` to keep it in range.
        size: `size(params, data)` gives N, if that is not `params["N"]`. With neither, there is no N.
        detection: `detection(params, data)` gives an animal's chance of being seen: one for all, or one for
            each row. N is then Horvitz and Thompson's sum of 1/chance, with its whole variance. A row of
            plain data is one animal.
        weights: Sampling weights, which multiply each unit's scores. An array, or a function of the data.
        counts: In the same way, how many independent units share each row. For `Histories` and `Frequencies`
            it is their own unless given, so `psi` gives the scores of one animal.
        clusters: In the same way, a number or a word that names each row's cluster. Rows in one cluster need
            not be independent, and the bootstrap draws whole clusters.

    Examples:
        >>> import jaxcap as jc, numpy as np
        >>> mean = jc.m_estimator(lambda params, y: y - params["mean"], {"mean": 0.0})
        >>> estimate = mean(np.array([1.0, 2, 4, 9]))
        >>> print(f"{estimate.params['mean']:.2f} {estimate.params_se['mean']:.2f}")
        4.00 1.54
    """
    columns = {"weights": weights, "counts": counts, "clusters": clusters}
    return MEstimator(fn=psi, init=init, size=size, detection=detection, **columns)
