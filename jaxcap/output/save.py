"""Results as CSV, JSON, xlsx and HTML files."""

import io
import json
import math
from pathlib import Path
from typing import Any

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.core.system.files import RESULTS, as_csv, as_inert_cell, check_target, write_whole
from jaxcap.data.origin import origin_of
from jaxcap.output import summary, tables
from jaxcap.output.document import Document
from jaxcap.output.own import check_own
from jaxcap.output.report import report

_SHEET_ROWS = 2**20


def _csv_cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).replace("inf", "Inf").removesuffix(".0")
    return value if isinstance(value, str) else "" if value is None else str(value).upper()


def _csv(result: Document) -> bytes:
    names, rows = result.columns()
    return as_csv([as_inert_cell(_csv_cell(value)) for value in row] for row in [names, *rows])


def as_json(result: Document) -> str:
    # `json.dumps` would hold every small piece at once, which takes six times the memory of the text.
    page = io.StringIO()
    json.dump(result.json(), page, indent=2, allow_nan=False)
    return page.getvalue()


def _xlsx(result: Document, title: str | None) -> bytes:
    import xlsxwriter

    facts = [("Title", title)] if title else []
    facts += [] if result.source is None else [("Data", summary.describe(result.source))]
    facts += [*result.verdict(), *result.methods(every=True)]
    facts += [("Cite", reference) for reference in result.references(every=True)]
    sheets = result.sheets()
    sheets["About"] = tables.Columns(["Item", "Detail"], [list(fact) for fact in facts])
    if max(len(rows) for _, rows in sheets.values()) >= _SHEET_ROWS:
        raise DataError(f"A sheet holds {_SHEET_ROWS:,} rows, and these results need more. Save them as CSV.")
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        whole, hundredths = (book.add_format({"num_format": shown}) for shown in ("#,##0", "#,##0.00"))
        for name, (names, rows) in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate([names, *rows]):
                for j, value in enumerate(row):
                    if isinstance(value, str):  # never `write`, which would make a formula or a link of it
                        sheet.write_string(i, j, text.inert(value)[:32_000], None if i else bold)
                    elif isinstance(value, float) and math.isinf(value):
                        sheet.write_string(i, j, _csv_cell(value))
                    elif value is not None and not math.isnan(value):
                        shown = (
                            (hundredths if value % 1 else whole)
                            if not 0 < value < 0.1 and name in ("Summary", "Totals")
                            else None
                        )
                        sheet.write(i, j, value, shown)
            if names and name != "About":
                sheet.autofilter(0, 0, len(rows), len(names) - 1)
            sheet.freeze_panes(1, 0)
            sheet.autofit(400)
    return content.getvalue()


def save(result: Document, path: Path, title: str | None, force: bool) -> None:
    kind = check_target(path, origin_of(result.source).path, RESULTS)
    check_own(path, force)
    if kind in ("csv", "xlsx"):
        return write_whole(path, _csv(result) if kind == "csv" else _xlsx(result, title))
    return write_whole(path, (report(result, title) if kind == "html" else f"{as_json(result)}\n").encode())
