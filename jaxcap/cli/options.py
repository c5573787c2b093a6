"""The flags that the commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxcap.core import limits


def _text(metavar: str, words: str) -> Any:
    return Option(metavar=metavar, help=words)


def file_argument(layouts: str) -> Any:
    return Argument(metavar="FILE", help=f"A text file or a workbook, or - for standard input. {layouts}")


Scheme = Annotated[str | None, _text("NAME", "The bootstrap's scheme: augmented, conditional or model.")]
Passes = Annotated[str | None, _text("A-B", "Use only passes A to B, counting from 1.")]
Corrected = Annotated[bool, Option("--corrected", help="Use the bias-corrected form of chao or schnabel.")]
DropAbove = Annotated[
    float | None, _text("K", "Drop replicates whose N is over K times their number seen, such as 7.")
]


@dataclasses.dataclass
class Analysis:
    """What to fit, and where the results go."""

    example: Annotated[str | None, _text("NAME", "Use a bundled data set.")] = None
    method: Annotated[
        str | None,
        _text(
            "NAME",
            "One method, a list, or 'all'; 'jaxcap methods' lists them. By default, the main ones.",
        ),
    ] = None
    bootstrap: Annotated[
        int | None,
        Option(
            metavar="B",
            min=0,
            max=limits.REPLICATES,
            help="Replicates: 1000 by default, 200 for open; 0 for none.",
        ),
    ] = None
    seed: Annotated[int, _text("S", "The same seed gives the same result.")] = 0
    level: Annotated[float, _text("L", "The interval's level.")] = 0.95
    interval: Annotated[str, _text("KIND", "default, percentile, log, profile or wald.")] = "default"
    as_json: Annotated[bool, Option("--json", help="Print JSON, and nothing else.")] = False
    out: Annotated[
        list[Path] | None, _text("FILE", "Save as .csv, .json or .xlsx, or a report as .html. Repeatable.")
    ] = None
    plot: Annotated[Path | None, _text("FILE", "Save the plots as .png, .svg or .pdf.")] = None
    plot_kind: Annotated[
        str | None, _text("NAME", "One plot alone: catch, frequencies, occasions, estimates or bootstrap.")
    ] = None


@dataclasses.dataclass
class Reading:
    """The arguments of `jaxcap.read`, for a file that does not speak for itself."""

    by: Annotated[
        str | None, _text("LIST", "The columns that tell the sites apart, such as site,species.")
    ] = None
    use: Annotated[
        list[str] | None,
        _text("ROLE=NAME", "The column for a role, such as catch=Fish or effort=none. Repeatable."),
    ] = None
    columns: Annotated[
        str | None, _text("LIST", "The passes' or occasions' columns, such as mon,tue or y01:y19.")
    ] = None
    where: Annotated[
        list[str] | None,
        _text("CONDITION", 'Keep the rows that meet it, such as species=trout or "length>=100". Repeatable.'),
    ] = None
    classes: Annotated[
        list[str] | None,
        _text(
            "NAME=LIST", "Part the sites by size class, each from its lower limit, such as length=100,200."
        ),
    ] = None
    passes_made: Annotated[
        int | None, _text("N", "How many passes every site had. One with no row caught nothing.")
    ] = None
    untagged: Annotated[
        str | None,
        _text("CHOICE", "For captures with no tag: drop them, count each as new, or keep a suspect id."),
    ] = None
    no_tag: Annotated[list[str] | None, _text("VALUE", "An id that stands for no tag. Repeatable.")] = None
    occasion_length: Annotated[
        str | None, _text("TIME", "Join a log's times into occasions this long, such as 7d or 12h.")
    ] = None
    day_starts: Annotated[
        str | None, _text("HH:MM", "When a day of trapping starts, such as 12:00 for nights.")
    ] = None
    occasions: Annotated[
        int | None, _text("T", "How many there were. Restores the leading zeros of a column 'ch'.")
    ] = None
    occasion_order: Annotated[
        str | None, _text("LIST", "A capture log's occasions in order, such as spring,summer,fall.")
    ] = None
    layout: Annotated[
        str | None, _text("NAME", "Where a file could have two, such as fish or long. A message offers it.")
    ] = None
    ignore: Annotated[list[str] | None, _text("COLUMN", "Read the file without this column. Repeatable.")] = (
        None
    )
    groups: Annotated[str | None, _text("LIST", "The number of groups in a .inp file, or their names.")] = (
        None
    )
    sheet: Annotated[str | None, _text("NAME", "A workbook's sheet, by name or number.")] = None
    header: Annotated[int | None, _text("ROW", "The row that names the columns; 0 for none.")] = None
    separator: Annotated[str | None, _text("NAME", "comma, semicolon, tab, space or bar.")] = None
    decimal: Annotated[str | None, _text("NAME", "The decimal mark: point or comma.")] = None
    dates: Annotated[
        str | None, _text("ORDER", "The order of day, month and year: dmy, mdy, ymd, dm, md or my.")
    ] = None
    encoding: Annotated[str | None, _text("NAME", "Such as cp1250 or shift_jis.")] = None


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's first parameters, an `Analysis` or a `Reading` or both, into their flags."""
    given = list(inspect.signature(command).parameters.values())
    kinds = [parameter.annotation for parameter in given if parameter.annotation in (Analysis, Reading)]
    own, shared = given[len(kinds) :], {kind: inspect.signature(kind).parameters for kind in kinds}

    @functools.wraps(command)
    def spread(**flags: Any) -> None:
        command(
            *[kind(**{name: flags.pop(name) for name in names}) for kind, names in shared.items()], **flags
        )

    parameters = [*own, *(flag for flags in shared.values() for flag in flags.values())]
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


class Process:
    owned = False  # whether this process is the command's, and not a program's that called it
