"""The cache's files. They are code, so only this user's are loaded; and they hold no text of the user's."""

import contextlib
import functools
import hashlib
import io
import json
import os
import pickle
import re
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from jaxcap.core.system.files import DRAFT, write_whole
from jaxcap.core.tracing.naming import Name

_MOST_BYTES = 2**28
_SUFFIX = ".program"
_LONGEST_WRITE = 60  # seconds. An older draft is that of a process that was killed
_OTHERS_WRITE, _OTHERS_USE = 0o022, 0o077


def _is_own(status: os.stat_result, forbidden: int) -> bool:
    """Windows has no modes. There `folder` keeps within the user's profile, which is closed to others."""
    return sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & forbidden)


def folder() -> Path | None:
    """Where the programs are kept, if that is a place that only this user can change."""
    named = os.environ.get("JAXCAP_CACHE")
    if named == "off":
        return None
    try:
        path = Path(named or platformdirs.user_cache_dir("jaxcap", appauthor=False)).expanduser()
        if sys.platform == "win32" and not path.resolve().is_relative_to(Path.home().resolve()):
            return None
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _is_own(path.stat(), _OTHERS_WRITE) else None
    except (OSError, RuntimeError):
        return None


class _Writer(pickle.Pickler):
    """It writes each of the call's words as its number, also within a longer text such as `N[sex=f]`."""

    def __init__(self, page: io.BytesIO, words: list[str]) -> None:
        super().__init__(page)
        self.numbers = {word: number for number, word in enumerate(words)}
        self.word = re.compile(f"({'|'.join(map(re.escape, sorted(words, key=len, reverse=True)))})")

    def persistent_id(self, x: Any) -> bytes | None:
        if not isinstance(x, str) or len(parts := self.word.split(x)) == 1:
            return None
        return json.dumps([self.numbers[part] if i % 2 else part for i, part in enumerate(parts)]).encode()


class _Reader(pickle.Unpickler):
    def __init__(self, page: io.BytesIO, words: list[str]) -> None:
        super().__init__(page)
        self.words = words

    def persistent_load(self, parts: bytes) -> str:
        return "".join(self.words[part] if isinstance(part, int) else part for part in json.loads(parts))


class Entry(NamedTuple):
    """One program's file. Only a process that makes the same call has the words to read it with."""

    folder: Path
    name: Name

    @property
    def file(self) -> Path:
        return self.folder / (self.name.digest + _SUFFIX)

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self.name.digest.encode() + content).digest()

    def write(self, value: Any) -> None:
        _Writer(page := io.BytesIO(), self.name.words).dump(value)
        write_whole(self.file, self._checksum(page.getvalue()) + page.getvalue(), private=True)

    def read(self) -> Any:
        """None if it is damaged, or another user could have written it."""
        with open(self.file, "rb") as file:
            if not _is_own(os.fstat(file.fileno()), _OTHERS_USE):
                return None
            checksum, content = file.read(32), file.read()
        is_whole = checksum == self._checksum(content)
        return _Reader(io.BytesIO(content), self.name.words).load() if is_whole else None


@functools.cache  # once in a process
def prune(path: Path) -> None:
    """Remove old drafts, entries that would not be loaded, and then the oldest while there are too many."""
    with contextlib.suppress(OSError):
        for draft in path.glob(DRAFT + "*"):
            if draft.stat().st_mtime < time.time() - _LONGEST_WRITE:
                draft.unlink()
        for file in path.glob("[0-9a-f]" * 64 + _SUFFIX):
            if not _is_own(file.stat(), _OTHERS_USE):
                file.unlink()
        files = {file: file.stat() for file in path.glob("*" + _SUFFIX)}
        total = sum(status.st_size for status in files.values())
        for file in sorted(files, key=lambda file: files[file].st_mtime):
            if total > _MOST_BYTES:
                file.unlink()
                total -= files[file].st_size
