"""A bootstrap replicate that leaves the data in place."""

from typing import Any, NamedTuple

import jax


class Repeated(NamedTuple):
    """Data, and how many times each row was drawn. Clusters of unequal size fit no fixed shape otherwise."""

    data: Any
    repeats: jax.Array
