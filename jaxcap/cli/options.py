"""The flags that every analysis takes."""

from pathlib import Path
from typing import Annotated

from typer import Option

from jaxcap.core.errors import DataError

Example = Annotated[str | None, Option(metavar="NAME", help="Use a bundled data set.")]
Method = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Fit this method alone; 'jaxcap methods' lists them. By default several are compared.",
    ),
]
Bootstrap = Annotated[int, Option(metavar="B", min=0, max=10**7, help="Bootstrap replicates; 0 for none.")]
Seed = Annotated[int, Option(metavar="S", help="The same seed gives the same result.")]
Level = Annotated[float, Option(metavar="L", help="The interval's level.")]
Interval = Annotated[str, Option(metavar="KIND", help="default, percentile, log, profile or wald.")]
Scheme = Annotated[
    str | None, Option(metavar="NAME", help="The bootstrap's scheme: augmented, conditional or model.")
]
DropAbove = Annotated[
    float | None,
    Option(metavar="K", help="Drop replicates whose N is over K times their number seen, such as 7."),
]
Columns = Annotated[
    str | None, Option(metavar="LIST", help="The occasions' columns, such as mon,tue,wed or y01:y19.")
]
Occasions = Annotated[
    int | None,
    Option(metavar="T", min=1, max=10_000, help="Restore the leading zeros of a 'ch' column, to T digits."),
]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else.")]


class Process:
    owned = False  # whether this process is the command's, and not a program's that called it


def check_file_flags(file: Path | None, columns: str | None, occasions: int | None) -> None:
    if file is None and (columns, occasions) != (None, None):
        raise DataError("--columns and --occasions go with a FILE.")
