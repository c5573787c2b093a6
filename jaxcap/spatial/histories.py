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
        return (
            (t % self.time) * self.behaviour + before % self.behaviour
        ) * self.trap_behaviour + here % self.trap_behaviour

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
        caught = (
            caught[
                np.argsort(
                    np.asarray(trap)[one_entry_at(data.survey.shape, (animal,))][caught], kind="stable"
                )
            ]
            if not is_traced(trap)
            else caught
        )
        empty = np.setdiff1d(np.arange(len(data.surveys)), data.survey[caught])
        keys = [
            np.append(data.survey[caught], empty),
            *(np.pad(x[caught], (0, len(empty))) for x in own.values()),
        ]
        kind, rank = alike(*keys)
        sizes = np.bincount(kind)
        room = min(most, max(16, 2 * int(sizes.mean())))
        slots = -(-sizes.max() // -(-sizes.max() // room))
        group = alike(kind, rank // slots)[0]
        first, index = one_entry_at((group.max() + 1,), (group,)), (caught,)
        group, slot = (add_at(data.survey.shape, index, x[: len(caught)]) for x in (group, rank % slots))
        slots = padded_length(int(slots), 8) if slots > 1 else 1
        return cls(
            group,
            slot,
            slots,
            keys[0][first],
            {name: x[first] for name, x in zip(own, keys[1:], strict=True)},
        )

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
    limits.check(
        math.prod(shape),
        limits.SPATIAL_NUMBERS,
        "This model of these captures",
        "numbers in one of its matrices",
    )


def matrices(data: SpatialCaptures, states: States, members: Members) -> dict[str, Any]:
    """The fields of `Groups` that come from the histories."""
    xp = namespace((data.replace(counts=None, traps=None), members))
    (i, s, t, k), counted, usage = data.places, 1.0 * data.is_counted, xp.asarray(data.usage)
    n, (G, B), (_, K, T) = len(data.survey), (members.size, members.slots), usage.shape
    group, slot = (xp.asarray(x) for x in members[:2])
    is_uneven = data.effort is not None or len(set(data.occasions)) > 1
    # Each group is followed by an animal that is never caught.
    caught = xp.minimum(add_at((n + G, T), (i, t), counted), 1)
    before = 1 * (caught.cumsum(axis=1) > caught) * (states.behaviour - 1)
    here = np.zeros((1, 1, 1), bool)
    if states.trap_behaviour > 1:
        _check_room(n + G, T, K, states.size)
        visits = add_at((n + G, T, K), (i, t, k), counted.astype(np.float32))
        here = visits.cumsum(axis=1) > visits
    here = xp.broadcast_to(here, (n + G, T, K))

    state, effort = states.code(t, before[i, t], 1 * here[i, t, k]), usage[s, k, t]
    code, room = (
        ((t * states.size + state) * K + k, T * states.size * K)
        if is_uneven
        else (state * K + k, states.size * K)
    )
    code, room = (code, room) if room < len(i) else (np.arange(len(i)), len(i))
    kind, kinds = _kinds(group[i], [state, k, effort], code, room, 8)
    _check_room(G, B, kinds)
    example = one_entry_at((G, kinds), (group[i], kind))
    found = {"captures": add_at((G, B, kinds), (group[i], slot[i], kind), counted)}
    found |= {
        "state": state[example],
        "trap": xp.asarray(k)[example],
        "effort": xp.where(effort > 0, effort, 1)[example],
    }
    found["counts"] = add_at((G, B), (group, slot), data.counts * (caught[:n].sum(axis=1) > 0))

    animal, t = np.divmod(np.arange((n + G) * T), T)
    is_there = xp.append(~data.is_gone & (caught[:n].sum(axis=1) > 0)[:, None], np.ones((G, T), bool))
    group, slot = xp.append(group, np.arange(G))[animal], xp.append(slot, np.full(G, B))[animal]
    survey, when = xp.asarray(members.survey), t * (is_uneven or states.time > 1)
    keys = [t % states.time, before.ravel(), _patterns(usage)[survey[group], t]]
    code, room = when * states.behaviour + before.ravel(), (int(when.max()) + 1) * states.behaviour
    if states.trap_behaviour > 1:
        visited = here.sum(axis=2).ravel()
        keys, code, room = [*keys, visited, animal * (visited > 0)], slot * T + t, (B + 1) * T
    kind, kinds = _kinds(group, keys, code, room, 4)
    _check_room(G, kinds, max(B, states.size * K))
    index, shape = (group, slot, kind), (G, B + 1, kinds)
    found |= {
        "exposed": add_at(shape, index, 1.0 * is_there),
        "caught": add_at(shape, index, caught.ravel())[:, :-1],
    }
    animal, t = xp.divmod(one_entry_at((G, kinds), (group, kind)), T)
    state = states.code(t[..., None], before[animal, t][..., None], 1 * here[animal, t])
    in_state = state[:, :, None] == np.arange(states.size)[None, None, :, None]
    return found | {"efforts": in_state * usage[survey[:, None], :, t][:, :, None]}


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
