"""`jaxcap continuous`."""

from pathlib import Path
from typing import Annotated, Any

from jaxcap.cli import options
from jaxcap.cli.options import flag
from jaxcap.core.errors import DataError

_LAYOUTS = "It holds 'times' and 'animals', a log with a row for each capture, or capture histories."


@options.with_shared_flags
def continuous(
    analysis: options.Analysis,
    reading: options.Reading,
    amounts: options.Amounts,
    file: Annotated[Path | None, options.file_argument(_LAYOUTS)] = None,
    frequencies: str | None = flag("LIST", "The numbers caught once, twice and so on, such as 43,16,8."),
    corrected: bool = options.CORRECTED,
    max_cv: float | None = options.MAX_CV,
    enclosed: bool = options.ENCLOSED,
    scheme: str | None = options.SCHEME,
    drop_above: float | None = options.DROP_ABOVE,
) -> None:
    """Estimate a closed population's size from how often each animal was caught."""
    if sum(source is not None for source in (file, frequencies, analysis.example)) != 1:
        raise DataError("Give the data in one way: a FILE, --frequencies 43,16,8 or --example cottontails.")

    from jaxcap.cli.analyse import analyse, check_flags, example, named
    from jaxcap.cli.typed import frequencies_from_list
    from jaxcap.data import Frequencies
    from jaxcap.io.read import read

    check_flags(analysis, reading, file)
    if file is not None:
        data = read(file, "continuous", area=amounts.area, **vars(reading))
    elif frequencies is not None:
        data = named("continuous", "Frequencies", frequencies_from_list(frequencies))
    else:
        data = named("continuous", analysis.example, example(analysis.example, Frequencies))
    own: Any = {"corrected": corrected or None, "max_cv": max_cv, "enclosed": enclosed}
    analyse(data, analysis, **own | vars(amounts), scheme=scheme, drop_above=drop_above)
