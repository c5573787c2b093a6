"""A progress bar on standard error."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

Advance = Callable[[float], None]  # hears what share of the work has just been done


@contextlib.contextmanager
def bar(title: str, wanted: bool | None = None) -> Iterator[Advance]:
    """By default it shows on a terminal alone."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, force_terminal=wanted, force_jupyter=False)
    options: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False, "transient": True}
    with Progress(console=console, disable=not console.is_terminal, **options) as progress:
        task = progress.add_task(title, total=1)
        yield lambda share: progress.advance(task, share)
