"""The moving window and its weights (Huggins, Yang, Chao and Yip 2003, section 2)."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

KERNELS: dict[str, Callable[[jax.Array], jax.Array]] = {
    "quartic": lambda x: jnp.maximum(1 - x**2, 0) ** 2,
    "epanechnikov": lambda x: jnp.maximum(1 - x**2, 0),
    "gaussian": lambda x: jnp.exp(-(x**2) / 2),
}


@dataclasses.dataclass(frozen=True)
class Windows:
    """The occasions k - K to k + K around each occasion k, as an array with a row for each k."""

    s: int
    K: int

    @property
    def offsets(self) -> np.ndarray:
        reach = min(self.K, self.s - 1)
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

    def weights(self, t: jax.Array, times: jax.Array, kernel: str, ends: bool) -> tuple[jax.Array, jax.Array]:
        """For each time t, the nearest occasion k and W_j(t) over its window.

        The first and the last occasion of the study have weight only with `ends`.
        """
        k = jnp.sum(t[:, None] >= (times[:-1] + times[1:])[None] / 2, axis=1)
        j = self.occasions
        counted = self.inside & (np.abs(self.offsets) < self.K) & (ends | ((j > 0) & (j < self.s - 1)))
        h = self.K * (times[j[:, -1]] - times[j[:, 0]]) / (j[:, -1] - j[:, 0]).astype(times.dtype)
        W = KERNELS[kernel]((t[:, None] - times[j][k]) / h[k, None])
        return k, jnp.where(jnp.asarray(counted)[k], W, 0)
