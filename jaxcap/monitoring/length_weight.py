"""Weights from lengths: one species' line, log W = a + b log L, and its error in any sum of weights."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

FEWEST_PAIRS = 3
_CUBE, _ENOUGH_FOR_A_SLOPE, _WIDE_ENOUGH = 3.0, 10, 1.5  # pairs; and the longest over the shortest
_ROUNDS, _FAR_OUT = 3, 6  # times the median residual
_LEAST_AMONG_VISITS = 0.05
_UNKNOWN_SLOPE = 0.2  # the s.d. of b where it is fixed, and of its change beyond the lengths weighed


class Line:
    """From the pairs of one species, each with a code for its site and year."""

    def __init__(self, length: np.ndarray, weight: np.ndarray, visit: np.ndarray) -> None:
        x, y = np.log(length), np.log(weight)
        residuals = y - _CUBE * x - np.median(y - _CUBE * x)
        for _ in range(_ROUNDS):
            far = max(math.log(2), _FAR_OUT * float(np.median(np.abs(residuals))))
            kept = np.abs(residuals) <= far
            self.kept = kept if kept.sum() >= FEWEST_PAIRS else np.ones(len(x), bool)
            self._fit(x[self.kept], y[self.kept])
            residuals = y - self.a - self.b * x
        self.residuals, self.df = residuals, self.pairs - 1 - (not self.is_fixed)
        self.sd = math.sqrt(np.sum(residuals[self.kept] ** 2) / self.df)

        visits, codes = np.unique(visit[self.kept], return_inverse=True)
        counts = np.bincount(codes)
        sums = np.column_stack([counts, np.bincount(codes, x[self.kept] - self.centre)])
        self._of_visit, self._of_visits = dict(zip(visits.tolist(), sums, strict=True)), sums.T @ sums
        self.site_sd = max(_among(residuals[self.kept], codes, counts), _LEAST_AMONG_VISITS)

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        self.pairs, self.centre, self.ends = len(x), float(x.mean()), (float(x.min()), float(x.max()))
        self.is_fixed = len(x) < _ENOUGH_FOR_A_SLOPE or np.ptp(x) < math.log(_WIDE_ENOUGH)
        squares = float(np.sum((x - self.centre) ** 2))
        self.b = _CUBE if self.is_fixed else float((x - self.centre) @ y) / squares
        self.a = float(y.mean()) - self.b * self.centre
        self._inverse = np.array(
            [1 / len(x), 0 if self.is_fixed else 1 / squares]
        )  # of X'X, about the centre

    def weight(self, length: np.ndarray) -> np.ndarray:
        """The mean at each length, which for a lognormal is above the line."""
        return np.exp(self.a + self.sd**2 / 2 + self.b * np.log(length))

    def terms(self, length: np.ndarray) -> np.ndarray:
        """What each fish that is filled in adds to the sums of a `Filled`."""
        x, w = np.log(length), self.weight(length)
        beyond = x - self.centre if self.is_fixed else x - np.clip(x, *self.ends)
        return np.column_stack([w, w * (x - self.centre), w * beyond, w**2])

    def variances(self, sums: dict[int, np.ndarray]) -> tuple[float, float]:
        """From each visit's sums: the part with `df` degrees of freedom, and the rest."""
        *g, beyond, squares = sum(sums.values(), np.zeros(4))
        gamma = self._inverse * g
        own = sum(x[0] * (x[0] - 2 * self._of_visit.get(i, 0 * gamma) @ gamma) for i, x in sums.items())
        among = max(gamma @ self._of_visits @ gamma + own, 0)
        return self.sd**2 * (gamma @ g + squares), self.site_sd**2 * among + (_UNKNOWN_SLOPE * beyond) ** 2


def _among(residuals: np.ndarray, codes: np.ndarray, counts: np.ndarray) -> float:
    """Their s.d. between the visits, by one-way analysis of variance."""
    k, m = len(counts), len(residuals)
    if k < 3 or m == k:
        return 0.0
    means = np.bincount(codes, residuals) / counts
    between = counts @ (means - residuals.mean()) ** 2 / (k - 1)
    within = np.sum((residuals - means[codes]) ** 2) / (m - k)
    return math.sqrt(max(between - within, 0) / ((m - counts @ counts / m) / (k - 1)))


class Filled(NamedTuple):
    """The fish of one site whose weights come from one line."""

    line: Line
    visit: int
    sums: np.ndarray  # of their `Line.terms`


def variances_of(parts: Iterable[tuple[Filled, float]]) -> list[tuple[float, float]]:
    """The lines' variances in a sum, with their degrees of freedom. Each part's fish stand for so many."""
    sums: dict[Line, dict[int, np.ndarray]] = defaultdict(lambda: defaultdict(lambda: np.zeros(4)))
    for filled, factor in parts:
        sums[filled.line][filled.visit] += filled.sums * [factor, factor, factor, factor**2]
    each = ((line, line.variances(own)) for line, own in sums.items())
    return [x for line, (estimated, known) in each for x in [(estimated, line.df), (known, math.inf)]]
