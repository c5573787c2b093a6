"""`jaxcap plan`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxcap.cli import options
from jaxcap.cli.options import flag


@options.with_shared_flags
def plan(
    output: options.Output,
    reading: options.Reading,
    file: Annotated[Path | None, options.file_argument("It is an earlier survey.")] = None,
    size: float | None = flag("N", "The number of animals at one site. By default the file's median."),
    chance: float | None = flag("P", "The chance of capture in one pass or occasion, such as 0.4."),
    marked: bool = Option(False, "--marked", help="The animals are marked and released, and not removed."),
    precision: float = flag(
        "PERCENT", "Half the interval that you want, as a share of N. 20 by default.", 20
    ),
    decline: float | None = flag("PERCENT", "Give the power to see this much lost, from first year to last."),
    years: int = flag("T", "With --decline: the years surveyed. 10 by default.", 10),
    sites: int | None = flag("S", "And the sites. By default the file's, or 1."),
    method: str | None = flag("NAME", "The method whose interval counts, if not the default answer."),
    max_cv: float | None = options.MAX_CV,
    seed: int = options.SEED,
    level: float = options.LEVEL,
) -> None:
    """Find the passes or occasions that reach a precision, and the power to see a decline."""
    from jaxcap.analysis.plan import plan as planned
    from jaxcap.cli.analyse import check_flags, show
    from jaxcap.io.read import read

    check_flags(output, reading, file)
    data = None if file is None else read(file, "closed" if marked else None, **vars(reading))
    rules: Any = {"method": method, "max_cv": max_cv, "seed": seed, "level": level}
    show(planned(data, size, chance, marked, precision, decline, years, sites, **rules), output)
