"""Log-linear models for a closed population (Cormack 1989; Rivest and Baillargeon 2007).

They are fitted to the sufficient statistics, and not to a table of 2^t histories, so t may be large.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jax.typing import ArrayLike

from jaxcap.closed._heterogeneity import Heterogeneous, complete
from jaxcap.closed._tally import Captures, Tally, study_for
from jaxcap.core.errors import check_choice
from jaxcap.core.estimate import Estimate, Maximises, Params, Resampling
from jaxcap.core.formula import compiled
from jaxcap.core.maximum import reported
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.linalg import invert, matvec
from jaxcap.core.numerics.special import ratio, safe_sqrt
from jaxcap.core.solve.batch import Find, Refit
from jaxcap.core.solve.maxima import summit
from jaxcap.core.solve.root import Solution, attempt
from jaxcap.core.status import Status, first_status

MODELS = ("M0", "Mt", "Mh", "Mth")
_SHAPES = ("poisson", "darroch", "gamma")
HETEROGENEITY = ("chao", *_SHAPES)
_GAMMA = 3.5  # Rcapture's default shape, as 2 is its base for "poisson"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _LogLinear(Heterogeneous):
    """h = sum_i tau_i psi_i(k). The parameters' vector holds the log odds and then the tau."""

    heterogeneity: str | None = dataclasses.field(metadata={"static": True})  # "chao", or "shaped" by one psi
    shape: Any = 0  # that psi's place in `_SHAPES`. It is traced, so that they all share their programs

    def basis(self, k: jax.Array) -> jax.Array:
        """A row for each psi, less its line through k = 0 and 1, which the odds absorb. None is negative."""
        if self.heterogeneity == "chao":
            return jnp.maximum(k[None] - k[2:-1, None], 0)
        poisson, darroch = 2 ** jnp.minimum(k, 60) - 1 - k, k * (k - 1) / 2
        gamma = jnp.where(k > 1, k * jnp.log1p(1 / _GAMMA) - jnp.log1p(k / _GAMMA), 0)
        return jnp.stack([poisson, darroch, gamma])[self.shape][None][: self.heterogeneity == "shaped"]

    def split(self, theta: jax.Array, tally: Tally) -> tuple[jax.Array, jax.Array]:
        log_odds, tau = jnp.split(theta, [tally.n.size])
        return log_odds.reshape(tally.n.shape), matvec(self.basis(tally.k).T, tau)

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
        return jnp.append(tally.n, matvec(self.basis(tally.k)[:, 1:], tally.f))

    def units(self, tally: Tally) -> jax.Array:
        """In these, a step of 1 changes no weight in the data by more than a factor of e or so."""
        chao = self.heterogeneity == "chao"
        reach = jnp.max(self.basis(tally.k)[:, 1:] * (tally.f > 0)[None], axis=1, initial=1)
        return jnp.append(jnp.ones(tally.n.size, reach.dtype), jnp.ones_like(reach) if chao else 1 / reach)

    def equations(self, theta: jax.Array, tally: Tally, unseen: jax.Array | None) -> jax.Array:
        """Each statistic is its mean: given the animals seen, or with so many unseen."""
        observed, D = self.statistics(tally), tally.seen
        used = observed > 0
        log_total, mean = jax.value_and_grad(self.log_total)(jnp.where(used, theta, 0), tally)
        log_count = jnp.log(D) if unseen is None else jnp.log(D + unseen) + jax.nn.log_sigmoid(log_total)
        gap = log_count + jnp.log(jnp.where(used, mean, 1) / jnp.where(used, observed, 1))
        # Fischer and Burmeister's function is 0 when tau and the gap are not negative, and one is 0.
        either = theta + gap - safe_sqrt(theta**2 + gap**2)
        return jnp.where(used, jnp.where(self.bounded(tally), either, gap), theta)

    def with_exact_zeros(self, theta: jax.Array, tally: Tally) -> jax.Array:
        at_limit = self.bounded(tally) & (theta < tolerance.at_zero(theta))
        return jnp.where((self.statistics(tally) > 0) & ~at_limit, theta, 0)

    def parameters(self, theta: jax.Array, tally: Tally) -> Params:
        odds, tau = jnp.exp(self.split(theta, tally)[0]) * (tally.n > 0), theta[tally.n.size :]
        params = {"N": tally.seen + tally.seen * jnp.exp(-self.log_total(theta, tally)), "odds": odds}
        return params | (
            {"tau": tau if self.heterogeneity == "chao" else tau[0]} if self.heterogeneity else {}
        )

    def refit_near(self, params: Params, data: Any, find: Find) -> Refit:
        tally = Tally.of(study := self._study(data))
        log_odds = jnp.log(jnp.where(params["odds"] > 0, params["odds"], 1))
        start = jnp.append(log_odds, params.get("tau", jnp.zeros(0, log_odds.dtype)))
        theta = find(lambda theta: self.equations(theta, tally, None), start, self.units(tally))
        found = self.parameters(self.with_exact_zeros(theta, tally), tally)
        return Refit(found["N"], found, tally.seen, ~study.invalid & (self.failure(tally) == Status.OK))

    def solve(self, tally: Tally, unseen: jax.Array | None, hopeless: ArrayLike = False) -> Solution:
        """The root of the `equations`. For Chao's limits on tau, `maximise` takes twice as long."""
        used, D, unit = self.statistics(tally) > 0, tally.seen, self.units(tally)
        log_odds = tally.log_odds_at(tally.rough_size if unseen is None else D + unseen)
        start = jax.lax.stop_gradient(jnp.pad(log_odds.ravel(), (0, len(used) - tally.n.size)))

        def theta_of(y: jax.Array) -> jax.Array:
            return start + unit * (y - 1)

        def loglik(y: jax.Array) -> jax.Array:
            fixed, count = jax.lax.stop_gradient((tally, D if unseen is None else D + unseen))
            theta = jnp.where(used, theta_of(y), 0)
            log_total = self.log_total(theta, fixed)
            spent = count * (log_total if unseen is None else jax.nn.softplus(log_total))
            return jnp.sum(theta * self.statistics(fixed)) - spent

        near = jnp.where(hopeless, jnp.nan, jnp.ones_like(start))
        if self.heterogeneity == "shaped":  # one far tail can throw Newton's first steps
            near = summit(loglik, near, D).point.x
            if unseen is not None:  # a profile needs the height alone
                return Solution(jnp.where(used, theta_of(near), 0), jnp.int32(Status.OK))
        offset = near - 1
        root = attempt(lambda y: self.equations(theta_of(offset + y), tally, unseen), 1 + 0 * offset)
        return Solution(self.with_exact_zeros(theta_of(offset + root.value), tally), root.status)

    def bounded(self, tally: Tally) -> jax.Array:
        """Which parameters may not be negative."""
        return (jnp.arange(len(self.statistics(tally))) >= tally.n.size) & (self.heterogeneity == "chao")

    def refit(self, params: Params, tally: Tally, unseen: jax.Array) -> tuple[jax.Array, jax.Array]:
        root = self.solve(tally, unseen)
        return complete(tally, unseen, *self.split(jnp.where(root.ok, root.value, jnp.nan), tally))

    def failure(self, tally: Tally) -> jax.Array:
        """The status of data whose likelihood is highest in a limit; else `OK`.

        N runs down to D if an occasion caught every animal. A model with one tau, which is `shaped`, can put
        all its chance on two neighbouring numbers of captures: N is then D, unless one of them is 1, when it
        is not fixed at all. N runs to infinity if animals were caught once and the frequencies have a gap
        after them: no f_2 for Chao's model, or for a shaped one nothing between 1 and t.
        """
        f, t, some = tally.f, jnp.sum(tally.n > 0) if self.timed else len(tally.f), tally.f > 0
        k = tally.k[1:]
        fewest, most = jnp.where(some, k, jnp.inf).min(), jnp.where(some, k, 0).max()
        shaped = self.heterogeneity == "shaped"
        between = jnp.any(some & (k > 1) & (k < t))
        gapped = (self.heterogeneity == "chao") & (f[1:2].sum() == 0) | shaped & ~between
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


def _at_limit(tally: Tally, equal: bool) -> Params:
    """The parameters where the likelihood is highest at N = D. Those of a certain capture are infinite.

    For `equal` animals the other odds are those observed. With heterogeneity they are not estimated.
    """
    missed = tally.seen * (1 if tally.n.ndim else len(tally.f)) - tally.n
    odds = jnp.where(equal | (missed <= 0) | (tally.n == 0), ratio(tally.n, missed, jnp.inf), jnp.nan)
    return {"N": tally.seen, "odds": odds, "tau": jnp.nan}


@compiled
def _loglinear(data: Captures, shape: ArrayLike, *, heterogeneity: str | None) -> Estimate:
    tally = Tally.of(data)
    model, D = _LogLinear(bool(tally.n.ndim), len(tally.f), heterogeneity, shape), tally.seen
    failure = model.failure(tally)
    root, at_limit = model.solve(tally, None, failure != Status.OK), failure == Status.BOUNDARY
    # In a limit there is no root. Any finite point stands in, and only N and `_at_limit` are reported.
    theta = jnp.where(at_limit, 0, root.value)
    free = (model.statistics(tally) > 0) & ~(model.bounded(tally) & (theta == 0)) & ~at_limit

    def report(theta: jax.Array) -> Params:
        params = model.parameters(theta, tally)
        return {name: jnp.where(at_limit, limit[name], x) for name, x in params.items()}

    limit, both = _at_limit(tally, equal=heterogeneity is None), jnp.outer(free, free)
    information = jnp.where(both, D * jax.hessian(model.log_total)(theta, tally), jnp.diag(~free))
    unseen = report(theta)["N"] - D
    fields = reported(report, theta, both * invert(information)[0], unseen + ratio(unseen**2, D))
    fields["cov"] = jnp.where(at_limit, jnp.full_like(fields["cov"], jnp.nan).at[0, 0].set(0), fields["cov"])
    return Estimate(
        **fields,
        seen=D,
        status=first_status((failure != Status.OK, failure), otherwise=root.status),
        likelihood=dataclasses.replace(model, shape=0),  # `loglinear` puts it in
        maximises=Maximises.CONDITIONAL,
        resampling=Resampling(numbers=len(theta) * len(tally.f) * tally.n.size),
    )


def loglinear(
    data: Captures, *, model: str = "Mh", heterogeneity: str = "chao", occasions: int | None = None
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
        At N = D the odds of a certain capture are infinite, and what is then not estimated is NaN.

    Examples:
        >>> import jaxcap as jc
        >>> rabbits = jc.datasets.load("cottontails")
        >>> estimate = jc.closed.loglinear(rabbits, heterogeneity="darroch", occasions=18)
        >>> print(f"{estimate.N:.1f} {estimate.se:.1f}")
        125.0 15.4
    """
    check_choice("model", model, MODELS)
    check_choice("heterogeneity", heterogeneity, HETEROGENEITY)
    study = study_for(data, "t" in model, occasions, f"The log-linear model {model}")
    if "h" not in model or heterogeneity == "chao":
        return _loglinear(study, 0, heterogeneity="chao" if "h" in model else None)
    estimate = _loglinear(study, shape := _SHAPES.index(heterogeneity), heterogeneity="shaped")
    return dataclasses.replace(estimate, likelihood=dataclasses.replace(estimate.likelihood, shape=shape))  # type: ignore[call-arg]
