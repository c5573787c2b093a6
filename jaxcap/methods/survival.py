"""The survival models' rows in the open family: their tables of models, their notes and their advice."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxcap import openpop
from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.data.formulas import AGE
from jaxcap.methods import notes, survival_candidates, survival_tests
from jaxcap.methods.base import Advice, Defaults, Facts, Family, Method
from jaxcap.methods.sources import CHOQUET_2009, KENDALL_1997, LEBRETON_1992, SCHWARZ_ARNASON_1996
from jaxcap.results.predictions import names_in
from jaxcap.results.ranking import aic_table, by_likelihood
from jaxcap.results.survival_fit import SurvivalFit

_WORDS = {"survival": "survival", "capture": "the chance of capture", "N": "N", "recruits": "recruits"}
_WORDS |= {"leave": "the chance of leaving", "stay_away": "the chance of staying away"}
_CLOSE = 2  # in AICc
_LIKE_DEATH = 0.9  # a chance of staying away
_MOST_LISTED = 8


def _names(fit: SurvivalFit) -> list[str]:
    return list(
        dict.fromkeys(x for one in fit.ranked or [fit] for x in names_in(one.formulas, *survival_tests.ROLES))
    )


def _recaptures(facts: Any) -> float:
    return float(facts.caught.sum() - facts.data.seen)


def _unless_at_a_limit(fit: SurvivalFit, facts: Facts) -> SurvivalFit:
    """A few recaptures put a rate at 0 or 1 by chance, and then leave the rest with no error."""
    rates = np.append(fit.params["survival"], fit.params["capture"][~fit.predictor.empty])
    is_chance = _recaptures(facts) < notes.FEW_RECAPTURES and np.isin(rates, [0, 1]).any()
    return fit.without_numbers() if is_chance else fit


def _too_few(fit: SurvivalFit, facts: Facts) -> str | None:
    words = (
        f"With {text.plural(_recaptures(facts), 'recapture')}, an animal that was missed cannot be told from "
        f"one that died. {notes.at_least(facts.data.seen)}"
    )
    return None if fit.has_numbers else words


def _not_converged(fit: SurvivalFit, facts: Facts) -> str | None:
    words = "The search found no maximum of this likelihood. Try a model with fewer terms."
    return words if Status.NOT_CONVERGED in fit.status else None


def _times(fit: SurvivalFit, at: np.ndarray) -> str:
    return text.rows([f"{x:.10g}" for x in fit.time[at]], "time")


def _where(fit: SurvivalFit, holds: Callable[[str, str], np.ndarray]) -> str:
    """The parameters, and the times at which they meet a condition of a name and a group."""
    parts = []
    for name in [name for name in _WORDS if name in fit.params]:
        # What holds for the whole is not said again for each group.
        whole = holds(name, "")
        for group, at in [("", whole), *((group, holds(name, group) & ~whole) for group in fit.groups)]:
            at = at & fit.defined[name] & ~(fit.predictor.empty & (name == "capture"))
            at &= name == "survival" or not any(f"age={x}]" in group for x in fit.uncounted_classes())
            whose = _WORDS[name] + (f" for {group[1:-1]}" if group else "")
            if at.sum() == fit.defined[name].sum() > 1:
                parts.append(f"{whose} at every time")
            elif at.any():
                parts.append(f"{whose} at {_times(fit, at)}")
    more = f"; and {len(parts) - _MOST_LISTED} more" if len(parts) > _MOST_LISTED else ""
    return "; ".join(parts[:_MOST_LISTED]) + more


def _confounded(fit: SurvivalFit, facts: Facts) -> str | None:
    is_endless = np.array(fit.status) == Status.UNBOUNDED

    def is_unknown(name: str, group: str) -> np.ndarray:
        explained = (fit.caught_by_group["N" + group] == 0) | is_endless
        is_size = name in ("N", "recruits")
        return np.isnan(fit.params[name + group]) & ~(
            (explained & (name == "N")) | (is_size and fit.withheld)
        )

    whole = "the superpopulation" * (math.isnan(fit.figures.get("superpopulation", 0)) and not fit.withheld)
    if not (which := "; ".join(filter(None, [_where(fit, is_unknown), whole]))):
        return None
    words = f"These are confounded, or have too few data, and so get no number: {which}."
    product = fit.figures["last_return"]
    last = [fit.params["survival"][-2], fit.params["capture"][-1]]
    if np.isnan(last).all() and not np.isnan([product, fit.params["survival"][0]]).any():
        words += f" The last survival times the last chance of capture is {product:.2f}."
    return words


def _repeated_columns(fit: SurvivalFit, facts: Any) -> str | None:
    """Of the user's covariates. The times and the ages are for `_confounded` to speak of."""
    data = facts.data
    own_names = {*data.covariates, *data.occasion_covariates} - ({AGE} if fit.predictor.ages else set())
    lacking = {
        f"{role} {name}": None
        for one in fit.ranked or [fit]
        for role, own in one.figures["coefficients"].items()
        for name, x in own.items()
        if math.isnan(x) and {y.partition("=")[0] for y in name.split(":")} <= own_names
    }
    constant = [name for name in _names(fit) if name in data.labels and len(data.labels[name]) < 2]
    words = [f"{name!r} has only one value, and so no effect to estimate." for name in constant]
    if lacking:
        words.append(
            f"These coefficients have no number: {text.listed(lacking, 6)}. Each is infinite, or its "
            "covariate is constant or repeats other terms."
        )
    return " ".join(words) or None


def _at_a_limit(fit: SurvivalFit, facts: Facts) -> str | None:
    def is_at_limit(name: str, group: str) -> np.ndarray:
        return np.isin(fit.params[name + group], [0] if name in ("N", "recruits") else [0, 1])

    if not (which := _where(fit, is_at_limit)):
        return None
    return (
        f"These are at a limit of their range, 0 or 1: {which}. That usually shows too few data. They have "
        "no interval, and the other intervals take them as known, so may be too narrow."
    )


def _without_size(fit: SurvivalFit, facts: Facts) -> str | None:
    if not fit.defined["N"].any():
        return "There is no N, since this model gives no chance of capture for the unmarked animals."
    is_endless = np.array(fit.status) == Status.UNBOUNDED
    causes = {
        "nothing was caught": (fit.caught == 0) & ~fit.ok & fit.defined["N"],
        "the chance of capture is estimated as 0, so N has no limit": is_endless,
    }
    said = [f"There is no N at {_times(fit, at)}, where {cause}." for cause, at in causes.items() if at.any()]
    return " ".join(said) or None


def _rejects(fit: SurvivalFit, name: str) -> str | None:
    """The test, in brackets."""
    P = fit.tests.get(name, {}).get("P", 1)
    return f"(test {name}, {text.chance(P)})" if P < notes.LEVEL else None


def _transients(fit: SurvivalFit, facts: Facts) -> str | None:
    if not (test := _rejects(fit, "3.SR")) or "3.SR" in survival_tests.answered(fit.ranked or [fit]):
        return None
    method = "With --method cjs, " if "entry" in fit.formulas else ""
    return (
        f"New and old captures are not seen again equally often {test}. That points to transients, which "
        f'only pass through and make survival too low. {method}"+ new" in the formula allows for them.'
    )


def _trap_response(fit: SurvivalFit, facts: Facts) -> str | None:
    if not (test := _rejects(fit, "2.CT")) or "2.CT" in survival_tests.answered(fit.ranked or [fit]):
        return None
    outcome = "N would be wrong, and so there is none." if fit.withheld else "N may be biased."
    remedy = " --emigration markov allows for that." if "emigration" in fit.formulas else ""
    return (
        f"Being caught at one time changes the chance of being caught at the next {test}. That points to a "
        f"trap response, or to animals that differ or that stay away for a while.{remedy} {outcome}"
    )


def _overdispersion(fit: SurvivalFit, facts: Facts) -> str | None:
    if (chat := fit.figures["chat"]) == 1:
        return None
    source = f", from the test{'s' * (len(fit.chat_tests) > 1)} {', '.join(fit.chat_tests)}" * bool(
        fit.chat_tests
    )
    words = f"Every variance by formula is multiplied by c-hat = {chat:.3g}{source}."
    return words + (" The bootstrap's are not." if fit.replicates else "")


def _like_death(fit: SurvivalFit, facts: Facts) -> str | None:
    words = (
        "The chance of staying away is near 1. An animal that never comes back cannot be told from one that "
        "has died, so survival and emigration are both in doubt."
    )
    return words if np.any(fit.params.get("stay_away", 0) > _LIKE_DEATH) else None


def _numbers_as_groups(fit: SurvivalFit, facts: Any) -> str | None:
    data = facts.data
    numbers = [name for name in _names(fit) if name in data.covariates and name not in data.labels]
    said = (notes.number_as_group(name, data.covariates[name][data.cells > 0]) for name in numbers)
    return next(filter(None, said), None)


def _few_data(fit: SurvivalFit, facts: Any) -> str | None:
    if math.isnan(fit.figures["aicc"]):
        return "This model has about as many parameters as there are data, and so has no AICc."
    return notes.rough_if_few(_recaptures(facts))


def _under_the_catch(fit: SurvivalFit, facts: Facts) -> np.ndarray:
    return fit.caught > fit.N + 1e-6


def advise(fits: Sequence[SurvivalFit]) -> Advice:
    """The least AICc, if the fits share one likelihood."""
    kinds = list(by_likelihood(fits).values())
    if not kinds:
        return Advice(None, "These data support none of these models.")
    best = kinds[0][0]
    if len(kinds) > 1:
        words = "AICc ranks only the models that share a likelihood and a c-hat, so each kind is shown."
        return Advice(None, words, best.tests.copy, featured=best.label)
    words = f"Only {best.label} has an AICc of its own."
    if table := aic_table(fits):
        close = [entry["label"] for entry in table[1:] if entry["delta"] < _CLOSE]
        share = f"{table[0]['weight']:.0%} of the weight"
        words = f"These data support {best.label}, which has the least AICc and {share}."
        words += f" About as good: {'; '.join(close)}." if close else ""
        words += " Its intervals do not allow for this choice."
    return Advice(best.label, words, best.tests.copy)


def rows(family: Family) -> list[Method]:
    of_the_fit = _confounded, _repeated_columns, _at_a_limit, _without_size, _like_death, _few_data
    alike = "animals differ in survival and in how easily they are caught only as the formulas say"

    def row(name: str, title: str, source: str, assumes: str, **rest: Any) -> Method:
        rest |= {
            "assumes": f"{alike}, or else N is too low; and that {assumes}",
            "in_short": "only the formulas' differences",
            "adjusted": _unless_at_a_limit,
            "overriding_notes": (notes.lack, _not_converged, _too_few),
            "cautions": (*of_the_fit, _transients, _trap_response, _overdispersion, _numbers_as_groups),
            "flags": {"low": _under_the_catch},
            "tests": lambda fit, facts: survival_tests.of_models([fit], facts),
            "replicates": 0,
            "candidates": functools.partial(survival_candidates.candidates, name),
        }
        return Method(family, name, getattr(openpop, name), "modelled", title, (source, CHOQUET_2009), **rest)

    for_good = "to leave for good is to die"
    within = {name: {"capture": x} for name, x in survival_candidates.WITHIN.items()}
    return [
        row("cjs", "Cormack-Jolly-Seber", LEBRETON_1992, for_good),
        row("popan", "POPAN, given the animals seen", SCHWARZ_ARNASON_1996, for_good),
        row("robust", "Pollock's robust design", KENDALL_1997, "none arrives, leaves or dies within a period",
            by_model=Defaults(presets=within),
            suits=lambda data, options: "periods" in options),
    ]  # fmt: skip
