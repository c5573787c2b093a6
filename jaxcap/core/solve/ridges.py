"""A maximum that may lie on a ridge or infinitely far out, and what can be estimated there all the same.

`maximum.maximise` gives such a fit a failed status. In a model with many rates it is the usual outcome. So
here the flat directions are held, and each value that is reported is judged by its own slope along them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.numerics import loops, tolerance
from jaxcap.core.numerics.linalg import flat_pivots, invert, matvec, without_held
from jaxcap.core.solve.implicit import implicit
from jaxcap.core.solve.maxima import least_gain, summit
from jaxcap.core.solve.newton import chosen
from jaxcap.core.tracing.derivatives import frozen, hoist
from jaxcap.core.tracing.sharding import varying_like

_FLAT = 1e-4  # information under this, on the scale of a logit, is none
_MOVES = 1e-3  # a logit that changes by more along a flat direction is not fixed by the data
_NEAR = 1e-3  # a share this near 0 or 1 may be at that limit
_PINNED = 10  # and it is, if its variance stays under this with no direction held
_DRIFTED = 5  # a logit's distance from its usual value
_HOLDS = 1e-3  # a likelihood with less slope in a chance does not hold it at a limit
_BETTER = 100  # least gains, by which a later start must beat an earlier one


class Peak(NamedTuple):
    x: jax.Array
    held: jax.Array  # a number for each flat direction
    converged: jax.Array
    value: jax.Array  # this and the next two have no derivatives
    gradient: jax.Array
    information: jax.Array


class OfLogits(NamedTuple):
    """A log-likelihood of logits, which are linear in some numbers of order one."""

    logits: Callable[[jax.Array], jax.Array]  # a vector
    of_logits: Callable[[jax.Array], jax.Array]  # the log-likelihood
    usual: jax.Array  # a point at which no logit is far out
    # From the logits and their slopes: for each, the sum of the slopes of all that are tied to it.
    with_ties: Callable[[jax.Array, jax.Array], jax.Array]

    def drawn_back(self, x: jax.Array) -> jax.Array:
        """With the logits that merely drifted far out as they are at the `usual` point.

        While one chance sinks to 0, a search gains by sinking any other that multiplies it. Out there a value
        has no slope, so nothing would show that the data leave it open.
        """
        logits, back = jax.vjp(self.logits, x)
        slope, travel = (
            self.with_ties(logits, jax.grad(self.of_logits)(logits)),
            logits - self.logits(self.usual),
        )
        is_held_out = jnp.log(jnp.abs(slope)) + jnp.abs(travel) > math.log(_HOLDS)
        further = jnp.sign(travel) * _DRIFTED * (jnp.abs(travel) > 3 * _DRIFTED)
        change = jnp.where(is_held_out, further, -travel * (jnp.abs(travel) > _DRIFTED))
        eye, matters = jnp.eye(len(x), dtype=x.dtype), slope != 0
        gram = jax.lax.map(lambda column: back(self.logits(column) * matters)[0], eye)
        return x + matvec(invert(gram + tolerance.close(x) * eye)[0], back(change * matters)[0])


def find_peak(
    loglik: Callable[[jax.Array], jax.Array],
    starts: jax.Array,
    units: jax.Array,
    differentiable: bool,
    *,
    drawn_back: Callable[[jax.Array], jax.Array] | None = None,
    try_all: Any = False,
    error: float = 0,
    **options: Any,
) -> Peak:
    """The maximum, with the derivatives that the numbers which are not held imply.

    Args:
        loglik: Of numbers of order one.
        starts: A row for each. The later ones are tried only if the first ends somewhere flat, and must
            beat it.
        units: How many the log-likelihood adds up.
        differentiable: False saves tracing what only a derivative needs.
        drawn_back: From the best end so far, it gives a last start.
        try_all: Whether to try every start regardless.
        error: As `summit` takes it.
        **options: Likewise.
    """
    units = jax.lax.stop_gradient(units)
    starts = jax.lax.stop_gradient(varying_like(starts, lambda: loglik(starts[0])))
    least, tries = least_gain(starts) * units, len(starts) + (drawn_back is not None)

    def peak_from(start: jax.Array) -> Peak:
        end = summit(loglik, start, units, error, **options)
        held = flat_pivots(-end.point.hessian, jnp.maximum(_FLAT * jnp.minimum(units, 1), 30 * least))
        return Peak(end.point.x, held, end.converged, end.point.value, end.point.gradient, -end.point.hessian)

    def attempt(state: tuple[Any, Peak]) -> tuple[Any, Peak]:
        i, best = state
        is_last = i == len(starts)
        start = jnp.take(starts, i, axis=0, mode="clip")
        if drawn_back is not None:
            # A loop of one turn or none, since a batch would take both sides of a branch.
            start = loops.while_loop(
                lambda turn: turn[0], lambda turn: (~turn[0], drawn_back(best.x)), (is_last, start)
            )[1]
        found = peak_from(start)
        wins_ties = found.converged & (is_last | ~best.converged)
        margin = _BETTER * least * jnp.where(wins_ties, -1, 1)
        return i + 1, chosen((i == 0) | (found.value > best.value + margin), found, best)

    def is_running(state: tuple[Any, Peak]) -> jax.Array:
        i, best = state
        in_doubt = try_all | best.held.any() | ~best.converged
        return (i == 0) | ((i < tries) & in_doubt & jnp.isfinite(best.value))

    def search() -> Peak:
        x = starts[0]
        if tries == 1:
            return peak_from(x)
        blank = Peak(x, x > 0, jnp.array(False), 0 * units, x, jnp.diag(x))
        return loops.while_loop(is_running, attempt, (jnp.int32(0), blank))[1]

    if not differentiable:
        return search()
    peak = frozen(search)()
    equations = hoist(lambda x: jnp.where(peak.held, peak.x - x, jax.grad(loglik)(x)), peak.x)
    return peak._replace(x=implicit(*equations, peak.x, peak.converged))


class Verdict(NamedTuple):
    """On each of some values."""

    known: jax.Array
    side: jax.Array  # -1 at its lower limit, 1 at its upper, and else 0


class Directions(NamedTuple):
    """What the data fix and what they leave open.

    A value's `slopes` have a first axis of two: at the peak, and at an irregular point inside. There a flat
    direction is one that no outcome of the study could have fixed.
    """

    cov: jax.Array  # with the flat directions held
    loose_cov: jax.Array  # and with none held, as far as rounding allows
    flat: jax.Array  # at each of the two points, a column for each direction
    rank: jax.Array  # how many parameters the study could estimate

    @classmethod
    def of(cls, information: jax.Array, held: jax.Array, gram: jax.Array) -> "Directions":
        """`gram` is J'J for the Jacobian of the chances of the study's outcomes, at the irregular point."""
        eye, gram = jnp.eye(len(held), dtype=gram.dtype), jax.lax.stop_gradient(gram)
        scale = jax.lax.rsqrt(jnp.maximum(jnp.diag(gram), 1))
        confounded = flat_pivots(gram * jnp.outer(scale, scale), tolerance.flat(gram))
        fixed = jax.lax.stop_gradient(information)
        loose = fixed + tolerance.rounding(fixed) * jnp.diag(fixed).max() * eye
        matrices, holds = jnp.stack([information, gram, loose]), jnp.stack([held, confounded, held & False])
        inverses = jax.vmap(_inverse_without)(matrices, holds)
        flat = jax.lax.stop_gradient(eye[None] - jnp.matmul(inverses[:2], matrices[:2])) * holds[:2, None]
        flat /= jnp.maximum(jnp.abs(flat).max(axis=1, keepdims=True), 1)
        rank = jnp.sum(~confounded).astype(gram.dtype)
        return cls(inverses[0], jax.lax.stop_gradient(inverses[2]), flat, rank)

    @classmethod
    def none_flat(cls, cov: jax.Array) -> "Directions":
        return cls(cov, cov, jnp.zeros((2, *cov.shape), cov.dtype), len(cov) + 0 * cov[0, 0])

    def moves(self, slopes: jax.Array) -> jax.Array:
        """At each of the two points, whether each value changes along a flat direction."""
        xp = _library_of(slopes)
        along = xp.einsum("p...k,pkd->p...d", slopes, self.flat)
        return ~(xp.abs(along).max(axis=-1) <= xp.maximum(_MOVES, tolerance.nearly_dependent(along)))

    def of_numbers(self, slopes: jax.Array) -> jax.Array:
        """Whether values that have no limits are known."""
        return ~self.moves(jax.lax.stop_gradient(slopes)).any(axis=0)

    def of_shares(self, shares: Any, slopes: Any) -> Verdict:
        """For values between 0 and 1, at both points. In NumPy if they are NumPy's."""
        if (xp := _library_of(slopes)) is jnp:
            shares, slopes = jax.lax.stop_gradient((shares, slopes))
        room = xp.abs(shares * (1 - shares))
        moves, confounded = self.moves(slopes / xp.maximum(room, tolerance.eps(room))[..., None])
        # One that nothing fixes may have drifted near a limit too, but the likelihood does not hold it there.
        variance = xp.abs(xp.sum(xp.matmul(slopes[0], self.loose_cov) * slopes[0], axis=-1))
        at_limit = moves & (room[0] < xp.maximum(_NEAR, tolerance.close(room))) & (variance < _PINNED)
        known = ~confounded & (at_limit | ~moves)
        at_limit |= ~moves & (room[0] <= tolerance.eps(room)) & self.flat[0].any()
        return Verdict(known, xp.where(known & at_limit, xp.sign(shares[0] - 0.5), 0))


def _library_of(x: Any) -> Any:
    return np if isinstance(x, np.ndarray) else jnp


def _inverse_without(matrix: jax.Array, held: jax.Array) -> jax.Array:
    return without_held(invert(without_held(matrix, held, 1))[0], held)
