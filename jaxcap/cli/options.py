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
    occasions: Annotated[
        int | None, _text("T", "How many there were. Restores the leading zeros of a column 'ch'.")
    ] = None
    occasion_order: Annotated[
        str | None, _text("LIST", "A capture log's occasions in order, such as spring,summer,fall.")
    ] = None
    groups: Annotated[str | None, _text("LIST", "The number of groups in a .inp file, or their names.")] = (
        None
    )
    sheet: Annotated[str | None, _text("NAME", "A workbook's sheet, by name or number.")] = None
    header: Annotated[int | None, _text("ROW", "The row that names the columns; 0 for none.")] = None
    separator: Annotated[str | None, _text("NAME", "comma, semicolon, tab, space or bar.")] = None
    decimal: Annotated[str | None, _text("NAME", "The decimal mark: point or comma.")] = None
    dates: Annotated[str | None, _text("ORDER", "The order of day, month and year: dmy, mdy or ymd.")] = None
    encoding: Annotated[str | None, _text("NAME", "Such as cp1250 or shift_jis.")] = None


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's first two parameters, an `Analysis` and a `Reading`, into their flags."""
    own = list(inspect.signature(command).parameters.values())[2:]
    shared = {kind: inspect.signature(kind).parameters for kind in (Analysis, Reading)}

    @functools.wraps(command)
    def spread(**flags: Any) -> None:
        command(
            *[kind(**{name: flags.pop(name) for name in names}) for kind, names in shared.items()], **flags
        )

    parameters = [*own, *shared[Analysis].values(), *shared[Reading].values()]
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


class Process:
    owned = False  # whether this process is the command's, and not a program's that called it
