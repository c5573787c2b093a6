"""Notes that hold for an estimate from any family."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxcap.core import text
from jaxcap.core.estimate import Estimator
from jaxcap.core.status import Status
from jaxcap.resampling.intervals import FEW_UNSEEN
from jaxcap.results.fit import Fit

FEW_RECAPTURES = 10  # under this many, the standard error passes a third of N
_FEWEST_REPLICATES = 30  # for a standard error that is itself good to about an eighth
_MANY_FAILED = 0.025  # enough to reach the limit of a 95% interval

UNDERCOVERS = "the interval then covers N less often than its level says."  # docs/coverage.md has how often
NOTHING_CAUGHT = "Nothing was caught, so there is nothing to estimate from."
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


class Advice(NamedTuple):
    recommended: str | None
    words: str
    tests: Mapping[str, dict[str, float]] = {}


def fit_of(fits: Sequence[Fit], estimator: Estimator) -> Fit | None:
    return next((fit for fit in fits if fit._estimator is estimator), None)


def supported(choice: Fit, name: str, weak: bool) -> str:
    """The advice's first sentence."""
    interval = f" ({text.percent(choice.level)} interval {text.span(*choice.ci)})"
    weakly = " only weakly" if weak or math.isinf(choice.ci[1]) else ""
    known = "" if math.isnan(choice.ci[0]) else interval
    return f"These data{weakly} support {name}: N = {text.number(choice.N)}{known}."


def no_recapture(seen: float) -> str:
    return (
        f"No animal was caught twice, so there is no finite estimate. There were at least {text.count(seen)}."
    )


def high_cv(cv: float) -> str:
    return (
        f"The CV of catchability is high ({cv:.2f}). The hardest to catch may go uncounted, and {UNDERCOVERS}"
    )


def about_recaptures(recaptures: float) -> list[str]:
    if recaptures >= FEW_RECAPTURES:
        return []
    return [
        f"With fewer than {FEW_RECAPTURES} recaptures ({text.count(recaptures)}), this estimate is rough."
    ]


def about_chao(fit: Fit, f_1: float, f_2: float, recaptures: float) -> list[str]:
    """For Chao's lower bound, if anything was caught."""
    if f_1 == 0:
        return ["No animal was caught just once (f_1 = 0), so this bound is the number seen."]
    if not recaptures:
        return [no_recapture(fit.seen) if math.isnan(fit.N) else ONLY_BY_CORRECTION]
    if math.isnan(fit.N):
        return [
            "No animal was caught exactly twice (f_2 = 0), and this formula divides by that number. "
            "Chao's corrected form does not: give --corrected, or corrected=True, with the method chao."
        ]
    few = [f"It rests on the {text.count(f_2)} caught exactly twice, so it is rough."] * (
        f_2 < FEW_RECAPTURES
    )
    return [
        *about_status(fit),
        f"This is a lower bound. If animals differ much N is larger, and {UNDERCOVERS}",
        *few,
    ]


def about_status(fit: Fit) -> list[str]:
    return [_STATUS[fit.status].format(seen=text.count(fit.seen))] if fit.status in _STATUS else []


def about_replicates(fit: Any, by_quantiles: bool) -> list[str]:
    """Limits that are quantiles of the replicates need a few of them beyond each."""
    enough = max(_FEWEST_REPLICATES, math.ceil(round(5 / (1 - fit.level), 6)) * by_quantiles)
    if not 0 < fit.replicates < enough:
        return []
    return [
        f"Too few bootstrap replicates ({fit.replicates:,}) to give a {text.percent(fit.level)} interval, so "
        f"do not rely on it. Ask for at least {max(enough, 1000):,}, or for 0 to use the formula."
    ]


def about_interval(fit: Fit, dropped: bool) -> list[str]:
    """What limits the trust that the standard error and the interval deserve."""
    if math.isnan(fit.N):
        return []
    notes = about_replicates(fit, fit.interval in ("default", "percentile")) * (fit.interval != "profile")
    lower, upper = fit.ci
    if fit.failed_replicates > _MANY_FAILED * fit.replicates:
        fate = "were dropped or gave no estimate" if dropped else "gave no estimate"
        share = "Over a tenth" if fit.failed_replicates > fit.replicates / 10 else "Some"
        notes.append(f"{share} of the bootstrap replicates {fate}; the s.e. leaves them out.")
    if math.isnan(lower):
        if fit.interval == "profile":
            none = "A profile interval needs a likelihood, and this method has none."
            notes.append("The likelihood could not be profiled for these data." if fit._profiled else none)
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
    elif math.isnan(upper):
        notes.append(
            "The interval would have no width. That shows too little variation to measure, not certainty."
        )
    elif fit.N - fit.seen < FEW_UNSEEN and not fit._profiled:
        notes.append(
            "So few are estimated unseen that the interval is probably too narrow, "
            "and this method has no profile interval to widen it with."
        )
    elif fit.replicates and fit.level >= 0.9 and fit.se > (upper - lower) / 2:
        notes.append("A few very large replicates inflate the bootstrap s.e. Go by the interval.")
    return notes
