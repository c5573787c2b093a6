"""Linear algebra for the few parameters of one estimate."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.numerics import loops, tolerance

_SHORT = 3


def add_up(x: jax.Array, axis: int = 0) -> jax.Array:
    """`x.sum(axis)`. A very short axis is written out, since in a batch XLA's reduction over it is slow."""
    return (
        functools.reduce(jnp.add, jnp.unstack(x, axis=axis)) if 0 < x.shape[axis] <= _SHORT else x.sum(axis)
    )


def _largest(x: jax.Array, axis: int) -> jax.Array:
    return functools.reduce(jnp.maximum, jnp.unstack(x, axis=axis)) if len(x) <= _SHORT else x.max(axis)


def invert(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The inverse of a square matrix, and whether it is singular to working precision.

    Rows and columns are scaled first, so that the units of the parameters do not count as singularity.
    """
    size = len(matrix)
    magnitude = jnp.abs(jax.lax.stop_gradient(matrix))
    rows = 1 / _largest(magnitude, 1)
    columns = 1 / _largest(magnitude * rows[:, None], 0)
    scaled = matrix * rows[:, None] * columns[None]
    if size == 1:
        inverse = 1 / scaled
    elif size == 2:  # written out: a batch of LAPACK calls costs more than the rest of a Newton step
        (a, b), (c, d) = scaled
        inverse = jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)
    else:
        inverse = _gauss_jordan(scaled)
    regular = jnp.all(jnp.abs(inverse) * size * tolerance.few_operations(matrix) < 1)
    return inverse * columns[:, None] * rows[None], ~regular


@jax.custom_jvp
def _gauss_jordan(matrix: jax.Array) -> jax.Array:
    """The inverse, with partial pivoting. LAPACK's would keep a bootstrap to one thread: see `threads`."""
    size, row = len(matrix), jnp.arange(len(matrix))

    def eliminate(both: jax.Array, j: jax.Array) -> tuple[jax.Array, None]:
        best = jnp.argmax(jnp.where(row >= j, jnp.abs(both[:, j]), -1))
        pivot = both[best] / both[best, j]
        both = jnp.where((row == best)[:, None], both[j][None], both)
        return jnp.where((row == j)[:, None], pivot[None], both - both[:, j, None] * pivot[None]), None

    return loops.scan(eliminate, jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)]), row)[0][:, size:]


@_gauss_jordan.defjvp
def _change_of_inverse(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    inverse = _gauss_jordan(*primals)
    return inverse, -jnp.linalg.multi_dot([inverse, tangents[0], inverse], precision="highest")


def pivots(matrix: jax.Array) -> jax.Array:
    """The pivots of Gaussian elimination without row exchanges. Their product is the determinant."""
    if len(matrix) == 1:
        return matrix[0]
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return jnp.stack([a, d - c * (b / a)])

    def eliminate(rest: jax.Array, j: jax.Array) -> tuple[jax.Array, jax.Array]:
        return rest - jnp.outer(rest[:, j], rest[j] / rest[j, j]), rest[j, j]

    return loops.scan(eliminate, matrix, jnp.arange(len(matrix)))[1]


def flat_pivots(matrix: jax.Array, floor: jax.Array) -> jax.Array:
    """The fewest numbers to hold, so that a symmetric matrix curves by over `floor` in each of the others."""

    def eliminate(state: tuple[jax.Array, jax.Array], _: None) -> tuple[Any, None]:
        rest, flat = state
        curvature = jnp.where(flat, jnp.diag(rest), -jnp.inf)
        j, curves = curvature.argmax(), curvature.max() > floor
        row = jnp.where(curves, rest[j], 0)
        rest -= jnp.outer(row, row / jnp.maximum(curvature.max(), floor))
        return (rest, flat & ~(curves & (jnp.arange(len(flat)) == j))), None

    return loops.scan(eliminate, (matrix, jnp.ones(len(matrix), bool)), None, length=len(matrix))[0][1]


def without_held(matrix: jax.Array, held: jax.Array, diagonal: float = 0) -> jax.Array:
    """With the rows and columns of the `held` numbers cut off from the rest, and this on their diagonal."""
    return jnp.where(held[:, None] | held[None], diagonal * jnp.eye(len(held), dtype=matrix.dtype), matrix)


def matvec(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """`matrix @ vector`, in a form that fuses with its neighbours."""
    return add_up(matrix * vector[None], 1)


class _Orthogonal(NamedTuple):
    """A row for each column of a matrix, once the columns before it are taken from it."""

    combinations: jax.Array  # of the scaled columns
    columns: jax.Array
    squares: jax.Array  # of their lengths
    is_new: jax.Array  # if not, the earlier columns make it up, and it is taken from no other


def _orthogonal(rows: jax.Array, within: Any = 0) -> tuple[_Orthogonal, jax.Array]:
    """Gram-Schmidt on the columns, to this relative error; and the scales that first make each reach 1."""
    size = rows.shape[1]
    scale = jnp.abs(jax.lax.stop_gradient(rows)).max(axis=0)
    scale = jnp.where(scale == 0, 1, scale)

    def remove(state: tuple[jax.Array, jax.Array], j: Any) -> tuple[Any, _Orthogonal]:
        rest, mix = state  # rest == scaled rows @ mix, throughout
        column, combination = rest[:, j, None], mix[:, j, None]
        square = jnp.sum(column**2)
        is_new = square > within**2 * len(rows)
        overlap = jnp.sum(column * rest, axis=0, keepdims=True) / jnp.where(is_new, square, jnp.inf)
        state = rest - column * overlap, mix - combination * overlap
        return state, _Orthogonal(combination[:, 0], column[:, 0], square, is_new)

    state = rows / scale[None], jnp.eye(size, dtype=rows.dtype)
    if size > _SHORT:
        return loops.scan(remove, state, jnp.arange(size))[1], scale
    steps = []
    for j in range(size):
        state, step = remove(state, j)
        steps.append(step)
    return jax.tree.map(lambda *x: jnp.stack(x), *steps), scale


def inverse_gram(rows: jax.Array) -> jax.Array:
    """The inverse of `rows.T @ rows`: a covariance, when the rows are standardised sensitivities.

    Gram-Schmidt on the rows loses half as many digits as inverting their product, which matters
    because N and catchability are nearly collinear when the catch hardly falls.
    """
    (combinations, _, squares, _), scale = _orthogonal(rows)
    mix = combinations / scale[None]
    if len(mix) > _SHORT:
        return jnp.matmul(mix.T, mix / squares[:, None], precision="highest")
    return add_up(mix[:, :, None] * mix[:, None] / squares[:, None, None])


def orthogonal_basis(rows: jax.Array) -> jax.Array:
    """An upper triangular T, for which the columns of `rows @ T` are orthogonal and reach 1 in size.

    A column that the earlier ones make up gets zeros, as R's regressions leave it out. T has no derivative.
    """
    found, scale = _orthogonal(jax.lax.stop_gradient(rows), tolerance.step(rows) / len(rows) ** 0.5)
    sizes = jnp.where(found.is_new, jnp.abs(found.columns).max(axis=1), jnp.inf)
    return (found.combinations / scale[None] / sizes[:, None]).T


def dependent_columns(rows: jax.Array, within: jax.Array) -> jax.Array:
    """Which columns take part in a combination that is zero, to this relative error."""
    (combinations, _, squares, _), _ = _orthogonal(rows)
    largest = jnp.abs(combinations).max(axis=1)
    vanishes = jnp.sqrt(squares) <= within * largest
    return jnp.any(vanishes[:, None] & (jnp.abs(combinations) > 1e-3 * largest[:, None]), axis=0)


def unexplained(y: jax.Array, predictors: jax.Array) -> jax.Array:
    """The residuals of `y` on the rows of `predictors`, by least squares. A redundant row is skipped."""
    found, scale = _orthogonal(jnp.vstack([predictors, y]).T, tolerance.long_rounding(y))
    return found.columns[-1] * scale[-1]
