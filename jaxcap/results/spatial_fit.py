"""The result of `fit` for spatial capture-recapture."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.data.origin import origin_of
from jaxcap.output import grids
from jaxcap.output.document import Point, Record
from jaxcap.results import spatial_plots
from jaxcap.results.averages import Value, over_the_catch, wald
from jaxcap.results.base import plain
from jaxcap.results.open_fit import OpenFit

if TYPE_CHECKING:
    from jaxcap.core.estimate import Estimate

_MOST_IN_A_LEAD = 8  # surveys
_OF_DETECTION = {"g0": "g0", "sigma": "sigma in m", "effective_area": "Effective area in ha"}


def _limits(estimate: "Estimate", params: dict[str, Any], name: str, level: float) -> np.ndarray:
    """Where nothing was caught, the upper one is the density at which that has the chance of one tail."""
    limits = wald(Value(params[name], params[f"{name}_se"]), level, str(estimate.resampling.link_of(name)))
    area = params["effective_area"] if name == "density" else np.nan * params[name]
    none = np.column_stack([0 * params[name], -math.log((1 - level) / 2) / np.where(area > 0, area, np.nan)])
    return np.where((params[name] == 0)[:, None], none, limits)


def _as_floats(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {name: _as_floats(x) for name, x in tree.items()}
    return tree if np.ndim(tree) else float(tree)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpatialFit(OpenFit):
    """An `OpenFit` of `secr`, with an entry for each survey. `N` is the number centred in the mask.

    Attributes:
        surveys: Their names.
        density: The animals in `per_area` hectares. In `params` it is always for one.
        density_se: Its standard error.
        density_ci: Its limits, on the log scale, with a row for each survey.
        per_area: In hectares.
        params_ci: The limits of each of `params` but N.
        masks: The `spatial.Mask` of all the surveys, or of each.
    """

    per_area: float
    params_ci: dict[str, np.ndarray]
    masks: list[Any]
    changes: list[str]  # as `spatial.masks.Settled` has them, and its doubts
    doubts: dict[str, float]
    shape: tuple[int, bool]  # of the curve: the power of distance in it, and whether g0 is a chance
    cov: np.ndarray  # as `Estimate.cov`
    model_of: Any  # the `Estimate.likelihood`

    @classmethod
    def of(cls, estimate: "Estimate", **fields: Any) -> Self:
        """From one in NumPy."""
        params, level, overall = dict(estimate.params), fields["level"], _as_floats(estimate.overall)
        N, se, seen = map(np.asarray, (estimate.N, estimate.se, estimate.seen))
        limits = {name: _limits(estimate, params, name, level) for name in params if f"{name}_se" in params}
        if np.isnan(N).all():  # so that it is not ranked
            overall["aicc"] = overall["aic"] = math.nan
        fields |= {"N": N, "se": se, "se_asymptotic": se, "ci": over_the_catch(Value(N, se), level, seen)}
        fields |= {"params": params, "params_ci": limits, "overall": overall, "cov": estimate.cov}
        fields["params_se"] = {"N": se} | {name: params[f"{name}_se"] for name in limits}
        fields |= {
            "status": list(map(Status, estimate.status.tolist())),
            "time": estimate.site,
            "extent": "site",
        }
        fields |= {
            "replicates": 0,
            "failed_replicates": np.zeros(len(N), int),
            "samples": np.empty((0, len(N))),
        }
        model = estimate.likelihood
        return cls(**fields, seen=float(seen.sum()), formulas=model.formulas, model_of=model)

    @property
    def surveys(self) -> tuple[str, ...]:
        return self.data.surveys

    @property
    def density(self) -> np.ndarray:
        return self.per_area * self.params["density"]

    @property
    def density_se(self) -> np.ndarray:
        return self.per_area * self.params_se["density"]

    @property
    def density_ci(self) -> np.ndarray:
        return self.per_area * self.params_ci["density"]

    @property
    def figures(self) -> dict[str, Any]:
        return self.overall or {}

    @property
    def subject(self) -> str:
        return "Density"

    @property
    def unit(self) -> str:
        return {1.0: "per hectare", 100.0: "per square km"}.get(
            self.per_area, f"per {self.per_area:,.10g} ha"
        )

    @property
    def has_size(self) -> bool:
        """In a mask that only surrounds the traps, N is of no place that anyone chose."""
        return all(mask.buffer is None for mask in self.masks)

    @property
    def groups(self) -> list[str]:  # as they end a name in `params`
        return [name.removeprefix("g0") for name in self.params_ci if name.startswith("g0[")]

    def mask_of(self, survey: int) -> Any:
        return self.masks[survey % len(self.masks)]

    def __repr__(self) -> str:
        return text.page([*self.lead(), *self.blocks()])

    def flags(self) -> list[list[str]]:
        return [[] for _ in self.time]

    def _names(self) -> list[dict[str, str]]:
        """Each survey's, by column. None if there is just one."""
        is_one = len(self.surveys) == 1
        return list(origin_of(self.data).groups) or [{} if is_one else {"survey": x} for x in self.surveys]

    def particulars(self) -> list[Record]:
        def entry(s: int) -> Record:
            found: Record = {"group": self._names()[s] or None, "seen": self.data.seen[s]}
            mask = self.mask_of(s)
            found |= {name: getattr(self, name)[s] for name in ("density", "density_se", "density_ci")}
            if "region_N" in self.params:
                found |= {
                    "region_N": self.params["region_N"][s],
                    "region_N_se": self.params_se["region_N"][s],
                }
                found["region_N_ci"] = self.params_ci["region_N"][s]
            for key in ("params", "params_se", "params_ci"):
                found[key] = {name: x[s] for name, x in getattr(self, key).items() if name in self.params_se}
            extent = {
                "points": len(mask.points),
                "area": mask.area,
                "buffer": mask.buffer,
                "spacing": mask.spacing,
            }
            found |= {"per_area": self.per_area, "mask": extent | {"changes": self.changes}, "notes": []}
            return found | {"aic": self.aic, "aicc": self.figures["aicc"]}

        return list(map(entry, range(len(self.time))))

    def records(self) -> list[Record]:
        """Its table leads with density, and has N only where that means something."""
        none: Record = {"N": math.nan, "se": math.nan, "se_asymptotic": math.nan, "ci": (math.nan, math.nan)}
        found: list[Record] = [
            x | {"recommended": self.is_answer, "notes": self.notes} for x in super().records()
        ]
        for record in found:
            del record["time"]
            record |= {} if self.has_size else none
            for key in ("params", "params_ci"):
                record[key] = {x: y for x, y in record[key].items() if x not in ("N", "density", "region_N")}
        return found

    def models(self) -> list[Record]:
        own = {
            "label": self.label,
            "group": None,
            "method": self.method,
            "detection": self.options["detection"],
        }
        return [own | {"density": None} | self.formulas | self.figures]

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON can hold it: `results` with an entry for each survey, `models` and `notes`."""
        return super().to_dict() | plain({"models": self.models()})

    page = to_dict

    def overview(self) -> list[Record]:
        def row(s: int) -> Record:
            (value, limits), level = (
                text.rounded(self.density[s], self.density_ci[s]),
                text.percent(self.level),
            )
            cells: Record = {
                f"Density {self.unit}": value,
                f"Lower {level}": limits[0],
                f"Upper {level}": limits[1],
            }
            cells |= {"Seen": self.data.seen[s], "Method": self.label, "Notes": " ".join(self.notes)}
            return {"group": self._names()[s]} | {name: plain(x) for name, x in cells.items()}

        return list(map(row, range(len(self.time))))

    def in_ranking(self) -> Record:
        value, span = text.amount(self.density[0], self.density_ci[0])
        mean = text.amount(self.density.mean(), (math.nan, math.nan))[0]
        return {"words": {"Density": f"{value} ({span})"} if len(self.time) == 1 else {"Mean density": mean}}

    def _with_interval(self, value: float, limits: Any, what: str, is_whole: bool = False) -> str:
        number, span = text.amount(*text.rounded(value, limits, is_whole))
        return f"{number} {what} ({text.percent(self.level)} interval {span})"

    def _sentences(self, s: Any) -> list[str]:
        """The density, and any sizes."""
        found = [self._with_interval(self.density[s], self.density_ci[s], f"animals {self.unit}")]
        sizes = {"N": f"in the mask's {text.number(self.mask_of(s).area)} ha"} if self.has_size else {}
        sizes |= {"region_N": "in the region"} if "region_N" in self.params else {}
        for name, where in sizes.items():
            found.append(self._with_interval(self.params[name][s], self._limits_of(name)[s], where, True))
        return found

    def _limits_of(self, name: str) -> np.ndarray:
        return self.params_ci.get(name, self.ci)

    def lead(self, whole: bool = False) -> list[text.Block]:
        if not self.ok.any():
            return [text.Notes([("", "These data cannot say how many animals there were in a hectare.")])]
        if len(self.time) == 1:
            first, *sizes = self._sentences(0)
            lines = [("", f"There were about {first}."), *(("-", f"That is about {x}.") for x in sizes)]
        else:
            shown, title = np.flatnonzero(self.ok), "By survey, there were about:"
            if len(shown) > _MOST_IN_A_LEAD:
                shown = shown[np.argsort(self.density[shown])[[0, -1]]]
                title = "In the lowest survey and the highest, there were about:"
            lines = [("", title)]
            lines += [("", f"{self.surveys[s]}: {self._sentences(s)[0]}") for s in shown]
            if not any("survey" in self.formulas[role] for role in ("g0", "sigma")):
                lines.append(("-", "The surveys share one model of how an animal is caught."))
        return [text.Notes([*lines, ("-", f"This assumes that {self.about.assumes}.")])]

    def _rows(self, name: str, key: str, title: str) -> list[list[str]]:
        """One for each survey, or for all if they share the value."""
        scale, label = self.per_area if name == "density" else 1, f"{title}, {key[1:-1]}" if key else title
        values, errors, limits = (
            scale * x
            for x in (self.params[name + key], self.params_se[name + key], self._limits_of(name + key))
        )
        is_shared, rows = name in _OF_DETECTION and np.allclose(values, values[0]), []
        for s, survey in enumerate(["all"] if is_shared else self.surveys):
            value, span = text.amount(*text.rounded(values[s], limits[s], name.endswith("N")))
            se = text.amount(errors[s], (0, errors[s]))[0]
            rows.append([label, *[survey] * (len(self.time) > 1), value, se, span])
        return rows

    def _table(self) -> text.Grid:
        titles, rows = {"density": f"Density {self.unit}"} | _OF_DETECTION, []
        titles |= ({"N": "N in the mask"} if self.has_size else {}) | {"region_N": "N in the region"}
        for name in [x for x in titles if x in self.params]:
            keys = self.groups if name in ("density", "g0", "sigma") else []
            is_same = all(np.allclose(self.params[name + x], self.params[name], equal_nan=True) for x in keys)
            rows += [
                row for key in ["", *keys * (not is_same)] for row in self._rows(name, key, titles[name])
            ]
        header = [
            "",
            *["Survey"] * (len(self.time) > 1),
            "Estimate",
            "s.e.",
            f"{text.percent(self.level)} interval",
        ]
        return text.Grid(header, rows, range(len(header))[-3:], self.label * (self.label != self.method))

    def _about_the_mask(self) -> str:
        mask, cells = self.masks[0], sum(len(x.points) for x in self.masks)
        words = f"The mask{'s have' if self.masks[1:] else ' has'} {cells:,} cells of {mask.spacing:,.4g} m"
        words += f", out to {mask.buffer:,.5g} m from the traps." if mask.buffer else "."
        is_checked = self.options["mask"] is None and not self.doubts
        return f"{words} A wider or finer one gives the same density." if is_checked else words

    def tables(self) -> list[text.Block]:
        if not self.ok.any():
            return []
        figures, model = self.figures, "; ".join(f"{name} {x}" for name, x in self.formulas.items())
        words = (
            f"The curve is {self.options['detection']}, with {model}. It has -2 log L "
            f"{-2 * figures['loglik']:,.2f}, {text.plural(figures['parameters'], 'parameter')}, AICc "
            f"{text.decimals(figures['aicc'], 2)}."
        )
        has_terms = any(len(own) > 1 for own in figures["coefficients"].values())
        return [
            self._table(),
            f"{words} {self._about_the_mask()}",
            *[grids.coefficients(figures)] * has_terms,
        ]

    def how_made(self) -> str:
        return (
            "The standard errors are by formula, from the likelihood, and allow for chance in how many "
            "animals live near the traps. Density's interval comes from that of its logarithm. "
            f"{self._about_the_mask()}"
        )

    def options_in_words(self) -> list[str]:
        return [
            f"{self.data.detector} detectors",
            self.options["detection"],
            *(f"{x} {y}" for x, y in self.formulas.items()),
        ]

    def panels(self, among: Sequence[OpenFit] = (), chosen: str | None = None) -> dict[str, tuple[Any, ...]]:
        found: dict[str, tuple[Any, ...]] = {"map": (spatial_plots.map_of(self),)}
        if self.ok.any():
            found["detection"] = spatial_plots.curves_of(self), self.level
        if self.ok.any() and len(self.time) > 1:
            each = zip(self.surveys, self.density, self.density_ci.tolist(), self.status, strict=True)
            points = [
                Point(name, x, ci, math.nan, self.level, str(why).replace("_", " "))
                for name, x, ci, why in each
            ]
            found["density"] = points, f"Animals {self.unit}"
        return found
