"""Every layout. One that is listed here is tried on every table, with no other change."""

from types import ModuleType
from typing import NamedTuple

from jaxcap.io.captures import ch, counts, frequencies, log, marks, matrix, petersen
from jaxcap.io.removal import across, fish, long, wide
from jaxcap.io.spatial import trapping
from jaxcap.io.table import Table


class Layout(NamedTuple):
    """Its `module` has three functions. The family that they take is None if the user gave none.

    `propose(table, family)` gives readings, from the names. `test(table, reading, family)` gives objections,
    from the cells. `build(table, reading, family)` gives the data.
    """

    module: ModuleType
    holds: str  # as in "the file holds a row for each pass"
    families: str  # that it is made for
    needs: str  # the roles or flags that settle it, with a bar between those of which one will do
    options: str = ""  # that it takes, of those that only some layouts do
    also: str = ""  # families that can use it when no layout of their own fits

    @property
    def name(self) -> str:
        return self.module.__name__.rpartition(".")[2]

    def is_told(self, table: Table) -> bool:
        return all(table.options.said & set(either.split("|")) for either in self.needs.split())


_CAPTURES, _OF_PASSES = "closed open continuous", "passes passes_made"
_OF_TIMES = "occasion_order occasion_length occasion_gap day_starts"
_OF_LOGS = f"{_OF_TIMES} covariates periods untagged no_tag id_case times"
_OF_TRAPPING = (
    f"{_OF_TIMES} covariates untagged no_tag id_case occasions traps grid trap_spacing detector units"
)
_TWO_COUNTS = "caught|unmarked recaptured|unmarked caught|recaptured"
_ALL = [
    Layout(across, "a column for each site", "removal", "layout", "columns passes"),
    Layout(ch, "capture histories", _CAPTURES, "ch", "occasions covariates times", also="removal"),
    Layout(counts, "counts by occasion", "closed", _TWO_COUNTS, also="removal open"),
    Layout(fish, "a row for each fish", "removal", "pass catch|by", _OF_PASSES),
    Layout(frequencies, "capture frequencies", "continuous closed", "times animals", "occasions"),
    Layout(log, "a capture log", _CAPTURES, "id|tags occasion|date", _OF_LOGS, also="removal"),
    Layout(long, "a row for each pass", "removal", "pass catch|by", _OF_PASSES),
    Layout(marks, "a row for each animal with a batch mark", "closed", "recapture occasion|date", _OF_TIMES),
    Layout(matrix, "a column for each occasion", _CAPTURES, "columns", "columns covariates times", "removal"),
    Layout(petersen, "a study of two samples in each row", "closed", "marked recaptured caught|unmarked"),
    Layout(trapping, "a log of captures at traps", "spatial", "id|tags occasion|date", _OF_TRAPPING),
    Layout(wide, "a row for each site", "removal", "columns", f"columns {_OF_PASSES}"),
]
LAYOUTS = {layout.name: layout for layout in _ALL}
