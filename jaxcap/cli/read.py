"""`jaxcap read`."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxcap.cli import options
from jaxcap.cli.options import flag
from jaxcap.core import text


@options.with_shared_flags
def read(
    reading: options.Reading,
    trapping: options.Trapping,
    file: Annotated[Path, options.file_argument("It may have any layout.")],
    family: str | None = flag(
        "NAME", "removal, closed, continuous, open or spatial. By default the layout decides."
    ),
    passes: str | None = options.PASSES,
    covariates: str | None = flag("LIST", "The animals' covariate columns, such as sex,age."),
    times: str | None = options.TIMES,
    out: Path | None = flag("FILE", "Save the data as a tidy .csv file."),
    force: bool = options.FORCE,
    as_json: bool = Option(False, "--json", help="Print JSON, and nothing else."),
) -> None:
    """Show how a file is read, and its data as read. Nothing is estimated."""
    from jaxcap.core.system import files
    from jaxcap.io import tidy
    from jaxcap.io.read import read as read_file
    from jaxcap.output import reading as shown
    from jaxcap.output.own import check_own

    if out is not None:
        files.check_target(out, files.source_of(file), ["csv"])
        check_own(out, force)
    data = read_file(
        file, family, passes=passes, covariates=covariates, times=times, **vars(reading), **vars(trapping)
    )
    if out is not None:
        files.write_whole(out, tidy.as_csv(data))
    if as_json:
        typer.echo(json.dumps(shown.page(data), indent=2, allow_nan=False))
    else:
        typer.echo(text.page([*shown.blocks(data), f"Saved: {out}" if out else ""]))
