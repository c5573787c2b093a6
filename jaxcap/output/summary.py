"""What the data were and how they were analysed, for the top of an output."""

import contextlib
import math
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.data import Data, Histories, Removals, Sites, SpatialCaptures
from jaxcap.data.convert import HOLDS_OCCASIONS, as_frequencies
from jaxcap.data.origin import origin_of
from jaxcap.data.weighed import unit_of_mass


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
        elif isinstance(one, SpatialCaptures):
            steps += one.occasions
            captures += float(one.counts @ one.times_caught)
            lost += float(one.counts[np.unique(one.animal[one.lost & (one.animal >= 0)])].sum())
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
        "sites": len(data) if isinstance(data, Sites) else len(getattr(data, "surveys", "1")),
        "occasions": [min(steps), max(steps)] if steps else None,
        "animals": math.fsum(float(one.seen.sum()) for one in found),
        "captures": captures,
        "not_released": lost,
    }


def is_removal(data: Any) -> bool:
    return isinstance(data, Removals)


def chance_of_capture(data: Any, N: float) -> float:
    """The captures over the chances of one, if N animals were there. NaN if the data have no occasions."""
    if isinstance(data, Removals):
        catch = data.catch[data.effort > 0]
        captures, chances = catch.sum(), np.sum(N - (catch.cumsum() - catch))
    elif isinstance(data, HOLDS_OCCASIONS):
        caught = (data.occasion_counts() if isinstance(data, Histories) else data).caught
        captures, chances = caught.sum(), N * len(caught)
    else:
        return math.nan
    return float(captures / chances) if 0 < captures <= chances else math.nan


def dates_at(data: Any, at: np.ndarray) -> tuple[str, ...]:
    """The date of each time, or "" where it is not known. None at all if the occasions have no dates."""
    dates = origin_of(data).dates
    if not dates or not isinstance(data, Histories) or len(dates) != data.occasions:
        return ()
    times = np.arange(1, data.occasions + 1) if data.times is None else data.times
    if (days := as_days(dates)) is None:
        known = dict(zip(times.tolist(), dates, strict=True))
        return tuple(known.get(time, "") for time in at.tolist())
    between = np.interp(at, times, days.astype(float), np.nan, np.nan)
    return tuple("" if np.isnan(day) else str(np.datetime64(math.floor(day), "D")) for day in between)


def as_days(dates: Sequence[str]) -> np.ndarray | None:
    """If they are whole dates, as ISO 8601 has them."""
    if not any(dates) or not all(re.fullmatch(r"(\d{4}-\d\d-\d\d)?", date) for date in dates):
        return None
    with contextlib.suppress(ValueError):
        return np.array(dates, "datetime64[D]")
    return None


def short_name(data: Any) -> str:
    """Without a file's folders, which are no business of a report's reader."""
    origin = origin_of(data)
    folder = os.path.dirname(origin.name) if origin.path else ""
    return origin.name.removeprefix(folder).lstrip("/\\") if folder else origin.name


def describe(data: Any) -> str:
    """What was read, in a few sentences."""
    origin, found = origin_of(data), datasets(data)
    if not found:
        return f"{origin.name}: a {type(data).__name__}."
    total = totals(data)
    if isinstance(found[0], Removals):
        even = all(len(set(one.effort.tolist()) - {0}) < 2 for one in found)
        words = f"{_range(total['occasions'], 'pass')} of {'equal' if even else 'unequal'} effort"
        words += " ".join(
            filter(None, [f", {text.count(total['animals'])}", unit_of_mass(found[0]), "caught"])
        )
    else:
        words = f"{text.plural(total['captures'], 'capture')} of {text.plural(total['animals'], 'animal')}"
        words += f" on {_range(total['occasions'], 'occasion')}" if total["occasions"] else ""
    if isinstance(data, SpatialCaptures):
        words += f", at {_range(list(data.trap_counts), 'trap')} ({data.detector})"
        words = f"{len(data.surveys):,} surveys, with {words}" if data.surveys[1:] else words
    notes = (
        [f"Not released: {text.plural(total['not_released'], 'animal')}."] if total["not_released"] else []
    )
    if isinstance(data, Sites):
        each = "site" if len(data.by) == 1 else "data set"  # as for each species at each place
        words = f"{text.plural(len(data), each)}, with {words}"
        notes += (
            [f"Left out for faults in their rows: {text.plural(len(data.faults), 'site')}."]
            if data.faults
            else []
        )
    return " ".join([f"{origin.name}: {words}.", *origin.notes, *notes])
