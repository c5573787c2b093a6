"""`jax.jit`, with one hook: the command runs programs from its cache, and so need not even trace them."""

import functools
import types
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax


class Program:
    """A jitted function or method. Its static arguments are named, however they are passed."""

    runner: ClassVar[Callable[["Program", tuple[Any, ...], dict[str, Any]], Any] | None] = None

    def __init__(self, fn: Callable[..., Any], static: Sequence[str]) -> None:
        functools.update_wrapper(self, fn)
        self.fn, self.static = fn, tuple(static)
        self.jitted = jax.jit(fn, static_argnames=self.static)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        run = Program.runner
        return self.jitted(*args, **keywords) if run is None else run(self, args, keywords)

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else types.MethodType(self, instance)


def program(*static: str) -> Callable[[Callable[..., Any]], Program]:
    """A decorator. The function must close over nothing that varies: its name and arguments identify it."""
    return functools.partial(Program, static=static)
