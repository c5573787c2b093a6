"""A simulated open population."""

import numpy as np

from jaxcap.data import Histories

_FIRST, _SURVIVAL = 300, 0.9
_BIRTHS = [30, 30, 40, 60, 80, 90, 90, 80, 60, 40, 20, 10, 10, 10, 10, 20, 30, 30, 30]


def birds() -> Histories:
    rng = np.random.RandomState(2003)  # NumPy promises never to change this generator's stream
    born = np.repeat(np.arange(len(_BIRTHS) + 1), [_FIRST, *_BIRTHS])[:, None]
    age = np.arange(len(_BIRTHS) + 1) - born
    alive = (age >= 0) & (age < rng.geometric(1 - _SURVIVAL, born.shape))
    caught = alive & (rng.random_sample(alive.shape) < rng.beta(3, 7, born.shape))
    return Histories(caught[caught.any(axis=1)], occasion_covariates={"true_N": alive.sum(axis=0)})
