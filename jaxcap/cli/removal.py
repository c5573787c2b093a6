"""`jaxcap removal`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxcap.cli import options
from jaxcap.core.errors import DataError


def removal(
    file: Annotated[
        Path | None,
        Argument(
            metavar="FILE",
            help="A CSV file with a row for each pass, a column 'catch', and 'effort' if it varied.",
        ),
    ] = None,
    catch: Annotated[str | None, Option(metavar="LIST", help="The catches, such as 180,115,94.")] = None,
    effort: Annotated[
        str | None, Option(metavar="LIST", help="The efforts, with --catch. Equal by default.")
    ] = None,
    example: options.Example = None,
    passes: Annotated[
        str | None, Option(metavar="A-B", help="Use only passes A to B, counting from 1.")
    ] = None,
    method: options.Method = None,
    link: Annotated[
        str | None,
        Option(
            metavar="NAME", help="For mqle, cmle and umle: multiplicative (the default), poisson or logistic."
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
    """Estimate a population's size from the catches of successive passes."""
    if sum(source is not None for source in (file, catch, example)) != 1:
        raise DataError("Give the data in one way: a FILE, --catch 180,115,94 or --example darters.")
    if effort is not None and catch is None:
        raise DataError("--effort goes with --catch. In a file, put the effort in a column named 'effort'.")

    from jaxcap.cli.report import load_example, report
    from jaxcap.core import text
    from jaxcap.data.removals import Removals
    from jaxcap.io import removals

    if file is not None:
        source, (data, notes) = str(file), removals.from_file(file, passes)
    elif catch is not None:
        source, (data, notes) = "Removals", removals.from_lists(catch, effort, passes)
    else:
        source, (data, notes) = (
            str(example),
            removals.from_example(load_example(str(example), (Removals,)), passes),
        )
    efforts = data.effort[data.effort > 0].tolist()
    made = "1 pass" if len(efforts) == 1 else f"{len(efforts)} passes"
    kind = "unequal" if len(set(efforts)) > 1 else "equal"
    heading = f"{source}: {made} of {kind} effort, {text.count(float(data.seen))} caught."
    report(
        "removal",
        data,
        heading,
        notes,
        method,
        as_json,
        bootstrap=bootstrap,
        seed=seed,
        level=level,
        interval=interval,
        scheme=scheme,
        drop_above=drop_above,
        link=link,
    )
