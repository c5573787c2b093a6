"""The posterior in NumPy, for any number of studies. It starts at once, since nothing is compiled."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from jaxcap.core.system.process import cores
from jaxcap.plausible.models import Catches, Tally
from jaxcap.plausible.posterior import Curve, at_each_cv, posterior
from jaxcap.plausible.scatter import swings, weight_of_one
from jaxcap.plausible.tallies import compact, joined

_CELLS_AT_ONCE = 192  # with more, the arrays outgrow the processor's cache


class Found(NamedTuple):
    """One study's `Posterior`, in plain values."""

    N: float = math.nan
    ci: tuple[float, float] = (math.nan, math.nan)
    se: float = math.nan
    cv: float = math.nan
    weak: bool = False
    swings: bool = False  # whether its limits were widened for catches that swing


class Study(NamedTuple):
    tally: Tally  # of one study
    is_weight: bool = False

    def counted(self) -> tuple[Tally, float, bool]:
        """The compact tally in animals; what each stands for; and whether an interval follows from it."""
        tally = compact(self.tally)
        if not (self.is_weight and isinstance(tally, Catches) and tally.can_tell[0]):
            return tally, 1.0, True
        unit, is_known = weight_of_one(tally.catch[0], tally.effort[0])
        return tally.times(np.array([1 / unit])), unit, is_known


def _swings(tally: Tally) -> bool:
    return isinstance(tally, Catches) and swings(tally.catch[0], tally.effort[0])


def posteriors(
    studies: Sequence[Study],
    max_cv: float,
    level: float,
    ordered: bool,
    advance: Callable[[float], None] = lambda share: None,
) -> list[Found]:
    """Studies of one shape go together, and equal ones are worked out once.

    Counts that swing get limits no narrower than their scatter gives, as if they were weights.
    """
    counted = [study.counted() for study in studies]
    by_shape: dict[tuple, dict[bytes, list[int]]] = defaultdict(lambda: defaultdict(list))
    for i, (tally, _, _) in enumerate(counted):
        if tally.can_tell[0]:
            arrays = [x for x in tally if x is not None]
            by_shape[len(arrays), *arrays[1].shape][b"".join(x.tobytes() for x in arrays)].append(i)
    chunks = []
    for shape, equals in by_shape.items():
        members, size = list(equals.values()), max(_CELLS_AT_ONCE // math.prod(shape[1:]), 1)
        chunks += [members[start : start + size] for start in range(0, len(members), size)]
    results = [Found()] * len(studies)

    def work(chunk: list[list[int]]) -> None:
        found = posterior(joined([counted[same[0]][0] for same in chunk]), max_cv, level, ordered)
        for same, N, (lower, upper), se, cv, weak in zip(chunk, *(x.tolist() for x in found), strict=True):
            for i in same:
                _, unit, is_known = counted[i]
                whole = Found(unit * N, (unit * lower, unit * upper), unit * se, cv, weak)
                results[i] = whole if is_known else Found(whole.N, cv=cv)
        advance(sum(map(len, chunk)) / len(studies))

    np.empty(30 * 2**20, np.uint8)  # once it has freed so large a block, glibc stops unmapping the small ones
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(work, chunks))
    uneven = [i for i, study in enumerate(studies) if not study.is_weight and _swings(counted[i][0])]
    as_weights = [studies[i]._replace(is_weight=True) for i in uneven]
    by_scatter = posteriors(as_weights, max_cv, level, ordered) if uneven else []
    for i, other in zip(uneven, by_scatter, strict=True):
        own = results[i]
        ci = min(own.ci[0], other.ci[0]), max(own.ci[1], other.ci[1])
        results[i] = own._replace(ci=ci, se=max(own.se, other.se), weak=own.weak or other.weak, swings=True)
    return results


def curve(study: Study, cv: Sequence[float], level: float, ordered: bool) -> Curve:
    tally, unit, _ = study.counted()
    N, ci, deviance = at_each_cv(tally, cv, level, ordered)
    return Curve(unit * N[0], unit * ci[0], deviance[0])
