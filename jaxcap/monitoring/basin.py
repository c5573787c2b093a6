"""A basin's mean density from reaches that were chosen at random: a ratio estimator, with skewed limits."""

from statistics import NormalDist
from typing import Any

from jaxcap.core.numerics.student import student
from jaxcap.plausible.arrays import library_of


def mean_density(N: Any, area: Any, apart: Any, whole: Any, extent: Any, level: float) -> tuple[Any, ...]:
    """The mean, its s.e. and its limits. The reaches are on the last axis, and there may be a batch.

    Args:
        N: Each reach's estimate.
        area: Its area.
        apart: The sum of their variances.
        whole: The variance of their total, which is larger if they err together.
        extent: The basin's area, or infinity.
        level: The interval's.
    """
    xp, n, A, total = library_of(N), N.shape[-1], area.sum(axis=-1), N.sum(axis=-1)
    R, f = total / A, xp.minimum(A / extent, 1)
    r = N - R[..., None] * area
    between = (1 - f) * (1 - 1 / n) * ((r / (1 - area / A[..., None])) ** 2).sum(axis=-1)
    within = f * apart + xp.maximum(whole - apart, 0)
    t, z = student(level, n - 1), NormalDist().inv_cdf((1 + level) / 2)
    factor = xp.exp(xp.sqrt(t**2 * between + z**2 * within) / total)
    # A few reaches seldom include the densest, so the upper limit counts the densest of them once more.
    upper = (R + (1 - f) * r.max(axis=-1) / A) * factor
    return R, xp.sqrt(between + within) / A, R / factor, upper
