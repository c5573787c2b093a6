"""Files out: whole or not at all, and never over the input."""

import contextlib
import csv
import io
import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from jaxcap.core import text
from jaxcap.core.errors import IN_EXCEL, DataError

PLOTS = ("png", "svg", "pdf")
RESULTS = ("csv", "json", "xlsx", "html")
DRAFT = ".jaxcap-"  # starts the name of a file until it is whole
PRIVATE = 0o600
_FORMULA_SIGNS = ("=", "+", "-", "@", "\uff1d")
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def source_of(file: Path | None) -> Path | int | None:
    """What `check_target` needs to know of a command's FILE."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        return sys.stdin.fileno() if str(file) == "-" else file
    return None


def _real(path: str | Path) -> Path:
    """With `~` expanded, which Windows's shells leave to us, and through any link."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def _is_source(target: Path, source: str | Path | int) -> bool:
    with contextlib.suppress(OSError):
        source = source if isinstance(source, int) else _real(source)
        status = os.stat(target)
        # Some network drives give every file the number 0.
        return os.path.samestat(status, os.stat(source)) if status.st_ino else target == source
    return False


def _draft_beside(target: Path) -> Path:
    return target.with_name(DRAFT + secrets.token_hex(8))


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        hint = f" {IN_EXCEL}" if isinstance(error, PermissionError) and os.path.isfile(_real(path)) else ""
        raise DataError(f"{path}: cannot be written ({error.strerror or error}).{hint}") from None


def check_target(path: Path, source: str | Path | int | None, kinds: Sequence[str]) -> str:
    """Refuse, before any work is done, a file that cannot or must not be written. Else give its kind.

    `source` is the input's path, or the descriptor of standard input.
    """
    kind, target = path.suffix[1:].lower(), _real(path)
    if kind not in kinds:
        endings = (f"{', .'.join(kinds[:-1])} or ." if len(kinds) > 1 else "") + kinds[-1]
        raise DataError(f"{path}: the name must end in .{endings}.")
    if not os.path.isdir(os.path.expanduser(path.parent)):
        raise DataError(f"{path}: there is no folder {str(path.parent)!r}.")
    if (exists := os.path.exists(target)) and not os.path.isfile(target):
        raise DataError(f"{path}: cannot be written, as it is a folder or a device.")
    if source is not None and _is_source(target, source):
        raise DataError(f"{path}: this is the input file. Give the output another name.")
    # The mode states the owner's wish, even to a user who has the power to ignore it.
    if exists and not target.stat().st_mode & _WRITABLE:
        raise DataError(
            f"{path}: cannot be written, as the file is write-protected. Give the output another name."
        )
    # Only trying tells: Windows marks Documents read-only, and Excel locks what it has open.
    with _writing(path):
        (draft := _draft_beside(target)).touch(exist_ok=False)
        draft.unlink()
        if exists:
            os.close(os.open(target, os.O_WRONLY))
    return kind


def as_inert_cell(cell: str) -> str:
    """A cell that neither a spreadsheet nor a terminal will run. What follows an apostrophe is text.

    Where semicolons separate columns, a spreadsheet would start a new cell after one.
    """
    parts = text.inert(cell).replace("\n", " ").split(";")
    return ";".join("'" * (x.lstrip()[:1] in _FORMULA_SIGNS and not _NUMBER.fullmatch(x)) + x for x in parts)


def as_csv(rows: Iterable[Iterable[str]]) -> bytes:
    page = io.StringIO()
    csv.writer(page).writerows(rows)
    content = page.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig")  # the mark tells Excel the encoding


def write_whole(path: Path, content: bytes, private: bool = False) -> None:
    """A file that it replaces keeps its mode, unless it must be `private`: for this user alone."""
    draft = _draft_beside(target := _real(path))
    with _writing(path):
        try:
            draft.touch(PRIVATE if private else 0o666, exist_ok=False)
            if target.is_file() and not private:
                shutil.copymode(target, draft)
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
