"""The likelihood of Borchers and Efford (2008), from arrays that know no formula.

With z the hazard times the effort, and H its sum over the traps on one occasion, an animal centred at x has

    log P(x) = sum over captures of log z - sum over occasions of H + R,

where R adds psi(H) for each capture in a trap that holds it, psi(z) for each at a proximity detector, and
nothing for counts. Each sum is a matrix product, over the distinct values of z and of H.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.numerics import loops
from jaxcap.data.spatial import HOLDING
from jaxcap.spatial.detection import Detection, chance_per_hazard, psi

_NOWHERE = -1e30  # the log of a sum over no cell


class Form(NamedTuple):
    """What is static."""

    detector: str
    detection: Detection
    is_full: bool


class Groups(NamedTuple):
    """Animals of one survey that share their covariates. Each array has a first axis over the groups.

    An animal's state is what the formulas know of an occasion: its time, and what came before it.
    """

    survey: Any
    g0: Any  # the design, by hidden class, state and parameter
    sigma: Any
    counts: Any  # by animal
    captures: Any  # by animal and kind of capture. A kind has the next three
    state: Any
    trap: Any
    effort: Any
    exposed: Any  # by animal and kind of occasion. A last row is of an animal that is never caught
    caught: Any
    efforts: Any  # by kind of occasion, state and trap
    leads: Any  # 1 for the first group of its survey, and otherwise 0


class Habitat(NamedTuple):
    """The masks, in blocks of cells. Each array has first axes over the masks and the blocks."""

    points: Any
    log_area: Any  # far under 0 for padding
    blocks: Any  # how many of each mask's hold any cell. None if a derivative may need a fixed number


class Study(NamedTuple):
    groups: Groups
    traps: Any  # by survey
    habitat: Habitat  # with one mask for all the surveys, or one for each
    density: Any  # the design by survey, block and cell, of which the last two may be 1. None if conditional
    mixture: Any  # the design of the second class's logit, or None


def _entry(x: jax.Array, *index: jax.Array) -> jax.Array:
    """An axis of length 1 stands for all."""
    return x[tuple(i if size > 1 else 0 for i, size in zip(index, x.shape, strict=False))]


class Curves(NamedTuple):
    log_g0: jax.Array
    fall: jax.Array  # log g0 - log g
    g: jax.Array
    excess: jax.Array  # h/g


class Block(NamedTuple):
    """One group, over one block of its mask. That is all that is in memory at a time.

    Its arrays end in axes over the hidden classes and the cells. In another order, XLA spends half its time
    on transposing them.
    """

    form: Form
    study: Study
    group: Groups
    number: Any

    def _own(self, x: jax.Array) -> jax.Array:
        return _entry(x, self.group.survey, self.number)

    def rates(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The logs of g0 and sigma, by state and hidden class."""
        return self.form.detection.log_g0(self.group.g0 @ x).T, (self.group.sigma @ x).T

    def curves(self, x: jax.Array) -> tuple[Curves, Curves]:
        """By state and trap, and by kind of capture."""
        detection, group, (g0, sigma) = self.form.detection, self.group, self.rates(x)
        traps, points = _entry(self.study.traps, group.survey), self._own(self.study.habitat.points)
        fall = detection.fall(sigma[:, None, :, None], detection.distances(traps, points)[None, :, None])
        g = jnp.exp(g0[:, None, :, None] - fall)
        each = fall, g, detection.excess(g)
        of_captures = (y[group.state, group.trap] for y in each)
        return Curves(g0[:, None, :, None], *each), Curves(g0[group.state, :, None], *of_captures)

    def over_traps(self, values: jax.Array) -> jax.Array:
        """Times their efforts, by state and kind of occasion."""
        return jax.lax.dot_general(self.group.efforts.swapaxes(0, 1), values, (((2,), (1,)), ((0,), (0,))))

    def of_captures(self, curves: Curves) -> jax.Array:
        """log z, with any psi(z)."""
        rest, log_g = self.group.effort[:, None, None] * curves.excess, curves.log_g0 - curves.fall
        if self.form.detector != "proximity":
            return log_g + jnp.log(rest)
        z = rest * curves.g
        return log_g + z + jnp.log(rest * chance_per_hazard(z))

    def _log_weight(self, x: jax.Array) -> jax.Array:
        """A cell's area, times its class's share and any density."""
        log_weight, (*_, density, mixture) = self._own(self.study.habitat.log_area)[None], self.study
        if density is not None:
            log_weight += (self._own(density) @ x)[None]
        if mixture is not None:
            log_weight += jax.nn.log_sigmoid(jnp.array([[-1], [1]], x.dtype) * (mixture @ x))
        return log_weight

    def others(self, x: jax.Array, H: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The other terms of log P; and each class's sum of p(x), the chance of any capture."""
        log_weight = self._log_weight(x)
        p = -jnp.expm1(-jnp.sum(self.group.exposed[-1][:, None, None] * H, axis=0))
        terms = [log_weight[None], H, *([psi(H)] if self.form.detector in HOLDING else [])]
        return jnp.concatenate(terms), jnp.sum(p * jnp.exp(log_weight), axis=1)

    @property
    def multiples(self) -> tuple[jax.Array, jax.Array]:
        """How often each animal's log P has each term: of the captures, and of the others."""
        group = self.group
        caught = [group.caught] if self.form.detector in HOLDING else []
        others = [jnp.ones_like(group.counts)[:, None], -group.exposed[:-1], *caught]
        return group.captures, jnp.hstack(others)

    def log_P(self, *terms: jax.Array) -> jax.Array:
        """For each animal."""
        of_captures, others = (jnp.tensordot(*pair, 1) for pair in zip(self.multiples, terms, strict=True))
        return of_captures + others


def over_blocks(add: Callable[[Block, Any], Any], start: Any, study: Study, form: Form, group: Groups) -> Any:
    def step(number: Any, total: Any) -> Any:
        return add(Block(form, study, group, number), total)

    if study.habitat.blocks is None:
        return loops.fori_loop(
            0, study.habitat.points.shape[1], jax.checkpoint(step, prevent_cse=False), start
        )
    return loops.fori_loop(0, _entry(study.habitat.blocks, group.survey), step, start)


def over_groups(fn: Callable[[Groups], Any], study: Study) -> Any:
    """With a first axis over them."""
    if len(study.groups.survey) == 1:
        return jax.tree.map(lambda y: y[None], fn(jax.tree.map(lambda y: y[0], study.groups)))
    return loops.scan(lambda _, group: (None, fn(group)), None, study.groups)[1]


class Sums(NamedTuple):
    """Over the mask. In a full fit each cell counts by its density too."""

    log_histories: jax.Array  # of P(x), for each animal
    seen: jax.Array  # of p(x), for each hidden class


def sums(x: jax.Array, study: Study, form: Form, group: Groups) -> Sums:
    def add(block: Block, total: Sums) -> Sums:
        at_traps, at_captures = block.curves(x)
        others, seen = block.others(x, block.over_traps(at_traps.g * at_traps.excess).sum(axis=0))
        log_P = block.log_P(block.of_captures(at_captures), others)
        most = jax.lax.stop_gradient(jnp.maximum(log_P.max(axis=(1, 2)), total.log_histories))
        both = jnp.exp(log_P - most[:, None, None]).sum(axis=(1, 2)) + jnp.exp(total.log_histories - most)
        return Sums(most + jnp.log(both), total.seen + seen)

    none = Sums(jnp.full(len(group.counts), _NOWHERE, x.dtype), jnp.zeros(len(group.g0), x.dtype))
    return over_blocks(add, none, study, form, group)


def of_the_seen(seen: jax.Array, form: Form, group: Groups) -> jax.Array:
    """A group's other term: the number expected in the full likelihood, and log a in the conditional."""
    if form.is_full:
        return -group.leads * seen
    return -group.counts.sum() * jnp.log(jnp.where(seen > 0, seen, 1))


def log_likelihood(x: jax.Array, study: Study, form: Form) -> jax.Array:
    """Without its constant."""

    def of_group(group: Groups) -> jax.Array:
        found = sums(x, study, form, group)
        return group.counts @ found.log_histories + of_the_seen(found.seen.sum(), form, group)

    return over_groups(of_group, study).sum()
