"""Simulated surveys for a plan, in NumPy, so that a plan by the default answer compiles nothing."""

import math

import numpy as np

from jaxcap.plausible.models import Captures, Catches

_AMONG_SITES, _AMONG_VISITS = 0.5, 0.2  # s.d. of log N
_YEAR_TO_YEAR = 0.5  # the correlation of one year's effect with the next


def removals(rng: np.random.Generator, N: np.ndarray, chance: float, passes: int) -> Catches:
    left, catch = N.copy(), np.empty((len(N), passes))
    for k in range(passes):
        catch[:, k] = caught = rng.binomial(left, chance)
        left -= caught
    return Catches(catch, np.ones_like(catch))


def captures(rng: np.random.Generator, N: np.ndarray, chance: float, occasions: int) -> Captures:
    """The animals are counted by how often they have been caught, which is all that histories would show."""
    at_large = np.zeros((len(N), occasions), int)
    at_large[:, 0] = N
    y, n = np.empty((2, len(N), occasions, occasions))
    for j in range(occasions):
        caught = rng.binomial(at_large, chance)
        y[:, j], n[:, j] = caught, at_large
        at_large += np.roll(caught, 1, axis=1) - caught
    return Captures(y[..., 0], y[..., 1:], n[..., 1:], np.arange(1, occasions) + 0 * n[..., 1:])


def counts(
    rng: np.random.Generator, N: np.ndarray, chance: float, occasions: int
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers caught, and first caught, on each occasion."""
    first = removals(rng, N, chance, occasions).catch
    return first + rng.binomial((first.cumsum(axis=1) - first).astype(int), chance), first


def declining(
    rng: np.random.Generator, size: float, lost: float, year_sd: float, shape: tuple[int, int, int]
) -> np.ndarray:
    """N for each run, site and year, where a share is `lost` from the first year to the last."""
    runs, sites, years = shape
    effects = rng.normal(size=(runs, 1, years))
    for t in range(1, years):
        effects[..., t] = (
            _YEAR_TO_YEAR * effects[..., t - 1] + math.sqrt(1 - _YEAR_TO_YEAR**2) * effects[..., t]
        )
    log_mean = math.log(size) + np.linspace(0, math.log1p(-lost), years) + year_sd * effects
    log_mean = log_mean + rng.normal(0, _AMONG_SITES, (runs, sites, 1)) + rng.normal(0, _AMONG_VISITS, shape)
    return rng.poisson(np.exp(log_mean))
