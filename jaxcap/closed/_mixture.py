"""Pledger's (2000) mixture of two classes of animal, one harder to catch than the other.

The likelihood is that of the animals seen. Its maximum is often at an edge: a class that is always caught,
one that is almost never caught, or two that are the same. The first two edges are made regular points, by
taking the square roots of the low odds and of the inverse of the high odds as the parameters.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, logsumexp, sigmoid
from jax.typing import ArrayLike

from jaxcap.closed._heterogeneity import Heterogeneous, complete
from jaxcap.closed._loglinear import equal_log_odds
from jaxcap.closed._tally import Captures, Tally, study_for
from jaxcap.core.errors import check_choice
from jaxcap.core.estimate import Estimate, Maximises, Params, Resampling, size_status
from jaxcap.core.formula import compiled
from jaxcap.core.maximum import maximise, reported
from jaxcap.core.numerics import tolerance
from jaxcap.core.solve.maxima import summit
from jaxcap.core.status import Status, first_status

# Starts for each class's distance from a single class's log odds, and for the logit of the low one's share.
_GAPS = np.array([0, 0.15, 0.35, 0.7, 1.2, 2, 3, 6])
_SHARES = np.array([-11.0, -9, *range(-7, 8), 9, 11])
_NO_BETTER = 1e-8  # a gain in log-likelihood, for each animal, that does not earn a second class


class _Classes(NamedTuple):
    """The model at theta, for each class: the low one, and then the high one."""

    log_odds: jax.Array  # of the reference, which both share
    factor: jax.Array  # the log of each class's odds over the reference's
    ways: jax.Array  # of k = 1 to t captures, at the reference odds
    log_chances: jax.Array  # of those, for an animal of the class that is seen

    @classmethod
    def of(cls, theta: jax.Array, tally: Tally, reference: jax.Array) -> "_Classes":
        """theta holds the logit of the low class's share of the animals seen; a and b, where the classes have
        a^2 and 1/b^2 times the reference odds; and the occasions' departures from it, which add up to 0.
        """
        log_odds, trapping = reference, tally.n > 0
        if tally.n.ndim:
            log_odds += trapping * (theta[3:] - jnp.sum(trapping * theta[3:]) / trapping.sum())
        factor = jnp.array([1, -1]) * jnp.log(theta[1:3] ** 2 + tolerance.negligible(theta))
        ways = tally.log_ways(log_odds)[1:]
        # Counted from where each class's chance gathers at its edge, so that no large numbers cancel there.
        edge = jnp.stack([1, trapping.sum() if tally.n.ndim else len(ways)]).astype(ways.dtype)
        weight = ways[None] + (tally.k[None, 1:] - edge[:, None]) * factor[:, None]
        return cls(log_odds, factor, ways, jax.nn.log_softmax(weight, axis=1))


def _of_frequencies(logit_share: jax.Array, log_chances: jax.Array, f: jax.Array) -> jax.Array:
    return jnp.sum(
        f
        * jnp.logaddexp(log_sigmoid(logit_share) + log_chances[0], log_sigmoid(-logit_share) + log_chances[1])
    )


def _log_likelihood(theta: jax.Array, tally: Tally, reference: jax.Array) -> jax.Array:
    """Of the frequencies; and under Mth, of the occasions given each animal's number of captures."""
    log_odds, _, ways, log_chances = _Classes.of(theta, tally, reference)
    value = _of_frequencies(theta[0], log_chances, tally.f)
    if not tally.n.ndim:
        return value
    idle = jnp.sum((tally.n > 0) * theta[3:]) ** 2 + jnp.sum((tally.n == 0) * theta[3:] ** 2)  # is held at 0
    return value + jnp.sum(tally.n * log_odds) - jnp.sum(tally.f * ways) - tally.seen * idle


def _parameters(theta: jax.Array, tally: Tally, reference: jax.Array) -> Params:
    log_odds, factor, ways, _ = _Classes.of(theta, tally, reference)
    unseen_each = jnp.exp(-logsumexp(ways[None] + tally.k[None, 1:] * factor[:, None], axis=1))
    sizes = tally.seen * sigmoid(jnp.array([1, -1]) * theta[0]) * (1 + unseen_each)
    low = (factor[0] > factor[1]).astype(int)  # the search may let the classes pass each other
    return {
        "N": sizes.sum(),
        "p_high": sigmoid(log_odds + factor[1 - low]) * (tally.n > 0),
        "p_low": sigmoid(log_odds + factor[low]) * (tally.n > 0),
        "share_low": sizes[low] / sizes.sum(),
    }


def _starts(tally: Tally, reference: jax.Array) -> jax.Array:
    """From a grid: the likeliest with a few animals far lower, a few far higher, and two large classes."""
    share, low, high = (x.ravel() for x in np.meshgrid(_SHARES, -_GAPS, _GAPS, indexing="ij"))
    grid = np.pad(
        np.stack([share, np.exp(low / 2), np.exp(-high / 2)], axis=1),
        ((0, 0), (0, tally.n.size * tally.n.ndim)),
    )
    points = jnp.asarray(grid, tally.f.dtype)
    gaps = points[: len(grid) // len(_SHARES)]  # the share does not change a class's chances
    chances = jax.vmap(lambda theta: _Classes.of(theta, tally, reference).log_chances)(gaps)
    # Single precision is enough to rank them, and its logarithms are many times faster.
    shares, chances, f = (jnp.asarray(x, jnp.float32) for x in (_SHARES, chances, tally.f))
    value = jax.vmap(lambda one: jax.vmap(_of_frequencies, (None, 0, None))(one, chances, f))(shares).ravel()
    regions = np.stack(
        [(share < -1.5) & (low < -1), (share > 1.5) & (high > 1), (abs(share) < 2.5) & (high - low > 0.3)]
    )
    return points[jnp.argmax(jnp.where(regions, value[None], -jnp.inf), axis=1)]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Mixture(Heterogeneous):
    def _parts(self, params: Params, tally: Tally) -> tuple[jax.Array, jax.Array]:
        """The low class's log odds, and how much higher the other's are."""
        edge = tolerance.few_operations(tally.f)
        low, high = (
            jax.scipy.special.logit(jnp.clip(params[x], edge, 1 - edge)) for x in ("p_low", "p_high")
        )
        return jnp.where(tally.n > 0, low, 0), jnp.sum((tally.n > 0) * (high - low)) / jnp.sum(tally.n > 0)

    def _h(self, tally: Tally, log_odds: jax.Array, gap: jax.Array, logit_share: jax.Array) -> jax.Array:
        ways = tally.log_ways(log_odds)
        unseen = logit_share - logsumexp(ways) + logsumexp(ways + gap * tally.k)  # logit of the low share
        return jnp.logaddexp(log_sigmoid(unseen), log_sigmoid(-unseen) + gap * tally.k)

    def weights(self, params: Params, tally: Tally) -> tuple[jax.Array, jax.Array]:
        log_odds, gap = self._parts(params, tally)
        return log_odds, self._h(tally, log_odds, gap, jax.scipy.special.logit(params["share_low"]))

    def heterogeneity_count(self, params: Params) -> ArrayLike:
        return 2

    def refit(self, params: Params, tally: Tally, unseen: jax.Array) -> tuple[jax.Array, jax.Array]:
        log_odds, gap = self._parts(params, tally)
        N = tally.seen + unseen
        sizes = params["N"] * jnp.stack([params["share_low"], 1 - params["share_low"]])

        def fitted(theta: jax.Array) -> tuple[jax.Array, jax.Array]:
            low = theta[2:].reshape(tally.n.shape) * (tally.n > 0)
            return complete(tally, unseen, low, self._h(tally, low, theta[1] - theta[2:].mean(), theta[0]))

        def climb(high_size: jax.Array, low_captures: jax.Array) -> tuple[jax.Array, jax.Array]:
            """From a start in which the low class takes up the change in N, and keeps its captures."""
            high_size = jnp.minimum(high_size, 0.95 * N)
            low = log_odds + jnp.log(low_captures / (N - high_size))
            high = low.mean() + gap - jnp.log(low_captures / (N - high_size))
            start = jnp.concatenate([jnp.stack([jnp.log(N / high_size - 1), high]), low.ravel()])
            end = summit(lambda step: fitted(start + step)[0], jnp.zeros_like(start), tally.seen)
            return fitted(start + end.point.x)

        merged = 0.95 * params["N"], 0.05 * params["N"]  # one class, and a few that are seldom caught
        values, log_p_0 = jax.vmap(climb)(jnp.stack([sizes[1], merged[0]]), jnp.stack([sizes[0], merged[1]]))
        best = jnp.nanargmax(values)
        return values[best], log_p_0[best]


# A replicate searches from the same starts. From the estimate alone, up to one in ten ends on a lower peak.
@compiled
def _mixture(data: Captures) -> Estimate:
    tally = Tally.of(data)
    D, fixed = tally.seen, jax.lax.stop_gradient(tally)
    size, reference = 3 + tally.n.size * tally.n.ndim, equal_log_odds(tally)

    def tied(theta: jax.Array, one_class: jax.Array) -> jax.Array:
        return jnp.where(
            one_class, theta.at[0].set(0).at[2].set(1 / jnp.where(one_class, theta[1], 1)), theta
        )

    def objective(theta: Any, one_class: jax.Array, tally: Tally) -> jax.Array:
        idle = one_class * (theta[0] ** 2 + (theta[2] - 1) ** 2)
        return _log_likelihood(tied(theta, one_class), tally, reference) - tally.seen * idle

    # The last search is of a single class, which is taken unless two fit better.
    starts = jnp.vstack([_starts(fixed, reference), jnp.zeros(size, D.dtype).at[1:3].set(1)])
    single = jnp.arange(len(starts)) == len(starts) - 1
    ends = jax.vmap(lambda start, one: summit(lambda x: objective(x, one, fixed), start, D).point.x)(
        starts, single
    )
    values = jax.vmap(objective, (0, 0, None))(ends, single, fixed)
    best = jnp.nanargmax(values + single * (_NO_BETTER * D + tolerance.rounding(D) * jnp.abs(values)))
    one_class = single[best]

    def report(theta: Any) -> Params:
        return _parameters(tied(theta, one_class), tally, reference)

    fit = maximise(lambda theta, tally: objective(theta, one_class, tally), ends[best], tally)
    N = report(fit.solver.point)["N"]  # type: ignore[union-attr]
    trapping = jnp.sum(tally.n > 0) if tally.n.ndim else len(tally.f)
    certain = jnp.any(tally.n >= D) if tally.n.ndim else tally.f[-1] >= D
    status = first_status(
        (len(tally.f) < 4, Status.NOT_IDENTIFIABLE),
        (tally.f[1:].sum() <= 0, Status.UNBOUNDED),
        ((trapping < 4) | certain, Status.NOT_IDENTIFIABLE),
        (~(N * tolerance.double_root(D) < D), Status.UNBOUNDED),
        (~fit.ok, fit.status),
        otherwise=size_status(N, D),
    )
    found = report(fit.params)["N"]
    return Estimate(
        **reported(report, fit.params, fit.cov, found * (found - D) / D),
        seen=D,
        status=status,
        likelihood=_Mixture(bool(tally.n.ndim), len(tally.f)),
        maximises=Maximises.CONDITIONAL,
        resampling=Resampling(numbers=len(tally.f) * (100 + size * tally.n.size), work=500),
    )


def mixture(data: Captures, *, model: str = "Mh", occasions: int | None = None) -> Estimate:
    """Pledger's (2000) mixture of two classes, by the likelihood of the animals seen.

    Each animal is of a low or a high class, and under Mth the occasions add to the logit of both alike.
    The search starts from the three best parts of a grid. If two classes fit no better than one, it gives
    that one twice. It needs four occasions, and is `UNBOUNDED` if the low class's chance tends to 0.

    Args:
        data: Histories; or for Mh, frequencies with `occasions`.
        model: `"Mh"` or `"Mth"`.
        occasions: t, for frequencies.

    Returns:
        An `Estimate` with `N`; the chances `p_low` and `p_high`, which Mth has for each occasion; and
        `share_low`, the low class's share of N. The variance is from the observed information.

    Examples:
        >>> import jaxcap as jc
        >>> print(f"{jc.closed.mixture(jc.datasets.load('cottontails'), occasions=18).N:.1f}")
        142.3
    """
    check_choice("model", model, ("Mh", "Mth"))
    return _mixture(study_for(data, model == "Mth", occasions, f"The mixture model {model}"))
