"""JAX from several threads at once."""

import contextvars
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from jaxcap.core.programs import Program, has_runner
from jaxcap.data.base import is_traced

Item = TypeVar("Item")
Result = TypeVar("Result")

_LAPACK = threading.Lock()
_USES_LAPACK: dict[Any, bool] = {}


def cores() -> int:
    """How many this process may use, which under a scheduler is fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    fn: Callable[[Item], Result], items: Sequence[Item], threads: int = 0, last_first: bool = False
) -> list[Result]:
    """`fn` of each item, at the caller's precision. Threads overlap while JAX compiles or computes."""
    threads = min(threads or cores(), len(items))
    if threads <= 1:
        return [fn(item) for item in items]
    x64, device = jax.config.jax_enable_x64, jax.config.jax_default_device  # type: ignore[attr-defined]

    def call(item: Item) -> Result:
        with jax.enable_x64(x64), jax.default_device(device):  # these hold for one thread only
            return jax.block_until_ready(fn(item))

    pool, step = ThreadPoolExecutor(threads), -1 if last_first else 1
    try:
        futures = [pool.submit(contextvars.copy_context().run, call, item) for item in items[::step]]
        return [future.result() for future in futures[::step]]
    finally:
        pool.shutdown(cancel_futures=True)  # after an error or Ctrl-C, begin no more


def call_safely(program: Program, *args: Any) -> Any:
    """Call a program from any thread. Those that use LAPACK take turns.

    A batched LAPACK call waits for XLA's threads while it holds one. Two at once can wait for ever.
    """
    if is_traced(args) or has_runner():  # the command's estimators use none, and asking would trace
        return program(*args)
    leaves, structure = jax.tree.flatten(args)
    name = program, structure, tuple(map(np.shape, leaves))
    if (uses_lapack := _USES_LAPACK.get(name)) is None:
        if len(_USES_LAPACK) > 256:
            _USES_LAPACK.clear()
        uses_lapack = _USES_LAPACK[name] = "lapack_" in program.lower(*args).as_text()
    if not uses_lapack:
        return program(*args)
    with _LAPACK:
        return jax.block_until_ready(program(*args))
