"""Simulated studies. Each function takes a random key and gives one data set of fixed shape.

`catchability` holds one value for each animal, so its length is the true N. All work under `jit` and
`vmap`. Concrete input that is impossible raises `DataError`; traced, it gives data whose estimates
have the status `INVALID_DATA`.
"""

from jaxcap.simulate._continuous import continuous
from jaxcap.simulate._histories import closed, open_population
from jaxcap.simulate._removal import pooled, removal
from jaxcap.simulate._spatial import spatial
from jaxcap.simulate._survival import cjs, popan, robust

__all__ = [
    "cjs",
    "closed",
    "continuous",
    "open_population",
    "pooled",
    "popan",
    "removal",
    "robust",
    "spatial",
]
