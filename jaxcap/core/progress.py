"""Progress, on a terminal's standard error or in a notebook. It is wiped when the work ends."""

import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

Advance = Callable[[float], None]  # hears what share of the work has just been done

LONG_WAIT = 2.0  # seconds
_TICK = 0.1
_showing = contextvars.ContextVar("showing", default=False)

Show = Callable[[float, float], None]  # is told the share that is done, and the seconds so far


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextlib.contextmanager
def _as_text(title: str) -> Iterator[Show]:
    """Plain text, since a bar would need widgets that a notebook may lack."""
    handle = sys.modules["IPython"].display.display({"text/plain": title}, raw=True, display_id=True)
    last = [""]

    def show(done: float, seconds: float) -> None:
        words = f"{title}: {f'{done:.0%} after ' if done else ''}{seconds:.0f} s"
        if words != last[0]:
            handle.update({"text/plain": words}, raw=True)
        last[0] = words

    try:
        yield show
    finally:
        handle.update({"text/plain": ""}, raw=True)


@contextlib.contextmanager
def _as_bar(title: str, wanted: bool | None) -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, force_terminal=wanted, force_jupyter=False)
    options: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False, "transient": True}
    with Progress(console=console, disable=not console.is_terminal, **options) as progress:
        task = progress.add_task(title, total=None)  # it pulses until some share is done
        yield lambda done, _: progress.update(task, completed=done, total=1 if done else None)


@contextlib.contextmanager
def bar(title: str, wanted: bool | None = None, after: float = 0) -> Iterator[Advance]:
    """It shows once the work has taken `after` seconds; by default in a terminal or a notebook alone."""
    if wanted is False or _showing.get():
        yield lambda share: None
        return
    shares: list[float] = []
    start, ended = time.monotonic(), threading.Event()

    def watch() -> None:
        if after and ended.wait(after):
            return
        with _as_text(title) if _in_notebook() else _as_bar(title, wanted) as show:
            while not ended.wait(_TICK):
                show(sum(shares), time.monotonic() - start)
            show(sum(shares), time.monotonic() - start)

    watcher = threading.Thread(target=contextvars.copy_context().run, args=(watch,), daemon=True)
    before = _showing.set(True)
    watcher.start()
    try:
        yield shares.append
    finally:
        _showing.reset(before)
        ended.set()
        watcher.join()
