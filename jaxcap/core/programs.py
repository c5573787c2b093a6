"""`jax.jit` with jaxcap's settings, code for a thread with one core, and a hook for the command's cache."""

import contextlib
import contextvars
import functools
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ParamSpec, TypeVar

import jax

from jaxcap.core.settings import is_traced, own_settings
from jaxcap.core.sharding import on_the_mesh

# When every core has a chunk of its own, XLA's own threads only get in the way: these save a quarter.
_FOR_ONE_CORE = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
}
_one_core = contextvars.ContextVar("one_core", default=False)
_long_run = contextvars.ContextVar("long_run", default=False)

P = ParamSpec("P")
Result = TypeVar("Result")
Runner = Callable[["Program", tuple[Any, ...], dict[str, Any], bool], Any]
_runner: Runner | None = None


def use_runner(runner: Runner | None) -> None:
    """Hand every call of a `Program` in this process to `runner(program, args, keywords, long_run)`.

    This is the command's cache's one way in. `long_run` says that the code is worth optimising.
    """
    global _runner
    _runner = runner


def has_runner() -> bool:
    """If so, only jaxcap's own estimators run in this process."""
    return _runner is not None


@contextlib.contextmanager
def _setting(variable: contextvars.ContextVar[bool], value: bool) -> Iterator[None]:
    before = variable.set(value)
    try:
        yield
    finally:
        variable.reset(before)


# In this thread, which must be inside no JAX transformation, run programs compiled for one core.
on_one_core = functools.partial(_setting, _one_core)
expecting_long_run = functools.partial(_setting, _long_run)


@functools.cache
def supported_options(*options: tuple[str, Any]) -> dict[str, Any] | None:
    """These compiler options, or None if this version of XLA has dropped one."""
    try:
        jax.jit(lambda: None).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return None
    return dict(options)


class Program:
    """A jitted function or method. Its static arguments are named, however they are passed."""

    def __init__(self, fn: Callable[..., Any], static: Sequence[str]) -> None:
        functools.update_wrapper(self, fn)
        self.fn, self.static = fn, tuple(static)
        self.jitted = jax.jit(fn, static_argnames=self.static)

    @functools.cached_property
    def _for_one_core(self) -> Any:
        return jax.jit(
            self.fn, static_argnames=self.static, compiler_options=supported_options(*_FOR_ONE_CORE.items())
        )

    @own_settings()
    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if _runner is not None:
            return _runner(self, args, keywords, _long_run.get())
        args = on_the_mesh(args)
        chosen = self._for_one_core if _one_core.get() and not is_traced((args, keywords)) else self.jitted
        with on_one_core(False):  # only the outermost `jit` may have options
            return chosen(*args, **keywords)

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else types.MethodType(self, instance)


def public(fn: Callable[P, Result]) -> Callable[P, Result]:
    """A decorator, for a function that users call and that is no `Program`: it gets what one would."""

    @functools.wraps(fn)
    def call(*args: P.args, **keywords: P.kwargs) -> Result:
        with own_settings():
            given, named = on_the_mesh((args, keywords))
            return fn(*given, **named)

    return call


def program(*static: str) -> Callable[[Callable[..., Any]], Program]:
    """A decorator. The function must close over nothing that varies: its name and arguments identify it."""
    return functools.partial(Program, static=static)
