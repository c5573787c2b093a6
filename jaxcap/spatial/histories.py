"""From a list of captures to the matrices of the likelihood.

Concrete histories are laid out in NumPy, where whatever is alike is joined. Traced ones need shapes that are
known beforehand, so they get room for all that could differ.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcap.core import limits
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import SpatialCaptures
from jaxcap.data.base import namespace, padded_length
from jaxcap.data.indexing import add_at, alike, one_entry_at, take
from jaxcap.spatial.model import Model

_MOST_IN_A_GROUP = 512  # animals
_WITH_TRAP_BEHAVIOUR = 32  # for which each animal's occasions are of kinds of their own


class States(NamedTuple):
    """How many values of each the formulas tell apart."""

    time: int
    behaviour: int
    trap_behaviour: int

    @classmethod
    def of(cls, model: Model, data: SpatialCaptures) -> "States":
        times = max(data.occasions) if {"time", "trend"} & set(model.names) else 1
        return cls(times, *(1 + (name in model.names) for name in cls._fields[1:]))

    @property
    def size(self) -> int:
        return math.prod(self)

    def code(self, t: Any, before: Any, here: Any) -> Any:
        """On occasion t, of an animal that was caught before, and in this trap."""
        of_animal = (t % self.time) * self.behaviour + before % self.behaviour
        return of_animal * self.trap_behaviour + here % self.trap_behaviour

    def values(self) -> dict[str, np.ndarray]:
        found = dict(zip(self._fields, np.unravel_index(np.arange(self.size), self), strict=True))
        return found | {"trend": found["time"]}


class Members(NamedTuple):
    """Each animal's place among the groups, and what each group's animals share."""

    group: Any
    slot: Any
    slots: int
    survey: Any
    values: dict[str, Any]

    @classmethod
    def of(cls, model: Model, data: SpatialCaptures) -> "Members":
        own = {name: data.covariates[name] for name in model.of_animals(data)}
        own = {name: namespace(x).nan_to_num(x) for name, x in own.items()}
        if is_traced((data.animal, data.survey, own)):
            return cls._with_room(data, own)
        most = _WITH_TRAP_BEHAVIOUR if "trap_behaviour" in model.names else _MOST_IN_A_GROUP
        return cls._joined(data, own, most)

    @classmethod
    def _joined(cls, data: SpatialCaptures, own: dict[str, Any], most: int) -> "Members":
        """A survey that caught nothing gets an empty group. Slots that hold no animal go to the first."""
        animal, _, _, trap = data.places
        caught = np.unique(animal[data.animal >= 0])
        if not is_traced(trap):  # neighbours in one group share their kinds of capture
            caught = caught[
                np.argsort(trap[one_entry_at(data.survey.shape, (animal,))[caught]], kind="stable")
            ]
        empty = np.setdiff1d(np.arange(len(data.surveys)), data.survey[caught])
        keys = [
            np.append(data.survey[caught], empty),
            *(np.pad(x[caught], (0, len(empty))) for x in own.values()),
        ]
        kind, rank = alike(*keys)
        sizes = np.bincount(kind)
        room = min(most, max(16, 2 * int(sizes.mean())))
        slots = math.ceil(sizes.max() / math.ceil(sizes.max() / room))
        group = alike(kind, rank // slots)[0]
        first, index = one_entry_at((group.max() + 1,), (group,)), (caught,)
        group, slot = (add_at(data.survey.shape, index, x[: len(caught)]) for x in (group, rank % slots))
        slots = padded_length(slots, 8) if slots > 1 else 1
        survey, *values = (x[first] for x in keys)
        return cls(group, slot, slots, survey, dict(zip(own, values, strict=True)))

    @classmethod
    def _with_room(cls, data: SpatialCaptures, own: dict[str, Any]) -> "Members":
        """A group for each combination of categories, or else for each animal."""
        n, xp = len(data.survey), jax.numpy
        sizes = [len(data.surveys), *(len(data.labels.get(name, range(n + 1))) for name in own)]
        survey = xp.clip(data.survey, 0, sizes[0] - 1)
        if own and math.prod(sizes) > n:
            return cls(np.arange(n), np.zeros(n, int), 1, survey, own)
        survey_of_group, *codes = np.unravel_index(np.arange(math.prod(sizes)), sizes)
        group = xp.ravel_multi_index((survey, *own.values()), sizes, mode="clip")
        return cls(group, np.arange(n), n, survey_of_group, dict(zip(own, codes, strict=True)))

    @property
    def size(self) -> int:
        return len(self.survey)


def _kinds(group: Any, keys: list[Any], code: Any, room: int, least: int) -> tuple[Any, int]:
    """Each entry's kind within its group, and how many kinds there is room for.

    Entries with equal `keys` are of one kind. If those are traced, it is the `code`, which is under `room`.
    """
    if is_traced((group, keys)):
        return code, room
    kind = alike(group, *keys)[0]
    first = np.full(group.max() + 1, kind.max())
    np.minimum.at(first, group, kind)
    count = int((kind - first[group]).max()) + 1
    return kind - first[group], count if count <= 2 else padded_length(count, least)


def _check_room(*shape: int) -> None:
    limits.check(math.prod(shape), limits.SPATIAL_NUMBERS, "This model", "numbers in one of its matrices")


class Record:
    """By animal and occasion. After the animals comes one for each group that is never caught."""

    def __init__(self, data: SpatialCaptures, states: States, members: Members) -> None:
        self.data, self.states, self.members = data, states, members
        self.xp = xp = namespace((data.replace(counts=None, traps=None), members))
        (i, _, t, k), self.counted, self.usage = data.places, 1.0 * data.is_counted, xp.asarray(data.usage)
        shape = len(data.survey) + members.size, max(data.occasions), max(data.trap_counts)
        self.caught = xp.minimum(add_at(shape[:2], (i, t), self.counted), 1)
        self.is_seen = self.caught.sum(axis=1)[: len(data.survey)] > 0
        self.before = (self.caught.cumsum(axis=1) > self.caught) * (states.behaviour - 1)
        here = np.zeros((1, 1, 1), bool)  # whether it was caught before, by trap
        if states.trap_behaviour > 1:
            _check_room(*shape, states.size)
            visits = add_at(shape, (i, t, k), self.counted.astype(np.float32))
            here = visits.cumsum(axis=1) > visits
        self.here = xp.broadcast_to(here, shape)
        self.is_uneven = data.effort is not None or len(set(data.occasions)) > 1

    def matrices(self) -> dict[str, Any]:
        """Their fields of `Groups`."""
        group, slot, slots = self.members[:3]
        counts = add_at((self.members.size, slots), (group, slot), self.data.counts * self.is_seen)
        return {"counts": counts} | self._of_captures() | self._of_occasions()

    def _of_captures(self) -> dict[str, Any]:
        xp, states, members, (i, s, t, k) = self.xp, self.states, self.members, self.data.places
        (_, K, T), group, slot = self.usage.shape, take(members.group, i), take(members.slot, i)
        state, effort = states.code(t, self.before[i, t], 1 * self.here[i, t, k]), self.usage[s, k, t]
        times = T if self.is_uneven else 1
        code, room = (t % times * states.size + state) * K + k, times * states.size * K
        code, room = (code, room) if room < len(i) else (np.arange(len(i)), len(i))
        kind, kinds = _kinds(group, [state, k, effort], code, room, 8)
        _check_room(*(shape := (members.size, members.slots, kinds)))
        example = one_entry_at((members.size, kinds), (group, kind))
        own = {"state": state, "trap": k, "effort": xp.where(effort > 0, effort, 1)}
        found = {name: take(x, example) for name, x in own.items()}
        return found | {"captures": add_at(shape, (group, slot, kind), self.counted)}

    def _of_occasions(self) -> dict[str, Any]:
        xp, states, members, (_, K, T) = self.xp, self.states, self.members, self.usage.shape
        (G, B), survey = (members.size, members.slots), xp.asarray(members.survey)
        animal, t = np.divmod(np.arange(self.caught.size), T)
        group = xp.append(members.group, np.arange(G))[animal]
        slot = xp.append(xp.where(self.is_seen, members.slot, B), np.full(G, B))[animal]
        times, before = T if self.is_uneven or states.time > 1 else 1, self.before.ravel()
        keys = [t % states.time, before, _patterns(self.usage)[survey[group], t]]
        code, room = t % times * states.behaviour + before, times * states.behaviour
        if states.trap_behaviour > 1:
            visited = self.here.sum(axis=2).ravel()
            keys, code, room = [*keys, visited, animal * (visited > 0)], slot * T + t, (B + 1) * T
        kind, kinds = _kinds(group, keys, code, room, 4)
        _check_room(G, kinds, max(B, states.size * K))
        is_there = xp.append(~self.data.is_gone & self.is_seen[:, None], np.ones((G, T), bool))
        exposed, caught = (
            add_at((G, B + 1, kinds), (group, slot, kind), x) for x in (1.0 * is_there, self.caught.ravel())
        )
        animal, t = xp.divmod(one_entry_at((G, kinds), (group, kind)), T)
        state = states.code(t[..., None], self.before[animal, t][..., None], 1 * self.here[animal, t])
        in_state = state[:, :, None] == np.arange(states.size)[None, None, :, None]
        efforts = in_state * self.usage[survey[:, None], :, t][:, :, None]
        return {"exposed": exposed, "caught": caught[:, :-1], "efforts": efforts}


def _patterns(usage: Any) -> Any:
    """By survey and occasion, a number that is the same where every trap's effort is."""
    if is_traced(usage):
        return usage[:, 0]
    rows = usage.transpose(0, 2, 1)
    return np.unique(rows.reshape(-1, rows.shape[2]), axis=0, return_inverse=True)[1].reshape(rows.shape[:2])


def constant(data: SpatialCaptures, is_full: bool) -> Any:
    """The part of the log-likelihood that no parameter changes. It counts the orders of the animals."""
    xp, (i, _, t, k), counted = namespace(data), data.places, data.is_counted
    log_gamma = np.vectorize(math.lgamma, otypes=[float]) if xp is np else jax.scipy.special.gammaln
    counts = xp.where(data.counts > 0, data.counts, 0)
    cell = ((t * max(data.trap_counts) + k) * 2 + data.lost + 1).astype(np.uint32)
    sums = [
        add_at(counts.shape, i, _scrambled(cell * np.uint32(factor)) * counted) for factor in (1, 0x9E3779B1)
    ]
    equal = add_at(counts.shape, alike(data.survey, *sums)[0], counts)  # of one history
    orders = 0 if is_full else log_gamma(data.by_survey(counts) + 1).sum()
    return orders - log_gamma(equal + 1).sum() - xp.sum(counted * take(counts, i) * xp.log(data.repeats + 1))


def _scrambled(x: Any) -> Any:
    """So that two sets of numbers have one sum only by a chance of 1 in 2^32."""
    for factor in (0x85EBCA6B, 0xC2B2AE35):
        x = (x ^ (x >> 15)) * np.uint32(factor)
    return x ^ (x >> 15)
