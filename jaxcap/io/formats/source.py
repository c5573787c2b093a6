"""From a path, a stream or a data frame to a `Table`."""

import dataclasses
import inspect
import os
import re
import sys
from collections.abc import Callable
from typing import Any

from jaxcap.core import limits
from jaxcap.core.errors import IN_EXCEL, DataError
from jaxcap.io.formats import delimited, frames, inp, workbook
from jaxcap.io.formats.header import to_table
from jaxcap.io.table import Options, Table

Format = Callable[[str, str, Options], Table | None]  # from a name and its text

_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")

_OF_FORMAT = ("sheet", "encoding", "separator", "header", "skip_rows", "groups", "occasions", "times")
# Those that spreadsheets save in.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "gb18030", "big5"]
_ENCODINGS += ["mac-roman", "cp850", "cp874", "cp932", "cp949", *(f"cp125{k}" for k in range(8))]


class Source:
    """It is loaded again only when a flag changes its cells, and a stream is read only once.

    `own_format` is tried first on text, and gives None if that is not in its format.
    """

    def __init__(self, source: Any, own_format: Format | None = None) -> None:
        self.source, self.own_format, self.loaded = source, own_format, dict[Any, Table]()
        is_stream = inspect.isroutine(getattr(source, "read", None)) or (
            isinstance(source, str | os.PathLike) and str(source) == "-"
        )
        self.content = _content(source) if is_stream else None

    def table(self, options: Options) -> Table:
        if (key := tuple(getattr(options, name) for name in _OF_FORMAT)) not in self.loaded:
            self.loaded = {key: _load(self.source, self.content, options, self.own_format)}
        implied = self.loaded[key].implied
        defaults = {name: x for name, x in implied.items() if not options.is_given(name)}
        defaults |= {"use": implied["use"] | dict(options.use)} if implied else {}
        return dataclasses.replace(self.loaded[key].copy(), options=dataclasses.replace(options, **defaults))


def _load(
    source: Any, content: tuple[str, bytes | str] | None, options: Options, own_format: Format | None
) -> Table:
    if not content and not isinstance(source, str | os.PathLike):
        options.refuse("The data frame", "its own columns", *_OF_FORMAT[:6])
        return frames.to_table(source, options)
    name, raw = content or _content(source)
    if isinstance(raw, bytes) and raw.startswith(workbook.SIGNATURES):
        options.refuse(name, "a workbook", "encoding", "separator", "groups")
        return to_table(workbook.read_sheet(name, raw, options.sheet), options)
    options.refuse(name, "text, not a workbook", "sheet")
    text, notes = (raw, []) if isinstance(raw, str) else _decoded(name, raw, options.encoding)
    del raw
    if "\0" in text:
        raise DataError(f"{name}: this is not a text file or a workbook. Save the sheet as CSV or xlsx.")
    text = text if text.isascii() and "\x1a" not in text else _INVISIBLE.sub("", text)
    text = (
        re.sub(r"\r+\n|\r", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    )
    limits.check(text.count("\n"), limits.ROWS, name, "rows")
    if own_format and (own := own_format(name, text, options)) is not None:
        options.refuse(name, "secr's records", "separator", "skip_rows", "groups")
        table = own
    elif inp.is_inp(name, text):
        options.refuse(name, "MARK's records", "separator", "header", "skip_rows", "columns")
        table = inp.to_table(name, text, options)
    else:
        options.refuse(name, "a table, not MARK's records", "groups")
        sheet = delimited.split(name, text, options.separator)
        del text  # as making the columns takes the most memory
        table = to_table(sheet, options)
    table.notes[:0] = notes
    return table


def _decoded(name: str, raw: bytes, given: str | None) -> tuple[str, list[str]]:
    import chardet

    found = chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS, compat_names=False)
    encoding = given or found["encoding"] or "utf-8"
    note = f"The text is taken to be in {encoding}; if names look wrong, give --encoding."
    try:
        return raw.decode(encoding), [] if given or encoding.startswith(("ascii", "utf-8")) else [note]
    except LookupError:
        raise DataError(f"There is no encoding {given!r}. Examples: utf-8, cp1252, shift_jis.") from None
    except UnicodeError as error:
        raise DataError(
            f"{name}, byte {getattr(error, 'start', 0) + 1:,}: this is not a workbook, or text in "
            f"{encoding}. Name the encoding with --encoding, or save the sheet as CSV or xlsx."
        ) from None


def _content(source: Any) -> tuple[str, bytes | str]:
    name = "The file" if hasattr(source, "read") else os.fsdecode(source)
    if name == "-":
        name, source = "Standard input", getattr(sys.stdin, "buffer", sys.stdin)
    try:
        if hasattr(source, "read"):
            content = source.read(limits.FILE_BYTES + 1)
        else:
            with open(os.path.expanduser(source), "rb") as file:
                content = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        hint = f" {IN_EXCEL}" if isinstance(error, PermissionError) and not os.path.isdir(name) else ""
        raise DataError(f"{name}: cannot be read ({cause}).{hint}") from None
    limits.check(len(content), limits.FILE_BYTES, name, "bytes")
    return name, content
