"""What every result can do: show itself, become a table, and be plotted or saved."""

import abc
import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(abc.ABC):
    @abc.abstractmethod
    def _blocks(self) -> list[text.Block]:
        """What it shows, on a terminal or in a notebook."""

    def _details(self) -> list[text.Block]:
        """What the command and the report add."""
        return []

    @abc.abstractmethod
    def _page(self) -> dict[str, Any]:
        """Its part of the command's JSON."""

    @property
    @abc.abstractmethod
    def _all_fits(self) -> list[Any]: ...

    @property
    def _source(self) -> Any:
        """The data."""
        return self._all_fits[0]._data

    def __repr__(self) -> str:
        return text.page(self._blocks())

    def _repr_html_(self) -> str:
        from jaxcap.output.report import fragment

        return fragment([*self._blocks(), *self._details()])

    def to_frame(self, library: str = "pandas") -> Any:
        """A data frame with a row for each estimate, as in the CSV. `library` is `"pandas"` or `"polars"`."""
        from jaxcap.output.tables import frame

        return frame(self, library)

    def save(self, path: str | Path) -> None:
        """Write a .csv, .json or .xlsx file, or a report as .html. It never replaces the file read."""
        from jaxcap.output.tables import save

        save(self, Path(path))

    def plot(self, path: str | Path | None = None, kind: str | None = None) -> "Figure":
        """Draw a matplotlib figure, and save it if given a path that ends in .png, .svg or .pdf.

        Args:
            path: Where to save it.
            kind: One of `"catch"`, `"frequencies"`, `"occasions"`, `"estimates"`, `"bootstrap"`, `"sites"`
                and `"curve"`. By default, a panel for each that suits the result.
        """
        from jaxcap.output.plots import draw

        return draw(self, kind, None if path is None else Path(path))


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OneMethod(Result):
    """What `Fit` and `OpenFit` share."""

    method: str
    model: str | None
    label: str
    options: dict[str, Any]
    level: float
    interval: str
    seed: int
    seen: float
    params: dict[str, Any]
    notes: list[str]
    replicates: int
    samples: np.ndarray
    _job: Any
    _data: Any

    @property
    def _estimator(self) -> Any:
        return self._job.method.estimator

    @property
    def _catchability(self) -> str | None:
        return self._job.method.catchability

    @property
    def _all_fits(self) -> list[Any]:
        return [self]

    @property
    def _chosen(self) -> Any:
        return self

    @property
    def _head(self) -> dict[str, Any]:
        named = {"group": None, "method": self.method, "model": self.model, "label": self.label}
        return named | {"link": self.options.get("link")}


def plain(value: Any) -> Any:
    """As strict JSON can hold it."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    return str(value) if isinstance(value, Status) else value
