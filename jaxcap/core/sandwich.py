"""M-estimators: a sum of scores set to zero, with the sandwich variance (Stefanski and Boos 2002)."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxcap.core.builder import FromFree, Init, Problem, Size, build
from jaxcap.core.contracts import HasSeen, row_counts_of
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimator, Params
from jaxcap.core.linalg import invert
from jaxcap.core.solver import as_floats

Column = Callable[[Any], ArrayLike] | ArrayLike | None


def _column(source: Column, name: str, data: Any, rows: int | None = None) -> jax.Array | None:
    if source is None:
        return None
    values = jnp.asarray(source(data) if callable(source) else source)
    if values.ndim != 1 or rows not in (None, len(values)):
        raise DataError(
            f"{name} has the shape {values.shape}, but needs one value for each row of psi(params, data)."
        )
    return values


def _numbered(clusters: jax.Array) -> jax.Array:
    """Any labels as 0, 1, 2, ..."""
    return jnp.unique(clusters, return_inverse=True, size=len(clusters))[1]


@dataclasses.dataclass(frozen=True)
class _Scores(Problem):
    psi: Callable[[Params, Any], Any]
    data: Any
    weights: Column
    counts: Column
    clusters: Column
    repeats: jax.Array | None

    call = "psi(params, data)"
    is_score = False
    reverse = True  # forward mode would hold every unit's own Jacobian

    def _rows(self, params: Params) -> tuple[jax.Array, jax.Array | None]:
        """The weighted scores, an equation to a row and a unit to a column; and how many units share each."""
        parts = jax.tree.leaves(as_floats(self.psi(params, self.data)))
        shapes, wanted = [part.shape for part in parts], ravel_pytree(params)[0].size
        if len({shape[:1] for shape in shapes}) != 1 or () in shapes:
            raise DataError(
                f"{self.call} must return a row for each unit, not their sum; got the shapes {shapes}."
            )
        scores = jnp.concatenate([part.reshape(len(part), -1).T for part in parts])
        if len(scores) != wanted:
            raise DataError(
                f"{self.call} returned the shapes {shapes}, which is {len(scores)} scores a unit for "
                f"{wanted} parameters. It needs a row for each unit and a column for each parameter."
            )
        weights = _column(self.weights, "weights", self.data, scores.shape[1])
        counts = _column(self.counts, "counts", self.data, scores.shape[1])
        if counts is None and (own := row_counts_of(self.data)) is not None and len(own) == scores.shape[1]:
            counts = own
        counts = counts if self.repeats is None else self.repeats
        scores = scores if counts is None else jnp.where((counts[None] > 0) | jnp.isfinite(scores), scores, 0)
        return scores if weights is None else scores * weights[None], counts

    def equations(self, params: FromFree, x: jax.Array) -> jax.Array:
        scores, counts = self._rows(params(x))
        return jnp.sum(scores if counts is None else scores * counts[None], axis=1)

    def covariance(self, params: Params) -> jax.Array:
        flat, unravel = ravel_pytree(params)
        bread = invert(jax.jacrev(lambda x: self.equations(unravel, x))(flat))[0]
        scores, counts = self._rows(params)
        left = right = scores if counts is None else scores * counts[None]
        if (clusters := _column(self.clusters, "clusters", self.data, scores.shape[1])) is None:
            right = scores
        else:
            left = right = jax.ops.segment_sum(left.T, _numbered(clusters), len(clusters)).T
        with jax.default_matmul_precision("highest"):
            return bread @ (left @ right.T) @ bread.T


def m_estimator(
    psi: Callable[[Params, Any], Any],
    init: Init,
    *,
    size: Size | None = None,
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
        weights: Sampling weights, which multiply each unit's scores. An array, or a function of the data.
        counts: In the same way, how many independent units share each row. For `Histories` it is their counts
            unless given, so `psi` gives the scores of one animal.
        clusters: In the same way, a number that names each row's cluster. Rows in one cluster need not be
            independent, and the bootstrap draws whole clusters.

    Examples:
        >>> import jaxcap as jc, numpy as np
        >>> mean = jc.m_estimator(lambda params, y: y - params["mean"], {"mean": 0.0})
        >>> estimate = mean(np.array([1.0, 2, 4, 9]))
        >>> print(f"{estimate.params['mean']:.2f} {estimate.params_se['mean']:.2f}")
        4.00 1.54
    """

    def units(data: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        groups, shared = _column(clusters, "clusters", data), _column(counts, "counts", data)
        shared = row_counts_of(data) if shared is None else shared
        rows = len(next(x for x in (groups, shared, _column(weights, "weights", data)) if x is not None))
        shared = jnp.ones(rows) if shared is None else shared.astype(float)
        if groups is None:
            return jnp.arange(rows), jnp.ones(rows), shared
        unit = _numbered(groups)
        return unit, shared, (jax.ops.segment_sum(shared, unit, rows) > 0).astype(float)

    # Whatever is a function of the data follows their rows into a replicate. Arrays and clusters cannot.
    by_row = clusters is None and all(x is None or callable(x) for x in (weights, counts))
    return build(
        "m_estimator",
        lambda data, repeats: _Scores(psi, data, weights, counts, clusters, repeats),
        init,
        size,
        lambda data: None if by_row and (counts is None or isinstance(data, HasSeen)) else units,
    )
