"""Each site's weights: as weighed, or from the animals' lengths."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.io.bodies import Bodies
from jaxcap.monitoring.length_weight import FEWEST_PAIRS, Filled, Line
from jaxcap.results.amounts import Weights
from jaxcap.results.length_weight import LengthWeight

_TOO_LONG, _TOO_SHORT = 1.5, 3  # times the others' lengths
_OTHER_UNITS = np.array([10, 25.4, 100, 1000])  # such as cm, inches and m in mm
_FEW_AT_A_VISIT = 3
_LIKE_THE_REST = (
    "Biomass takes the animals that were {} to be like the rest. If large ones are easier to catch, or "
    "were picked out, it is too high. Size classes, as by --classes, lessen that."
)
_NONE_WEIGHED = "No animal was weighed here, so there is no biomass."
_NO_LINE = "Under three of these were both weighed and measured, so their lengths give no biomass."
_BORROWED = "With one weighing here, the spread of the weights is taken from the other sites."
_NO_SPREAD = "One weighing cannot show how the weights vary, so the biomass has no interval."


def _members(codes: np.ndarray) -> list[np.ndarray]:
    """The positions that have each code."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []


class Weighing:
    """`kin` has a code for each site's kind of animal, and `visit` one for its place and time."""

    def __init__(
        self,
        bodies: Bodies,
        seen: np.ndarray,
        kin: np.ndarray,
        visit: np.ndarray,
        name_of: Callable[[int], str],
    ) -> None:
        self._bodies, self._visit, self._name_of = bodies, visit[bodies.site], name_of
        self._weight, self._is_filled = bodies.weight.copy(), np.zeros(len(bodies.site), bool)
        self._filled: dict[int, list[Filled]] = defaultdict(list)
        self._no_line = np.zeros(len(seen), bool)
        self.lines: list[LengthWeight] = []
        if bodies.length_column:
            for own in _members(np.unique(bodies.species.astype(str), return_inverse=True)[1]):
                self._from_lengths(own[~np.isnan(bodies.length[own])])
        self.of_sites = self._of_sites(seen, kin)

    def _from_lengths(self, measured: np.ndarray) -> None:
        """For one species."""
        bodies, weight = self._bodies, self._weight
        pairs, bare = (
            measured[(weight[measured] > 0) & (bodies.animals[measured] <= 1)],
            measured[np.isnan(weight[measured])],
        )
        if len(pairs) < FEWEST_PAIRS:
            self._no_line[bodies.site[bare]] = True
            return
        line = Line(bodies.length[pairs], weight[pairs], self._visit[pairs])
        self._check_units(measured, pairs, line)
        outliers = pairs[~line.kept]
        lengths, (shortest, longest) = bodies.length[np.setdiff1d(measured, outliers)], np.exp(line.ends)
        limit = _TOO_LONG * max(longest, np.quantile(lengths, 0.99, method="lower"))
        too_long = bodies.length > limit
        too_short = bodies.length < min(shortest, np.quantile(lengths, 0.05, method="higher")) / _TOO_SHORT
        lighter = outliers[line.weight(bodies.length[outliers]) < weight[outliers]]
        filled = np.concatenate([bare[~too_long[bare]], lighter])
        weight[filled], self._is_filled[filled] = line.weight(bodies.length[filled]), True
        terms = line.terms(bodies.length[filled]) * bodies.animals[filled, None]
        for own in _members(bodies.site[filled]):
            first = filled[own[0]]
            self._filled[int(bodies.site[first])].append(
                Filled(line, int(self._visit[first]), terms[own].sum(axis=0))
            )
        named = outliers, bare[too_long[bare]], bare[too_short[bare]]
        odd, long, short = (sorted(bodies.row[x].tolist()) for x in named)
        lengths, names = lengths[lengths <= limit], (bodies.species[pairs[0]], bodies.length_column)
        drawn, ends = (bodies.length[pairs], bodies.weight[pairs]), (lengths.min(), lengths.max())
        self.lines.append(LengthWeight(*names, line, odd, long, short, *drawn, ends))

    def _check_units(self, measured: np.ndarray, pairs: np.ndarray, line: Line) -> None:
        """One visit's lengths in cm among others' in mm would give it a thousandth of its biomass."""
        bodies, usual = self._bodies, np.isin(self._visit[measured], self._visit[pairs[line.kept]])
        others = bodies.length[measured[usual]]
        low, high = np.quantile(others, [0.05, 0.95])
        for own in _members(self._visit[measured[~usual]]):
            own = measured[~usual][own]
            lengths, is_paired = bodies.length[own], np.isin(pairs, own).sum() >= _FEW_AT_A_VISIT
            scaled = np.median(lengths) * np.concatenate([_OTHER_UNITS, 1 / _OTHER_UNITS])
            is_apart = lengths.max() < others.min() / 2 or lengths.min() > 2 * others.max()
            if is_paired or (
                is_apart and len(own) >= _FEW_AT_A_VISIT and ((low < scaled) & (scaled < high)).any()
            ):
                site, rows = self._name_of(bodies.site[own[0]]), text.rows(sorted(bodies.row[own].tolist()))
                what = "lengths or weights" if is_paired else "lengths"
                raise DataError(
                    f"At {site or 'this site'} ({rows}), the {what} seem to be in other units than the rest. "
                    f"The usual {bodies.length_column!r} is {np.median(lengths):g} there, and "
                    f"{np.median(others):g} elsewhere. Convert them, or give --length none."
                )

    def _of_sites(self, seen: np.ndarray, kin: np.ndarray) -> list[Weights]:
        """A site with one weighing takes the CV of the others that have the same animals."""
        known, size = ~np.isnan(self._weight), len(seen)
        site, count, weight = self._bodies.site[known], self._bodies.animals[known], self._weight[known]
        as_weighed = count * ~self._is_filled[known]
        with np.errstate(divide="ignore", invalid="ignore"):
            n, df = np.bincount(site, count, size), np.maximum(np.bincount(site, minlength=size) - 1, 0)
            mean = np.bincount(site, count * weight, size) / n
            squares = np.bincount(site, count * (weight / mean[site] - 1) ** 2, size)
            self._borrows = (n > 0) & (df == 0)
            squares, df = (np.where(self._borrows, np.bincount(kin, x)[kin], x) for x in (squares, df))
            sd = mean * np.sqrt(squares / df)
        columns = n, np.where(self._no_line, np.nan, mean), sd, df, np.bincount(site, as_weighed, size)
        more = np.bincount(site, as_weighed * weight, size), np.maximum(seen - n, 0)
        each = np.column_stack([*columns, *more]).tolist()
        return [Weights._make([*x, self._filled.get(i, ())]) for i, x in enumerate(each)]

    def notes_at(self, site: int, fit: Any) -> list[str]:
        own = self.of_sites[site]
        if self._no_line[site]:
            return [_NO_LINE]
        if not fit.N > own.count:
            return []
        return [_BORROWED if own.df else _NO_SPREAD] * bool(self._borrows[site]) + [_NONE_WEIGHED] * (
            not own.count
        )

    def notes(self) -> list[str]:
        """On the whole."""
        counted = math.fsum(x.counted_only for x in self.of_sites if x.counted_only > 0)
        words = [_LIKE_THE_REST.format("measured" if self.lines else "weighed")]
        if self.lines and counted:
            words.append(
                f"Counted only, and taken to be like their site's others: {text.plural(counted, 'animal')}."
            )
        return [*(note for line in self.lines for note in line.notes()), *words]
