"""Log-linear models for a closed population (Cormack 1989; Rivest and Baillargeon 2007).

They are fitted to the sufficient statistics, and not to a table of 2^t histories, so t may be large.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.nn import logsumexp
from jax.typing import ArrayLike

from jaxcap.closed._heterogeneity import Symmetric, complete
from jaxcap.closed._tally import Study, Tally, study_for
from jaxcap.core.descent import descend
from jaxcap.core.errors import check_choice
from jaxcap.core.estimate import Estimate, Params, Resampling
from jaxcap.core.formula import compiled
from jaxcap.core.linalg import invert, times
from jaxcap.core.solver import Solution, attempt
from jaxcap.core.special import ratio, safe_sqrt
from jaxcap.core.status import Status, first_status

MODELS = ("M0", "Mt", "Mh", "Mth")
HETEROGENEITY = ("chao", "poisson", "darroch", "gamma")
_GAMMA = 3.5  # Rcapture's default shape, as 2 is its base for "poisson"


@dataclasses.dataclass(frozen=True)
class _LogLinear(Symmetric):
    """h = sum_i tau_i psi_i(k). The parameters' vector holds the log odds and then the tau."""

    heterogeneity: str | None

    def basis(self, k: jax.Array) -> jax.Array:
        """A row for each psi, less its line through k = 0 and 1, which the odds absorb. None is negative."""
        if self.heterogeneity == "chao":
            return jnp.maximum(k[None] - k[2:-1, None], 0)
        if self.heterogeneity == "poisson":
            return (2 ** jnp.minimum(k, 60) - 1 - k)[None]
        if self.heterogeneity == "gamma":
            return jnp.where(k > 1, k * jnp.log1p(1 / _GAMMA) - jnp.log1p(k / _GAMMA), 0)[None]
        return (k * (k - 1) / 2)[None][: self.heterogeneity == "darroch"]

    def split(self, theta: jax.Array, tally: Tally) -> tuple[jax.Array, jax.Array]:
        return theta[: tally.n.size].reshape(tally.n.shape), times(
            self.basis(tally.k).T, theta[tally.n.size :]
        )

    def weights(self, params: Params, tally: Tally) -> tuple[jax.Array, jax.Array]:
        log_odds = jnp.log(jnp.where(tally.n > 0, params["odds"], 1))
        return self.split(jnp.append(log_odds, params.get("tau", jnp.zeros(0, log_odds.dtype))), tally)

    def heterogeneity_count(self, params: Params) -> ArrayLike:
        return jnp.sum(params["tau"] > 0) if self.heterogeneity == "chao" else int("tau" in params)

    def log_total(self, theta: jax.Array, tally: Tally) -> jax.Array:
        """The log of the seen histories' total weight, which is the number seen over the number unseen."""
        log_odds, h = self.split(theta, tally)
        return logsumexp((tally.log_ways(log_odds) + h)[1:])

    def statistics(self, tally: Tally) -> jax.Array:
        return jnp.append(tally.n, times(self.basis(tally.k)[:, 1:], tally.f))

    def solve(self, tally: Tally, unseen: jax.Array | None, hopeless: ArrayLike = False) -> Solution:
        """Match each statistic to its mean: given the animals seen, or with so many unseen."""
        observed, bounded = self.statistics(tally), self.bounded(tally)
        used, D = observed > 0, tally.seen
        # In these units a step of 1 changes no weight in the data by more than a factor of e or so.
        reach = jnp.max(self.basis(tally.k)[:, 1:] * (tally.f > 0)[None], axis=1, initial=1)
        unit = jnp.append(jnp.ones(tally.n.size, D.dtype), 1 if self.heterogeneity == "chao" else 1 / reach)
        unit = unit if unit.shape == observed.shape else jnp.ones_like(observed)
        log_odds = tally.log_odds_at(tally.rough_size if unseen is None else D + unseen)
        start = jax.lax.stop_gradient(jnp.pad(log_odds.ravel(), (0, len(observed) - tally.n.size)))

        def theta_of(y: jax.Array) -> jax.Array:
            return start + unit * (y - 1)

        def equations(y: jax.Array) -> jax.Array:
            theta = theta_of(y)
            log_total, mean = jax.value_and_grad(self.log_total)(jnp.where(used, theta, 0), tally)
            log_count = jnp.log(D) if unseen is None else jnp.log(D + unseen) + jax.nn.log_sigmoid(log_total)
            gap = log_count + jnp.log(jnp.where(used, mean, 1) / jnp.where(used, observed, 1))
            # Fischer and Burmeister's function is 0 when tau and the gap are not negative, and one is 0.
            either = theta + gap - safe_sqrt(theta**2 + gap**2)
            return jnp.where(used, jnp.where(bounded, either, gap), theta)

        def loss(y: jax.Array) -> jax.Array:
            fixed, count, scale = jax.lax.stop_gradient((tally, D if unseen is None else D + unseen, D))
            theta = jnp.where(used, theta_of(y), 0)
            log_total = self.log_total(theta, fixed)
            spent = count * (log_total if unseen is None else jax.nn.softplus(log_total))
            return (spent - jnp.sum(theta * self.statistics(fixed))) / scale

        near = jnp.where(hopeless, jnp.nan, jnp.ones_like(start))
        if self.heterogeneity not in (None, "chao"):  # one far tail can throw Newton's first steps
            near = descend(loss, near)
            if unseen is not None:  # a profile needs the height alone
                return Solution(jnp.where(used, theta_of(near), 0), jnp.int32(Status.OK))
        offset = near - 1
        root = attempt(lambda y: equations(offset + y), 1 + 0 * offset)
        theta = theta_of(offset + root.value)
        return Solution(
            jnp.where(used & ~(bounded & (theta < jnp.finfo(D.dtype).eps ** 0.7)), theta, 0), root.status
        )

    def bounded(self, tally: Tally) -> jax.Array:
        """Which parameters may not be negative."""
        return (jnp.arange(len(self.statistics(tally))) >= tally.n.size) & (self.heterogeneity == "chao")

    def refit(self, params: Params, tally: Tally, unseen: jax.Array) -> tuple[jax.Array, jax.Array]:
        root = self.solve(tally, unseen)
        return complete(tally, unseen, *self.split(jnp.where(root.ok, root.value, jnp.nan), tally))

    def failure(self, tally: Tally) -> jax.Array:
        """The status of data whose likelihood is highest in a limit; else `OK`."""
        f, t, some = tally.f, jnp.sum(tally.n > 0) if self.timed else len(tally.f), tally.f > 0
        k = tally.k[1:]
        fewest, most = jnp.where(some, k, jnp.inf).min(), jnp.where(some, k, 0).max()
        shaped = self.heterogeneity not in (None, "chao")
        gapped = (self.heterogeneity == "chao") & (f[1:2].sum() == 0) | shaped & ~jnp.any(
            some & (k > 1) & (k < t)
        )
        certain = jnp.any(tally.n >= tally.seen) if self.timed else fewest == t
        return first_status(
            (len(f) < 2 + shaped, Status.NOT_IDENTIFIABLE),
            (most < 2, Status.UNBOUNDED),
            (certain | (shaped & (most - fewest < 2) & (fewest > 1)), Status.BOUNDARY),
            (shaped & (most - fewest < 2), Status.NOT_IDENTIFIABLE),
            (gapped & some[0], Status.UNBOUNDED),
        )


def equal_log_odds(tally: Tally) -> jax.Array:
    """Those of M0 or Mt, with no derivative. NaN if that model has no estimate."""
    model, tally = _LogLinear(bool(tally.n.ndim), len(tally.f), None), jax.lax.stop_gradient(tally)
    return model.solve(tally, None, model.failure(tally) != Status.OK).value.reshape(tally.n.shape)


@compiled
def _loglinear(data: Study, *, heterogeneity: str | None) -> Estimate:
    tally = Tally.of(data)
    model, D = _LogLinear(bool(tally.n.ndim), len(tally.f), heterogeneity), tally.seen
    failure = model.failure(tally)
    root, at_limit = model.solve(tally, None, failure != Status.OK), failure == Status.BOUNDARY
    even = jnp.pad(tally.log_odds_at(D).ravel(), (0, len(root.value) - tally.n.size))
    theta = jnp.where(at_limit, even, root.value)

    def reported(theta: jax.Array) -> Params:
        odds = jnp.exp(model.split(theta, tally)[0]) * (tally.n > 0)
        params = {"N": D + ~at_limit * D * jnp.exp(-model.log_total(theta, tally)), "odds": odds}
        tau = theta[tally.n.size :]
        return params | ({"tau": tau if heterogeneity == "chao" else tau[0]} if heterogeneity else {})

    params = reported(theta)
    free = (model.statistics(tally) > 0) & ~(model.bounded(tally) & (theta == 0)) & ~at_limit
    information = jnp.where(
        jnp.outer(free, free), D * jax.hessian(model.log_total)(theta, tally), jnp.diag(~free)
    )
    slopes = jax.jacfwd(lambda theta: ravel_pytree(reported(theta))[0])(theta) * free[None]
    unseen = params["N"] - D
    cov = jnp.linalg.multi_dot([slopes, invert(information)[0], slopes.T], precision="highest")
    cov = cov.at[0, 0].add(unseen + ratio(unseen**2, D))
    return Estimate(
        N=params["N"],
        se=safe_sqrt(cov[0, 0]),
        params=params,
        cov=cov,
        seen=D,
        status=first_status((failure != Status.OK, failure), otherwise=root.status),
        _likelihood=model,
        _maximises="conditional",
        _resampling=Resampling(numbers=len(theta) * len(tally.f) * tally.n.size),
    )


def loglinear(
    data: Study, *, model: str = "Mh", heterogeneity: str = "chao", occasions: int | None = None
) -> Estimate:
    """A Poisson log-linear model (Rivest and Baillargeon 2007), as Rcapture's `closedp` fits it.

    A history w with k captures has the mean count f_0 exp(tau psi(k)) prod_j odds_j^(w_j), and N = D + f_0.

    Args:
        data: Histories; or for M0 and Mh, frequencies with `occasions`.
        model: `"M0"`, `"Mt"`, `"Mh"` or `"Mth"`. Without the h it is `cmle`.
        heterogeneity: The psi of Mh and Mth. `"poisson"`, 2^k; `"darroch"`, k^2/2; `"gamma"`, -log(3.5 + k);
            each less its line through k = 0 and 1. `"chao"` has max(k - i, 0) for i = 2 to t - 1, each with a
            tau that is not negative, and gives a lower bound for N.
        occasions: t, for frequencies.

    Returns:
        An `Estimate` with `N`; `odds`, which Mt and Mth have for each occasion; and with heterogeneity `tau`.

    Example:
        >>> import jaxcap as jc
        >>> rabbits = jc.datasets.load("cottontails")
        >>> estimate = jc.closed.loglinear(rabbits, heterogeneity="darroch", occasions=18)
        >>> print(f"{estimate.N:.1f} {estimate.se:.1f}")
        125.0 15.4
    """
    check_choice("model", model, MODELS)
    check_choice("heterogeneity", heterogeneity, HETEROGENEITY)
    study = study_for(data, "t" in model, occasions, f"The log-linear model {model}")
    return _loglinear(study, heterogeneity=heterogeneity if "h" in model else None)
