"""The flags that every analysis takes."""

from typing import Annotated

from typer import Option

Example = Annotated[str | None, Option(metavar="NAME", help="Use a bundled data set, such as darters.")]
Method = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Fit this method alone; 'jaxcap methods' lists them. By default all are compared.",
    ),
]
Bootstrap = Annotated[int, Option(metavar="B", min=0, max=10**7, help="Bootstrap replicates; 0 for none.")]
Seed = Annotated[int, Option(metavar="S", help="The same seed gives the same result.")]
Level = Annotated[float, Option(metavar="L", help="The interval's level.")]
Interval = Annotated[str, Option(metavar="KIND", help="default, percentile, log, profile or wald.")]
DropAbove = Annotated[
    float | None,
    Option(metavar="K", help="Drop replicates whose N is over K times their number seen, such as 7."),
]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else.")]
