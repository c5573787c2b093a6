"""Run replicates in chunks, so that memory does not grow with their number."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_REPLICATES = 2**14  # more would leave the processor's cache
_FEW = 4096  # these are not worth a second thread
_MOST_NUMBERS = 2**23  # in one chunk's draws
_THREADS = min(os.cpu_count() or 1, 8)
_LAPACK = threading.Lock()
_USES_LAPACK: dict[Any, bool] = {}


def in_threads(fn: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`fn` of each item, at the caller's precision. Threads overlap while JAX compiles or computes."""
    if len(items) == 1:
        return [fn(items[0])]
    x64, device = jax.config.jax_enable_x64, jax.config.jax_default_device  # type: ignore[attr-defined]

    def call(item: Item) -> Result:
        with jax.enable_x64(x64), jax.default_device(device):  # these hold for one thread only
            return jax.block_until_ready(fn(item))

    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(call, items))


def call_safely(compiled: Any, *args: Any) -> Any:
    """Call a jitted function from any thread. Programs that use LAPACK take turns.

    A batched LAPACK call waits for XLA's threads while it holds one. Two at once can wait for ever.
    """
    leaves, structure = jax.tree.flatten(args)
    program = compiled, structure, tuple(map(np.shape, leaves))
    if (uses_lapack := _USES_LAPACK.get(program)) is None:
        if len(_USES_LAPACK) > 256:
            _USES_LAPACK.clear()
        uses_lapack = _USES_LAPACK[program] = "lapack_" in compiled.lower(*args).as_text()
    if not uses_lapack:
        return compiled(*args)
    with _LAPACK:
        return jax.block_until_ready(compiled(*args))


def chunk_size(replicates: int, numbers_each: int) -> int:
    """The size of equal chunks that hold the replicates: one chunk, or the same number for each thread."""
    most = max(min(_MOST_REPLICATES, _MOST_NUMBERS // max(numbers_each, 1)), 1)
    chunks = 1 if replicates <= min(most, _FEW) else -(-replicates // (most * _THREADS)) * _THREADS
    return -(-replicates // chunks)


def map_traced(fn: Callable[[Any], Any], replicates: int, size: int) -> Any:
    """Join `fn(numbers)` over chunks of the replicates' numbers, 0 to `replicates - 1`, in one program."""
    numbers = jnp.arange(-(-replicates // size) * size, dtype=jnp.uint32).reshape(-1, size)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:replicates], jax.lax.map(fn, numbers))


def map_concrete(fn: Callable[[Any], Any], replicates: int, size: int) -> Any:
    """The same, with a chunk on each core. XLA's own threads gain little on kernels this short."""
    parts = in_threads(lambda at: fn(np.arange(at, at + size, dtype=np.uint32)), range(0, replicates, size))
    return jax.tree.map(lambda *xs: jax.device_put(np.concatenate(xs)[:replicates]), *parts)
