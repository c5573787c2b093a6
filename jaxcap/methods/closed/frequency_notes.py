"""What a biologist should know about the closed estimators that go by the capture frequencies."""

import math
from typing import Any

import numpy as np

from jaxcap import closed
from jaxcap.closed._tally import on_occasions
from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.methods.notes import (
    NONE_CAUGHT_ONCE,
    NOTHING_CAUGHT,
    UNDERCOVERS,
    about_chao,
    about_recaptures,
    about_status,
    high_cv,
    no_recapture,
)
from jaxcap.removal.diagnostics import HIGH_CV
from jaxcap.results.fit import Fit

ESTIMATORS = (closed.chao, closed.jackknife, closed.ice, closed.loglinear, closed.mixture)
_POOR_FIT = 0.05
_SHAPE = (
    "The data say little of the shape that this model gives to the animals' differences, and N depends on it."
)


def _why_no_estimate(fit: Fit, f: np.ndarray) -> list[str]:
    least = f"There were at least {text.count(fit.seen)}."
    if fit._estimator is closed.jackknife:
        return [f"A jackknife's order must be under the number of occasions, {len(f)}."]
    if fit._estimator is closed.mixture and fit.status == Status.UNBOUNDED:
        return [f"The best fit has a class that is almost never caught, whose size has no limit. {least}"]
    if fit._estimator is closed.mixture and fit.status == Status.NOT_IDENTIFIABLE:
        return ["Telling two classes apart takes four occasions, with none that caught every animal."]
    if fit.status == Status.UNBOUNDED and f[1] == 0:
        return [
            f"No animal was caught exactly twice (f_2 = 0), so this model has no finite estimate. {least}"
        ]
    if fit.status == Status.NOT_IDENTIFIABLE and not f[2:].any():
        return [
            "No animal was caught three times or more, which this model needs to measure their differences."
        ]
    return about_status(fit)


def _about_method(fit: Fit, f: np.ndarray) -> list[str]:
    if fit._estimator is closed.jackknife:
        return [f"The jackknife is too high if animals are alike, and too low if few return; {UNDERCOVERS}"]
    if fit._estimator is closed.ice:
        return [high_cv(fit.params["cv"])] * (fit.params["cv"] >= HIGH_CV)
    if fit._estimator is closed.mixture and np.allclose(fit.params["p_low"], fit.params["p_high"]):
        return ["Two classes fit no better than one, so this is the estimate for equally catchable animals."]
    if "h" not in str(fit.model):
        return []
    if fit.options.get("heterogeneity") == "chao":
        return [f"This is a lower bound. If animals differ much N is larger, and {UNDERCOVERS}"]
    if fit.params.get("tau", 0) < 0:
        return [
            "The animals' captures vary less than chance alone would give, so this estimate tends to be low."
        ]
    return [_SHAPE]


def notes(fit: Fit, data: Any) -> list[str]:
    f = np.asarray(on_occasions(data, fit.options.get("occasions"), "This method").f)
    recaptures = float(np.arange(len(f)) @ f)
    if not f.sum() > 0:
        return [NOTHING_CAUGHT]
    if len(f) < 2:
        return ["One occasion gives no recaptures. At least two are needed."]
    if fit._estimator is closed.chao:
        return about_chao(fit, float(f[0]), float(f[1]), recaptures)
    if math.isnan(fit.N):
        return _why_no_estimate(fit, f) if recaptures else [no_recapture(fit.seen)]
    result = about_status(fit) + _about_method(fit, f)
    if f[0] == 0:
        lone = "No animal was caught just once (f_1 = 0), which suggests that few or none were missed."
        result = [NONE_CAUGHT_ONCE] if fit._estimator is closed.ice else [*about_status(fit), lone]
    if fit.assessment is not None and fit.assessment.P < _POOR_FIT:
        result.append(f"The model fits the capture frequencies poorly (P < {_POOR_FIT}).")
    return result + about_recaptures(recaptures)
