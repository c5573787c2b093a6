"""What a biologist should know about a removal estimate, and which estimate the data support."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap import removal
from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.data.convert import as_removals
from jaxcap.data.removals import Removals
from jaxcap.methods.notes import (
    NOTHING_CAUGHT,
    UNDERCOVERS,
    Advice,
    about_status,
    fit_of,
    high_cv,
    supported,
)
from jaxcap.removal.diagnostics import HIGH_CV, heterogeneity
from jaxcap.results.fit import Fit

_POOR_FIT, _VERY_POOR_FIT = 0.05, 0.001
_ENOUGH_FALL = 0.5  # Chao and Chang (1999, section 4) needed over half removed
_REGRESSIONS = (removal.leslie, removal.delury, removal.ricker)
_VERY_HIGH_CV = 0.7  # from here Chao and Chang (1999, section 4) found coverage_h the better
_SMALL_SHARE = 0.1  # of N in one pass, from which DeLury's bias passes 5%
_FEW_FOR_SCHNUTE = 70  # seen: with 35, its simulated intervals covered 90%
_TOO_LITTLE = 1e-9  # a fall that is only rounding


def _fall(data: Removals) -> float:
    """The share by which catch per unit effort falls over the study, on a straight line."""
    made = data.effort > 0
    u, e = data.catch[made], data.effort[made]
    removed, weight = (u.cumsum() - u) / u.sum(), e / e.sum()
    if not removed.any():
        return 0.0
    mean = weight @ removed
    slope = u @ (removed - mean) / (weight @ (removed - mean) ** 2)
    first = u.sum() - slope * mean
    return float(-slope / first) if first > 0 else 0.0


def _too_little_data(data: Removals) -> str | None:
    if not data.seen > 0:
        return NOTHING_CAUGHT
    if np.count_nonzero(data.effort) < 2:
        return "One pass cannot show the catch falling. At least two are needed."
    return None


def _why_no_estimate(fit: Fit, data: Removals) -> list[str]:
    if reason := _too_little_data(data):
        return [reason]
    if fit.status == Status.UNBOUNDED:
        how = " steadily enough for this method" if _fall(data) > _TOO_LITTLE else ""
        return [
            f"The catch did not fall{how}, so there is no finite estimate. "
            f"There were at least {text.count(fit.seen)}."
        ]
    if fit.status == Status.NOT_IDENTIFIABLE and fit._catchability is not None:
        if fit.options.get("link") == "logistic":
            return [
                "The logistic slope is not identifiable: it needs a catch in three passes or more, "
                "and efforts that differ. Use another link."
            ]
        if fit._estimator in (removal.delury, removal.ricker):
            return ["A pass caught nothing, and this regression needs the logarithm of every catch."]
        if fit._estimator in (removal.jackknife, removal.generalized, removal.zippin, removal.carle_strub):
            return ["This method needs the same effort in every pass."]
        if fit._estimator is removal.schnute:
            return ["This method needs three passes or more."]
    return about_status(fit)


def diagnose(study: Any) -> Any:
    return heterogeneity(as_removals(study, "This method"))


def _test_of_fit(fit: Fit) -> tuple[float, str]:
    """The P-value, which is NaN if there is no test, and the test in words."""
    if (test := fit.assessment) is None:
        return math.nan, ""
    return float(
        test.P
    ), f"chi-square {test.chi_square:,.1f} on {test.df:.0f} d.f., {text.chance(float(test.P))}"


def _known_bias(fit: Fit, data: Removals) -> list[str]:
    """For the methods that are biased even when all animals are equally catchable."""
    efforts = data.effort[data.effort > 0]
    deep = data.catch.max() > _SMALL_SHARE * fit.N
    if fit._estimator is removal.delury and deep:
        return [f"DeLury's line is too low when one pass takes over a tenth, as here; {UNDERCOVERS}"]
    if fit._estimator is removal.ricker and deep and efforts.max() > 1.5 * efforts.min():
        return [f"Ricker's line is biased when the effort varies this much; {UNDERCOVERS}"]
    if fit._estimator is removal.schnute and fit.seen < _FEW_FOR_SCHNUTE:
        return [f"With so few animals this method runs low, and {UNDERCOVERS}"]
    if fit._estimator is removal.jackknife:
        return [
            f"The jackknife is too high if animals are alike, and too low if they differ much; {UNDERCOVERS}"
        ]
    return []


def notes(fit: Fit, study: Any) -> list[str]:
    data = as_removals(study, "This method")
    if math.isnan(fit.N):
        return _why_no_estimate(fit, data)
    result = about_status(fit)
    fall = _fall(data)
    if fall <= _TOO_LITTLE:
        why = (
            "the prior decides this number, not the data"
            if fit._estimator is removal.carle_strub
            else "this number says little"
        )
        result.append(f"The catch did not fall, so {why}. Do not rely on it.")
    elif fall < _ENOUGH_FALL:
        result.append(
            f"The catch {'hardly falls' if fall < 0.25 else 'falls slowly'} (by about {100 * fall:.2g}%). "
            "Estimates are unstable until half the animals are removed; more passes would help."
        )
    if fit._estimator is removal.schnute and fit.status == Status.BOUNDARY and fit.params["rate"] == 0:
        result.append("Only the first pass caught anything, so those left could just be uncatchable.")
    if np.any(data.catch % 1):
        result.append(
            "The catch is not in whole numbers. If it is a weight then so is N, but standard errors "
            "and intervals assume counts of animals and do not hold."
        )
    cv, unequal = fit._diagnosis
    if unequal and fit._catchability == "equal":
        result.append(f"Animals seem to differ in catchability (CV {cv:.2f}), so this estimate is too low.")
    elif unequal and fit._catchability == "unequal":
        result.append(high_cv(cv))
    elif cv >= HIGH_CV and "cv" in fit.params:
        result.append(
            f"The CV of catchability is high ({cv:.2f}), but may be chance. This estimate leans on it. "
            f"If animals differ much it is too low, and {UNDERCOVERS}"
        )
    result += _known_bias(fit, data)
    P, _ = _test_of_fit(fit)
    if P < _POOR_FIT:
        bound = _VERY_POOR_FIT if P < _VERY_POOR_FIT else _POOR_FIT
        result.append(f"The model fits the catches poorly (P < {bound}), so the interval may be too narrow.")
    elif fit._estimator in _REGRESSIONS and fit.se_asymptotic > 2 * fit.se > 0:
        result.append(
            "The catches scatter about the line far more than the bootstrap allows for, so its interval is "
            "too narrow. Use the s.e. from the formula."
        )
    return result


def advise(fits: Sequence[Fit], study: Any) -> Advice:
    """The method that the data support, if any, and why."""
    data = as_removals(study, "This family")
    if reason := _too_little_data(data):
        return Advice(None, f"These data support no estimate. {reason}")
    equal, unequal = fit_of(fits, removal.mqle), fit_of(fits, removal.mqle_h)
    if equal is None or unequal is None:
        return Advice(None, "Advice on which estimate to use needs both mqle and mqle_h in the comparison.")
    if not equal.ok:
        more = " More passes would help." if equal.status == Status.UNBOUNDED else ""
        return Advice(None, f"These data support no estimate. {equal.notes[0]}{more}")

    cv, differ = equal._diagnosis
    P, test = _test_of_fit(equal)
    finds_more = unequal.ok and unequal.N > equal.N
    choice = unequal if differ and finds_more else equal
    words = [supported(choice, choice.label, weak=_fall(data) < _ENOUGH_FALL or P < _VERY_POOR_FIT)]
    if np.count_nonzero(data.effort) == 2:
        words.append(
            "Two passes give no CV and no test of fit, so equal catchability is assumed, not checked."
        )
    elif choice is unequal:
        words.append(
            f"The CV of catchability is {cv:.2f}: the easy animals went first, so estimates that take "
            "catchability as equal are too low."
        )
        if cv >= _VERY_HIGH_CV:
            words.append("At so high a CV, coverage_h tends to be less biased but more variable.")
    elif cv < HIGH_CV:
        words.append(
            f"The CV of catchability is {cv:.2f}, which is low, so the animals seem equally catchable."
        )
    else:
        words.append(f"The CV of catchability is {cv:.2f}, but from these catches that is weak evidence.")
        if finds_more:
            words.append(f"If you know that the animals differ, prefer mqle_h: N = {text.number(unequal.N)}.")
    if P < _POOR_FIT:
        words.append(
            f"Equal catchability fits poorly ({test}). If catchability also changed from pass to pass, "
            "every interval here is too narrow."
        )
        if (leslie := fit_of(fits, removal.leslie)) and (se := leslie.se_asymptotic) > 2 * choice.se:
            words.append(f"The formula s.e. of leslie, {text.number(se)}, allows for that scatter.")
    elif choice is unequal and not math.isnan(P):
        words.append(
            f"The test of fit, which is less sensitive to this, does not reject equal catchability ({test})."
        )
    elif not math.isnan(P):
        words.append(f"That model fits ({test}).")
    return Advice(choice.label, " ".join(words))
