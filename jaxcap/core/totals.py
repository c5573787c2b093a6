"""Horvitz and Thompson's total: the sum of amount/chance over the animals seen, with its whole variance.

    N = sum a_i / pi_i        var N = g' V g + sum a_i^2 (1 - pi_i) / pi_i^2

The first part is the parameters', with g the slope of N in them. The second is that of who was seen.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxcap.core.contracts import Checked, HasSeen, cell_counts_of
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Params
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.special import count_log, ratio, safe_sqrt
from jaxcap.core.size import Root, Size
from jaxcap.core.solve.root import solve_between
from jaxcap.core.weighting import column

_ONE_EACH = (
    "detection= takes each row of plain data for one animal seen, and needs a term for each row. "
    "For a table of counts, give counts=, or use jaxcap.Frequencies or jaxcap.Histories."
)


class Seen(NamedTuple):
    """The animals seen, by row."""

    counts: jax.Array
    chance: jax.Array  # of being in the data. It is 1 in a row that has no animal
    amounts: jax.Array  # a row for each total, of which the first is N

    @property
    def spread(self) -> jax.Array:
        """The s.d. of what one animal adds to each total."""
        return self.amounts * (safe_sqrt(jnp.maximum(1 - self.chance, 0)) / self.chance)[None]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class HorvitzThompson(Size):
    """`fn` gives pi, the chance of being seen."""

    amount: Any = None  # an array or a function of the data; or a dict of those
    share: Any = None  # in a local fit, each row's in the mean over the occasions
    # Whether the user has said what a row is. If not, terms that look like a table of counts are refused.
    is_told: bool = dataclasses.field(default=False, metadata={"static": True})

    @property
    def names(self) -> list[str]:
        """Of the totals that are among the parameters."""
        return ["N", *sorted(self.amount.keys() - {"N"})] if isinstance(self.amount, dict) else []

    @property
    def has_amount(self) -> bool:
        """Whether N is no count of the rows."""
        return "N" in self.amount if isinstance(self.amount, dict) else self.amount is not None

    def _counts(self, problem: Any, params: Params, is_one: bool) -> jax.Array:
        data, weighting = problem.data, problem.weighting
        counts = weighting.drawn(data) if weighting.surplus is None else weighting.in_data(data)
        counts = next((x for x in (counts, weighting.original) if x is not None), cell_counts_of(data))
        if counts is None and isinstance(data, HasSeen if is_one else Checked):
            return jnp.asarray(data.seen)  # type: ignore[union-attr]
        return jnp.ones(plain_rows(data, problem.rows(params))) if counts is None else counts

    def rows_seen(self, problem: Any, params: Params) -> Seen:
        assert self.fn is not None
        data, dtype = problem.data, jax.tree.leaves(params)[0].dtype
        chance, weights = jnp.asarray(self.fn(params, data)), column(problem.weighting.weights, data)
        sources = [self.amount.get(name) for name in self.names] or [self.amount]
        is_one = not chance.ndim and all(x is None for x in (*sources, weights, self.share))
        counts = self._counts(problem, params, is_one)
        if chance.shape not in ((), counts.shape):
            rows = f", or one for each of the {len(counts)} rows" if counts.ndim else " for these data"
            raise DataError(
                f"detection(params, data) must give one chance{rows}; got the shape {chance.shape}."
            )
        amounts = [jnp.ones(counts.shape) if x is None else column(x, data) for x in sources]
        if any(
            x.shape != counts.shape for x in [*amounts, *(x for x in (weights, self.share) if x is not None)]
        ):
            raise DataError(
                f"With detection=, the amounts, weights and times need one value for each of the "
                f"{counts.size} rows of animals; got the shapes {[x.shape for x in amounts]} for the amounts."
            )
        share = jnp.ones(counts.shape) if self.share is None else self.share
        used = (counts > 0) & (share > 0) & (True if weights is None else weights > 0)
        chance = chance if weights is None else chance / jnp.where(used, weights, 1)
        parts = (
            counts * used,
            jnp.where(used, chance, 1),
            jnp.stack([jnp.where(used, x * share, 0) for x in amounts]),
        )
        return Seen(*(x.astype(dtype).reshape(*x.shape[: x.ndim - counts.ndim], -1) for x in parts))

    def totals(self, problem: Any, params: Params) -> jax.Array:
        seen, surplus = self.rows_seen(problem, params), problem.weighting.surplus
        terms = seen.amounts * (seen.counts / seen.chance)[None]
        return jnp.sum(
            terms if surplus is None else terms + seen.spread * surplus[None].astype(terms.dtype), 1
        )

    def seen(self, problem: Any, params: Params) -> jax.Array:
        seen = self.rows_seen(problem, params)
        return jnp.sum(seen.counts * seen.amounts[0])

    def value(self, problem: Any, params: Params) -> jax.Array:
        return self.totals(problem, params)[0]

    def with_totals(self, problem: Any, params: Params) -> Params:
        return (
            params | dict(zip(self.names, self.totals(problem, params), strict=True))
            if self.names
            else params
        )

    def without_totals(self, params: Params) -> Params:
        return {name: x for name, x in params.items() if name not in self.names} if self.names else params

    def _correlation(self, root: Root) -> jax.Array:
        """Of two animals of a cluster in being seen, which is taken to be that of their influence on N.

        It is 0 if they are found one by one, and 1 if they are found or missed as one.
        """
        problem, params, weighting = root.problem, root.space.params, root.problem.weighting

        def animals(x: jax.Array) -> jax.Array:
            seen = self.rows_seen(problem, params(x))
            return jnp.sum(seen.counts / seen.chance)

        n = self.rows_seen(problem, params(root.x)).counts
        u = root.influence(problem.differentiate(animals)(root.x), problem.drawn, n)
        u = jnp.where(n > 0, u, 0)
        size, total, squares = weighting.by_cluster(jnp.stack([n, n * u, n * u**2]))
        return jnp.clip(ratio(jnp.sum(total**2 - squares), jnp.sum((size - 1) * squares), 1), 0, 1)

    def variance(self, root: Root, slope: jax.Array) -> tuple[jax.Array, dict[str, Any]]:
        problem, space, fields = root.problem, root.space, dict[str, Any]()
        seen = self.rows_seen(problem, space.params(root.x))
        sums = seen.amounts * (seen.counts * jnp.maximum(1 - seen.chance, 0) / seen.chance**2)[None]
        of_the_count = sums @ seen.amounts.T
        if problem.weighting.clusters is not None:
            rho = fields["correlation"] = jax.lax.stop_gradient(self._correlation(root))
            together = problem.weighting.by_cluster(seen.spread * seen.counts[None])
            of_the_count += rho * (together @ together.T - of_the_count)
        if self.names:
            fields["cov"] = self._with_parameters(root, of_the_count)
        return super().variance(root, slope)[0] + of_the_count[0, 0], fields

    def _with_parameters(self, root: Root, of_the_count: jax.Array) -> jax.Array:
        """The covariance of the parameters and the totals together."""

        def every(x: jax.Array) -> jax.Array:
            return ravel_pytree(self.with_totals(root.problem, root.space.params(x)))[0]

        zeros = jax.tree.map(jnp.zeros_like, root.space.params(root.x))
        marks = [zeros | {other: 1.0 * (other == name) for other in self.names} for name in self.names]
        places = jnp.stack([ravel_pytree(x)[0] for x in marks], axis=1).astype(root.x.dtype)
        slopes = jax.jacfwd(every)(root.x)
        at_limit = ((slopes != 0) & root.held[None]).any(axis=1) & ~places.any(axis=1)
        cov = slopes @ root.cov @ slopes.T + places @ of_the_count @ places.T
        return jnp.where(at_limit[:, None] | at_limit[None], jnp.nan, cov)

    def faults(self, problem: Any, params: Params) -> dict[str, jax.Array]:
        seen = self.rows_seen(problem, params)
        words = "detection(params, data) must give chances between 0 and 1, but at the estimate it does not."
        if problem.weighting.weights is not None:
            words += " With it, weights= must be 1/(the chance of being sampled), and so at least 1."
        known = jnp.isfinite(sum(x.sum() for x in jax.tree.leaves(params)))
        found = {
            words: known & ~jnp.all((seen.chance > 0) & (seen.chance <= 1 + tolerance.rounding(seen.chance)))
        }
        if self.amount is not None:
            found["amount has a value that is negative or missing."] = ~jnp.all(
                (seen.amounts >= 0) & jnp.isfinite(seen.amounts)
            )
        if not self.is_told and problem.weighting.repeats is None and not isinstance(problem.data, HasSeen):
            words = f"A column of the data seems to count the animals in each row. {_ONE_EACH}"
            found[f"{words} If it does not, give counts=False."] = _has_counts(problem, params)
        return found


def _has_counts(problem: Any, params: Params) -> jax.Array:
    """Whether the user's terms are in proportion to a column of whole numbers."""

    def terms(data: Any) -> jax.Array:
        return ravel_pytree(problem.fn(params, data))[0]

    columns, structure = jax.tree.flatten(problem.data)
    once, found = terms(problem.data), jnp.array(False)
    for i, values in enumerate(columns):
        if jnp.ndim(values) == 1 and values.dtype != bool:
            twice = terms(jax.tree.unflatten(structure, [*columns[:i], 2 * values, *columns[i + 1 :]]))
            counts = jnp.all((values >= 0) & (values % 1 == 0)) & jnp.any(values > 1)
            found |= counts & jnp.allclose(twice, 2 * once, atol=0) & jnp.any(once != 0)
    return found


def plain_rows(data: Any, terms: int | None) -> int:
    """How many animals plain data hold, one to a row, given how many terms the user's function has."""
    lengths = {len(leaf) for leaf in jax.tree.leaves(data) if jnp.ndim(leaf)}
    found = lengths if terms is None else {terms} & (lengths or {terms})
    if len(found) != 1:
        raise DataError(_ONE_EACH)
    return found.pop()


def of_who_was_seen(counts: jax.Array, pi: jax.Array, unseen: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The log chance that just these animals were seen, in one order; and that of going unseen.

    By Liu, Li and Qin's (2017) empirical likelihood, in which the unseen have the chances of the seen, in
    the shares that fit best. With one chance for all it is the binomial's, less a constant.
    """
    D, one, held = counts.sum(), jnp.ones_like(unseen), jax.lax.stop_gradient(pi)

    def shares(s: jax.Array) -> jax.Array:
        """Of the population, for each animal seen. At the best s they add up to 1."""
        return jnp.where(counts > 0, 1 / (D * s + (D + unseen - D * s) * held), 0)

    least = jnp.where(counts > 0, held, 1).min()
    low = -(D + unseen) / D * least / (1 - least)
    s = solve_between(lambda s: 1 / jnp.sum(counts * shares(s)) - 1, one / 2, low, one).value
    q = jax.lax.stop_gradient(shares(s) / jnp.sum(counts * shares(s)))
    log_p_0 = jnp.log1p(-jnp.sum(counts * q * pi))
    return count_log(counts, q * pi).sum() + unseen * log_p_0, log_p_0
