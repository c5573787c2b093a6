"""The surroundings in which `fit` and `compare` compute. Nothing of them outlasts the call."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from jaxcap.analysis import cache
from jaxcap.analysis.run import Job
from jaxcap.core import progress
from jaxcap.data import Sites
from jaxcap.data.sites import FEW_SITES


@contextlib.contextmanager
def everyday(data: Any, jobs: Sequence[Job]) -> Iterator[progress.Advance]:
    """In float64, with the cache of compiled programs, and with progress if the wait grows long."""
    sites = len(data) if isinstance(data, Sites) else 1
    replicates = max(job.settings.replicates for job in jobs) * (sites if sites >= FEW_SITES else 1)
    title, after = (f"Fitting {sites:,} sites", 0) if sites > 1 else ("Estimating", progress.LONG_WAIT)
    with jax.enable_x64(True), cache.in_use(replicates), progress.bar(title, after=after) as advance:
        yield advance
