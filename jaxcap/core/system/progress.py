"""Progress, on a terminal's standard error. It is wiped when the work ends."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any

Advance = Callable[[float], None]  # hears what share of the work has just been done

_showing = contextvars.ContextVar("showing", default=False)


@contextlib.contextmanager
def bar(title: str, wanted: bool | None = None) -> Iterator[Advance]:
    """By default it shows in a terminal alone. One within another shows nothing."""
    from rich.console import Console

    console = Console(stderr=True, force_terminal=wanted, force_jupyter=False)
    if not console.is_terminal or _showing.get():
        yield lambda share: None
        return
    from rich.progress import Progress

    options: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False, "transient": True}
    before = _showing.set(True)
    try:
        with Progress(console=console, **options) as progress:
            task = progress.add_task(title, total=None)  # it pulses until some share is done
            yield lambda share: progress.update(task, advance=share, total=1)
    finally:
        _showing.reset(before)
