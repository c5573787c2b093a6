"""The methods in continuous time: their rows, and what to know of each."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from jaxcap import continuous
from jaxcap.core.status import Status
from jaxcap.data import CaptureSequence, Histories
from jaxcap.data.convert import as_frequencies
from jaxcap.methods import families, notes, plausible
from jaxcap.methods.base import Compared, FrequencyFacts, Method
from jaxcap.methods.sources import BECKER_1984, BECKER_HEYDE_1990, CHAO_1987, CHAO_LEE_1993
from jaxcap.removal.diagnostics import CLEAR_Z, HIGH_CV
from jaxcap.results.fit import Fit

_SPARSE = 0.1  # a chance of capture on each occasion, over which occasions are unlike continuous time


class ContinuousFacts(FrequencyFacts):
    @property
    def lack(self) -> str | None:
        if not self.f.sum() > 0:
            return notes.NOTHING_CAUGHT
        return None if self.recaptures else notes.no_recapture(self.f.sum())

    @functools.cached_property
    def heterogeneity(self) -> tuple[float, bool]:
        """The CV of catchability, and whether it is both high and more than chance gives."""
        estimate = continuous.coverage_h(self.data)
        cv, se = float(estimate.params["cv"]), math.sqrt(max(np.asarray(estimate.cov)[-1, -1], 0))
        return cv, cv >= HIGH_CV and cv > 2 * CLEAR_Z * se  # the s.e. of gamma^2 is 2 gamma times gamma's


def _animals_differ(fit: Fit, facts: ContinuousFacts) -> str | None:
    cv, differ = facts.heterogeneity
    if differ and fit.about.catchability == "equal":
        return f"Animals seem to differ in catchability (CV {cv:.2f}), so this estimate tends to be low."
    return notes.high_cv(cv) if differ and "cv" in fit.params else None


def _on_few_occasions(fit: Fit, facts: ContinuousFacts) -> str | None:
    data, captures = facts.data, facts.f.sum() + facts.recaptures
    is_capped = isinstance(data, Histories) and captures > _SPARSE * fit.N * data.occasions
    words = "An animal counts only once on an occasion, so this is too high. Use a closed method."
    return words if is_capped else None


_COMPARED = Compared(usual=("mle", "coverage", "becker", "coverage_h"))
FAMILY = dataclasses.replace(families.CONTINUOUS, compared=_COMPARED, diagnose=ContinuousFacts)


def _row(estimator: Any, catchability: Any, title: str, source: str, **rest: Any) -> Method:
    usual: Any = {
        "assumes": notes.ASSUMES[catchability],
        "in_short": notes.IN_SHORT[catchability],
        "overriding_notes": (notes.lack,),
        "cautions": (_on_few_occasions, _animals_differ, notes.few_recaptures),
    }
    return Method(FAMILY, estimator.__name__, estimator, catchability, title, (source,), **usual | rest)


_BY_COVERAGE: Any = {"reads": as_frequencies, "why": {Status.BOUNDARY: notes.full_coverage}}
_JUST_UNDER = "The root is just under the number seen: the data suggest that none was missed."
_ERRATIC = "This estimator is erratic, and is here for comparison. Prefer coverage_h."

ROWS = [
    plausible.row(FAMILY),
    _row(continuous.mle, "equal", "Maximum likelihood", BECKER_HEYDE_1990,
         why={Status.BELOW_SEEN: _JUST_UNDER}),
    _row(continuous.coverage, "equal", "Sample coverage", CHAO_LEE_1993, **_BY_COVERAGE),
    _row(continuous.becker, "equal", "Becker's martingale", BECKER_1984, needs=(CaptureSequence,)),
    _row(continuous.coverage_h, "unequal", "Sample coverage with the CV", CHAO_LEE_1993, **_BY_COVERAGE),
    _row(continuous.becker_h, "unequal", "Becker's martingale", BECKER_1984, needs=(CaptureSequence,),
         preface=(_ERRATIC,)),
    _row(continuous.chao, "unequal", "Chao's lower bound", CHAO_1987, reads=as_frequencies, **notes.CHAO),
]  # fmt: skip
