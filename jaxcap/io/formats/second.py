"""A second table beside the data: of sites, of traps or of a mask's cells."""

import os
from typing import Any

from jaxcap.core.errors import DataError
from jaxcap.io.formats.source import Format, Source
from jaxcap.io.table import Options, Question, Table


def split_sheet(source: Any) -> tuple[Any, str | None]:
    """`book.xlsx#Sites` is one sheet of a workbook."""
    if not isinstance(source, str | os.PathLike) or os.path.exists(os.path.expanduser(source)):
        return source, None
    path, mark, sheet = os.fsdecode(source).rpartition("#")
    return (path, sheet) if mark else (source, None)


class Second:
    def __init__(self, source: Any, own_format: Format | None = None) -> None:
        source, self.sheet = split_sheet(source)
        self.source = Source(source, own_format)

    def table(self, decimal: str | None = None) -> Table:
        try:
            return self.source.table(Options(sheet=self.sheet, decimal=decimal))
        except Question as question:  # whose flags would go to the other file
            hint = " For this second table, name one as FILE#SHEET." * any(
                x[0].name == "sheet" for x in question.answers
            )
            raise DataError(f"{question.cause}{hint}") from None
