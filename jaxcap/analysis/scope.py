"""The surroundings in which `fit` and `compare` compute. Nothing of them outlasts the call."""

import contextlib
import gc
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from jaxcap.analysis import cache
from jaxcap.analysis.run import Job
from jaxcap.core import progress
from jaxcap.data import Sites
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


@contextlib.contextmanager
def everyday(data: Any, jobs: Sequence[Job]) -> Iterator[progress.Advance]:
    """In float64, with the cache of compiled programs, and with progress if the wait grows long."""
    sites = len(data) if isinstance(data, Sites) else 1
    replicates = max(job.settings.replicates for job in jobs) * (sites if sites >= FEW_SITES else 1)
    title, after = (f"Fitting {sites:,} sites", 0) if sites > 1 else ("Estimating", progress.LONG_WAIT)
    with (
        jax.enable_x64(True),
        _collecting_seldom(),
        cache.in_use(replicates),
        progress.bar(title, after=after) as advance,
    ):
        yield advance
