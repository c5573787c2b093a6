"""What a biologist should know about a capture-recapture estimate."""

import math
from typing import Any

import numpy as np

from jaxcap import closed
from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.data.convert import as_counts_with_losses
from jaxcap.data.histories import Histories
from jaxcap.methods.closed import frequency_notes
from jaxcap.methods.notes import (
    NONE_CAUGHT_ONCE,
    NOTHING_CAUGHT,
    ONLY_BY_CORRECTION,
    UNDERCOVERS,
    about_recaptures,
    about_status,
    no_recapture,
)
from jaxcap.removal.diagnostics import HIGH_CV
from jaxcap.results.fit import Fit

LEVEL = 0.05
ENOUGH_SEEN = 0.5  # Chao, Chu and Hsu (2000, Table 1) found Mtb far too low or too variable under this
_FEW_FOR_MTB = 70  # seen: under this, simulated intervals of mqle and umle covered 90-93%


def counts_of(data: Any) -> tuple[np.ndarray, np.ndarray]:
    counts = as_counts_with_losses(data, "This model")
    return np.asarray(counts.caught), np.asarray(counts.unmarked)


def too_little_data(n: np.ndarray, u: np.ndarray) -> str | None:
    if not u.sum() > 0:
        return NOTHING_CAUGHT
    if len(n) < 2:
        return "One occasion gives no recaptures. At least two are needed."
    return None if n.sum() > u.sum() else no_recapture(u.sum())


def _why_no_estimate(fit: Fit, n: np.ndarray, u: np.ndarray) -> list[str]:
    if reason := too_little_data(n, u):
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


def truly_high_cv(mh: Fit, t: int) -> bool:
    """Whether the CV is high beyond what equal chances give: 1 + gamma^2 then tends to a, not to 1."""
    q = 1 - min(mh.params["p"], 1)
    a = (1 - q**t) / (1 - q ** (t - 1))
    return bool((1 + mh.params["cv"] ** 2) / a - 1 >= HIGH_CV**2)


def _about_huggins(fit: Fit, n: np.ndarray, u: np.ndarray) -> list[str]:
    if reason := too_little_data(n, u):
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


def _about_two_samples(fit: Fit, n: np.ndarray, u: np.ndarray) -> list[str]:
    """Petersen's and Chapman's; and Schnabel's, when Chapman's correction alone makes it finite."""
    if len(n) < 2 or not u.sum() > 0:
        return [str(too_little_data(n, u))]
    result = [f"This uses the first two of the {len(n)} occasions."] * (
        len(n) > 2 and fit._estimator is not closed.schnabel
    )
    if fit.status == Status.NOT_IDENTIFIABLE:
        return [*result, "One of the two samples caught nothing."]
    if math.isnan(fit.N):
        return [
            *result,
            f"The second sample held no marked animal, so there is no finite estimate. "
            f"There were at least {text.count(fit.seen)}.",
        ]
    recaptures = n[1] - u[1]
    return result + about_status(fit) + (about_recaptures(recaptures) if recaptures else [ONLY_BY_CORRECTION])


def notes(fit: Fit, data: Any) -> list[str]:
    if fit._catchability is None:  # a user's estimator
        return about_status(fit)
    if fit._estimator in frequency_notes.ESTIMATORS:
        return frequency_notes.notes(fit, data)
    n, u = counts_of(data)
    if fit._estimator in (closed.petersen, closed.chapman) or (
        fit.ok and n.sum() == u.sum() and fit.model == "Mt"
    ):
        return _about_two_samples(fit, n, u)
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
    if fit.model in ("Mb", "Mtb") and fit.seen < ENOUGH_SEEN * fit.N:
        result.append(
            "Under half the animals seem to have been caught, so this model's estimate is unstable."
        )
    if fit.model == "Mtb" and fit._estimator is not closed.cmle and fit.seen < _FEW_FOR_MTB:
        result.append(f"With so few animals this method runs low, and {UNDERCOVERS} That of cmle holds up.")
    if fit.model != "Mb":
        result += about_recaptures(n.sum() - u.sum())
    elif n.sum() == u.sum():
        result.append("No animal was caught twice. This number rests on the fall in first captures alone.")
    if fit.model == "Mh" and truly_high_cv(fit, len(n)):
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
    elif fit.model != "Mh" and isinstance(data, Histories) and float(closed.leslie_test(data).P) < LEVEL:
        result.append(
            "Animals seem to differ in catchability (Leslie's test), so this estimate tends to be low."
        )
    return result
