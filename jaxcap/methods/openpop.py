"""The methods for an open population: their rows, and what to know about a curve of N over time."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap import openpop
from jaxcap.core.status import Status
from jaxcap.methods import families, notes, survival
from jaxcap.methods.base import Advice, Compared, Defaults, Facts, Method
from jaxcap.methods.notes import ALIKE, DIFFER, UNDERCOVERS
from jaxcap.methods.sources import HUGGINS_2003, HUGGINS_YIP_1999, JOLLY_1965, SEBER_1965
from jaxcap.openpop.usual import AUTO, usual_model, usual_window
from jaxcap.results.open_fit import OpenFit


class OpenFacts(Facts):
    @functools.cached_property
    def lack(self) -> str | None:
        if not self.data.seen > 0:
            return notes.NOTHING_CAUGHT
        return None if self.data.frequencies().f[1:].any() else notes.no_recapture(self.data.seen)

    @functools.cached_property
    def caught(self) -> np.ndarray:
        return self.data.occasion_counts().caught

    @property
    def times(self) -> np.ndarray:
        return np.arange(1, self.data.occasions + 1) if self.data.times is None else self.data.times

    def nearest(self, time: np.ndarray) -> np.ndarray:
        """The occasion that is nearest each time."""
        return np.abs(time[:, None] - self.times).argmin(axis=1)


def _near_an_end(fit: OpenFit, facts: OpenFacts) -> np.ndarray:
    j = facts.nearest(fit.time)
    return np.minimum(j, len(facts.times) - 1 - j) < fit.options["window"] - 1


def _at_an_end(fit: OpenFit, facts: OpenFacts) -> np.ndarray:
    """For JSh, which follows a trend, and so is in doubt only at the two occasions nearest each end."""
    j = facts.nearest(fit.time)
    return np.minimum(j, len(facts.times) - 1 - j) < 2


def _under_the_catch(fit: OpenFit, facts: OpenFacts) -> np.ndarray:
    return _catch_at(fit, facts) > fit.N + 1e-9


def _impossible_rates(fit: OpenFit, facts: OpenFacts) -> str | None:
    found = np.any(fit.params["survival"] > 1) or np.any(fit.params["recruits"] < 0)
    return (
        "A survival over 1 or a negative number of recruits is sampling error, left as it is."
        if found
        else None
    )


def _gaps(fit: OpenFit, facts: OpenFacts) -> str | None:
    words = "A time has no estimate if it is outside the study, or has too few recaptures near it."
    return None if fit.ok.all() else words


def _without_bootstrap(fit: OpenFit, facts: OpenFacts) -> str | None:
    if fit.replicates or not fit.ok.any():
        return None
    if np.isnan(fit.se).all():
        return "An interval needs the bootstrap. Only the published Mh has a formula."
    return "The formula's standard errors are often too small. The bootstrap's are safer."


def _is_capped(fit: OpenFit) -> bool:
    return bool(np.any(fit.params.get("capped", 0) == 1))


def _only_a_range(fit: OpenFit, facts: OpenFacts) -> str | None:
    words = (
        "These data cannot tell animals that pass through from animals that are very hard to catch, and the "
        "two give very different sizes. So there is a range, and no estimate."
    )
    return words + " The range needs the bootstrap." * (not fit.replicates) if _is_capped(fit) else None


def _catch_at(fit: OpenFit, facts: OpenFacts) -> np.ndarray:
    j = facts.nearest(fit.time)
    return np.where(fit.time == facts.times[j], facts.caught[j], 0)


def _raised(fit: OpenFit, facts: OpenFacts) -> np.ndarray:
    return _catch_at(fit, facts) == fit.N


def _possible(fit: OpenFit, facts: OpenFacts) -> OpenFit:
    """JSh's curve, with nothing under the catch. Where its CV is at the cap, only the limits are left."""
    least = _catch_at(fit, facts) * bool(fit.options["transients"])
    N, ci, se, status = np.maximum(fit.N, least), np.maximum(fit.ci, least[:, None]), fit.se, fit.status
    params = fit.params | {"N": N, "p": np.minimum(fit.params["p"], 1)}
    if _is_capped(fit):
        N, se, status = np.nan * N, np.nan * se, [Status.NOT_IDENTIFIABLE] * len(N)
        params |= {"N": N, "p": N}
    return dataclasses.replace(fit, N=N, se=se, ci=ci, status=status, params=params)


def advise(fits: Sequence[Any], facts: Facts) -> Advice:
    """The answer is by JSh. No test tells the curves apart, so the advice says what would."""
    if len(models := [fit for fit in fits if fit.formulas]) == len(fits):
        return survival.advise(models)
    if answer := next((fit for fit in fits if fit.model == "JSh" and fit.about.estimator), None):
        words = (
            f"The answer is by {answer.label}. If you know that the animals are about equally catchable and "
            "that none passes through, JS is more precise. If some leave and come back, prefer Mh, or Mt."
        )
        return Advice(answer.label, words)
    usable = next((fit for fit in fits if fit.ok.any()), None)
    return (
        Advice(None, "", featured=usable.label) if usable else Advice(None, "These data support no estimate.")
    )


_COMPARED = Compared(usual=("local JSh", "local Mh", "local Mt", "local JS"))
FAMILY = dataclasses.replace(families.OPEN, compared=_COMPARED, diagnose=OpenFacts, advise=advise)


_FOR_GOOD = "those that leave never return"
_ASSUMES = {
    "Mh": f"{DIFFER}, and that few arrive or leave within one window",
    "Mt": f"{ALIKE} on any one occasion",
    "JS": f"{ALIKE} on any one occasion, and that {_FOR_GOOD}",
    "JSh": f"animals may differ in how easily they are caught but not in survival, and that {_FOR_GOOD}",
}
_IN_SHORT = {
    "Mh": "little turnover in a window",
    "Mt": "animals are alike",
    "JS": "alike, and none returns",
    "JSh": "none that leaves returns",
}


def _comparison_options(model: str, options: dict[str, Any], others: bool) -> dict[str, Any]:
    """No model gets a value that was meant for the others."""
    theirs = {"variant"} if model in ("JS", "JSh") else set()
    theirs |= {"window"} if model != "JSh" and str(options.get("window")) == AUTO else set()
    return {name: x for name, x in options.items() if not (others and name in theirs)}


def _under(model: str, catchability: Any, bias: Any, **rest: Any) -> dict[str, Any]:
    """What differs among the models of `local`."""
    by_model = Defaults(
        of_model={"window": usual_window(model)},
        is_usual=lambda options: model == usual_model(options.get("variant")),
        in_comparison=functools.partial(_comparison_options, model),
    )
    said = {
        "assumes": _ASSUMES[model],
        "in_short": _IN_SHORT[model],
        "cautions": (_gaps, _without_bootstrap, bias),
    }
    return {"catchability": catchability, "by_model": by_model} | said | rest


def _if_none_passes(fit: OpenFit, facts: OpenFacts) -> str | None:
    words = f"This curve is too high if some animals only pass through, and {UNDERCOVERS}"
    return None if fit.options["transients"] else words


_TURNOVER = (
    "Births, deaths and animals that pass through look like unequal catchability to Mh. They inflate it, by "
    "about 10% at a survival of 0.9 per occasion, so a CV over 0 does not prove that the animals differ."
)
_LOW = f"Mt and JS are too low if the animals differ in catchability, and {UNDERCOVERS}"
_JOLLY_SEBER = (
    "Jolly-Seber has no estimate at the first and the last occasion, or while none is marked.",
    "Survival and recruits are to the next occasion, with the formula s.e. in brackets.",
    f"N is too low if the animals differ in catchability, and {UNDERCOVERS}",
    _impossible_rates,
)
_CLASSIC = JOLLY_1965, SEBER_1965

_LOCAL = {
    "JSh": _under("JSh", "unequal", _if_none_passes, title="Smoothed Jolly-Seber by moments (jaxcap's own)",
                  sources=(*_CLASSIC, HUGGINS_2003), adjusted=_possible,
                  flags={"end": _at_an_end, "low": _under_the_catch, "raised": _raised}),
    "Mh": _under("Mh", "unequal", _TURNOVER),
    "Mt": _under("Mt", "equal", _LOW, sources=(HUGGINS_YIP_1999, HUGGINS_2003)),
    "JS": _under("JS", "equal", _LOW, title="Smoothed Jolly-Seber (jaxcap's own)",
                 sources=(*_CLASSIC, HUGGINS_YIP_1999)),
}  # fmt: skip

ROWS = [
    Method(FAMILY, "local", openpop.local, None, "Local estimating equations", (HUGGINS_2003,), _LOCAL,
           overriding_notes=(notes.lack, _only_a_range),
           flags={"end": _near_an_end, "low": _under_the_catch}),
    Method(FAMILY, "jolly_seber", openpop.jolly_seber, "equal", "Jolly-Seber, by occasion", _CLASSIC,
           assumes=_ASSUMES["JS"], in_short=_IN_SHORT["JS"], overriding_notes=(notes.lack,),
           cautions=_JOLLY_SEBER, flags={"low": _under_the_catch}),
    *survival.rows(FAMILY),
]  # fmt: skip
