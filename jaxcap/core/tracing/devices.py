"""Which device the everyday layer computes on."""

import contextlib
from contextlib import AbstractContextManager
from typing import Any

import jax

from jaxcap.core.system.process import Process
from jaxcap.core.tracing.sharding import has_mesh

# Replicates times cells. Two cores refit so many in about half a second, and a GPU takes longer to start.
_WORTH_A_GPU = 5_000_000


def default_device() -> Any:
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def suited_to(work: int) -> AbstractContextManager[Any]:
    """Keep a small job on the CPU, unless the user chose a device. JAX reserves most of a GPU that it uses.

    In the command, call it before anything computes, and the GPU is not even started.
    """
    platforms = jax.config.jax_platforms or "cpu"  # type: ignore[attr-defined, unused-ignore]
    is_chosen = jax.default_device.value is not None or has_mesh() or "cpu" not in platforms.split(",")
    if work >= _WORTH_A_GPU or is_chosen:
        return contextlib.nullcontext()
    if Process.owned:
        jax.config.update("jax_platforms", "cpu")
    # Naming the device that is the default already would make `jit` compile everything a second time.
    return contextlib.nullcontext() if jax.default_backend() == "cpu" else jax.default_device("cpu")
