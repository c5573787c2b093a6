"""The times of an open study, from the command line."""

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.data import history_checks
from jaxcap.data.histories import Histories
from jaxcap.io.table import parse_numbers


def typed_times(cells: str, flag: str) -> np.ndarray:
    return parse_numbers(cells.split(","), flag, "entry")


def with_times(data: Histories, times: str) -> Histories:
    values = typed_times(times, "--times")
    if len(values) != data.occasions:
        raise DataError(
            f"--times has {len(values)} values, and needs one for each of the {data.occasions} occasions."
        )
    try:
        return data._replace(times=history_checks.times(values, data.occasions))
    except DataError as error:
        raise DataError(f"--times, o{str(error)[1:]}") from None
