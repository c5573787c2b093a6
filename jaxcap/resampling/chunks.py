"""Run numbered jobs in chunks under a memory budget, on every core, device and process."""

import dataclasses
import math
import numbers
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.system.process import cores
from jaxcap.core.tracing.devices import default_device
from jaxcap.core.tracing.programs import on_one_core
from jaxcap.core.tracing.sharding import has_mesh
from jaxcap.core.tracing.threads import in_threads

Devices = Sequence[Any] | int | None


class _Default(int):
    """A budget that the caller did not choose."""


MEMORY = _Default(2**30)
_BYTES_EACH = 64  # a number in a chunk's input stands for about eight in the middle of a fit
_MOST_ON_CPU = 2**14  # replicates in a chunk: more would leave the processor's cache
_IN_CACHE = 2**18  # numbers
_SHARE_OF_DEVICE = 4  # an accelerator gives one part in so many of its memory
_FEW = 4096  # these are not worth a second thread


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where the work is done, and in what shape. It changes the speed, and never a draw."""

    devices: tuple[Any, ...]  # none for JAX's default
    memory: int
    wide: bool  # an accelerator's: few large batches, one after another, whose results stay on the device

    @classmethod
    def of(cls, devices: Devices, memory: float) -> "Layout":
        if isinstance(memory, bool) or not isinstance(memory, numbers.Real) or not 2**16 <= memory < np.inf:
            raise DataError(f"The memory is in bytes, such as 2**30, and at least 65,536; got {memory!r}.")
        listed = () if devices is None else _checked(devices)
        device = next((x for x in listed if x.process_index == jax.process_index()), None) or default_device()
        named = os.environ.get("JAXCAP_LAYOUT") or ("cpu" if device.platform == "cpu" else "accelerator")
        check_choice("JAXCAP_LAYOUT", named, ("cpu", "accelerator"))
        if memory is MEMORY and jax.process_count() == 1:  # processes must agree on the size of a chunk
            memory = (device.memory_stats() or {}).get("bytes_limit", 0) // _SHARE_OF_DEVICE or MEMORY
        # A caller's mesh has placed the work already.
        return cls(() if has_mesh() else listed, int(memory), named == "accelerator")

    @property
    def local_devices(self) -> list[Any]:
        return [device for device in self.devices if device.process_index == jax.process_index()]

    @property
    def is_spread(self) -> bool:
        """Over several processes."""
        return len({device.process_index for device in self.devices}) > 1

    def threads(self, numbers_each: int) -> int:
        """A thread for each core, or for each accelerator; fewer if their smallest chunks would not fit."""
        wanted = len(self.local_devices) if self.wide else cores()
        return max(min(wanted, self.memory // (_BYTES_EACH * max(numbers_each, 1))), 1)

    def block(self, numbers_each: int, work: int) -> int | None:
        """How many jobs can take their steps together without leaving the processor's cache."""
        return (
            None if self.wide else max(min(_IN_CACHE // max(numbers_each, 1), _MOST_ON_CPU // (2 * work)), 1)
        )

    def chunk_size(self, count: int, numbers_each: int, work: float = 1) -> int:
        """The size of equal chunks that hold `count` jobs, each as costly as `work` small replicates."""
        # Processes must agree on the size, and their numbers of cores may differ.
        threads = (1 if self.wide else 8) if self.is_spread else self.threads(numbers_each)
        fits = self.memory // (threads * _BYTES_EACH * max(numbers_each, 1))
        most = max(fits if self.wide else min(int(_MOST_ON_CPU / work), fits), 1)
        workers = max(min(threads, math.ceil(count * max(work, 1) / _FEW)), 1)
        workers = -(-workers // max(len(self.devices), 1)) * max(len(self.devices), 1)
        return -(-count // (-(-count // (most * workers)) * workers))


def _checked(devices: Any) -> tuple[Any, ...]:
    if isinstance(devices, numbers.Integral) and not isinstance(devices, bool):
        if not 0 < int(devices) <= jax.device_count():
            raise DataError(f"Asked for {devices} devices, but JAX has {jax.device_count()}.")
        devices = jax.devices()[: int(devices)]
    listed = tuple(np.ravel(np.asarray(devices, object)))
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise DataError(f"The devices must be a list such as jax.devices(), or a number; got {devices!r}.")
    if len(set(listed)) < len(listed) or len({device.platform for device in listed}) > 1:
        raise DataError("The devices must be of one kind, and each listed once.")
    processes = {device.process_index for device in listed}
    if processes != {jax.process_index()} and len(processes) < jax.process_count():
        raise DataError("The devices must be this process's own, or include some from every process.")
    return listed


def map_traced(fn: Callable[[Any], Any], count: int, size: int, devices: tuple[Any, ...] = ()) -> Any:
    """Join `fn(numbers)` over chunks of the numbers 0 to `count - 1`, in one program."""
    shares = max(len(devices), 1)
    chunks = jnp.arange(-(-count // (size * shares)) * size * shares, dtype=jnp.uint32).reshape(-1, size)

    def each(chunks: jax.Array) -> Any:
        return jax.lax.map(fn, chunks)

    def gathered(chunks: jax.Array) -> Any:
        return jax.lax.all_gather(each(chunks), "chunks", tiled=True)

    if devices:
        mesh = jax.sharding.Mesh(np.array(devices), ("chunks",))
        split, whole = jax.sharding.PartitionSpec("chunks"), jax.sharding.PartitionSpec()
        results = jax.shard_map(gathered, mesh=mesh, in_specs=split, out_specs=whole, check_vma=False)(chunks)
    else:
        results = each(chunks)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], results)


def in_blocks(fn: Callable[[jax.Array], Any], columns: jax.Array, most: int | None) -> Any:
    """`fn(columns)`, which gives a row for each, on at most so many at a time."""
    count = columns.shape[-1]
    if most is None or count <= most:
        return fn(columns)
    size = -(-count // -(-count // most))
    return map_traced(lambda which: fn(jnp.take(columns, which, axis=-1, mode="clip")), count, size)


def map_concrete(
    fn: Callable[[Any, np.ndarray], Any],
    inputs: Any,
    count: int,
    numbers_each: int,
    layout: Layout,
    work: float = 1,
    advance: Callable[[float], None] = lambda share: None,
) -> Any:
    """Join `fn(inputs, numbers)` likewise, with a chunk on each thread.

    XLA's own threads gain little on kernels this short. The chunks are dealt to the devices in turn,
    and `advance` hears what share of this process's work each one was.
    """
    size = layout.chunk_size(count, numbers_each, work)
    if size == count and not layout.devices:
        return fn(inputs, np.arange(count, dtype=np.uint32))
    devices = layout.devices or (None,)
    chunks = max(-(-count // size), len(devices))
    owner = [devices[chunk % len(devices)] for chunk in range(chunks)]
    process = np.array([jax.process_index() if device is None else device.process_index for device in owner])
    mine = np.flatnonzero(process == jax.process_index())
    placed = {
        device: jax.device_put(inputs, device) if device else inputs
        for device in layout.local_devices or [None]
    }
    store: dict[str, Any] = {}
    threads = min(layout.threads(numbers_each), len(mine))
    crowded, default = not layout.wide and threads > 1, jax.default_device.value

    on_device = layout.wide and not layout.is_spread

    def run(slot: int) -> Any:
        device, start = owner[mine[slot]], mine[slot] * size
        with jax.default_device(device or default), on_one_core(crowded):
            part = fn(placed[device], np.arange(start, start + size, dtype=np.uint32))
        advance(1 / len(mine))
        if on_device:
            return jax.device_put(part, devices[0])
        if "all" not in store:  # `setdefault` keeps one, if two threads come here at once
            slots = int(np.bincount(process).max())
            store.setdefault("all", jax.tree.map(lambda x: _room_for(slots, x), part))
        jax.tree.map(lambda whole, x: whole.__setitem__(slot, np.asarray(x)), store["all"], part)
        return None

    parts = in_threads(run, range(len(mine)), threads)
    if on_device:
        return jax.tree.map(lambda *x: jnp.concatenate(x)[:count], *parts)
    results = store["all"] if len(mine) == chunks else _from_every_process(store["all"], process)
    return jax.tree.map(lambda x: x.reshape(chunks * size, *x.shape[2:])[:count], results)


def _room_for(slots: int, like: Any) -> np.ndarray:
    """Zeros that start on a 64-byte boundary, so that JAX can take them over without a copy."""
    raw = np.zeros(slots * like.nbytes + 64, np.uint8)
    return np.ndarray((slots, *like.shape), like.dtype, raw.data, -raw.ctypes.data % 64)


def _from_every_process(own: Any, process: np.ndarray) -> Any:
    """The chunks in order, given this process's and the process that did each."""
    from jax.experimental.multihost_utils import process_allgather

    slot = np.empty_like(process)
    for number in np.unique(process):
        slot[process == number] = np.arange(np.sum(process == number))
    return jax.tree.map(lambda x: x[process, slot], process_allgather(own))
