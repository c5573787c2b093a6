"""What a biologist should know about a capture-recapture estimate, and which model the data support."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap import closed
from jaxcap.analysis.notes import (
    FEW_RECAPTURES,
    NONE_CAUGHT_ONCE,
    NOTHING_CAUGHT,
    UNDERCOVERS,
    Advice,
    about_recaptures,
    about_status,
    no_recapture,
    supported,
)
from jaxcap.analysis.result import Fit
from jaxcap.closed._tests import parameter_count
from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.data.convert import as_occasion_counts
from jaxcap.data.histories import Histories
from jaxcap.removal._diagnostics import HIGH_CV
from jaxcap.resampling.threads import in_threads

_LEVEL = 0.05
_ENOUGH_SEEN = 0.5  # Chao, Chu and Hsu (2000, Table 1) found Mtb far too low or too variable under this
_FEW_FOR_MTB = 70  # seen: under this, simulated intervals of mqle and umle covered 90-93%
_NESTED = [("M0", "Mt"), ("M0", "Mb"), ("Mt", "Mtb"), ("Mb", "Mtb")]
_LESLIE = "Leslie's test of equal catchability"
_MEANING = {
    "M0": "The chance of capture seems the same throughout",
    "Mt": "The chance of capture changes between occasions, but being caught does not seem to change it",
    "Mb": "Being caught changes an animal's chance of capture, and the occasions seem alike",
    "Mtb": "The chance of capture changes between occasions, and also once an animal has been caught",
}
_MIMIC = (
    "The tests point to {model}, which gives no estimate. Animals that differ in catchability look "
    "trap-happy to those tests, and here the CV is {cv:.2f}. If the response to capture is real, N is larger."
)

Tests = dict[str, dict[str, float]]


def _counts(data: Any) -> tuple[np.ndarray, np.ndarray]:
    counts = as_occasion_counts(data, "This model")
    return np.asarray(counts.caught), np.asarray(counts.unmarked)


def _too_little_data(n: np.ndarray, u: np.ndarray) -> str | None:
    if not u.sum() > 0:
        return NOTHING_CAUGHT
    if len(n) < 2:
        return "One occasion gives no recaptures. At least two are needed."
    return None if n.sum() > u.sum() else no_recapture(u.sum())


def _why_no_estimate(fit: Fit, n: np.ndarray, u: np.ndarray) -> list[str]:
    if reason := _too_little_data(n, u):
        return [reason]
    least = f"There were at least {text.count(fit.seen)}."
    if fit.status == Status.UNBOUNDED and fit.model in ("Mb", "Mtb"):
        allowing = ", allowing for the occasions" if fit.model == "Mtb" else ""
        return [f"The first captures did not fall{allowing}, so {fit.model} has no finite estimate. {least}"]
    if fit.status == Status.NOT_IDENTIFIABLE and fit.model == "Mtb":
        if np.count_nonzero(n) < 3:
            return ["Mtb needs a catch on three occasions or more."]
        return ["Too few occasions brought new animals to tell N from the response to capture."]
    return about_status(fit)


def _truly_high_cv(mh: Fit, t: int) -> bool:
    """Whether the CV is high beyond what equal chances give: 1 + gamma^2 then tends to a, not to 1."""
    q = 1 - min(mh.params["p"], 1)
    a = (1 - q**t) / (1 - q ** (t - 1))
    return bool((1 + mh.params["cv"] ** 2) / a - 1 >= HIGH_CV**2)


def _about_huggins(fit: Fit, n: np.ndarray, u: np.ndarray) -> list[str]:
    if reason := _too_little_data(n, u):
        return [reason]
    if fit.status == Status.UNBOUNDED:
        cause = "The first captures may not fall, or some" if "b" in str(fit.model) else "Some"
        return [
            f"The likelihood keeps rising with N. {cause} kind of animal may never have been recaptured. "
            f"There were at least {text.count(fit.seen)}."
        ]
    if fit.status == Status.NOT_IDENTIFIABLE:
        return [
            "A coefficient cannot be estimated. There may be too few occasions, a covariate that is constant "
            "or repeats another, or a kind of animal that was always caught."
        ]
    result = about_status(fit) + about_recaptures(n.sum() - u.sum())
    if fit.ok and fit.se_asymptotic > fit.N / 2:
        result.append("Some animals have so low a fitted chance of capture that this estimate is unstable.")
    return result


def _by_aic(fits: Sequence[Fit], data: Histories) -> Advice:
    """Among Huggins's models, which share one likelihood."""
    aic = {
        fit: 2
        * (len(fit._estimate.cov) - 1 - float(closed.huggins_log_likelihood(fit.params, data, **fit.options)))
        for fit in fits
        if fit.ok
    }
    if not aic:
        return Advice(None, "These data support no estimate.")
    best = min(aic, key=aic.__getitem__)
    scores = ", ".join(f"{fit.model} {value:,.1f}" for fit, value in aic.items())
    head = supported(best, best.label, weak=best.se_asymptotic > best.N / 2)
    return Advice(
        best.label,
        f"{head} It has the lowest AIC ({scores}). Differences that the covariates miss make N too low.",
    )


def notes(fit: Fit, data: Any) -> list[str]:
    if fit._catchability is None:  # a user's estimator
        return about_status(fit)
    n, u = _counts(data)
    if fit._estimator is closed.huggins:
        return _about_huggins(fit, n, u)
    if math.isnan(fit.N):
        return _why_no_estimate(fit, n, u)
    result = about_status(fit)
    if fit.model == "Mh" and fit.params["coverage"] == 1:
        result = [NONE_CAUGHT_ONCE]
    if (
        fit.model == "Mtb"
        and fit.status == Status.BOUNDARY
        and u[n > 0][-1] > 0
        and max(fit.params["p"]) > 0.99
    ):
        result = [
            "Mtb reaches the number seen only by supposing that the last catch took every unmarked animal. "
            "The data cannot fix N under this model: do not rely on this number."
        ]
    if fit.model in ("Mb", "Mtb") and fit.seen < _ENOUGH_SEEN * fit.N:
        result.append(
            "Under half the animals seem to have been caught, so this model's estimate is unstable."
        )
    if fit.model == "Mtb" and fit._estimator is not closed.cmle and fit.seen < _FEW_FOR_MTB:
        result.append(f"With so few animals this method runs low, and {UNDERCOVERS} That of cmle holds up.")
    if fit.model != "Mb":
        result += about_recaptures(n.sum() - u.sum())
    elif n.sum() == u.sum():
        result.append("No animal was caught twice. This number rests on the fall in first captures alone.")
    if fit.model == "Mh" and _truly_high_cv(fit, len(n)):
        result.append(
            f"The CV of catchability is high ({fit.params['cv']:.2f}), so this estimate tends to be low: "
            f"the hardest to catch go uncounted, and {UNDERCOVERS}"
        )
    elif fit.model == "Mh" and fit.params["cv"] >= HIGH_CV:
        result.append(
            f"The CV ({fit.params['cv']:.2f}) is about what equally catchable animals give on so few "
            "occasions. If they are alike, this estimate is too high; if they differ, it tends to be low. "
            f"Either way {UNDERCOVERS}"
        )
    elif fit.model == "Mh" and fit.params["coverage"] < 1:
        result.append(f"The CV is low. Mh is a little high for animals that are alike, and {UNDERCOVERS}")
    elif fit.model != "Mh" and isinstance(data, Histories) and float(closed.leslie_test(data).P) < _LEVEL:
        result.append(
            "Animals seem to differ in catchability (Leslie's test), so this estimate tends to be low."
        )
    return result


def _tests(data: Any, published: bool) -> Tests:
    ratios = in_threads(lambda pair: closed.likelihood_ratio(data, *pair), _NESTED, last_first=True)
    results = {f"{a} against {b}": test for (a, b), test in zip(_NESTED, ratios, strict=True)}
    if isinstance(data, Histories):
        results[_LESLIE] = closed.leslie_test(data)
    if published:
        for a, b in _NESTED:
            results[f"{a} against {b}, full likelihood"] = closed.likelihood_ratio(data, a, b, method="umle")
        if isinstance(data, Histories):
            results["Fit of Mtb, as published"] = closed.goodness_of_fit(data)
    plain = {name: {key: float(x) for key, x in vars(test).items()} for name, test in results.items()}
    return {name: test for name, test in plain.items() if not math.isnan(test["P"])}


def _simplest(tests: Tests, t: int) -> str:
    """The simplest model that no test rejects. Between Mt and Mb, the lower AIC."""
    against = {pair: tests[name] for pair in _NESTED if (name := "{} against {}".format(*pair)) in tests}
    rejected = {null for (null, _), test in against.items() if test["P"] < _LEVEL}
    if "M0" not in rejected:
        return "M0"
    standing = [model for model in ("Mt", "Mb") if model not in rejected and ("M0", model) in against]
    return min(
        standing, key=lambda m: 2 * parameter_count(m, t) - against["M0", m]["statistic"], default="Mtb"
    )


def advise(fits: Sequence[Fit], data: Any) -> Advice:
    """The model that the data support, if any, and why."""
    if all(fit.model == "Mbh" for fit in fits):
        return Advice(None, "Mbh uses the first captures alone, and allows any response to capture.")
    n, u = _counts(data)
    if reason := _too_little_data(n, u):
        return Advice(None, f"These data support no estimate. {reason}")
    if all(fit._estimator is closed.huggins for fit in fits):
        return _by_aic(fits, data)
    tests = _tests(data, published=any(fit._estimator is closed.umle for fit in fits))
    # The first method of each model. The tests are not of Huggins's models, which have no phi.
    by_model = {fit.model: fit for fit in reversed(fits) if fit._estimator is not closed.huggins}
    model, why, doubtful = _choose(tests, by_model, data)
    choice = by_model.get(model)
    if choice is None or not choice.ok:
        lack = "was not fitted here" if choice is None else "gives no estimate"
        return Advice(None, " ".join([f"The tests point to {model}, which {lack}.", *why]), tests)
    unstable = "b" in model and (choice.seen < _ENOUGH_SEEN * choice.N or choice.status == Status.BOUNDARY)
    weak = doubtful or unstable or n.sum() - u.sum() < FEW_RECAPTURES
    return Advice(choice.label, " ".join([supported(choice, model, weak), *why]), tests)


def _choose(tests: Tests, fits: dict[str | None, Fit], data: Any) -> tuple[str, list[str], bool]:
    """The model, the reasons, and whether the tests leave it in doubt."""
    P = tests[_LESLIE]["P"] if _LESLIE in tests else math.nan
    if P < _LEVEL:
        why = [f"Animals differ in catchability (Leslie's test, {text.chance(P)})."]
        uneven = tests["M0 against Mt"]["P"] < _LEVEL  # heterogeneity alone makes this test more cautious
        if uneven:
            why.append(
                "The catch also changes between occasions, which Mh does not allow for. If the animals "
                "respond to capture, prefer Mbh. If effort or weather changed, see continuous coverage_h."
            )
        return "Mh", why, uneven

    model = _simplest(tests, len(_counts(data)[0]))
    fit, mh = fits.get(model), fits.get("Mh")
    cv = mh.params["cv"] if mh and mh.ok and _truly_high_cv(mh, data.occasions) else math.nan
    why = [f"{_MEANING[model]}."]
    if fit and fit.status == Status.UNBOUNDED and cv >= HIGH_CV:
        return "Mh", [_MIMIC.format(model=model, cv=cv)], True
    if fit and fit.ok and "b" in model:
        phi = fit.params["phi"]
        why.append(f"The animals are trap-{'happy' if phi > 1 else 'shy'} (phi = {phi:.2f}).")
    if not isinstance(data, Histories):
        why.append("Whether animals differ in catchability cannot be checked without their histories.")
    elif math.isnan(P):
        why.append("These recaptures allow no test of whether animals differ in catchability.")
    else:
        why.append(f"Leslie's test does not show that animals differ in catchability ({text.chance(P)}).")
    if cv >= HIGH_CV:
        why.append(f"But the CV is {cv:.2f}: if you know that they do, prefer Mh.")
    return model, why, False
