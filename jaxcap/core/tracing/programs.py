"""`jax.jit` with jaxcap's settings, code for a thread with one core, and a hook for the cache."""

import contextlib
import contextvars
import functools
import inspect
import os
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple, ParamSpec, TypeVar

import jax
import jaxlib
from jax.extend.core import take_current_trace

from jaxcap.core.tracing import pytrees
from jaxcap.core.tracing.devices import default_device
from jaxcap.core.tracing.settings import is_traced, own_settings
from jaxcap.core.tracing.sharding import on_the_mesh

pytrees.register_waiting()

# When every core has a chunk of its own, XLA's own threads only get in the way: these save a quarter.
_FOR_ONE_CORE = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
}
_LESS: dict[str, Any] = {"xla_cpu_parallel_codegen_split_count": 1, "xla_cpu_prefer_vector_width": 256}
if jaxlib.__version__.startswith("0.10."):  # a later XLA has dropped this choice
    _LESS["xla_cpu_use_fusion_emitters"] = False

# How hard XLA optimises. "less" compiles in half the time, and "none" in a quarter.
Effort = Literal["full", "less", "none"]
_FOR_EFFORT = {"full": {}, "less": _LESS, "none": _LESS | {"xla_backend_optimization_level": 0}}
FEW_NUMBERS = 2**19  # a program with no larger array runs in less time than it takes to optimise its code

_one_core = contextvars.ContextVar("one_core", default=False)
_long_run = contextvars.ContextVar("long_run", default=False)
_effort = contextvars.ContextVar[Effort]("effort", default="full")

P = ParamSpec("P")
Result = TypeVar("Result")


class CompileOptions(NamedTuple):
    """How a call would like its program compiled."""

    one_core: bool = False
    long_run: bool = False  # the code is worth optimising, whatever the size of its arrays
    effort: Effort = "full"

    @property
    def for_xla(self) -> dict[str, Any] | None:
        options = (_FOR_ONE_CORE if self.one_core else {}) | _FOR_EFFORT[self.effort]
        return supported_options(*options.items()) if options else None


Runner = Callable[["Program", tuple[Any, ...], dict[str, Any], CompileOptions], Any]
_runner = contextvars.ContextVar[Runner | None]("runner", default=None)


def has_runner() -> bool:
    """If so, someone is waiting for one answer, and compiling is most of the wait."""
    return _runner.get() is not None


@contextlib.contextmanager
def _setting(variable: contextvars.ContextVar[Any], value: Any) -> Iterator[None]:
    before = variable.set(value)
    try:
        yield
    finally:
        variable.reset(before)


# In this thread, which must be inside no JAX transformation, run programs compiled for one core.
on_one_core = functools.partial(_setting, _one_core)
expecting_long_run = functools.partial(_setting, _long_run)
with_effort = functools.partial(_setting, _effort)
# Hand each call of a `Program` that is not traced to a `Runner`. This is the cache's one way in.
running_with = functools.partial(_setting, _runner)


def can_skip_optimisation() -> bool:
    """Not if the user has told XLA how hard to optimise."""
    return default_device().platform == "cpu" and "optimization_level" not in os.environ.get("XLA_FLAGS", "")


def is_outermost() -> bool:
    """Whether no transformation is under way. Only then may a `jit` have options."""
    with take_current_trace() as trace:
        return type(trace).__name__ == "EvalTrace"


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

    def __init__(self, fn: Callable[..., Any], static: Sequence[str], effort: Effort = "full") -> None:
        functools.update_wrapper(self, fn)
        self.fn, self.static, self.effort = fn, tuple(static), effort
        self.jitted = jax.jit(fn, static_argnames=self.static)
        self._with_options = {CompileOptions(): self.jitted}

    @functools.cached_property
    def _names(self) -> list[str]:
        return list(inspect.signature(self.fn).parameters)

    def split(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[tuple[Any, ...], Any]:
        """The static arguments with their names; and the others, as arguments and keywords."""
        named = list(zip(self._names + [""] * len(args), args, strict=False))
        fixed = tuple(x for x in [*named, *keywords.items()] if x[0] in self.static)
        others = tuple(x for name, x in named if name not in self.static)
        return fixed, (others, {name: x for name, x in keywords.items() if name not in self.static})

    def joined(self, args: tuple[Any, ...], keywords: dict[str, Any], moving: Any) -> tuple[list[Any], Any]:
        """The inverse of `split`: these arguments and keywords, with `moving` for those not static."""
        others, named = iter(moving[0]), zip(self._names + [""] * len(args), args, strict=False)
        return [x if name in self.static else next(others) for name, x in named], keywords | moving[1]

    def plain(self, args: tuple[Any, ...], keywords: dict[str, Any], options: CompileOptions) -> Any:
        """Call it by `jax.jit` alone."""
        # Code that is not optimised gains nothing from the other options.
        key = CompileOptions(options.one_core and options.effort != "none", effort=options.effort)
        if key not in self._with_options:
            jitted = jax.jit(self.fn, static_argnames=self.static, compiler_options=key.for_xla)
            self._with_options.setdefault(key, jitted)
        with running_with(None):
            return self._with_options[key](*args, **keywords)

    @own_settings()
    def __call__(self, *args: Any, **keywords: Any) -> Any:
        args, runner, effort = on_the_mesh(args), _runner.get(), _effort.get()
        if effort != "full" and (
            runner or _long_run.get() or not can_skip_optimisation() or not is_outermost()
        ):
            effort = "full"
        if effort == "full" != self.effort and can_skip_optimisation() and is_outermost():
            effort = self.effort
        options = CompileOptions(_one_core.get(), _long_run.get(), effort)
        if (runner or options.one_core) and is_traced((args, keywords)):
            runner, options = None, CompileOptions()
        with on_one_core(False):  # only the outermost `jit` may have options
            return (runner or Program.plain)(self, args, keywords, options)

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


def program(*static: str, effort: Effort = "full") -> Callable[[Callable[..., Any]], Program]:
    """A decorator. The function must close over nothing that varies: its name and arguments identify it.

    `effort` is the most that is worth giving it on a CPU.
    """
    return functools.partial(Program, static=static, effort=effort)
