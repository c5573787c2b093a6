"""Files out: whole or not at all, and never over the input."""

import contextlib
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Sequence
from pathlib import Path

from jaxcap.core.errors import DataError
from jaxcap.io.cells import is_number

PLOTS = ("png", "svg", "pdf")
RESULTS = ("csv", "json", "xlsx", "html")


def source_of(file: Path | None) -> Path | int | None:
    """What `check_target` needs to know of a command's FILE."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        return sys.stdin.fileno() if str(file) == "-" else file
    return None


def _is_protected(path: Path) -> bool:
    """The mode counts too, as it states the owner's wish even to a user who has the power to ignore it."""
    writable = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
    return not os.access(path, os.W_OK) or not os.stat(path).st_mode & writable


def check_target(path: Path, source: str | Path | int | None, kinds: Sequence[str]) -> str:
    """Refuse, before any work is done, a file that cannot or must not be written. Else give its kind.

    `source` is the input's path, or the descriptor of standard input.
    """
    kind = path.suffix[1:].lower()
    if kind not in kinds:
        endings = (f"{', .'.join(kinds[:-1])} or ." if len(kinds) > 1 else "") + kinds[-1]
        raise DataError(f"{path}: the name must end in .{endings}.")
    if not os.path.isdir(path.parent):
        raise DataError(f"{path}: there is no folder {str(path.parent)!r}.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise DataError(f"{path}: cannot be written, as it is a folder or a device.")
    same = False
    with contextlib.suppress(OSError):
        same = source is not None and os.path.samestat(os.stat(path), os.stat(source))
    if same:
        raise DataError(f"{path}: this is the input file. Give the output another name.")
    if os.path.exists(path) and _is_protected(path):
        raise DataError(
            f"{path}: cannot be written, as the file is write-protected. Give the output another name."
        )
    if os.path.isdir(folder := Path(os.path.realpath(path)).parent) and _is_protected(folder):
        raise DataError(f"{path}: cannot be written, as its folder is write-protected.")
    return kind


def as_inert_cell(cell: str) -> str:
    """A cell that a spreadsheet will not run: it takes what follows an apostrophe as text."""
    formula = cell.lstrip()[:1] in ("=", "+", "-", "@", "\uff1d") and not is_number(cell)
    return ("'" if formula else "") + cell


def write_whole(path: Path, content: bytes) -> None:
    target = Path(os.path.realpath(path))  # through a link, not over it
    draft = target.with_name(f".jaxcap-{secrets.token_hex(8)}")
    try:
        try:
            draft.write_bytes(content)
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"{path}: cannot be written ({error.strerror}).") from None
