"""Results as a table, and as CSV, JSON, xlsx and HTML files."""

import csv
import importlib
import io
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxcap
from jaxcap.core import text
from jaxcap.core.errors import DataError, check_choice
from jaxcap.data.histories import Histories
from jaxcap.data.occasions import OccasionCounts
from jaxcap.data.origin import origin_of
from jaxcap.data.removals import Removals
from jaxcap.data.sites import Sites
from jaxcap.io.output import RESULTS, as_inert_cell, check_target, write_whole
from jaxcap.methods.sources import sources
from jaxcap.output import summary
from jaxcap.results.open_fit import FLAGS, OpenFit
from jaxcap.results.sites import SiteResults

_SHEET_ROWS = 2**20


class Columns(NamedTuple):
    names: list[str]
    rows: list[list[Any]]


def _table(by: tuple[str, ...], records: list[tuple[list[str], dict[str, Any]]]) -> Columns:
    """The sites' names, and then every field that any record has."""
    fields = list(dict.fromkeys(name for _, record in records for name in record))
    fields.sort(key=lambda name: name == "notes")
    taken = {name.lower() for name in fields}
    names = [f"group {name}" if name.lower() in taken else name for name in by]
    return Columns(names + fields, [[*group, *map(record.get, fields)] for group, record in records])


def _records(fit: Any, recommended: str | None) -> Iterator[dict[str, Any]]:
    over_time = isinstance(fit, OpenFit)
    for at in range(len(fit.time)) if over_time else [None]:

        def pick(x: Any, at: Any = at) -> Any:
            return x if at is None else x[at]

        lower, upper = map(float, pick(fit.ci))
        record = {"method": fit.method, "model": fit.model, "label": fit.label}
        record |= {"time": float(fit.time[at])} if over_time else {}
        record |= {name: float(pick(getattr(fit, name))) for name in ("N", "se", "se_asymptotic")}
        record |= {"lower": lower, "upper": upper, "level": fit.level, "interval": fit.interval}
        record |= {"seen": fit.seen, "status": str(pick(fit.status)), "recommended": fit.label == recommended}
        record |= {"replicates": fit.replicates, "failed_replicates": int(pick(fit.failed_replicates))}
        record |= {"seed": fit.seed} | ({} if over_time else {"aic": fit.aic})
        params = {
            name: pick(x)
            for name, x in (fit.params | fit.params.get("coefficients", {})).items()
            if not isinstance(x, dict)
        }
        record |= {name: float(x) for name, x in params.items() if np.ndim(x) == 0 and name not in record}
        yield record | {
            "notes": " ".join([FLAGS[flag] for flag in fit._flags[at]] if over_time else fit.notes)
        }


def estimates(result: Any) -> Columns:
    """A row for each site, method and time."""
    several = isinstance(result, SiteResults)
    records = [
        (list(result._sites._group(key).values()) if several else [], record)
        for key, one in (result if several else {None: result}).items()
        for fit in one._all_fits
        for record in _records(fit, getattr(one, "recommended", None))
    ]
    return _table(result.by if several else (), records)


def _data_records(data: Any) -> list[dict[str, Any]]:
    if isinstance(data, Removals):
        passes = enumerate(zip(data.catch.tolist(), data.effort.tolist(), strict=True), start=1)
        return [{"pass": k, "catch": u, "effort": e} for k, (u, e) in passes if e]
    if isinstance(data, Histories | OccasionCounts):
        counts = data.occasion_counts() if isinstance(data, Histories) else data
        occasions = enumerate(zip(counts.caught.tolist(), counts.unmarked.tolist(), strict=True), start=1)
        records = [
            {"occasion": j, "caught": n, "unmarked": u, "recaptured": n - u} for j, (n, u) in occasions
        ]
        if counts.lost is None:
            return records
        return [record | {"lost": lost} for record, lost in zip(records, counts.lost.tolist(), strict=True)]
    return [{"times": k, "animals": f} for k, f in enumerate(np.asarray(data._cells).tolist(), start=1) if f]


def data_read(data: Any) -> Columns:
    """The catches, the counts by occasion, or the frequencies."""
    if not isinstance(data, Sites):
        return _table((), [([], record) for one in summary.datasets(data) for record in _data_records(one)])
    good = [(list(data._group(key).values()), one) for key, one in data.items() if one is not None]
    return _table(data.by, [(group, record) for group, one in good for record in _data_records(one)])


def about(result: Any) -> list[tuple[str, str]]:
    """How the numbers were made, for a reader who has only the file."""
    jobs = {fit.label: fit._job for fit in result._all_fits}
    first = next(iter(jobs.values()))
    settings, lines = first.settings, []
    for label, job in jobs.items():
        options = [f"{name} = {x}" for name, x in job.options.items() if name != "model" and x is not None]
        lines.append((label, "; ".join([job.method.title or "The user's own estimator", *options]) + "."))
    how = (
        f"{first.replicates:,} bootstrap replicates" if first.replicates else "By formula, with no bootstrap"
    )
    how += f", by the scheme {settings.scheme}" * isinstance(settings.scheme, str)
    how += f", without those over {settings.drop_above} times the number seen" * bool(settings.drop_above)
    lines += [
        ("Errors", f"{how}."),
        ("Interval", f"{text.percent(settings.level)}, of the kind {settings.interval!r}."),
    ]
    lines += [("Seed", str(settings.seed)), ("Software", f"jaxcap {jaxcap.__version__}")]
    return lines + [("Cite", source) for source in sources(job.method for job in jobs.values())]


def frame(result: Any, library: str) -> Any:
    check_choice("data frame library", library, ("pandas", "polars"))
    try:
        module = importlib.import_module(library)
    except ImportError:
        raise ImportError(f"to_frame needs {library}. Install it with: pip install {library}") from None
    names, rows = estimates(result)
    return module.DataFrame({name: [row[j] for row in rows] for j, name in enumerate(names)})


def _csv_cell(value: Any) -> str:
    if isinstance(value, str):
        return text.inert(as_inert_cell(value)).replace("\n", " ")
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value).replace("inf", "Inf").removesuffix(".0")
    return "" if value is None else str(value).upper()


def _csv(result: Any) -> bytes:
    names, rows = estimates(result)
    page = io.StringIO()
    for row in [names, *rows]:
        # Where semicolons separate columns, a spreadsheet would start a new cell after one.
        cells = [
            cell if ";" not in cell else ";".join(map(_csv_cell, cell.split(";")))
            for cell in map(_csv_cell, row)
        ]
        csv.writer(page).writerow(cells)
    content = page.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig")  # the mark tells Excel the encoding


def as_json(result: Any) -> str:
    return json.dumps(summary.whole_page(result), indent=2, allow_nan=False)


def _xlsx(result: Any) -> bytes:
    import xlsxwriter

    page = {} if isinstance(result, SiteResults) else result._page()
    words = [("Advice", page.get("advice")), *(("Note", note) for note in page.get("notes", []))]
    facts = [("Data", summary.describe(result._source)), *(x for x in words if x[1]), *about(result)]
    sheets = {"Estimates": estimates(result), "Data": data_read(result._source)}
    sheets["About"] = Columns(["Item", "Detail"], [list(fact) for fact in facts])
    if max(len(rows) for _, rows in sheets.values()) >= _SHEET_ROWS:
        raise DataError(f"A sheet holds {_SHEET_ROWS:,} rows, and these results need more. Save them as CSV.")
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for title, (names, rows) in sheets.items():
            sheet = book.add_worksheet(title)
            for i, row in enumerate([names, *rows]):
                for j, value in enumerate(row):
                    if isinstance(value, str):  # never `write`, which would make a formula or a link of it
                        sheet.write_string(i, j, text.inert(value)[:32_000], None if i else bold)
                    elif isinstance(value, float) and math.isinf(value):
                        sheet.write_string(i, j, _csv_cell(value))
                    elif value is not None and not math.isnan(value):
                        sheet.write(i, j, value)
            sheet.freeze_panes(1, 0)
            sheet.autofit(400)
    return content.getvalue()


def save(result: Any, path: Path) -> None:
    kind = check_target(path, origin_of(result._source).path, RESULTS)
    if kind == "html":
        from jaxcap.output.report import report

        content = report(result).encode()
    else:
        content = (
            _csv(result)
            if kind == "csv"
            else _xlsx(result)
            if kind == "xlsx"
            else f"{as_json(result)}\n".encode()
        )
    write_whole(path, content)
