"""A table that jaxcap did not write may be field data, so it is not replaced unasked."""

import contextlib
import io
import os
import zipfile
from pathlib import Path

from jaxcap.core.errors import DataError
from jaxcap.io import tidy
from jaxcap.io.read import read

_OF_RESULTS = {b"method", b"N", b"se", b"status", b"notes"}  # among the columns
_OF_PLANS = {b"passes", b"half_width", b"reached", b"coverage"}
_SHEETS = (b'name="Estimates"', b'name="Data"', b'name="About"')
_SHEETS_OF_PLANS = (b'name="Designs"', b'name="About"')


def _is_own(path: Path) -> bool:
    with contextlib.suppress(OSError, KeyError, zipfile.BadZipFile, DataError):
        if path.suffix.lower() == ".xlsx":
            with zipfile.ZipFile(path) as book:
                names = book.read("xl/workbook.xml")
            return any(all(name in names for name in own) for own in (_SHEETS, _SHEETS_OF_PLANS))
        with path.open("rb") as file:
            columns = file.readline(100_000).rstrip().split(b",")
        if _OF_RESULTS.issubset(columns) or _OF_PLANS.issubset(columns) or columns[-1] == b"jaxcap":
            return True
        return tidy.as_csv(read(io.BytesIO(content := path.read_bytes()))) == content
    return False


def check_own(path: Path, force: bool) -> None:
    real = Path(os.path.expanduser(path))
    is_table = real.suffix.lower() in (".csv", ".xlsx") and real.is_file() and real.stat().st_size > 0
    if is_table and not force and not _is_own(real):
        raise DataError(
            f"{path}: jaxcap did not write this file, so it may hold field data. Give the output another "
            "name, or replace the file with --force."
        )
