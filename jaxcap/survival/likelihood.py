"""The maximum of any survival model's likelihood, and the rates and sizes that follow, with their errors.

It sees arrays alone. The formulas and the names are in `model`.
"""

import dataclasses
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.numerics import loops, tolerance
from jaxcap.core.numerics.linalg import invert, matvec
from jaxcap.core.numerics.special import ratio, safe_sqrt
from jaxcap.core.solve.batch import Find
from jaxcap.core.solve.classify import classify
from jaxcap.core.solve.ridges import Directions, OfLogits, Verdict, find_peak
from jaxcap.core.status import Status
from jaxcap.core.tracing.programs import program
from jaxcap.survival.design import NEVER, Animals, Design
from jaxcap.survival.tallies import Releases

Arrays = dict[str, jax.Array]  # each with a row for each class or group, and a column for each time

SIZES = ("N", "recruits", "growth", "superpopulation")  # the other values are chances
OF_CAPTURE = ("capture", "return")

_SURE = 25  # a variance on the scale of a logit, under which no direction is nearly flat
_BLOCK = 1024  # classes whose derivatives are in memory at once
FEW_CLASSES = 64


class Frame(NamedTuple):
    """What all the classes share."""

    gaps: Any  # d_j, in units of `per`. The last is of no interval
    empty: Any  # 1 at each occasion on which the chance of capture is 0
    members: Any = None  # for the robust design: as `Periods.members`
    leaves: Any = None  # whether there is emigration
    markov: Any = None  # and whether those away have a chance of their own

    def capture(self, logits: Arrays) -> jax.Array:
        cells = logits["capture"].shape[1]
        return jnp.where(jnp.tile(self.empty > 0, cells // len(self.empty))[None], NEVER, logits["capture"])

    @property
    def empty_times(self) -> Any:
        return (self.empty > 0) if self.members is None else (1 - self.empty) @ self.members == 0


def skipping(empty: jax.Array, x: jax.Array) -> jax.Array:
    """With each `empty` place on the last axis filled from the one before, or at the start the one after."""
    j = np.arange(len(empty), dtype=np.int32)
    return jnp.take(x, jax.lax.cummax(jnp.where(empty, empty.argmin().astype(j.dtype), j)), axis=-1)


class Size(NamedTuple):
    """A number of animals, or a ratio of two, by group and time."""

    value: jax.Array
    own: Any = 0  # its variance if the coefficients were known
    least: Any = 0  # and the least that its variance can be
    pull: Any = 0  # its gradient is t, by which the catch that it counts also helps to fix p
    is_ratio: Any = False


class Counts(Protocol):
    """A model's statistics, as a pytree with a row for each class. Its type holds the model's equations."""

    @property
    def releases(self) -> Releases: ...

    @property
    def recaptures(self) -> jax.Array: ...

    @staticmethod
    def chances(logits: Arrays, frame: Frame) -> Arrays:
        """With `log_phi`, `log_p` and `log_q`, which is log(1 - p)."""

    def log_likelihood(self, chances: Arrays) -> jax.Array: ...

    def outcomes(self, chances: Arrays, frame: Frame) -> jax.Array:
        """Numbers that span the log chances of all that the releases could have led to.

        They are ratios of neighbours, since long products would hide the rank in rounding.
        """

    def sums(self, chances: Arrays, score: Arrays) -> Arrays:
        """What `sizes` needs summed over each group's classes. `score` is the gradient in the chances."""

    @staticmethod
    def sizes(sums: Arrays) -> dict[str, Size]: ...


class Classes(NamedTuple):
    animals: Animals
    member: Any  # of each group
    ages: Any  # as `Ages.members`, or None
    counts: Any  # a model's `Counts`

    def by_group(self, x: jax.Array, counted: Any = None) -> jax.Array:
        """The whole's sum, and if there are several, each group's. With ages, only the `counted` classes."""
        if self.ages is not None:
            ages = self.ages if counted is None else self.ages * counted[None, :, None]
            each = jnp.matmul(self.member.T, (ages * x[:, None]).reshape(len(x), -1)).reshape(-1, x.shape[1])
        else:
            each = jnp.matmul(self.member.T, x)
        return jnp.vstack([each.sum(axis=0), each]) if len(each) > 1 else each


class Study(NamedTuple):
    design: Design
    classes: Classes
    frame: Frame
    starts: Any
    usual: Any  # one of them, with no rate near a limit
    spare: Any  # 1 at each number that is only padding
    counted: Any  # 1 for each age class in which an animal can be recaptured, or None
    chat: Any
    invalid: Any

    @property
    def seen(self) -> jax.Array:
        return self.classes.counts.releases.u.sum()

    @property
    def weights(self) -> jax.Array:
        """The groups' in a mean rate, and in that of capture: their animals, or with ages their captures."""
        releases = self.classes.counts.releases
        seen = releases.u if self.counted is None else releases.n
        return jnp.stack([self.classes.by_group(seen, x).sum(axis=1) for x in (None, self.counted)])

    def chances(self, x: jax.Array, animals: Animals) -> Arrays:
        return self.classes.counts.chances(self.design.logits(x, animals), self.frame)

    def log_likelihood(self, x: jax.Array) -> jax.Array:
        def of_block(classes: Classes) -> jax.Array:
            return classes.counts.log_likelihood(self.chances(x, classes.animals))

        return loops.sum_over_blocks(of_block, self.classes, _BLOCK)


class Fitted(NamedTuple):
    """`values` is NaN where it cannot be estimated. It and `errors` are by name, then by group and time."""

    values: Arrays
    errors: Arrays
    cov: Any  # by time, and then twice by name in order and by group. None if it was not worked out
    is_endless: jax.Array  # where N is infinite
    caught: jax.Array
    weights: jax.Array  # as `Study.weights`
    coefficients: jax.Array
    coefficients_se: jax.Array
    loglik: jax.Array
    rank: jax.Array
    status: jax.Array  # of the fit as a whole
    x: jax.Array
    directions: Directions


def log_chances(logits: jax.Array) -> tuple[jax.Array, jax.Array]:
    """log p and log(1 - p)."""
    return jax.nn.log_sigmoid(logits), jax.nn.log_sigmoid(-logits)


def _rates(study: Study, x: jax.Array) -> Arrays:
    """The groups' mean rates, weighted by the animals seen; and then each group's."""
    weights, chances = study.weights, study.chances(x, study.design.typical)

    def with_mean(name: str, each: jax.Array) -> jax.Array:
        seen = weights[int(name in OF_CAPTURE)]
        return jnp.vstack([jnp.matmul(ratio(seen[1:], seen[0]), each), each]) if len(each) > 1 else each

    log_phi, log_p = chances["log_phi"], chances["log_p"]
    logs = {"survival": log_phi, "survival_rate": log_phi / study.frame.gaps[None], "capture": log_p}
    logs["return"] = log_phi + jnp.roll(log_p, -1, axis=1)
    logs |= {name: chances[f"log_{name}"] for name in ("leave", "stay_away") if f"log_{name}" in chances}
    return {name: with_mean(name, jnp.exp(log)) for name, log in logs.items()}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Point:
    """All that is reported at one x, by name in order, by group and by time; and its slopes."""

    table: Size
    slopes: jax.Array
    pulls: jax.Array
    loglik: jax.Array
    information: jax.Array
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    @classmethod
    def at(cls, study: Study, x: jax.Array) -> "_Point":
        def moving(x: jax.Array) -> tuple[Any, Any]:
            def of_block(classes: Classes) -> tuple[jax.Array, jax.Array, Arrays]:
                chances, back = jax.vjp(lambda x: study.chances(x, classes.animals), x)
                loglik, score = jax.value_and_grad(classes.counts.log_likelihood)(chances)
                parts = classes.counts.sums(chances, score)
                return (
                    loglik,
                    back(score)[0],
                    jax.tree.map(lambda y: classes.by_group(y, study.counted), parts),
                )

            loglik, score, sums = loops.sum_over_blocks(of_block, study.classes, _BLOCK)
            named = {name: Size(rate) for name, rate in _rates(study, x).items()}
            named |= study.classes.counts.sizes(sums)
            each = [[y + 0 * size.value for y in size] for _, size in sorted(named.items())]
            table = Size(*map(jnp.stack, zip(*each, strict=True)))
            return (table.value, table.pull, score), (table, loglik, dict.fromkeys(named))

        (slopes, pulls, hessian), (table, loglik, names) = jax.jacfwd(moving, has_aux=True)(x)
        information = study.seen * jnp.diag(study.spare) - hessian
        return cls(table, slopes, pulls, loglik, information, tuple(sorted(names)))


def _gram(study: Study, x: jax.Array) -> jax.Array:
    def of_block(classes: Classes) -> jax.Array:
        def outcomes(x: jax.Array) -> jax.Array:
            return classes.counts.outcomes(study.chances(x, classes.animals), study.frame).ravel()

        slopes = jax.jacfwd(outcomes)(x)
        return jnp.matmul(slopes.T, slopes)

    return loops.sum_over_blocks(of_block, study.classes, _BLOCK)


def _of_logits(study: Study) -> OfLogits:
    classes = study.classes
    ends = np.cumsum([cells.shape[1] for cells in study.design.occasions.values()])

    def logits(x: jax.Array) -> jax.Array:
        return jnp.hstack(list(study.design.logits(x, classes.animals).values())).ravel()

    def of_logits(logits: jax.Array) -> jax.Array:
        parts = jnp.split(logits.reshape(-1, ends[-1]), ends[:-1], axis=1)
        by_rate = dict(zip(study.design.occasions, parts, strict=True))
        return classes.counts.log_likelihood(classes.counts.chances(by_rate, study.frame))

    def with_ties(logits: jax.Array, slopes: jax.Array) -> jax.Array:
        """Classes that share a rate may pull it in opposite ways, and yet leave it free."""
        if len(classes.member) > FEW_CLASSES:
            return slopes
        logits, slopes = (x.reshape(-1, ends[-1]) for x in (logits, slopes))
        is_tied = jnp.abs(logits[:, None] - logits[None]) <= tolerance.step(logits)
        return jnp.sum(is_tied * slopes[None], axis=1).ravel()

    return OfLogits(logits, of_logits, study.usual, with_ties)


def _verdict(study: Study, points: _Point, directions: Directions) -> Verdict:
    """A size is judged as a share too, so that none and infinitely many are its limits."""
    table, names = points.table, points.names
    is_size = np.isin(names, SIZES)[None, :, None, None]
    unit = jnp.where(table.is_ratio > 0, 1, study.seen)
    shares = jnp.where(is_size, table.value / (table.value + unit), table.value)
    slopes = points.slopes * jnp.where(is_size, unit / (table.value + unit) ** 2, 1)[..., None]
    # It is survival over the interval that the data speak of, whatever `per` is.
    like = np.array([names.index(name.removesuffix("_rate")) for name in names])
    return Verdict(*(y[like] for y in directions.of_shares(shares, slopes)))


def _fitted(
    study: Study, x: jax.Array, point: _Point, V: jax.Array, verdict: Verdict, has_value: Any, **rest: Any
) -> Fitted:
    """By the delta method: var = own + g'Vg - 2 g'Vt. `has_value` is for the coefficients."""
    table, names, side = point.table, point.names, verdict.side + 0 * point.table.value
    is_endless = np.isin(names, SIZES)[:, None, None] & (side > 0)
    known = verdict.known & ~is_endless & ((table.value > 0) | (side < 0))
    g, t = (jnp.moveaxis(y, 2, 0).reshape(y.shape[2], -1, len(x)) for y in (point.slopes, point.pulls))
    half = jnp.matmul(g / 2 - t, V)
    cov = jnp.matmul(half, g.swapaxes(1, 2))
    own = table.own
    if "superpopulation" in names:  # if that is confounded, so is the chance of being seen, which `own` needs
        own *= jnp.broadcast_to(verdict.known, own.shape)[names.index("superpopulation")][None]
    variances = own + 2 * jnp.sum(half * g, axis=2).T.reshape(side.shape)
    errors = safe_sqrt(study.chat * jnp.maximum(variances, table.least))
    values = jnp.where(known, jnp.where(side == 0, table.value, side > 0), jnp.nan)
    M = study.design.coefficients
    return Fitted(
        values=dict(zip(names, values, strict=True)),
        errors=dict(zip(names, jnp.where(known & (side == 0), errors, jnp.nan), strict=True)),
        cov=study.chat * (cov + cov.swapaxes(1, 2)),
        is_endless=is_endless[names.index("N")],
        caught=study.classes.by_group(study.classes.counts.releases.n, study.counted),
        weights=study.weights,
        x=x,
        coefficients=jnp.where(has_value, matvec(M, x), jnp.nan),
        coefficients_se=jnp.where(
            has_value, safe_sqrt(study.chat * jnp.sum(jnp.matmul(M, V) * M, axis=1)), jnp.nan
        ),
        loglik=point.loglik,
        **rest,
    )


@program("differentiable")
def fit(study: Study, differentiable: bool) -> Fitted:
    """For one data set, with every array in one precision."""
    D = jnp.where(study.invalid, jnp.nan, study.seen)
    try_all = study.frame.markov is not None and study.frame.markov > 0

    def total(x: jax.Array) -> jax.Array:
        return study.log_likelihood(x) - D * jnp.sum(study.spare * x**2)

    peak = find_peak(
        total, study.starts, D, differentiable, drawn_back=_of_logits(study).drawn_back, try_all=try_all
    )
    offsets = 0.4 * np.sin(np.arange(2, len(peak.x) + 2) ** 2).astype(D.dtype)
    irregular = jax.lax.stop_gradient(study.usual + offsets + 0 * peak.x)
    points = jax.vmap(partial(_Point.at, study))(jnp.stack([peak.x, irregular]))
    point = jax.tree.map(lambda y: y[0], points)
    directions = Directions.of(point.information, peak.held, _gram(jax.lax.stop_gradient(study), irregular))
    M = study.design.coefficients
    has_value = directions.of_numbers(jnp.stack([ratio(M, jnp.abs(M).max(axis=1, keepdims=True))] * 2))
    no_recapture = study.classes.counts.recaptures <= 0
    status = classify(
        invalid=study.invalid, uninformative=D <= 0, ran_away=no_recapture, converged=peak.converged
    )
    verdict = _verdict(study, points, directions)
    rest = {"rank": directions.rank, "status": status, "directions": directions}
    return _fitted(study, peak.x, point, directions.cov, verdict, has_value, **rest)


def fit_near(study: Study, coefficients: jax.Array, find: Find) -> tuple[Fitted, jax.Array]:
    """A replicate's fit, from the original's coefficients; and whether it is clear of ridges and limits."""
    start = matvec(invert(study.design.coefficients)[0], coefficients)
    x = find(jax.grad(study.log_likelihood), start, maximum=True)
    point = _Point.at(study, x)
    V, all_known = invert(point.information)[0], Verdict(jnp.array(True), 0 * x[0])
    rest = {"rank": len(x) + 0 * x[0], "status": jnp.int32(Status.OK), "directions": Directions.none_flat(V)}
    fitted = _fitted(study, x, point, V, all_known, True, **rest)
    return fitted, ~study.invalid & (study.classes.counts.recaptures > 0) & (jnp.diag(V).max() < _SURE)
