"""JAX from several threads at once."""

import contextvars
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from jaxcap.core.system.process import cores
from jaxcap.core.tracing.settings import is_stepping, is_traced
from jaxcap.core.tracing.sharding import has_mesh
from jaxcap.core.tracing.thread_settings import callers_settings
from jaxcap.core.tracing.traced import fingerprints

Item = TypeVar("Item")
Result = TypeVar("Result")

_LAPACK = threading.Lock()
_IN_LAPACK = {"cholesky", "eig", "eigh", "geqp3", "geqrf", "hessenberg", "householder_product", "lu", "ormqr"}
_IN_LAPACK |= {"qr", "schur", "svd", "triangular_solve", "tridiagonal", "tridiagonal_solve"}


def in_threads(
    fn: Callable[[Item], Result], items: Sequence[Item], threads: int = 0, ends_first: bool = False
) -> list[Result]:
    """`fn` of each item, under the caller's settings. Threads overlap while JAX compiles or computes.

    `ends_first` works inward from both ends, where a table of methods has those that are slow to compile.
    """
    threads = min(threads or cores(), len(items))
    if threads <= 1 or is_stepping() or has_mesh():  # neither reaches another thread
        return [fn(item) for item in items]
    settings = callers_settings()

    def call(item: Item) -> Result:
        with settings():
            return jax.block_until_ready(fn(item))

    pool, order = ThreadPoolExecutor(threads), list(range(len(items)))
    order.sort(key=lambda i: min(i, len(items) - 1.5 - i) * ends_first)
    try:
        futures = {i: pool.submit(contextvars.copy_context().run, call, items[i]) for i in order}
        return [futures[i].result() for i in range(len(items))]
    finally:
        pool.shutdown(cancel_futures=True)  # after an error or Ctrl-C, begin no more


def call_safely(fn: Callable[..., Any], *args: Any) -> Any:
    """Call from any thread. Where a user's function among the arguments uses LAPACK, the calls take turns.

    A batched LAPACK call waits for XLA's threads while it holds one. Two at once can wait for ever.
    """
    if is_traced(args) or not any(_IN_LAPACK & x.primitives for x in fingerprints(args)):
        return fn(*args)
    with _LAPACK:
        return jax.block_until_ready(fn(*args))
