"""One model of many sites, which each of their fits refers to."""

import dataclasses
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.output import grids
from jaxcap.output.document import Record

if TYPE_CHECKING:
    from jaxcap.core.estimate import Sitewise


@dataclasses.dataclass(kw_only=True, eq=False)
class SharedModel:
    """It has what `ranking` asks of a fit. Its arrays have an entry for each site."""

    label: str
    method: str
    formulas: dict[str, str]
    options: dict[str, Any]
    likelihood_of: str | None
    overall: dict[str, Any]
    total_ci: tuple[float, float]
    N: np.ndarray
    sitewise: "Sitewise"
    samples: np.ndarray  # with a row for each replicate
    figures: np.ndarray | None = None  # each site's N, number seen, s.e. and upper limit
    tests: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)
    cautions: list[str] = dataclasses.field(default_factory=list)  # which each site's notes repeat
    remarks: list[str] = dataclasses.field(default_factory=list)
    assessment = None

    @property
    def aic(self) -> float:
        return self.overall["aic"]

    @property
    def notes(self) -> list[str]:
        return [*self.cautions, *self.remarks]

    def record(self) -> Record:
        named = {"label": self.label, "group": None, "method": self.method}
        more = {"total_ci": self.total_ci, "tests": self.tests, "notes": self.notes}
        return named | self.options | self.overall | more

    def blocks(self) -> list[text.Block]:
        overall = self.overall
        if math.isnan(overall["loglik"]):
            return []
        parts = [f"{name} {x}" for name, x in self.formulas.items()]
        parts += [
            f"{name} {overall[name]:.3g}" for name in ("sigma", "dispersion") if overall.get(name, -1) >= 0
        ]
        fit = f"-2 log L {-2 * overall['loglik']:z,.2f}, {text.plural(overall['parameters'], 'parameter')}"
        words = f"The model of {self.label} has {'; '.join(parts)}. It has {fit} and AIC {self.aic:z,.2f}."
        return [words, grids.coefficients(overall)]


def shared_by(fits: Iterable[Any]) -> SharedModel | None:
    """The model behind one method's fits, if it pools them. A site whose data were wrong does not say."""
    return next((fit.shared for fit in fits if fit.status != Status.INVALID_DATA), None)
