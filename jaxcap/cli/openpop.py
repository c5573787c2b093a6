"""`jaxcap open`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxcap.cli import options
from jaxcap.core.errors import DataError
from jaxcap.io.output import check_target, plot_format


def open_population(
    file: Annotated[
        Path | None,
        Argument(
            metavar="FILE",
            help="A CSV file of capture histories, as columns of 0 and 1 or a column 'ch'. It may have "
            "'freq', and 'lost' for animals not released.",
        ),
    ] = None,
    example: options.Example = None,
    columns: options.Columns = None,
    occasions: options.Occasions = None,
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
    method: options.Method = None,
    model: Annotated[str | None, Option(metavar="NAME", help="Mh, Mt or JS. By default all three.")] = None,
    variant: Annotated[str | None, Option(metavar="NAME", help="default, or published.")] = None,
    kernel: Annotated[
        str | None, Option(metavar="NAME", help="quartic (the default), epanechnikov or gaussian.")
    ] = None,
    bootstrap: options.Bootstrap = 200,
    seed: options.Seed = 0,
    level: options.Level = 0.95,
    interval: Annotated[str, Option(metavar="KIND", help="default, percentile, log or wald.")] = "default",
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save the curves as .png, .svg or .pdf.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Estimate a population's size over time, when animals arrive and leave."""
    if (file is None) == (example is None):
        raise DataError("Give the data in one way: a FILE, or --example simulated-birds.")
    options.check_file_flags(file, columns, occasions)
    if plot is not None:
        plot_format(plot)
        check_target(plot, file)

    from jaxcap.cli.report import describe, load_example, report
    from jaxcap.core import text
    from jaxcap.data.histories import Histories
    from jaxcap.io import histories, openpop
    from jaxcap.io.table import read_table

    if file is not None:
        source, (data, notes) = str(file), histories.from_table(read_table(file), columns, occasions)
    else:
        source, data, notes = (
            str(example),
            load_example(str(example), (Histories,)),
            ["These data are simulated."],
        )
    if data.occasions < 3:
        raise DataError(
            f"{source}: an open population needs three occasions or more; there are {data.occasions}."
        )
    if times is not None:
        data = openpop.with_times(data, times)
    if data.lost is not None:
        notes.append(f"Not released: {text.plural(float(data._cells @ data.lost), 'animal')}.")
    report(
        "open",
        data,
        f"{source}: {describe(data)}.",
        notes,
        method,
        as_json,
        plot=plot,
        model=model,
        window=window,
        variant=variant,
        kernel=kernel,
        smooth=smooth,
        at=None if at is None else openpop.typed_times(at, "--at"),
        bootstrap=bootstrap,
        seed=seed,
        level=level,
        interval=interval,
    )
