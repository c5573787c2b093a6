"""Files out: whole or not at all, and never over the input."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path

from jaxcap.core.errors import DataError

PLOTS = ("png", "svg", "pdf")
RESULTS = ("csv", "json", "xlsx", "html")


def check_target(path: Path, source: str | Path | int | None, kinds: Sequence[str]) -> str:
    """Refuse, before any work is done, a file that cannot or must not be written. Else give its kind.

    `source` is the input's path, or the descriptor of standard input.
    """
    kind = path.suffix[1:].lower()
    if kind not in kinds:
        raise DataError(f"{path}: the name must end in .{', .'.join(kinds[:-1])} or .{kinds[-1]}.")
    if not os.path.isdir(path.parent):
        raise DataError(f"{path}: there is no folder {str(path.parent)!r}.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise DataError(f"{path}: cannot be written, as it is a folder or a device.")
    same = False
    with contextlib.suppress(OSError):
        same = source is not None and os.path.samestat(os.stat(path), os.stat(source))
    if same:
        raise DataError(f"{path}: this is the input file. Give the output another name.")
    return kind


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
