"""`jaxcap continuous`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxcap.cli import options
from jaxcap.core.errors import DataError


def continuous(
    file: Annotated[
        Path | None,
        Argument(
            metavar="FILE",
            help="A CSV file with the columns 'times' and 'animals', or a column 'id' with the captures in "
            "order, or capture histories.",
        ),
    ] = None,
    frequencies: Annotated[
        str | None, Option(metavar="LIST", help="The numbers caught once, twice and so on, such as 43,16,8.")
    ] = None,
    example: options.Example = None,
    columns: options.Columns = None,
    occasions: options.Occasions = None,
    method: options.Method = None,
    bootstrap: options.Bootstrap = 1000,
    seed: options.Seed = 0,
    level: options.Level = 0.95,
    interval: options.Interval = "default",
    scheme: options.Scheme = None,
    drop_above: options.DropAbove = None,
    as_json: options.Json = False,
) -> None:
    """Estimate a closed population's size from how often each animal was caught."""
    if sum(source is not None for source in (file, frequencies, example)) != 1:
        raise DataError("Give the data in one way: a FILE, --frequencies 43,16,8 or --example cottontails.")
    options.check_file_flags(file, columns, occasions)

    from jaxcap.cli.report import describe, load_example, report
    from jaxcap.data.frequencies import Frequencies
    from jaxcap.io import continuous

    if file is not None:
        source, (data, notes) = str(file), continuous.from_file(file, columns, occasions)
    elif frequencies is not None:
        source, (data, notes) = "Frequencies", continuous.from_list(frequencies)
    else:
        source, data, notes = str(example), load_example(str(example), (Frequencies,)), []
    report(
        "continuous",
        data,
        f"{source}: {describe(data)}.",
        notes,
        method,
        as_json,
        bootstrap=bootstrap,
        seed=seed,
        level=level,
        interval=interval,
        scheme=scheme,
        drop_above=drop_above,
    )
