"""Sentences that several families share. Those that take a fit and its facts are a `base.Note`."""

import math
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.numerics.tolerance import FEW_UNSEEN
from jaxcap.core.status import Status
from jaxcap.results.fit import Fit

LEVEL = 0.05  # of every test that a note rests on
FEW_RECAPTURES = 10  # under this many, the standard error passes a third of N
_FEWEST_REPLICATES = 30  # for a standard error that is itself good to about an eighth
_FEW_VALUES = 12
_MANY_FAILED = 0.025  # enough to reach the limit of a 95% interval

UNDERCOVERS = "the interval then covers N less often than its level says."
ALIKE = "all animals are equally easy to catch"
DIFFER = "animals differ in how easily they are caught, but only as much as these data show"
NOTHING_CAUGHT = "Nothing was caught, so there is nothing to estimate from."
ONE_PASS = "One pass cannot show the catch falling. At least two are needed."
ONE_OCCASION = "One occasion gives no recaptures. At least two are needed."
SAY_LITTLE = "These data say little: the upper limit is mostly assumption."
BY_SCATTER = "The catch is a weight, so the interval comes from how much the catches scatter."
NO_SCATTER = (
    "The catch is a weight, and two passes cannot show how much it scatters, so there is no interval."
)
IN_SHORT = {"equal": "animals are alike", "unequal": "animals differ only as seen"}
ASSUMES = {"equal": ALIKE, "unequal": DIFFER}  # by a method's catchability
AT_LEAST = "animals may differ in how easily they are caught, and gives a lower bound on their number"
LOWER_BOUND = f"This is a lower bound. If animals differ much N is larger, and {UNDERCOVERS}"
NONE_CAUGHT_ONCE = "No animal was caught just once (f_1 = 0), so the coverage is 1 and N is the number seen."
ONLY_BY_CORRECTION = (
    "With no recapture, only the formula's correction makes this finite. The data give no upper limit, "
    "so read it as a rough least value."
)
_STATUS = {
    Status.BOUNDARY: "N is the number seen: the data suggest, but cannot prove, that none was missed.",
    Status.BELOW_SEEN: "The formula gives fewer than the {seen} seen, which cannot be. Use another method.",
    Status.UNBOUNDED: "The equations have no finite solution for these data.",
    Status.NOT_IDENTIFIABLE: "These data cannot tell the model's parameters apart.",
    Status.NOT_CONVERGED: "The solver found no root. Try another start, though the model may have none.",
    Status.INVALID_DATA: "The data hold a value that is negative or not finite.",
}


def at_least(seen: float) -> str:
    return f"There were at least {text.count(seen)}."


def no_recapture(seen: float) -> str:
    return f"No animal was caught twice, so there is no finite estimate. {at_least(seen)}"


def lack(fit: Any, facts: Any) -> str | None:
    """What the data lack for any method of the family."""
    return facts.lack


def lack_if_failed(fit: Fit, facts: Any) -> str | None:
    return facts.lack if math.isnan(fit.N) else None


def number_as_group(name: str, values: np.ndarray) -> str | None:
    distinct = np.unique(values)
    words = (
        f"{name!r} is taken as a number, with one slope. If its {len(distinct)} values name groups, write "
        "them as words."
    )
    return words if 2 < len(distinct) <= _FEW_VALUES and not np.any(distinct % 1) else None


def high_cv(cv: float) -> str:
    return (
        f"The CV of catchability is high ({cv:.2f}). The hardest to catch may go uncounted, and {UNDERCOVERS}"
    )


def full_coverage(fit: Fit, facts: Any) -> str | None:
    return NONE_CAUGHT_ONCE if facts.f[0] == 0 else None


def few_recaptures(fit: Fit, facts: Any) -> str | None:
    return rough_if_few(facts.recaptures)


def rough_if_few(recaptures: float) -> str | None:
    words = f"With fewer than {FEW_RECAPTURES} recaptures ({text.count(recaptures)}), this estimate is rough."
    return words if recaptures < FEW_RECAPTURES else None


def _chao_without_data(fit: Fit, facts: Any) -> str | None:
    if not fit.seen > 0:
        return NOTHING_CAUGHT
    if facts.f[0] == 0:
        return "No animal was caught just once (f_1 = 0), so this bound is the number seen."
    if facts.recaptures:
        return None
    return no_recapture(fit.seen) if math.isnan(fit.N) else ONLY_BY_CORRECTION


def _few_caught_twice(fit: Fit, facts: Any) -> str | None:
    f_2 = facts.f[1:2].sum()
    return (
        f"It rests on the {text.count(f_2)} caught exactly twice, so it is rough."
        if f_2 < FEW_RECAPTURES
        else None
    )


# What is said of Chao's lower bound, on occasions or in continuous time.
CHAO: dict[str, Any] = {
    "overriding_notes": (_chao_without_data,),
    "why": {
        Status.UNBOUNDED: "No animal was caught exactly twice (f_2 = 0), and this formula divides by that "
        "number. Chao's corrected form does not: give --corrected, or corrected=True, with the method chao."
    },
    "cautions": (LOWER_BOUND, _few_caught_twice),
    "assumes": AT_LEAST,
}


def about_status(fit: Fit) -> list[str]:
    if fit.solver is not None and fit.status == Status.BOUNDARY and fit.seen != fit.N:
        return []  # it is another parameter that is at its limit
    return [_STATUS[fit.status].format(seen=text.count(fit.seen))] if fit.status in _STATUS else []


def about_replicates(fit: Any, on_log_scale: bool) -> list[str]:
    """Limits that are quantiles of the replicates need a few of them beyond each."""
    by_quantiles = fit.interval in ("percentile", "simultaneous") or (
        fit.interval == "default" and not on_log_scale
    )
    enough = max(_FEWEST_REPLICATES, math.ceil(round(5 / (1 - fit.level), 6)) * by_quantiles)
    if fit.interval == "profile" or not 0 < fit.replicates < enough:
        return []
    return [
        f"Too few bootstrap replicates ({fit.replicates:,}) to give a {text.percent(fit.level)} interval, so "
        f"do not rely on it. Ask for at least {max(enough, 1000):,}, or for 0 to use the formula."
    ]


def about_interval(fit: Fit, on_log_scale: bool) -> list[str]:
    """What limits the trust that the standard error and the interval deserve."""
    if math.isnan(fit.N) or {BY_SCATTER, NO_SCATTER} & set(fit.notes):  # the bootstrap then has no part
        return []
    notes = about_replicates(fit, on_log_scale)
    lower, upper = fit.ci
    if fit.failed_replicates > _MANY_FAILED * fit.replicates:
        fate = (
            "were dropped or gave no estimate" if fit.settings.drop_above < math.inf else "gave no estimate"
        )
        share = "Over a tenth" if fit.failed_replicates > fit.replicates / 10 else "Some"
        notes.append(f"{share} of the bootstrap replicates {fate}; the s.e. leaves them out.")
    if math.isnan(lower):
        if fit.interval == "profile":
            none = "A profile interval needs a likelihood, and this method has none."
            if "loglik" in (fit.overall or {}):
                none = (
                    "This likelihood has no profile interval. That needs N among its free parameters or "
                    "from detection=, and a covariance that is the model's."
                )
            notes.append("The likelihood could not be profiled for these data." if fit.has_profile else none)
        elif not fit.replicates and math.isnan(fit.se):
            notes.append(
                "No formula gives this method a standard error here, so an interval needs the bootstrap."
            )
        elif math.isnan(fit.se):
            notes.append("Too few replicates gave an estimate to make an interval.")
        else:
            notes.append("The log interval needs an estimate over the number seen.")
    elif math.isinf(upper):
        notes.append("The interval has no upper limit: the data cannot rule out a far larger population.")
    elif math.isnan(upper) and not (fit.about.pools and fit.seen == 0):
        notes.append(
            "The interval would have no width. That shows too little variation to measure, not certainty."
        )
    elif fit.N - fit.seen < FEW_UNSEEN and not (fit.has_profile or fit.about.pools):
        notes.append(
            "So few are estimated unseen that the interval is probably too narrow, "
            "and this method has no profile interval to widen it with."
        )
    elif fit.replicates and fit.level >= 0.9 and fit.se > (upper - lower) / 2:
        notes.append("A few very large replicates inflate the bootstrap s.e. Go by the interval.")
    return notes
