"""`jaxcap closed`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxcap.cli import options
from jaxcap.cli.options import flag
from jaxcap.core.errors import DataError

_LAYOUTS = "It holds capture histories, a log of id and date, batch marks, or counts by occasion."


@options.with_shared_flags
def closed(
    analysis: options.Analysis,
    reading: options.Reading,
    amounts: options.Amounts,
    file: Annotated[Path | None, options.file_argument(_LAYOUTS)] = None,
    caught: str | None = flag("LIST", "The number caught on each occasion, such as 37,54,58."),
    unmarked: str | None = flag("LIST", "With --caught: how many of those were new, such as 37,31,9."),
    model: str | None = flag("NAME", "M0, Mt, Mb, Mtb, Mh, Mth or Mbh. By default, the method's usual one."),
    covariates: str | None = flag("LIST", "For huggins: the animals' covariate columns, such as sex,age."),
    occasion_covariate: list[str] | None = flag(
        "NAME=LIST", "For huggins: a number for each occasion, such as rain=0,3,1. Repeatable."
    ),
    heterogeneity: str | None = flag("NAME", "For loglinear: chao (the default), poisson, darroch or gamma."),
    corrected: bool = options.CORRECTED,
    order: int | None = flag("K", "For jackknife: 1 to 5. By default, chosen by test."),
    interpolated: bool = Option(
        False, "--interpolated", help="For jackknife: between two orders, as CAPTURE has it."
    ),
    cutoff: int | None = flag("K", "For ice: the most captures that count as rare. 10 by default."),
    max_cv: float | None = options.MAX_CV,
    unordered: bool = Option(
        False,
        "--unordered",
        help="The occasions have no order, as with lists, so allow no response to capture.",
    ),
    enclosed: bool = options.ENCLOSED,
    scheme: str | None = options.SCHEME,
    drop_above: float | None = options.DROP_ABOVE,
) -> None:
    """Estimate a closed population's size from captures and recaptures."""
    if (caught is None) != (unmarked is None):
        raise DataError("--caught and --unmarked go together.")
    if sum(source is not None for source in (file, caught, analysis.example)) != 1:
        raise DataError("Give the data in one way: a FILE, --caught with --unmarked, or --example deer-mice.")

    from jaxcap.cli.analyse import analyse, changed, check_flags, example, named
    from jaxcap.cli.covariates import occasion_covariates, with_covariates
    from jaxcap.cli.typed import counts_from_lists
    from jaxcap.data import Frequencies, OccasionCounts
    from jaxcap.io.read import read
    from jaxcap.output.summary import datasets

    check_flags(analysis, reading, file)
    names = [] if covariates is None else [name.strip().lower() for name in covariates.split(",")]
    if file is not None:
        data = read(file, "closed", covariates=names, area=amounts.area, **vars(reading))
    elif caught is not None and unmarked is not None:
        data = named("closed", "Counts", counts_from_lists(caught, unmarked))
    else:
        data = named("closed", analysis.example, example(analysis.example, OccasionCounts))
    by_occasion = occasion_covariates(occasion_covariate or [], names)
    if names or by_occasion:
        data = changed(data, lambda one: with_covariates(one, by_occasion))
    chosen = (*names, *by_occasion) or None
    own: Any = {"model": model, "covariates": chosen, "heterogeneity": heterogeneity, "order": order}
    own |= {"cutoff": cutoff, "corrected": corrected or None, "interpolated": interpolated or None}
    own |= {"max_cv": max_cv, "enclosed": enclosed, "ordered": False if unordered else None}
    t = reading.occasions if isinstance(datasets(data)[0], Frequencies) else None  # histories know theirs
    analyse(data, analysis, **own | vars(amounts), occasions=t, scheme=scheme, drop_above=drop_above)
