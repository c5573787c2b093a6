"""`jax.jit` with two additions: code for a thread that has one core, and a hook for the command's cache."""

import contextlib
import contextvars
import functools
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

import jax

# When every core has a chunk of its own, XLA's own threads only get in the way: these save a quarter.
_FOR_ONE_CORE = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
}
_one_core = contextvars.ContextVar("one_core", default=False)
long_running = contextvars.ContextVar("long_running", default=False)  # tells the cache to optimise the code


@contextlib.contextmanager
def on_one_core(wanted: bool = True) -> Iterator[None]:
    """In this thread, which must be inside no JAX transformation, run programs compiled for one core."""
    before = _one_core.set(wanted)
    try:
        yield
    finally:
        _one_core.reset(before)


@functools.cache
def understood(*options: tuple[str, Any]) -> dict[str, Any] | None:
    """These compiler options, or None if this version of XLA has dropped one."""
    try:
        jax.jit(lambda: None).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return None
    return dict(options)


class Program:
    """A jitted function or method. Its static arguments are named, however they are passed."""

    runner: ClassVar[Callable[["Program", tuple[Any, ...], dict[str, Any]], Any] | None] = None

    def __init__(self, fn: Callable[..., Any], static: Sequence[str]) -> None:
        functools.update_wrapper(self, fn)
        self.fn, self.static = fn, tuple(static)
        self.jitted = jax.jit(fn, static_argnames=self.static)

    @functools.cached_property
    def _for_one_core(self) -> Any:
        return jax.jit(
            self.fn, static_argnames=self.static, compiler_options=understood(*_FOR_ONE_CORE.items())
        )

    def _choose(self, args: Any) -> Any:
        top = _one_core.get() and not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(args))
        return self._for_one_core if top else self.jitted

    def lower(self, *args: Any, **keywords: Any) -> Any:
        chosen = self._choose((args, keywords))
        with on_one_core(False):
            return chosen.lower(*args, **keywords)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if Program.runner is not None:
            return Program.runner(self, args, keywords)
        chosen = self._choose((args, keywords))
        with on_one_core(False):  # only the outermost `jit` may have options
            return chosen(*args, **keywords)

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else types.MethodType(self, instance)


def program(*static: str) -> Callable[[Callable[..., Any]], Program]:
    """A decorator. The function must close over nothing that varies: its name and arguments identify it."""
    return functools.partial(Program, static=static)
