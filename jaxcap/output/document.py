"""What a result hands over to be shown or saved: plain records, text blocks and panels."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxcap.core import text

Record = dict[str, Any]  # one site's, method's and time's entry, with the keys of the JSON's `results`

PANEL_TITLES = {
    "catch": "Catch against removals",
    "frequencies": "Capture frequencies",
    "occasions": "Captures by occasion",
    "added": "The estimate as occasions are added",
    "estimates": "The estimates side by side",
    "bootstrap": "The bootstrap's distribution",
    "sensitivity": "If the animals differ",
    "sites": "Population size by site",
    "density": "Density",
    "biomass": "Biomass",
    "totals": "Totals",
    "change": "Change over the years",
    "weights": "Weight against length",
    "precision": "The precision of each design",
    "power": "The power to see the decline",
    "curve": "Population size over time",
    "bands": "Estimates along time or site",
    "survival": "Survival",
    "rates": "Rates by class and covariate",
    "map": "The traps and the moves",
    "detection": "Detection",
}
ON_REQUEST = ("sensitivity",)  # the report has these, but a figure only if it is asked for one


class Point(NamedTuple):
    """One estimate, as a plot needs it."""

    label: str
    N: float
    ci: tuple[float, float]
    seen: float
    level: float
    status: str


class Curve(NamedTuple):
    label: str
    time: np.ndarray
    N: np.ndarray
    ci: np.ndarray
    level: float
    thin: np.ndarray  # where the support is under `THIN`
    dates: tuple[str, ...] = ()
    is_simultaneous: bool = False


class Series(NamedTuple):
    label: str
    x: np.ndarray
    values: np.ndarray
    ci: np.ndarray


class Pairs(NamedTuple):
    """The animals of one species that were both weighed and measured, and their line."""

    label: str
    length: np.ndarray
    weight: np.ndarray
    kept: np.ndarray
    ends: np.ndarray
    at_ends: np.ndarray


class Rates(NamedTuple):
    what: str
    along: str | None  # the covariate. With none, each series is one point
    series: list[Series]
    level: float


class Bands(NamedTuple):
    """Curves of any quantities, each on its own scale."""

    title: str
    along: str  # "time" or "site"
    series: list[Series]


class Map(NamedTuple):
    """One survey. Lengths are in metres."""

    title: str
    cells: np.ndarray
    spacing: float
    density: Any  # in each cell, or one for all
    what: str  # its unit
    traps: np.ndarray
    caught: np.ndarray  # in each trap
    moves: np.ndarray  # from each capture of an animal to its next


class Section(NamedTuple):
    """A part of a report."""

    title: str
    blocks: Sequence[text.Block] = ()
    figures: Sequence[Any] = ()  # each a kind of panel, and its arguments


THIN = 10  # a support under this gives errors of 40% and more


class Document(Protocol):
    @property
    def source(self) -> Any:
        """The data."""

    @property
    def subject(self) -> str:
        """For a report's title."""
        return "Population size"

    def lead(self, whole: bool = False) -> list[text.Block]:
        """The answer, which comes before all else."""

    def heading(self) -> str:
        """What the data were, and how the errors were found."""

    def blocks(self, whole: bool = False) -> list[text.Block]:
        """What it shows on a terminal or in a notebook. Unless `whole`, a long table may be cut."""

    def details(self) -> list[text.Block]:
        """What the command and the report add."""
        return []

    def sections(self) -> list[Section]:
        """Those of its report. The first is the answer."""

    def json(self) -> dict[str, Any]:
        """The command's JSON."""

    def columns(self) -> Any:
        """Its CSV, as `tables.Columns`."""

    def sheets(self) -> dict[str, Any]:
        """Its workbook, but for the sheet About."""

    def verdict(self) -> list[tuple[str, str]]:
        """The advice and notes that are in no record, each under a heading."""
        return []

    def methods(self, every: bool) -> list[tuple[str, str]]:
        """How the numbers were made, for a reader who has only the file. `every` is as for `references`."""

    def references(self, every: bool) -> list[str]:
        """What to cite for the methods that `blocks` shows, or for `every` one that was run."""

    def panels(self) -> dict[str, tuple[Any, ...]]:
        """For each kind of plot that suits, the arguments of its function in `panels`."""
