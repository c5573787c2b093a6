"""Files out: whole or not at all, and never over the input."""

import os
import secrets
from pathlib import Path

from jaxcap.core.errors import DataError


def plot_format(path: Path) -> str:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise DataError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    return path.suffix[1:].lower()


def check_target(path: Path, source: Path | None) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    if not os.path.isdir(path.parent):
        raise DataError(f"{path}: there is no folder {str(path.parent)!r}.")
    if source is not None and os.path.exists(path) and os.path.exists(source) and path.samefile(source):
        raise DataError(f"{path}: this is the input file. Give the output another name.")


def write_whole(path: Path, content: bytes) -> None:
    target = Path(os.path.realpath(path))  # through a link, not over it
    draft = target.with_name(f".jaxcap-{secrets.token_hex(8)}")
    try:
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"{path}: cannot be written ({error.strerror}).") from None
