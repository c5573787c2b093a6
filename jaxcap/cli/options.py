"""The flags that the commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from typer import Argument, Option

from jaxcap.core import limits


def flag(metavar: str, words: str, default: Any = None) -> Any:
    return Option(default, metavar=metavar, help=words)


def file_argument(layouts: str) -> Any:
    return Argument(metavar="FILE", help=f"A text file or a workbook, or - for standard input. {layouts}")


SCHEME = flag("NAME", "The bootstrap's scheme: augmented, conditional or model.")
FORCE = Option(False, "--force", help="Let --out replace a table that jaxcap did not write.")
TIMES = flag("LIST", "When the occasions were, such as 0,7,14,28. Evenly by default.")
PASSES = flag("A-B", "Use only passes A to B, counting from 1.")
CORRECTED = Option(False, "--corrected", help="Use the method's bias-corrected form, if it has one.")
MAX_CV = flag("CV", "About the most that the answer allows animals to differ by. 0.8 by default.")
ENCLOSED = Option(False, "--enclosed", help="With --area: no animal can cross its edge, as in a pond.")
SEED = flag("S", "The same seed gives the same result, on one kind of device.", 0)
LEVEL = flag("L", "The interval's level.", 0.95)
DROP_ABOVE = flag("K", "Drop replicates whose N is over K times their number seen, such as 7.")


@dataclasses.dataclass
class Output:
    """Where the results go."""

    as_json: bool = Option(False, "--json", help="Print JSON, and nothing else.")
    out: list[Path] | None = flag("FILE", "Save as .csv, .json or .xlsx, or a report as .html. Repeatable.")
    force: bool = FORCE
    title: str | None = flag("TEXT", "The title of a report or a workbook. By default, the name of the file.")
    plot: Path | None = flag("FILE", "Save the plots as .png, .svg or .pdf.")
    plot_kind: str | None = flag(
        "NAME",
        "One plot alone: catch, frequencies, occasions, added, estimates, bootstrap, sensitivity, sites, "
        "density, biomass, totals, change, weights, curve, survival, rates, map, detection, precision "
        "or power.",
    )


@dataclasses.dataclass
class Choice(Output):
    """And what to fit."""

    example: str | None = flag("NAME", "Use a bundled data set.")
    method: str | None = flag("NAME", "One method, a list, or 'all'; 'jaxcap methods' lists them.")
    compare: bool = Option(False, "--compare", help="Put the main estimators or models under the answer.")


@dataclasses.dataclass
class Analysis(Choice):
    """And how to measure its error."""

    bootstrap: int | None = Option(
        None,
        metavar="B",
        min=0,
        max=limits.REPLICATES,
        help="A named method's replicates: 1000, 200 for open, none for survival or pooled; 0 for none.",
    )
    seed: int = SEED
    level: float = LEVEL
    interval: str = flag(
        "KIND", "default, percentile, log, profile or wald; for open, also simultaneous.", "default"
    )


@dataclasses.dataclass
class Reading:
    """The arguments of `jaxcap.read`, for a file that does not speak for itself."""

    by: str | None = flag("LIST", "The columns that tell the sites apart, such as site,species.")
    use: list[str] | None = flag(
        "ROLE=NAME", "The column for a role, such as catch=Fish or effort=none. Repeatable."
    )
    columns: str | None = flag("LIST", "The passes' or occasions' columns, such as mon,tue or y01:y19.")
    where: list[str] | None = flag(
        "CONDITION", 'Keep the rows that meet it, such as species=trout or "length>=100". Repeatable.'
    )
    classes: list[str] | None = flag(
        "NAME=LIST", "Part the sites by size class, each from its lower limit, such as length=100,200."
    )
    passes_made: str | None = flag(
        "N", "How many passes every site had; or rows, for those up to its last row."
    )
    same: list[str] | None = flag("NAME=NAME", "Take a mistyped name as the right one. Repeatable.")
    untagged: str | None = flag(
        "CHOICE", "For captures with no tag: drop them, count each as new, or keep a suspect id."
    )
    no_tag: list[str] | None = flag("VALUE", "An id that stands for no tag. Repeatable.")
    id_case: str | None = flag("CHOICE", "Whether to ignore the letter case of ids, or keep it.")
    occasion_gap: str | None = flag(
        "TIME", "Join a log's dates into occasions, which a pause this long ends."
    )
    occasion_length: str | None = flag(
        "TIME", "Join a log's times into occasions this long, such as 7d or 12h."
    )
    day_starts: str | None = flag("HH:MM", "When a day of trapping starts, such as 12:00 for nights.")
    occasions: int | None = flag("T", "How many there were. Restores the leading zeros of a column 'ch'.")
    occasion_order: str | None = flag(
        "LIST", "A capture log's occasions in order, such as spring,summer,fall."
    )
    layout: str | None = flag(
        "NAME", "Where a file could have two, such as fish or long. A message offers it."
    )
    ignore: list[str] | None = flag("COLUMN", "Read the file without this column. Repeatable.")
    groups: str | None = flag("LIST", "The number of groups in a .inp file, or their names.")
    sheet: str | None = flag("NAME", "A workbook's sheet, by name or number.")
    header: int | None = flag("ROW", "The row that names the columns; 0 for none.")
    skip_rows: str | None = flag("LIST", "Read the file without the rows of these numbers.")
    separator: str | None = flag("NAME", "comma, semicolon, tab, space or bar.")
    decimal: str | None = flag("NAME", "The decimal mark: point or comma.")
    dates: str | None = flag("ORDER", "The order of day, month and year: dmy, mdy, ymd, dm, md or my.")
    encoding: str | None = flag("NAME", "Such as cp1250 or shift_jis.")


@dataclasses.dataclass
class Trapping:
    """More arguments of `jaxcap.read`, for captures at known places."""

    traps: str | None = flag(
        "FILE", "A table of trap, x, y and any effort1, effort2, ...; or secr's file of traps."
    )
    grid: str | None = flag("FIRST:LAST", "In its place, a grid such as A1:J10. Letters are rows.")
    trap_spacing: float | None = flag("D", "The distance between the traps of that grid.")
    detector: str | None = flag(
        "NAME", "multi (the default) or single for traps; proximity or count for cameras and snags."
    )
    units: str | None = flag("NAME", "Those of the positions: m (the default), km, ft or degrees.")


@dataclasses.dataclass
class Amounts:
    """What to work out from each site's N."""

    area: str | None = flag("COLUMN", "Give density, by this area or length of stream. A number will do.")
    per_area: float | None = flag("A", "The area that a density is for, such as 100. 1 by default.")
    weight: str | None = flag("COLUMN", "Give biomass, from a row for each animal. A blank was not weighed.")
    batch_weight: str | None = flag(
        "CHOICE", "Whether a row of several animals has their total or mean weight."
    )
    length: str | None = flag("COLUMN", "The lengths that give missing weights, or none. Found by default.")
    totals: str | None = flag("COLUMN", "Add up the sites that share a value of this column, or 'all'.")
    basin_area: str | None = flag("COLUMN", "Give a basin's whole number, by its area. A number will do.")
    trend: bool = Option(False, "--trend", help="Give the change from year to year.")
    after: int | None = flag("YEAR", "Give the change from before this year to the years since.")
    versus: str | None = flag("NAME=VALUE", "Set these sites against the rest, such as treatment=restored.")
    site_table: str | None = flag(
        "FILE", "Join a second table with a row for each site, of areas and covariates."
    )


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's first parameters, which are of the classes above, into their flags."""
    given = list(inspect.signature(command).parameters.values())
    kinds = [
        x.annotation for x in given if x.annotation in (Output, Choice, Analysis, Reading, Trapping, Amounts)
    ]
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
