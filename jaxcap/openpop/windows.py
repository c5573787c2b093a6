"""The moving window and its weights (Huggins, Yang, Chao and Yip 2003, section 2)."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.kernels import KERNELS
from jaxcap.data.base import namespace


@dataclasses.dataclass(frozen=True)
class Windows:
    """The occasions k - K to k + K around each occasion k, as an array with a row for each k."""

    s: int
    K: Any  # it may be traced, if it is at most `widest`
    widest: int | None = None

    @property
    def offsets(self) -> np.ndarray:
        reach = min(self.widest or self.K, self.s - 1)
        return np.arange(-reach, reach + 1)

    @property
    def occasions(self) -> np.ndarray:
        """Counted from 0. A place past an end of the study repeats that end, so a row runs from a to b."""
        return np.clip(np.arange(self.s)[:, None] + self.offsets, 0, self.s - 1)

    @property
    def inside(self) -> np.ndarray:
        return self.occasions == np.arange(self.s)[:, None] + self.offsets

    def of(self, values: jax.Array) -> jax.Array:
        """A value for each occasion, laid out in the windows, with 0 past the study's ends."""
        return jnp.where(self.inside, values[self.occasions], 0)

    def distances(self, t: jax.Array, times: jax.Array) -> tuple[jax.Array, jax.Array]:
        """For each time t, the nearest occasion k and (t - t_j)/h over its window."""
        k = jnp.sum(t[:, None] >= (times[:-1] + times[1:])[None] / 2, axis=1)
        xp, centre = namespace(self.K), np.arange(self.s)
        a, b = (xp.clip(centre + side * self.K, 0, self.s - 1).astype(int) for side in (-1, 1))
        h = self.K * (times[b] - times[a]) / (b - a).astype(times.dtype)
        return k, (t[:, None] - times[self.occasions][k]) / h[k, None]

    def weights(self, t: jax.Array, times: jax.Array, kernel: str, ends: bool) -> tuple[jax.Array, jax.Array]:
        """For each time t, the nearest occasion k and W_j(t) over its window.

        The first and the last occasion of the study have weight only with `ends`.
        """
        (k, distances), j = self.distances(t, times), self.occasions
        counted = self.inside & (np.abs(self.offsets)[None] < self.K) & (ends | ((j > 0) & (j < self.s - 1)))
        return k, jnp.where(jnp.asarray(counted)[k], KERNELS[kernel](distances), 0)
