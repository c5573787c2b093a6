"""What the data were and how they were analysed, for the top of an output."""

import math
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.data import Data, Histories, Removals, Sites
from jaxcap.data.convert import HOLDS_OCCASIONS, as_frequencies
from jaxcap.data.origin import origin_of


def datasets(data: Any) -> list[Any]:
    return data.usable if isinstance(data, Sites) else [data] if isinstance(data, Data) else []


def _range(counts: list[int], noun: str) -> str:
    return (f"{min(counts):,} to " if min(counts) < max(counts) else "") + text.plural(max(counts), noun)


def totals(data: Any) -> dict[str, Any]:
    """The numbers of sites, passes or occasions, animals, captures, and animals not released."""
    found = datasets(data)
    steps: list[int] = []
    captures = lost = 0.0
    for one in found:
        if isinstance(one, Removals):
            steps.append(int(np.count_nonzero(one.effort)))
            captures += float(one.seen)
        elif isinstance(one, HOLDS_OCCASIONS):
            n = (one.occasion_counts() if isinstance(one, Histories) else one).caught
            steps.append(len(n))
            captures += float(n.sum())
            if one.lost is not None:
                lost += float(one.cells @ one.lost if isinstance(one, Histories) else one.lost.sum())
        else:
            f = as_frequencies(one, "").f
            captures += float(np.arange(1, len(f) + 1) @ f)
    return {
        "sites": len(data) if isinstance(data, Sites) else 1,
        "occasions": [min(steps), max(steps)] if steps else None,
        "animals": math.fsum(float(one.seen) for one in found),
        "captures": captures,
        "not_released": lost,
    }


def describe(data: Any) -> str:
    """What was read, in a few sentences."""
    origin, found = origin_of(data), datasets(data)
    if not found:
        return f"{origin.name}: a {type(data).__name__}."
    total = totals(data)
    if isinstance(found[0], Removals):
        even = all(len(set(one.effort.tolist()) - {0}) < 2 for one in found)
        words = f"{_range(total['occasions'], 'pass')} of {'equal' if even else 'unequal'} effort"
        words += f", {text.count(total['animals'])} caught"
    else:
        words = f"{text.plural(total['captures'], 'capture')} of {text.plural(total['animals'], 'animal')}"
        words += f" on {_range(total['occasions'], 'occasion')}" if total["occasions"] else ""
    notes = (
        [f"Not released: {text.plural(total['not_released'], 'animal')}."] if total["not_released"] else []
    )
    if isinstance(data, Sites):
        words = f"{text.plural(len(data), 'site')}, with {words}"
        notes += (
            [f"Left out for faults in their rows: {text.plural(len(data.faults), 'site')}."]
            if data.faults
            else []
        )
    return " ".join([f"{origin.name}: {words}.", *origin.notes, *notes])
