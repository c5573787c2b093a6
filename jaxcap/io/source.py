"""From a path, a stream or a data frame to a `Table`."""

import codecs
import os
import re
import sys
from typing import Any

from jaxcap.core import limits
from jaxcap.core.errors import DataError
from jaxcap.io import delimited, frames, inp, workbook
from jaxcap.io.header import to_table
from jaxcap.io.options import Options
from jaxcap.io.table import Table

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Short names fit many code pages equally well, and then the earliest here is taken.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "mac_roman", "cp932", "gb18030", "cp850", "big5", "cp949"]
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


def load(source: Any, options: Options) -> Table:
    if frames.is_frame(source):
        options.refuse(
            "The data frame", "its own columns", "sheet", "encoding", "separator", "header", "groups"
        )
        return frames.to_table(source, options)
    name, raw = _content(source)
    if isinstance(raw, bytes) and raw.startswith(workbook.SIGNATURES):
        options.refuse(name, "a workbook", "encoding", "separator", "groups")
        return to_table(workbook.read_sheet(name, raw, options.sheet), options)
    options.refuse(name, "text, not a workbook", "sheet")
    text, notes = (raw, []) if isinstance(raw, str) else _decoded(name, raw, options.encoding)
    if "\0" in text:
        raise DataError(f"{name}: this is not a text file or a workbook. Save the sheet as CSV or xlsx.")
    text = re.sub(
        r"\r+\n|\r", "\n", text if text.isascii() and "\x1a" not in text else _INVISIBLE.sub("", text)
    )
    limits.check(text.count("\n"), limits.ROWS, name, "rows")
    if inp.is_inp(name, text):
        options.refuse(name, "MARK's records", "separator", "header", "columns")
        table = inp.to_table(name, text, options)
    else:
        options.refuse(name, "a table, not MARK's records", "groups")
        table = to_table(delimited.split(name, text, options.separator), options)
    table.notes[:0] = notes
    return table


def _content(source: Any) -> tuple[str, bytes | str]:
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise DataError(f"Give a path, an open file or a data frame to read; got {type(source).__name__}.")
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
        raise DataError(f"{name}: cannot be read ({getattr(error, 'strerror', None) or error}).") from None
    limits.check(len(content), limits.FILE_BYTES, name, "bytes")
    return name, content


def _declared(raw: bytes) -> str:
    """The Unicode encoding that a byte-order mark shows, or else the zeros between plain characters."""
    head = raw[:1000]
    even, odd = (head[start::2].count(0) > len(head) / 4 for start in (0, 1))
    unmarked = "utf-8" if even == odd else "utf-16-be" if even else "utf-16-le"
    return next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), unmarked)


def _decoded(name: str, raw: bytes, encoding: str | None) -> tuple[str, list[str]]:
    chosen = encoding or _declared(raw)
    try:
        return raw.decode(chosen), []
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Examples: utf-8, cp1252, shift_jis.") from None
    except UnicodeError as error:
        if encoding or chosen != "utf-8":
            at = getattr(error, "start", 0) + 1
            raise DataError(
                f"{name}, byte {at:,}: not valid {chosen}. Name the encoding with --encoding."
            ) from None
    mended = raw.decode("utf-8", "surrogateescape")
    strays = len(mended) - len(mended.encode("utf-8", "ignore").decode())
    if (
        len(mended) - len(mended.encode("ascii", "ignore")) > 4 * strays
    ):  # UTF-8, with a little else pasted in
        return mended.translate({0xDC00 + byte: byte for byte in range(128, 256)}), []
    from charset_normalizer import from_bytes

    raw = raw.removeprefix(codecs.BOM_UTF8)
    start = max(re.search(rb"[\x80-\xff]|$", raw).start() - 100, 0)  # type: ignore[union-attr]
    sample = b"\n".join(
        [line for line in raw[start : start + 10**6].splitlines() if not line.isascii()][:200]
    )
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5)
    mess = {page: match.chaos for match in matches for page in match.could_be_from_charset}
    if not re.search(rb"[\x80-\xff]{3}", sample):  # single accents, which are no other alphabet
        mess["cp1252"] = mess.get("cp1252", 0)
    else:  # a word of another alphabet, which the wrong page fills with punctuation
        for page in mess:
            signs = [sign.isalpha() for sign in sample.decode(page, "replace") if not sign.isascii()]
            mess[page] += signs.count(False) / max(len(signs), 1)
    for page in [
        *sorted(mess.keys() & _CODE_PAGES, key=lambda x: (mess[x], _CODE_PAGES.index(x))),
        "latin-1",
    ]:
        try:
            text = raw.decode(page)
            break
        except UnicodeDecodeError:
            continue
    return text, [f"The text is taken to be in {page}; if names look wrong, give --encoding."]
