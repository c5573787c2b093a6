"""A change as a ratio: an index for each year, its regression, and the errors of years and of sites.

It is written once, for NumPy and JAX alike. What depends on the years alone is worked out in NumPy.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core.numerics.student import student, two_tails
from jaxcap.plausible.arrays import library_of, repeat

_CORRELATIONS = np.arange(10) / 10  # of one year with the next
_STEPS, _LONGEST_STEP = 25, 2.0
_NORMAL = 1e6  # degrees of freedom


class Panel(NamedTuple):
    """One group of sites, with a row for each site and a column for each year. A missing N is NaN."""

    N: Any
    se: Any
    area: Any
    used: np.ndarray  # which of its years go into the regression


class Ratio(NamedTuple):
    ratio: Any
    ci: Any
    log_se: Any
    df: Any
    p_value: Any
    index: Any


def _inverse(matrix: Any) -> Any:
    if isinstance(matrix, np.ndarray):
        return np.linalg.inv(matrix)
    from jaxcap.core.numerics.linalg import invert  # with JAX

    return invert(matrix)[0]


class Index:
    """Poisson's equations for E N = area exp(site + year), with the sites' effects profiled out."""

    def __init__(self, panel: Panel) -> None:
        xp = self.xp = library_of(panel.N)
        known = xp.isfinite(panel.N)
        is_zero = known & (panel.N <= 0)
        half = 0.5 / xp.maximum(is_zero.sum(axis=0, keepdims=True), 1).astype(panel.N.dtype)
        self.N = xp.where(is_zero, half, xp.where(known, panel.N, 0))
        self.se, self.area = xp.where(known & (panel.se >= 0), panel.se, 0), xp.where(known, panel.area, 0)
        self.n = self.N.sum(axis=1, keepdims=True)
        start = xp.log(self.N.sum(axis=0) / self.area.sum(axis=0))
        years = repeat(_STEPS, self._newton, start, start)

        self.of_years, exposure = self._shares(years)
        self.inverse = self._inverse_information(self.of_years)
        mean_area = self.area.sum(axis=1) / xp.maximum(known.sum(axis=1), 1).astype(panel.N.dtype)
        animals = mean_area * (self.n / exposure)[:, 0]
        self.y = years + xp.log(animals.sum() / mean_area.sum())
        self.of_animals, self.of_area = animals / animals.sum(), mean_area / mean_area.sum()

    def _shares(self, years: Any) -> tuple[Any, Any]:
        """Each year's share of a site's fitted animals, and the sum that they are shares of."""
        weights = self.area * self.xp.exp(years)[None]
        exposure = self.xp.where(self.n > 0, weights.sum(axis=1, keepdims=True), 1)
        return weights / exposure, exposure

    def _inverse_information(self, shares: Any) -> Any:
        """Only differences between years matter, so a constant is added to make it regular."""
        fitted = self.n * shares
        information = self.xp.diag(fitted.sum(axis=0)) - fitted.T @ shares
        return _inverse(information + self.n.sum() / shares.shape[1] ** 2)

    def _newton(self, years: Any) -> Any:
        shares = self._shares(years)[0]
        step = self._inverse_information(shares) @ (self.N - self.n * shares).sum(axis=0)
        return years + step / self.xp.maximum(self.xp.abs(step).max() / _LONGEST_STEP, 1)

    def _in_y(self, years: Any) -> Any:
        """From rows of changes in the years' effects, those in y, as the sites' effects follow."""
        return years - (years @ (self.of_animals @ self.of_years))[:, None]

    def influence(self) -> Any:
        """For each site, the derivative of y in a weight on it."""
        years = (self.N - self.n * self.of_years) @ self.inverse
        return self._in_y(years) + (self.of_animals - self.of_area)[:, None]

    def own_variance(self, c: Any) -> Any:
        """That of c'y from the errors of the N alone, by the delta method."""
        by_year = self._in_y(self.inverse) @ c
        level = c.sum() * self.of_animals[:, None] / self.xp.where(self.n > 0, self.n, 1)
        slopes = by_year[None] - (self.of_years @ by_year)[:, None] + level
        return ((slopes * self.se) ** 2).sum()


class Regression:
    """Of y on the columns X, whose last coefficient, c'y, is the log ratio."""

    def __init__(self, years: np.ndarray, X: np.ndarray) -> None:
        self.c, self.df = np.linalg.pinv(X)[-1], len(X) - X.shape[1]
        self.residuals = np.eye(len(X)) - X @ np.linalg.pinv(X)
        R = _CORRELATIONS[:, None, None] ** np.abs(years[:, None] - years[None])
        precision = np.linalg.inv(R)
        information = X.T @ precision @ X
        self.squares = precision - precision @ X @ np.linalg.solve(information, X.T @ precision)
        self.log_weights = -(np.linalg.slogdet(R)[1] + np.linalg.slogdet(information)[1]) / 2
        self.spreads = self.c @ R @ self.c

    def between_years(self, y: Any) -> Any:
        """The variance of c'y, averaged over the correlations by their restricted likelihoods."""
        if not self.df:
            return 0 * y[0]
        xp = library_of(y)
        squares, log_weights, spreads, residuals = (
            xp.asarray(x, y.dtype) for x in (self.squares, self.log_weights, self.spreads, self.residuals)
        )
        left = residuals @ y  # so that a large mean costs no digits
        q = xp.maximum(squares @ left @ left, 1e-30)
        log_weights = log_weights - self.df * xp.log(q) / 2
        weights = xp.exp(log_weights - log_weights.max())
        return xp.exp(weights @ xp.log(spreads * q / self.df) / weights.sum())

    def between_sites(self, index: Index, used: np.ndarray) -> tuple[Any, Any]:
        """What the sites' lasting differences add to that, and its degrees of freedom."""
        xp, h = index.xp, index.of_animals
        c, residuals = (xp.asarray(x, h.dtype) for x in (self.c, self.residuals))
        e = index.influence()[:, used] / xp.sqrt(xp.maximum(1 - h, 1e-6))[:, None]
        counted = c @ c * ((e @ residuals) ** 2).sum() / self.df if self.df else 0
        variance = xp.where((h > 0).sum() > 1, xp.maximum(((e @ c) ** 2).sum() - counted, 0), 0)
        return variance, xp.maximum(1 / (h @ h) - 1, 1)


def ratio_of(panels: Sequence[Panel], regression: Regression, level: float) -> Ratio:
    """With two panels, y is the first's less the second's."""
    xp, indices = library_of(panels[0].N), [Index(panel) for panel in panels]
    each = [index.y[panel.used] for index, panel in zip(indices, panels, strict=True)]
    y = each[0] - each[1] if len(each) > 1 else each[0]
    parts, own = [(regression.between_years(y), max(regression.df, 1))], 0.0
    for index, panel in zip(indices, panels, strict=True):
        parts.append(regression.between_sites(index, panel.used))
        c = np.zeros(len(panel.used))
        c[panel.used] = regression.c
        own += index.own_variance(xp.asarray(c, y.dtype))

    variance = xp.maximum(sum(x for x, _ in parts), 1e-30)
    df = 1 / xp.maximum(sum((x / variance) ** 2 / df for x, df in parts), 1 / _NORMAL)  # Satterthwaite's
    estimate, se, own_se = xp.asarray(regression.c, y.dtype) @ y, xp.sqrt(variance), xp.sqrt(own + 1e-30)
    reach, own_reach = student(level, df) * se, NormalDist().inv_cdf((1 + level) / 2) * own_se
    P = xp.maximum(two_tails(estimate / se, df), two_tails(estimate / own_se, 0 * df + _NORMAL))
    is_own, reach = own_reach > reach, xp.maximum(reach, own_reach)
    ci = xp.exp(xp.stack([estimate - reach, estimate + reach]))
    return Ratio(
        xp.exp(estimate), ci, xp.where(is_own, own_se, se), xp.where(is_own, xp.inf, df), P, xp.exp(y)
    )
