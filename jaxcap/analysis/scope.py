"""The settings under which `fit` and `compare` compute. Nothing of them outlasts the call."""

import contextlib
import gc
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxcap.analysis.run import Job
from jaxcap.core.columns import as_pytree
from jaxcap.core.system import progress
from jaxcap.core.tracing import cache, devices
from jaxcap.data import CaptureSequence, Data, Sites, SpatialCaptures
from jaxcap.data.sites import FEW_SITES

_SELDOM = 200_000  # new objects between two collections


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Tracing makes many objects and little garbage."""
    before = gc.get_threshold()
    if not 0 < before[0] < _SELDOM:  # it is off, or another call is doing this
        yield
        return
    gc.set_threshold(_SELDOM)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _cells(data: Any) -> int:
    """How many counts a replicate redraws, or for a user's own data, how many numbers."""
    if isinstance(data, SpatialCaptures):  # each animal and trap is summed over a mask of many cells
        return 100 * data.counts.size * max(data.trap_counts)
    if isinstance(data, Data) and not isinstance(data, CaptureSequence):
        return np.size(data.cells)
    return sum(map(np.size, jax.tree.leaves(as_pytree(data))))


@contextlib.contextmanager
def everyday(data: Any, jobs: Sequence[Job]) -> Iterator[tuple[list[Job], progress.Advance]]:
    """In float64, on the device that suits the jobs, with the cache, and with progress.

    It gives the jobs as laid out for that device.
    """
    sites, first = (len(data), data.usable[0]) if isinstance(data, Sites) else (1, data)
    replicates = max((job.settings.replicates for job in jobs), default=0) * (
        sites if sites >= FEW_SITES else 1
    )
    with (
        jax.enable_x64(True),
        devices.suited_to(max(replicates, 1) * _cells(first)),
        _collecting_seldom(),
        cache.in_use(replicates),
        progress.bar(f"Fitting {sites:,} sites" if sites > 1 else "Estimating") as advance,
    ):
        yield [job._replace(settings=job.settings.on_default_device()) for job in jobs], advance
