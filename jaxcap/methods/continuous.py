"""What a biologist should know about an estimate in continuous time, and which the data support."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap import continuous
from jaxcap.core.status import Status
from jaxcap.data.convert import as_frequencies
from jaxcap.data.histories import Histories
from jaxcap.methods.notes import (
    FEW_RECAPTURES,
    NONE_CAUGHT_ONCE,
    NOTHING_CAUGHT,
    Advice,
    about_chao,
    about_recaptures,
    about_status,
    fit_of,
    high_cv,
    no_recapture,
    supported,
)
from jaxcap.removal.diagnostics import CLEAR_Z, HIGH_CV
from jaxcap.results.fit import Fit

_SPARSE = 0.1  # a chance of capture on each occasion, over which occasions are unlike continuous time


def _frequencies(data: Any) -> tuple[np.ndarray, float]:
    """f_1, f_2, ..., and the number of recaptures."""
    f = np.asarray(as_frequencies(data, "This method").f)
    return f, float(np.arange(len(f)) @ f)


def _too_little_data(f: np.ndarray, recaptures: float) -> str | None:
    if not f.sum() > 0:
        return NOTHING_CAUGHT
    return None if recaptures else no_recapture(f.sum())


def _heterogeneity(data: Any) -> tuple[float, bool]:
    """The CV of catchability, and whether it is both high and more than chance gives."""
    estimate = continuous.coverage_h(data)
    cv, se = float(estimate.params["cv"]), math.sqrt(max(np.asarray(estimate.cov)[-1, -1], 0))
    return cv, cv >= HIGH_CV and cv > 2 * CLEAR_Z * se  # the s.e. of gamma^2 is 2 gamma times gamma's


def notes(fit: Fit, data: Any) -> list[str]:
    if fit._catchability is None:  # a user's estimator
        return about_status(fit)
    f, recaptures = _frequencies(data)
    if fit._estimator is continuous.chao and f.sum() > 0:
        return about_chao(fit, float(f[0]), float(f[1:2].sum()), recaptures)
    if reason := _too_little_data(f, recaptures):
        return [reason]
    result = about_status(fit)
    if fit._estimator is continuous.becker_h:
        result.append("This estimator is erratic, and is here for comparison. Prefer coverage_h.")
    if math.isnan(fit.N):
        return result
    if f[0] == 0 and fit.status == Status.BOUNDARY and "coverage" in fit.params:
        result = [NONE_CAUGHT_ONCE]
    elif fit._estimator is continuous.mle and fit.status == Status.BELOW_SEEN:
        result = ["The root is just under the number seen: the data suggest that none was missed."]
    cv, differ = _heterogeneity(data)
    if differ and fit._catchability == "equal":
        result.append(
            f"Animals seem to differ in catchability (CV {cv:.2f}), so this estimate tends to be low."
        )
    elif differ and "cv" in fit.params:
        result.append(high_cv(cv))
    return result + about_recaptures(recaptures)


def advise(fits: Sequence[Fit], data: Any) -> Advice:
    """The method that the data support, if any, and why."""
    f, recaptures = _frequencies(data)
    if reason := _too_little_data(f, recaptures):
        return Advice(None, f"These data support no estimate. {reason}")
    equal, unequal = fit_of(fits, continuous.coverage), fit_of(fits, continuous.coverage_h)
    if equal is None or unequal is None:
        return Advice(
            None, "Advice on which estimate to use needs coverage and coverage_h in the comparison."
        )
    cv, differ = _heterogeneity(data)
    if differ:
        why = "the animals differ, so estimates that take catchability as equal are too low."
    elif cv >= HIGH_CV:
        why = "that may be chance. If you know that the animals differ, prefer coverage_h."
    else:
        why = "that is low, so the animals seem equally catchable."
    choice = unequal if differ else equal
    capped = isinstance(data, Histories) and f.sum() + recaptures > _SPARSE * choice.N * data.occasions
    if capped:
        why += " But with so high a chance of capture on each occasion, a closed model suits better."
    head = supported(choice, choice.label, weak=capped or recaptures < FEW_RECAPTURES)
    return Advice(choice.label, f"{head} The CV of catchability is {cv:.2f}: {why}")
