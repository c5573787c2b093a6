"""`jaxcap closed`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxcap.cli import options
from jaxcap.core.errors import DataError


def closed(
    file: Annotated[
        Path | None,
        Argument(
            metavar="FILE",
            help="A CSV file of capture histories, as columns of 0 and 1 or a column 'ch', with 'freq' if "
            "rows are shared. Or a row for each occasion, with the columns 'caught' and 'unmarked'.",
        ),
    ] = None,
    caught: Annotated[
        str | None, Option(metavar="LIST", help="The number caught on each occasion, such as 37,54,58.")
    ] = None,
    unmarked: Annotated[
        str | None, Option(metavar="LIST", help="With --caught: how many of those were new, such as 37,31,9.")
    ] = None,
    example: options.Example = None,
    columns: options.Columns = None,
    occasions: options.Occasions = None,
    method: options.Method = None,
    model: Annotated[
        str | None,
        Option(metavar="NAME", help="M0, Mt, Mb, Mtb, Mh or Mbh. Mtb for one --method; M0 for huggins."),
    ] = None,
    covariates: Annotated[
        str | None,
        Option(metavar="LIST", help="For huggins: the animals' covariate columns, such as sex,age."),
    ] = None,
    occasion_covariate: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LIST",
            help="For huggins: a number for each occasion, such as rain=0,3,1. Repeatable.",
        ),
    ] = None,
    bootstrap: options.Bootstrap = 1000,
    seed: options.Seed = 0,
    level: options.Level = 0.95,
    interval: options.Interval = "default",
    scheme: options.Scheme = None,
    drop_above: options.DropAbove = None,
    as_json: options.Json = False,
) -> None:
    """Estimate a closed population's size from captures and recaptures."""
    if (caught is None) != (unmarked is None):
        raise DataError("--caught and --unmarked go together.")
    if sum(source is not None for source in (file, caught, example)) != 1:
        raise DataError("Give the data in one way: a FILE, --caught with --unmarked, or --example deer-mice.")
    options.check_file_flags(file, columns, occasions)

    from jaxcap.cli.report import describe, load_example, report
    from jaxcap.data.occasions import OccasionCounts
    from jaxcap.io import closed

    names = [] if covariates is None else [name.strip().lower() for name in covariates.split(",")]
    if file is not None:
        source, (data, notes) = str(file), closed.from_file(file, columns, occasions, names)
    elif caught is not None and unmarked is not None:
        source, (data, notes) = "Counts", closed.from_lists(caught, unmarked)
    else:
        source, data, notes = str(example), load_example(str(example), (OccasionCounts,)), []
    if names or occasion_covariate:
        data = closed.with_occasion_covariates(data, occasion_covariate or [])
        names += data.occasion_covariates
        notes += [
            f"{name!r} is a category, with {labels[0]!r} as its base." for name, labels in data.labels.items()
        ]
    report(
        "closed",
        data,
        f"{source}: {describe(data)}.",
        notes,
        method,
        as_json,
        model=model,
        covariates=tuple(names) or None,
        bootstrap=bootstrap,
        seed=seed,
        level=level,
        interval=interval,
        scheme=scheme,
        drop_above=drop_above,
    )
