"""Huggins and Chao (2002), sections 3 and 4: the large-sample bias and variance of the Mh estimator.

Occasion j of t catches n_j animals, of which u_j are new. M_j are marked before it, and f_(1,j) were caught
just once up to it. The estimator, which is `solution` in `_mh.py`, is that of their section 2:

    1 - C_(j-1) = f_(1,j) / (n_1 + ... + n_j)
    M*_j = M_j + gamma^2 f_(1,j-1)
    N = sum M*_j / (1 - C_(j-1))  /  sum (1 - t u_j / sum n) / (1 - C_(j-1))

To first order it is a sum of one score for each animal, and that score grows by a step on
each occasion. The step depends only on the occasion, the animal's captures so far and its chance p.
So its moments follow from a recursion over occasions, with no list of the 2^t histories.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.closed._mh import Statistics, solution
from jaxcap.core.errors import DataError, check_choice, check_whole
from jaxcap.core.numerics import loops
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.tracing.programs import program, public
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data.base import as_numbers


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class MhTheory:
    """Limits as N grows, each divided by N. A pytree.

    Attributes:
        bias: The estimator's bias.
        variance: Its variance.
        conditional_variance: The variance that the bootstrap with `scheme="conditional"` reports.
        augmented_variance: The same for `scheme="augmented"`. NaN in the published form, which has none.
    """

    bias: jax.Array
    variance: jax.Array
    conditional_variance: jax.Array
    augmented_variance: jax.Array

    @property
    def bootstrap_bias(self) -> jax.Array:
        """The conditional bootstrap's variance less the true one (Theorems 2 and 4)."""
        return self.conditional_variance - self.variance


def _beta_as_mixture(alpha: jax.Array, beta: jax.Array, size: int) -> tuple[jax.Array, jax.Array]:
    """Gauss's points and weights, which match a beta's first 2 size - 1 moments (Golub and Welsch 1969)."""
    k, s = jnp.arange(1, size, dtype=alpha.dtype), alpha + beta
    even = k * (beta + k - 1) / ((s + 2 * k - 2) * (s + 2 * k - 1))
    odd = jnp.append(alpha / s, (alpha + k) * (s + k - 1) / ((s + 2 * k - 1) * (s + 2 * k)))
    beside = jnp.diag(jnp.sqrt(odd[:-1] * even), 1)
    points, vectors = jnp.linalg.eigh(jnp.diag(odd + jnp.append(0, even)) + beside + beside.T)
    return points, vectors[0] ** 2


def _moments(p: jax.Array, if_caught: jax.Array, if_not: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For one p, a score's mean and mean square. Its steps go by occasion and by captures so far."""

    def add(sums: jax.Array, step: jax.Array) -> jax.Array:
        chance, first, second = sums
        return jnp.stack([chance, first + step * chance, second + 2 * step * first + step**2 * chance])

    def occasion(sums: jax.Array, steps: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        caught = jnp.pad(add(sums, steps[0])[:, :-1], ((0, 0), (1, 0)))
        return p * caught + (1 - p) * add(sums, steps[1]), None

    start = jnp.zeros((3, if_caught.shape[1]), p.dtype).at[0, 0].set(1)
    _, mean, square = loops.scan(occasion, start, (if_caught, if_not))[0].sum(axis=1)
    return mean, square


def _statistics(table: jax.Array) -> Statistics:
    """From the number caught on each occasion (rows) after each number of earlier captures (columns)."""
    pairs = 2 * jnp.sum(table.sum(axis=0) * jnp.arange(table.shape[1]))
    return Statistics(table.sum(axis=1), table[:, 0], jnp.cumsum(table[:, 0] - table[:, 1]), pairs)


def _exact(p: jax.Array, weights: jax.Array, t: int) -> MhTheory:
    """The estimator's value at the expected proportions gives the bias, and its gradient the scores."""
    zeros = jnp.zeros((t, t + 1), p.dtype)

    def moments(steps: jax.Array) -> Any:
        mean, square = jax.vmap(_moments, (0, None, None))(p, steps, zeros)
        return jnp.sum(weights * mean), jnp.sum(weights * square)

    table = jax.grad(lambda steps: moments(steps)[0])(zeros)  # a step's mean is its chance
    N, steps = jax.value_and_grad(lambda table: solution(_statistics(table))["N"])(table)
    _, square = moments(steps)  # the mean is N, since the estimator grows in step with the counts
    return MhTheory(N - 1, square - N**2, square - N**2 / table[:, 0].sum(), square - N)


def _published(p: jax.Array, weights: jax.Array, t: int) -> MhTheory:
    """Theorems 1 and 2, with A' W_i as the score. Y and V are taken from their definitions in A.1 and A.5."""

    def E(x: jax.Array) -> jax.Array:
        return jnp.tensordot(x, weights, 1)

    j, q, mu = jnp.arange(t + 1, dtype=p.dtype)[:, None], 1 - p, E(p)
    missed = q[None] ** j  # on all of j occasions
    C = 1 - E(p[None] * missed) / mu
    gamma_squared = E(1 - missed[t]) * E((p - mu) ** 2) / (C[t] * mu**2)
    once = jnp.append(0, E(j[1:t] * p[None] * missed[: t - 1]))
    delta = E(missed[:t]) - (1 - C[:t]) - gamma_squared * once
    A = 1 / (1 - C[:t]) / jnp.sum(C[:t] / (1 - C[:t]))
    captures = jnp.arange(t + 1)[None]

    def moments(p: jax.Array) -> tuple[jax.Array, jax.Array]:
        V = delta[:, None] + gamma_squared * (captures == 1) - (captures > 0) * (p / mu - 1)
        return _moments(p, *(A[:, None] * ((captures == 0) * (x - p) / mu + V) for x in (1, 0)))

    variance = E(jax.vmap(moments)(p)[1])  # the mean is zero
    unseen = jnp.sum(A * delta) - A.sum() * p / mu  # the score of an animal never caught
    shortfall = E(unseen**2 * missed[t]) + E(unseen * missed[t]) ** 2  # A' Delta A
    return MhTheory(-jnp.sum(A * delta), variance, variance - shortfall, jnp.full_like(mu, jnp.nan))


_FORMS = {"exact": _exact, "published": _published}


@program("t", "form", "is_beta")
def _theory(first: jax.Array, second: jax.Array, t: int, form: str, is_beta: bool) -> MhTheory:
    if first.ndim > (0 if is_beta else 1):
        return jax.vmap(lambda a, b: _theory(a, b, t, form, is_beta))(first, second)
    # Every expectation is of a polynomial in p, of degree t + 2 at most.
    p, weights = _beta_as_mixture(first, second, t // 2 + 2) if is_beta else (first, second / second.sum())
    return _FORMS[form](p, weights, t)


@public
def mh_theory(
    alpha: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    occasions: int | None = None,
    *,
    form: str = "exact",
    p: Any = None,
    weights: Any = None,
) -> MhTheory:
    """What to expect of `mqle(data, model="Mh")` in a large population (Huggins and Chao 2002).

    Args:
        alpha: With `beta`, the shape of a beta distribution of the chances of capture. Arrays broadcast.
        beta: See `alpha`.
        occasions: The number of occasions. Static.
        form: `"exact"` is the true limit of the estimator. `"published"` is Theorems 1 to 4, which take
            the coverage, the CV and the total catch as known.
        p: In place of a beta, the chances of capture of the groups in a mixture, on the last axis.
        weights: The groups' sizes, in any unit. Equal by default.

    Examples:
        >>> import jaxcap as jc
        >>> theory = jc.closed.mh_theory(3, 5, 5)
        >>> print(f"{theory.bias:.4f} {theory.variance:.4f}")
        -0.0234 0.3571
    """
    check_choice("form", form, _FORMS)
    occasions = check_whole("The number of occasions", occasions, 2)
    is_beta = p is None
    if (alpha is None, beta is None) != (not is_beta,) * 2 or (is_beta and weights is not None):
        raise DataError("Give either alpha and beta, or a mixture as p and weights.")
    given = (alpha, beta) if is_beta else (p, 1 if weights is None else weights)
    a, b = (as_numbers(x, "distribution", "group") for x in given)
    try:
        shape = np.broadcast_shapes(a.shape, b.shape, () if is_beta else (1,))
    except ValueError:
        raise DataError(f"The shapes {a.shape} and {b.shape} of the distribution do not match.") from None
    a, b = (jnp.broadcast_to(x, shape) if is_traced(x) else np.broadcast_to(x, shape) for x in (a, b))
    if not is_traced((a, b)):
        _check(np.asarray(a), np.asarray(b), is_beta)
    return _theory(*as_floats((a, b)), occasions, form, is_beta)


def _check(a: np.ndarray, b: np.ndarray, is_beta: bool) -> None:
    if is_beta:
        if not np.all((a > 0) & (b > 0) & np.isfinite(a + b)):
            raise DataError("alpha and beta must be positive numbers.")
    elif not np.all((a >= 0) & (a <= 1) & (b >= 0) & np.isfinite(b)):
        raise DataError("Each p must be from 0 to 1, and no weight may be negative.")
    elif not np.all(np.sum(b * a * (1 - a), axis=-1) > 0):
        raise DataError("The mixture needs some animals whose p is over 0 and under 1.")
