"""A spatial model's formulas: what they may name, and their columns."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcap.core import limits, text
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Likelihood
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import SpatialCaptures
from jaxcap.data.base import Labels, namespace
from jaxcap.data.formulas import OF_DETECTION, Column, Formula, name_of, parse
from jaxcap.data.mask import Mask
from jaxcap.spatial.detection import Detection

MIXTURE = "mixture"
_FROM_SECR = {"b": "behaviour", "bk": "trap_behaviour", "t": "time", "T": "trend", "h2": MIXTURE}
_FROM_SECR |= {"session": "survey", "behavior": "behaviour", "trap_behavior": "trap_behaviour"}

Columns = dict[str, dict[str, Column]]  # by role, and then by name


@dataclasses.dataclass(frozen=True)
class Model(Likelihood):
    detection: str
    g0: Formula
    sigma: Formula
    density: Formula | None

    @classmethod
    def of(cls, detection: str, g0: Any, sigma: Any, density: Any) -> "Model":
        Detection.named(detection)
        return cls(
            detection,
            parse(g0, "g0"),
            parse(sigma, "sigma"),
            None if density is None else parse(density, "density"),
        )

    @property
    def parts(self) -> list[Formula]:
        return [x for x in (self.g0, self.sigma, self.density) if x]

    @property
    def formulas(self) -> dict[str, str]:
        return {formula.role: formula.text for formula in self.parts}

    @property
    def names(self) -> tuple[str, ...]:
        """All that detection depends on."""
        return tuple(dict.fromkeys([*self.g0.names, *self.sigma.names]))

    def of_animals(self, data: SpatialCaptures) -> list[str]:
        return [name for name in self.names if name in data.covariates]

    def check(self, data: SpatialCaptures, masks: Sequence[Mask]) -> None:
        """That each name means one thing, which has a value wherever it is needed."""
        of_cells = list(masks[0].covariates) if masks else []
        for formula in self.parts:
            own = ["survey", *of_cells] if formula.role == "density" else [*OF_DETECTION, *data.covariates]
            known = [*own, *data.survey_covariates]
            for name in formula.names:
                if (
                    name in data.covariates
                    and self.density
                    and not (formula is self.density and name in known)
                ):
                    raise formula.error(
                        f"names the animals' covariate {name!r}, which those not seen lack. Leave out the "
                        "density formula: the conditional fit allows for that."
                    )
                if known.count(name) > 1:
                    raise formula.error(f"names {name!r}, which has two meanings here. Rename the covariate.")
                if name not in known:
                    hint = (
                        f"Write {_FROM_SECR[name]}."
                        if _FROM_SECR.get(name) in known
                        else f"It may name {text.listed(known, 20)}."
                    )
                    raise formula.error(f"names {name!r}, which is not known. {hint}")
        for mask in masks:
            self._check_mask(mask, masks[0], data)
        for name in [x for formula in self.parts for x in formula.names if x in data.survey_covariates]:
            _check_filled(name, data.survey_covariates[name], name in data.labels, True, "surveys")
        for name in self.of_animals(data):
            _check_filled(name, data.covariates[name], name in data.labels, data.counts > 0, "animals")

    def _check_mask(self, mask: Mask, first: Mask, data: SpatialCaptures) -> None:
        for name in self.of_cells(data):
            if name not in mask.covariates or mask.labels.get(name) != first.labels.get(name):
                raise DataError(
                    f"Every mask and region needs the covariate {name!r}, as numbers or else as categories."
                )
            _check_filled(name, mask.covariates[name], name in mask.labels, True, "mask's cells")

    def of_cells(self, data: SpatialCaptures) -> list[str]:
        names = self.density.names if self.density else ()
        return [name for name in names if name != "survey" and name not in data.survey_covariates]

    def labels(self, data: SpatialCaptures, mask: Mask, role: str) -> dict[str, Labels]:
        if role == "density":
            return (
                {x: y for x, y in data.labels.items() if x in data.survey_covariates}
                | mask.labels
                | {"survey": data.surveys}
            )
        times = tuple(str(t + 1) for t in range(max(data.occasions)))
        return data.labels | {"survey": data.surveys, "time": times, MIXTURE: ("1", "2")}

    def relative_density(self, coefficients: Any, data: SpatialCaptures, mask: Mask, survey: int) -> Any:
        """In each cell of a mask, over its mean."""
        if not self.of_cells(data):
            return 1
        values = {name: x[survey] for name, x in data.survey_covariates.items()} | mask.covariates
        columns = self.columns(data, mask)["density"]
        rows = matrix(columns, values | {"survey": survey}, (len(mask.points),))
        logs = rows @ np.nan_to_num([coefficients["density"][name] for name in columns])
        density = np.exp(logs - logs.max())
        return density / density.mean()

    def columns(self, data: SpatialCaptures, mask: Mask) -> Columns:
        """In the order of the parameters."""
        found: Columns = {}
        for formula in self.parts:
            labels = self.labels(data, mask, formula.role)
            found[formula.role] = {name_of(x, labels): x for x in formula.columns(labels)}
        found |= {MIXTURE: {"intercept": ()}} if MIXTURE in self.names else {}
        limits.check(sum(map(len, found.values())), limits.COEFFICIENTS, "The formulas", "coefficients")
        return found


def is_missing(values: Any, is_coded: bool) -> Any:
    return values < 0 if is_coded else ~namespace(values).isfinite(values)


def _check_filled(name: str, values: Any, is_coded: bool, needed: Any, whose: str) -> None:
    if not is_traced(missing := is_missing(values, is_coded) & needed) and missing.any():
        raise DataError(f"The covariate {name!r} is missing or unknown for {missing.sum():,} of the {whose}.")


def matrix(columns: Mapping[str, Column], values: Mapping[str, Any], shape: tuple[int, ...]) -> Any:
    """The columns on a last axis. Each value has as many axes as the shape."""
    each = [
        math.prod(
            (values[name] if level is None else values[name] == level for name, level in column),
            start=np.ones(shape),
        )
        for column in columns.values()
    ]
    return namespace(each).stack(each, axis=-1)


def exchange(columns: Columns) -> np.ndarray:
    """The matrix that turns the coefficients into those with the two hidden classes in the other order.

    It depends on the formulas alone, so any values that are varied enough will show it.
    """
    sizes = [len(own) for own in columns.values()]
    result, rng = np.eye(sum(sizes)), np.random.RandomState(0)
    for (role, own), end in zip(columns.items(), np.cumsum(sizes), strict=True):
        part, factors = (
            slice(end - len(own), end),
            sorted({x for column in own.values() for x in column}, key=str),
        )
        if role == MIXTURE:
            result[part, part] = -1
        elif any(name == MIXTURE for name, _ in factors):
            rows, levels = (
                100 * len(own),
                dict(sorted(x for x in factors if x[1] is not None)),
            )
            values: dict[str, Any] = {name: rng.normal(size=rows) for name, _ in factors}
            values |= {name: rng.randint(0, (last or 0) + 1, rows) for name, last in levels.items()}
            both = [
                matrix(own, values | {MIXTURE: x}, (rows,)) for x in (values[MIXTURE], 1 - values[MIXTURE])
            ]
            result[part, part] = np.linalg.lstsq(both[0], both[1])[0].round()
    return result
