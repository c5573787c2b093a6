"""`jaxcap read`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import jaxcap as jc
from jaxcap.cli import options
from jaxcap.core import text

_SHOWN_ROWS, _SHOWN_COLUMNS = 40, 24


@options.with_shared_flags
def read(
    reading: options.Reading,
    file: Annotated[Path, options.file_argument("It may have any layout.")],
    family: Annotated[
        str | None,
        Option(metavar="NAME", help="removal, closed, continuous or open. By default the layout decides."),
    ] = None,
    passes: options.Passes = None,
    covariates: Annotated[
        str | None, Option(metavar="LIST", help="The animals' covariate columns, such as sex,age.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the data as a tidy .csv file.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, and nothing else.")] = False,
) -> None:
    """Show how a file is read, and its data as read. Nothing is estimated."""
    from jaxcap.io import output, tidy

    if out is not None:
        output.check_target(out, output.source_of(file), ["csv"])
    data = jc.read(file, family, passes=passes, covariates=covariates, **vars(reading))
    if out is not None:
        output.write_whole(out, tidy.as_csv(data))
    if as_json:
        typer.echo(json.dumps(_page(data), indent=2, allow_nan=False))
    else:
        typer.echo(text.page([*_blocks(data), f"Saved: {out}" if out else ""]))


def _site_notes(data: Any) -> list[str]:
    if not isinstance(data, jc.Sites):
        return []
    said = {
        key: [data.faults[key]] if one is None else data.site_notes.get(key, []) for key, one in data.items()
    }
    return [
        f"{', '.join(data.group(key).values())}: {' '.join(notes)}" for key, notes in said.items() if notes
    ]


def _blocks(data: Any) -> list[text.Block]:
    from jaxcap.data.origin import origin_of
    from jaxcap.io import layouts, tidy
    from jaxcap.output.summary import describe

    reading, (names, rows) = origin_of(data).reading, tidy.as_table(data)
    wide = len(names) > _SHOWN_COLUMNS
    shown = [[*row[:_SHOWN_COLUMNS], *(["..."] if wide else [])] for row in [names, *rows[:_SHOWN_ROWS]]]
    keys = len(data.by) if isinstance(data, jc.Sites) else 0
    notes = _site_notes(data)
    return [
        f"The layout is {reading.layout!r}: {layouts.by_name()[reading.layout].holds}.",
        describe(data),
        text.Grid(shown[0], shown[1:], numeric=range(keys, len(shown[0]))),
        f"And {text.plural(len(rows) - _SHOWN_ROWS, 'more row')}; --out saves all."
        if len(rows) > _SHOWN_ROWS
        else "",
        text.Notes([("-", note) for note in notes[:_SHOWN_ROWS]]),
        f"And notes on {text.plural(len(notes) - _SHOWN_ROWS, 'more site')}; --json gives all."
        if len(notes) > _SHOWN_ROWS
        else "",
    ]


def _page(data: Any) -> dict[str, Any]:
    from jaxcap.data.origin import origin_of
    from jaxcap.io import tidy
    from jaxcap.output.summary import totals

    origin, (names, rows) = origin_of(data), tidy.as_table(data)
    return {
        "layout": origin.reading.layout,
        "roles": origin.reading.roles,
        "left_out": origin.reading.left_out,
        "notes": [*origin.notes, *_site_notes(data)],
        "data": {"source": origin.name} | totals(data),
        "columns": names,
        "rows": rows,
        "version": jc.__version__,
    }
