"""`jaxcap open`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import jaxcap as jc
from jaxcap.cli import options
from jaxcap.core.errors import DataError
from jaxcap.io.cells import typed_numbers

_LAYOUTS = "It holds capture histories, or a log of id and date."


@options.with_shared_flags
def open_population(
    analysis: options.Analysis,
    reading: options.Reading,
    file: Annotated[Path | None, options.file_argument(_LAYOUTS)] = None,
    window: Annotated[
        int | None,
        Option(metavar="K", help="The occasions used on each side of a time: 2 or more, and 4 by default."),
    ] = None,
    times: Annotated[
        str | None,
        Option(metavar="LIST", help="When the occasions were, such as 0,7,14,28. Evenly by default."),
    ] = None,
    smooth: Annotated[
        float | None,
        Option(metavar="H", help="Smooth the curve again, with this bandwidth in units of time."),
    ] = None,
    at: Annotated[
        str | None, Option(metavar="LIST", help="Estimate at these times, not at the occasions.")
    ] = None,
    model: Annotated[str | None, Option(metavar="NAME", help="Mh, Mt or JS. By default all three.")] = None,
    variant: Annotated[str | None, Option(metavar="NAME", help="default, or published.")] = None,
    kernel: Annotated[
        str | None, Option(metavar="NAME", help="quartic (the default), epanechnikov or gaussian.")
    ] = None,
) -> None:
    """Estimate a population's size over time, when animals arrive and leave."""
    if (file is None) == (analysis.example is None):
        raise DataError("Give the data in one way: a FILE, or --example simulated-birds.")

    import numpy as np

    from jaxcap.cli.analyse import analyse, changed, check_flags, example, typed

    check_flags(analysis, reading, file)
    if file is not None:
        data = jc.read(file, "open", **vars(reading))
    else:
        data = typed(
            "open",
            str(analysis.example),
            example(analysis.example, jc.Histories),
            ["These data are simulated."],
        )
    if (
        not isinstance(data, jc.Sites)
        and (count := data.occasions if isinstance(data, jc.Histories) else 0) < 3
    ):
        found = f"there are {count}" if count else "these are not capture histories"
        raise DataError(f"{file}: an open population needs three occasions or more; {found}.")
    if times is not None:
        data = changed(data, lambda one: (_with_times(one, times), []))
    wanted = None if at is None else np.array(typed_numbers(at, "--at", "entry"))
    analyse(
        data, analysis, model=model, window=window, variant=variant, kernel=kernel, smooth=smooth, at=wanted
    )


def _with_times(data: Any, times: str) -> Any:
    from jaxcap.cli.analyse import by_occasion
    from jaxcap.data import history_checks

    values = by_occasion(data, typed_numbers(times, "--times", "entry"), "--times")
    return data.replace(times=history_checks.times(values, data.occasions, "--times"))
