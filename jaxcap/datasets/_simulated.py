"""Simulated studies."""

import numpy as np

from jaxcap.data import Histories, SpatialCaptures

_FIRST, _SURVIVAL = 300, 0.9
_BIRTHS = [30, 30, 40, 60, 80, 90, 90, 80, 60, 40, 20, 10, 10, 10, 10, 20, 30, 30, 30]


def birds() -> Histories:
    rng = np.random.RandomState(2003)  # NumPy promises never to change this generator's stream
    born = np.repeat(np.arange(len(_BIRTHS) + 1), [_FIRST, *_BIRTHS])[:, None]
    age = np.arange(len(_BIRTHS) + 1) - born
    alive = (age >= 0) & (age < rng.geometric(1 - _SURVIVAL, born.shape))
    caught = alive & (rng.random_sample(alive.shape) < rng.beta(3, 7, born.shape))
    return Histories(caught[caught.any(axis=1)], occasion_covariates={"true_N": alive.sum(axis=0)})


def _alive(rng: np.random.RandomState, arrivals: list[int], survival: np.ndarray) -> np.ndarray:
    born = np.repeat(np.arange(len(arrivals)), arrivals)[:, None]
    dies = (rng.random_sample((len(born), len(survival))) > survival) & (np.arange(len(survival)) >= born)
    return (np.arange(len(arrivals)) >= born) & (np.pad(dies, ((0, 0), (1, 0))).cumsum(axis=1) == 0)


def wrens() -> Histories:
    rng, frost = np.random.RandomState(1993), np.array([0, 0, 1, 0, 0, 1, 0, 0])
    alive = _alive(rng, [145, *[65] * 7], np.where(frost, 0.35, 0.6)[:-1])
    male = rng.random_sample(len(alive)) < 0.5
    caught = alive & (rng.random_sample(alive.shape) < np.where(male, 0.7, 0.5)[:, None])
    seen, by_occasion = caught.any(axis=1), {"frost": frost, "true_N": alive.sum(axis=0)}
    return Histories(caught[seen], None, {"sex": np.where(male, "m", "f")[seen]}, by_occasion)


def voles() -> Histories:
    rng, months = np.random.RandomState(1997), ["April", "May", "June", "July", "August", "September"]
    alive = _alive(rng, [100, 40, 60, 60, 40, 20], np.full(5, 0.75))
    present = np.repeat(alive & (rng.random_sample(alive.shape) > 0.2), 4, axis=1)
    caught = present & (rng.random_sample(present.shape) < 0.35)
    by_occasion = {"month": np.repeat(months, 4), "true_N": present.sum(axis=0)}
    return Histories(caught[caught.any(axis=1)], occasion_covariates=by_occasion)


def mice() -> SpatialCaptures:
    rng, traps = np.random.RandomState(2008), 15.0 * np.column_stack(np.divmod(np.arange(100), 10)[::-1])
    centres = rng.uniform(-132.5, 267.5, (320, 2))  # 16 ha
    male = rng.random_sample(len(centres)) < 0.5
    g = 0.2 * np.exp(
        -((centres[:, None] - traps) ** 2).sum(axis=2) / (2 * np.where(male, 16, 12)[:, None] ** 2)
    )
    with np.errstate(divide="ignore", over="ignore"):
        waits = rng.standard_exponential((5, *g.shape)) / -np.log1p(-g)
    night, animal = np.nonzero(waits.min(axis=2) < 1)
    sex = {"sex": np.where(male, "m", "f")[animal]}
    return SpatialCaptures(
        animal, night, waits.argmin(axis=2)[night, animal], traps, occasions=5, covariates=sex
    )
