"""The largest input that is taken. docs/files.md lists these for users."""

from jaxcap.core.errors import DataError

FILE_BYTES = 150_000_000
UNPACKED_BYTES = 200_000_000
ROWS = 1_100_000  # a little more than a spreadsheet holds
CELLS = 15_000_000
OCCASIONS = 2_000  # or passes
HISTORY_DIGITS = 50_000_000  # rows times occasions
SITES = 250_000
TIMES_CAUGHT = 100_000
COEFFICIENTS = 200  # of a model with formulas, that are fitted together
TRAPS = 5_000  # in one survey
SURVEYS = 1_000
MASK_CELLS = 1_000_000
ANIMAL_CELLS = 300_000_000_000  # animals times traps times cells
CURVE_CELLS = 2_000_000_000  # distinct detection curves times traps times cells
SPATIAL_NUMBERS = 30_000_000  # in one array of a spatial model
REPLICATES = 10_000_000
KEPT_NUMBERS = 100_000_000  # replicates times the numbers in one estimate


def check(count: float, most: int, where: str, what: str) -> None:
    if count > most:
        raise DataError(f"{where}: there are over {most:,} {what}, which is the limit.")
