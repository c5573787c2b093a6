"""Spatial capture-recapture in plain NumPy, animal by animal and occasion by occasion, from its chances."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

import jaxcap as jc


def grid(rows, columns, spacing):
    return spacing * np.array([[j, i] for i in range(rows) for j in range(columns)], float)


def hazard(detection, g0, sigma, d):
    """`g0` is on the scale of its link."""
    if detection == "hazard_halfnormal":
        return np.exp(g0 - d**2 / (2 * sigma**2))
    return -np.log1p(
        -expit(g0) * np.exp(-d / sigma if detection == "exponential" else -(d**2) / (2 * sigma**2))
    )


class Survey(NamedTuple):
    traps: np.ndarray
    effort: np.ndarray  # by trap and occasion
    y: np.ndarray  # by animal, occasion and trap
    traits: dict  # with a value for each animal
    lost: np.ndarray  # the occasion after which each was gone, or -1


def simulated(rng, traps, density, curve, effort, detector, detection="halfnormal", reach=6, losses=0):
    """`curve(traits, t, caught before, caught here)` gives g0 and sigma, by animal and trap."""
    margin = reach * np.max(curve({"male": np.arange(2)[:, None], "mass": 2}, 0, 1, 1)[1])
    low, high = traps.min(axis=0) - margin, traps.max(axis=0) + margin
    n = rng.poisson(density * np.prod(high - low) / 1e4)
    d = np.linalg.norm(rng.uniform(low, high, (n, 1, 2)) - traps, axis=2)
    traits = {"male": rng.integers(0, 2, (n, 1)), "mass": rng.normal(size=(n, 1)).round(1)}
    y, lost = np.zeros((n, effort.shape[1], len(traps)), int), np.full(n, -1)
    for t in range(effort.shape[1]):
        here = y.any(axis=1)
        z = effort[:, t] * hazard(detection, *curve(traits, t, here.any(axis=1, keepdims=True), here), d)
        z *= lost[:, None] < 0
        if detector in ("proximity", "count"):
            y[:, t] = np.minimum(rng.poisson(z), 1 if detector == "proximity" else 10**6)
        else:
            waits = rng.standard_exponential(z.shape) / np.maximum(z, 1e-300)
            for i, k in sorted(np.argwhere(waits < 1).tolist(), key=lambda x: waits[*x]):
                y[i, t, k] = not y[i, t].any() and not (detector == "single" and y[:, t, k].any())
        lost[y[:, t].any(axis=1) & (rng.random(n) < losses)] = t
    seen = y.any(axis=(1, 2))
    return Survey(traps, effort, y[seen], {name: x[seen, 0] for name, x in traits.items()}, lost[seen])


def as_captures(surveys, detector, **more):
    rows = [
        (s, i, t, k, t == one.lost[i], "fm"[one.traits["male"][i]], one.traits["mass"][i])
        for s, one in enumerate(surveys)
        for i, t, k in np.argwhere(one.y)
        for _ in range(one.y[i, t, k])
    ]
    s, i, t, k, lost, sex, mass = zip(*rows, strict=True)
    is_even = all((one.effort == 1).all() for one in surveys)
    traps, effort = [one.traps for one in surveys], None if is_even else [one.effort for one in surveys]
    occasions = [one.effort.shape[1] for one in surveys]
    return jc.SpatialCaptures(
        i, t, k, traps, detector, effort, occasions, s, lost, {"sex": sex, "mass": mass}, **more
    )


def chance_of(history, last, survey, traits, curve, d, detector, detection):
    """Of one history, from each cell."""
    chance = np.ones(d.shape[0])
    for t, y in enumerate(history[: last + 1 or None]):
        here = history[:t].any(axis=0)
        z = survey.effort[:, t] * hazard(detection, *curve(traits, t, here.any(), here), d)
        if detector == "count":
            chance *= np.prod(z**y * np.exp(-z - gammaln(y + 1)), axis=1)
        elif detector == "proximity":
            chance *= np.prod(np.where(y, -np.expm1(-z), np.exp(-z)), axis=1)
        else:
            H = z.sum(axis=1)
            chance *= -np.expm1(-H) * (z @ y) / np.maximum(H, 1e-300) if y.any() else np.exp(-H)
    return chance


def sums(survey, mask, classes, detector, detection, density=1):
    """Each animal's sums over the mask, of its history's chance and of its chance of any capture.

    `classes` has each one's share and curve.
    """
    d, weights = np.linalg.norm(mask.points[:, None] - survey.traps, axis=2), mask.spacing**2 / 1e4 * density
    found = np.zeros((2, len(survey.y)))
    for i, history in enumerate(survey.y):
        traits = {name: x[i] for name, x in survey.traits.items()}
        for share, curve in classes:
            rest = survey, traits, curve, d, detector, detection
            found[0, i] += share * np.sum(weights * chance_of(history, survey.lost[i], *rest))
            found[1, i] += share * np.sum(weights * (1 - chance_of(0 * history, -1, *rest)))
    return found


def log_likelihood(survey, mask, classes, detector, detection, density=None):
    histories, seen = sums(survey, mask, classes, detector, detection, 1 if density is None else density)
    alike = Counter((y.tobytes(), last) for y, last in zip(survey.y, survey.lost, strict=True))
    orders = -sum(math.lgamma(n + 1) for n in alike.values())
    if density is None:
        return np.log(histories / seen).sum() + math.lgamma(len(seen) + 1) + orders
    return np.log(histories).sum() - seen[0] + orders
