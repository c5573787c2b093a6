"""The removal methods: their rows, and what a biologist should know of each."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np

from jaxcap import removal
from jaxcap.core.status import Status
from jaxcap.data import Removals
from jaxcap.data.convert import as_removals
from jaxcap.data.sites import batches, stacked, with_usual_length
from jaxcap.data.weighed import unit_of_mass
from jaxcap.methods import families, notes, plausible, pooled, scatter
from jaxcap.methods.base import Compared, Facts, Method, Note
from jaxcap.methods.notes import LEVEL, UNDERCOVERS
from jaxcap.methods.sources import (
    CARLE_STRUB_1978,
    CHAO_CHANG_1999,
    DELURY_1947,
    GOULD_POLLOCK_1997,
    LEE_CHAO_1994,
    LESLIE_DAVIS_1939,
    MORAN_1951,
    OTIS_1978,
    POLLOCK_OTTO_1983,
    RICKER_1958,
    SCHNUTE_1983,
    ZIPPIN_1956,
)
from jaxcap.removal.diagnostics import HIGH_CV, heterogeneity
from jaxcap.results.fit import Fit

_ENOUGH_FALL = 0.5  # Chao and Chang (1999, section 4) needed over half removed
_SMALL_SHARE = 0.1  # of N in one pass, from which DeLury's bias passes 5%
_FEW_FOR_SCHNUTE = 70  # seen: with 35, its simulated intervals covered 90%
_TOO_LITTLE = 1e-9  # a fall that is only rounding


class RemovalFacts(Facts):
    @functools.cached_property
    def removals(self) -> Removals:
        return as_removals(self.data, "This method")

    @property
    def efforts(self) -> np.ndarray:
        return np.asarray(self.removals.effort[self.removals.effort > 0])

    @classmethod
    def of_sites(cls, datasets: Sequence[Any]) -> list[Self]:
        sites = super().of_sites(datasets)
        for members in batches(datasets):
            found = jax.device_get(heterogeneity(stacked([sites[i].removals for i in members])))
            for i, cv, clear in zip(members, *found, strict=True):
                sites[i].heterogeneity = cv, clear
        return sites

    @functools.cached_property
    def heterogeneity(self) -> tuple[float, bool]:
        """The CV of catchability, and whether it is both high and more than chance gives."""
        return jax.device_get(heterogeneity(with_usual_length(self.removals)))

    @functools.cached_property
    def fall(self) -> float:
        """The share by which catch per unit effort falls over the study, on a straight line."""
        u, e = self.removals.catch[self.removals.effort > 0], self.efforts
        removed, weight = (u.cumsum() - u) / u.sum(), e / e.sum()
        if not removed.any():
            return 0.0
        mean = weight @ removed
        slope = u @ (removed - mean) / (weight @ (removed - mean) ** 2)
        first = u.sum() - slope * mean
        return float(-slope / first) if first > 0 else 0.0

    @property
    def lack(self) -> str | None:
        if not self.removals.seen > 0:
            return notes.NOTHING_CAUGHT
        return notes.ONE_PASS if len(self.efforts) < 2 else None


def _no_fall(fit: Fit, facts: RemovalFacts) -> str:
    how = " steadily enough for this method" if facts.fall > _TOO_LITTLE else ""
    return f"The catch did not fall{how}, so there is no finite estimate. {notes.at_least(fit.seen)}"


def _logistic_slope(fit: Fit, facts: RemovalFacts) -> str | None:
    words = "it needs a catch in three passes or more, and efforts that differ. Use another link."
    return f"The logistic slope is not identifiable: {words}" if fit.options["link"] == "logistic" else None


def _weak_fall(fit: Fit, facts: RemovalFacts, so: str = "this number says little") -> str | None:
    if facts.fall <= _TOO_LITTLE:
        return f"The catch did not fall, so {so}. Do not rely on it."
    how = "hardly falls" if facts.fall < 0.25 else "falls slowly"
    words = (
        f"The catch {how} (by about {100 * facts.fall:.2g}%). "
        "Estimates are unstable until half the animals are removed; more passes would help."
    )
    return words if facts.fall < _ENOUGH_FALL else None


def _not_counts(fit: Fit, facts: RemovalFacts) -> str | None:
    words = "The catch is a weight, and this interval holds only for counts. The default one holds for both."
    return words if unit_of_mass(facts.removals) is not None and not scatter.is_adjusted(fit) else None


def _animals_differ(fit: Fit, facts: RemovalFacts) -> str | None:
    cv, clear = facts.heterogeneity
    clear = clear and unit_of_mass(facts.removals) is None  # the test is of counts
    if clear and fit.about.catchability == "equal":
        return f"Animals seem to differ in catchability (CV {cv:.2f}), so this estimate is too low."
    if clear and fit.about.catchability == "unequal":
        return notes.high_cv(cv)
    words = (
        f"The CV of catchability is high ({cv:.2f}), but may be chance. This estimate leans on it. "
        f"If animals differ much it is too low, and {UNDERCOVERS}"
    )
    return words if cv >= HIGH_CV and "cv" in fit.params else None


def _poor_fit(fit: Fit, facts: RemovalFacts) -> str | None:
    """The default interval allows for it."""
    is_poor = fit.assessment is not None and fit.assessment.P < LEVEL and not scatter.is_adjusted(fit)
    return "The model fits the catches poorly, so this interval may be too narrow." if is_poor else None


def _scatter_beyond_bootstrap(fit: Fit, facts: RemovalFacts) -> str | None:
    words = "The catches scatter about the line far more than this interval allows for. The default one does."
    return words if fit.se_asymptotic > 2 * fit.se > 0 and not scatter.is_adjusted(fit) else None


def _low_when_a_pass_is_deep(fit: Fit, facts: RemovalFacts) -> str | None:
    words = f"DeLury's line is too low when one pass takes over a tenth, as here; {UNDERCOVERS}"
    return words if facts.removals.catch.max() > _SMALL_SHARE * fit.N else None


def _biased_when_effort_varies(fit: Fit, facts: RemovalFacts) -> str | None:
    biased = (
        facts.removals.catch.max() > _SMALL_SHARE * fit.N and facts.efforts.max() > 1.5 * facts.efforts.min()
    )
    return f"Ricker's line is biased when the effort varies this much; {UNDERCOVERS}" if biased else None


def _only_first_pass(fit: Fit, facts: RemovalFacts) -> str | None:
    alone = fit.status == Status.BOUNDARY and fit.params["rate"] == 0
    return "Only the first pass caught anything, so those left could just be uncatchable." if alone else None


def _low_when_few(fit: Fit, facts: RemovalFacts) -> str | None:
    return (
        f"With so few animals this method runs low, and {UNDERCOVERS}"
        if fit.seen < _FEW_FOR_SCHNUTE
        else None
    )


def _regression_line(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    return np.array([0, fit.N]), np.array([fit.params["rate"] * fit.N, 0])


def _said(*own: Note, needs: Note | None = None, fall: Note = _weak_fall) -> dict[str, Any]:
    """A row's notes, with its `own` cautions among the family's. `needs` explains `NOT_IDENTIFIABLE`."""
    why = {Status.UNBOUNDED: _no_fall, Status.NOT_IDENTIFIABLE: needs}
    cautions = fall, _not_counts, _animals_differ, *own, _poor_fit
    return {"overriding_notes": (notes.lack_if_failed,), "why": why, "cautions": cautions}


_COMPARED = Compared(usual=("mqle", "cmle", "leslie", "mqle_h", "coverage_h"))
FAMILY = dataclasses.replace(
    families.REMOVAL, compared=_COMPARED, diagnose=RemovalFacts, adjusted=scatter.allowed_for, custom=_said()
)


def _row(estimator: Any, catchability: Any, title: str, *sources: str, **rest: Any) -> Method:
    rest = dict[str, Any]({"reads": as_removals, "assumes": notes.ASSUMES[catchability]}) | _said() | rest
    rest.setdefault("in_short", notes.IN_SHORT[catchability])
    return Method(FAMILY, estimator.__name__, estimator, catchability, title, sources, **rest)


def _equal_effort(*own: Note, **rest: Any) -> dict[str, Any]:
    return _said(*own, needs="This method needs the same effort in every pass.", **rest)


def _regression(*own: Note, needs: Note | None = None) -> dict[str, Any]:
    return _said(*own, _scatter_beyond_bootstrap, needs=needs) | {"line": _regression_line}


_EVERY_CATCH = "A pass caught nothing, and this regression needs the logarithm of every catch."
_THREE_PASSES = "This method needs three passes or more."
_JACKKNIFE = f"The jackknife is too high if animals are alike, and too low if they differ much; {UNDERCOVERS}"
_BY_PRIOR = functools.partial(_weak_fall, so="the prior decides this number, not the data")
_LINKED = _said(needs=_logistic_slope)

ROWS = [
    plausible.row(FAMILY),
    _row(removal.mqle, "equal", "Optimal estimating functions", CHAO_CHANG_1999, **_LINKED),
    _row(removal.cmle, "equal", "Conditional maximum likelihood (Zippin)", ZIPPIN_1956, GOULD_POLLOCK_1997,
         **_LINKED),
    _row(removal.umle, "equal", "Unconditional maximum likelihood (Moran)", MORAN_1951, **_LINKED),
    _row(removal.coverage, "equal", "Sample coverage", LEE_CHAO_1994, CHAO_CHANG_1999),
    _row(removal.leslie, "equal", "Leslie's regression", LESLIE_DAVIS_1939, **_regression()),
    _row(removal.delury, "equal", "DeLury's regression", DELURY_1947,
         **_regression(_low_when_a_pass_is_deep, needs=_EVERY_CATCH)),
    _row(removal.ricker, "equal", "Ricker's regression", RICKER_1958,
         **_regression(_biased_when_effort_varies, needs=_EVERY_CATCH)),
    _row(removal.zippin, "equal", "Zippin's, in whole animals", CARLE_STRUB_1978, **_equal_effort()),
    _row(removal.carle_strub, "equal", "Carle and Strub's, in whole animals", CARLE_STRUB_1978,
         **_equal_effort(fall=_BY_PRIOR)),
    _row(removal.mqle_h, "unequal", "Estimating functions with the CV", CHAO_CHANG_1999),
    _row(removal.coverage_h, "unequal", "Sample coverage with the CV", LEE_CHAO_1994, CHAO_CHANG_1999),
    _row(removal.jackknife, "unequal", "Jackknife (Pollock and Otto)", POLLOCK_OTTO_1983,
         **_equal_effort(_JACKKNIFE)),
    _row(removal.generalized, "unequal", "Generalized removal (Otis et al.)", OTIS_1978, **_equal_effort()),
    _row(removal.schnute, "unequal", "Schnute's, with a first pass that differs", SCHNUTE_1983,
         assumes="all animals are equally easy to catch, though the first pass may differ from the rest",
         **_said(_only_first_pass, _low_when_few, needs=_THREE_PASSES)),
    pooled.row(FAMILY),
]  # fmt: skip
