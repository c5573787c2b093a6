"""The row of pooled removal: what is said of each site, and of the model that they share."""

import math
from collections import Counter
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from jaxcap import removal
from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.data.formulas import OF_REMOVALS, as_term, parse
from jaxcap.methods import notes
from jaxcap.methods.base import Family, Method, Pooling, SurveyFacts
from jaxcap.methods.sources import DORAZIO_2005, HUGGINS_1989, ROYLE_2004
from jaxcap.results.fit import Fit
from jaxcap.results.shared_model import SharedModel

_LARGE_SIGMA = 1
_ENOUGH_FOR_A_CHANCE = 15  # caught, at sites with two passes or more
_LOW_SHARE = 0.5  # of the animals caught in all


def _covariates(options: dict[str, Any]) -> list[str]:
    formulas = [parse(options[role], role) for role in ("capture", "abundance") if options[role] is not None]
    return list(dict.fromkeys(x for formula in formulas for x in formula.names if x not in OF_REMOVALS[:2]))


def _no_fall(fit: Fit, facts: Any) -> str:
    return (
        "The catch did not fall at the sites that share this one's chance of capture, so there is no finite "
        f"estimate. {notes.at_least(fit.seen)}"
    )


def _no_chance(fit: Fit, facts: Any) -> str:
    return (
        "Nothing shows the chance of capture here. That needs a catch in two passes or more at a site that "
        "shares it, and in three for '~ later'. '~ pass' leaves no fall to go by."
    )


def _none_left(fit: Fit, facts: Any) -> str:
    if fit.seen > 0:
        return (
            "At the sites that share this one's chance of capture, all were caught in the first pass. That "
            "suggests, but cannot prove, that none was missed."
        )
    return "Nothing was caught, so N is 0. The upper limit is the most that could all have been missed."


def _not_converged(fit: Fit, facts: Any) -> str:
    return "The search found no maximum of this likelihood. Try fewer terms, or --no-site-effect."


def _rests_on_others(fit: Fit, facts: Any) -> str | None:
    if fit.status != Status.OK:
        return None
    if len(facts.efforts) == 1:
        return "This site had one pass, so its chance of capture rests on the other sites."
    u = facts.removals.catch[facts.removals.effort > 0] / facts.efforts
    if not fit.seen:
        return "Nothing was caught here, so N rests on the other sites."
    if np.arange(len(u)) @ (u - u.mean()) >= 0:
        return "The catch did not fall here, so this N rests on the other sites."
    return None


def _has_later(model: SharedModel) -> bool:
    return ("later",) in parse(model.formulas["capture"], "capture").terms


def _tests(model: SharedModel, facts: SurveyFacts) -> dict[str, dict[str, float]]:
    """Whether the chance changes after the first pass, by the ratio of the likelihoods."""
    formula, data = parse(model.formulas["capture"], "capture"), facts.data
    if _has_later(model) or np.isnan(model.N).all() or data.pass_numbers.max() < 3:
        return {}
    other = jax.device_get(facts.estimator(data, capture=f"{formula.text} + later"))
    if not other.overall["parameters"] > model.overall["parameters"]:
        return {}
    statistic, known = max(2 * (other.overall["loglik"] - model.overall["loglik"]), 0), ~np.isnan(model.N)
    endless = (other.status == Status.UNBOUNDED)[known].any()
    ratio = (
        math.inf
        if endless
        else np.nansum(other.N[known]) / model.N[known & ~np.isnan(other.N)].sum().clip(1e-9)
    )
    P = 2 * NormalDist().cdf(-math.sqrt(statistic))
    return {"later": {"statistic": float(statistic), "df": 1.0, "P": P, "ratio": float(ratio)}}


def _extended(model: SharedModel, name: str) -> str:
    formula = parse(model.formulas["capture"], "capture")
    return "~ " + " + ".join(":".join(map(as_term, names)) for names in (*formula.terms, (name,)))


def _with_term(model: SharedModel, name: str) -> str:
    """The flag that adds it to the chance of capture."""
    return f"--capture {text.quoted(_extended(model, name))}"


def _parted_by(facts: SurveyFacts) -> dict[str, list[str]]:
    """Labels that are too rare share a chance: with each other if that is enough, or with the commonest."""
    telling, found = facts.data.seen * (facts.data.pass_numbers.max(axis=1) > 1), {}
    for name, labels in facts.animals.items():
        caught = Counter[str]()
        for label, seen in zip(labels, telling.tolist(), strict=True):
            caught[label] += seen
        rare = {label for label, seen in caught.items() if seen < _ENOUGH_FOR_A_CHANCE}
        is_enough = sum(caught[label] for label in rare) >= _ENOUGH_FOR_A_CHANCE
        shared = "the rarest" if is_enough else caught.most_common(1)[0][0]
        found[name] = [shared if label in rare else label or "blank" for label in labels]
    return {name: labels for name, labels in found.items() if len(set(labels)) > 1}


def _preferred(model: SharedModel) -> dict[str, Any]:
    is_rejected = model.tests.get("later", {}).get("P", 1) < notes.LEVEL
    return {"capture": _extended(model, "later")} if is_rejected else {}


def _chance_changes(model: SharedModel, facts: SurveyFacts) -> str | None:
    if not (test := model.tests.get("later")) or test["P"] >= notes.LEVEL or _has_later(model):
        return None
    remedy = _with_term(model, "later")
    if test["ratio"] < 1:
        return (
            f"The later passes do not fall as the first does ({text.chance(test['P'])}), as if the chance of "
            f"capture rose. The totals may be too high. {remedy} allows for that."
        )
    more = f", and gives {test['ratio'] - 1:.0%} more" if 1.005 < test["ratio"] < math.inf else ""
    return (
        f"The catch falls off after the first pass more than the model allows ({text.chance(test['P'])}), as "
        f"if the fish left were harder to catch. So the totals are low, and so is each N. {remedy} allows "
        f"for that{more}."
    )


def _later_was_added(model: SharedModel, facts: SurveyFacts) -> str | None:
    if not (test := model.tests.get("later")) or not _has_later(model):
        return None
    return f"The chance changed after the first pass ({text.chance(test['P'])}), so the model has 'later'."


def _kinds_share_a_chance(model: SharedModel, facts: SurveyFacts) -> str | None:
    named = parse(model.formulas["capture"], "capture").names
    for name, labels in facts.animals.items():
        caught = {label for label, seen in zip(labels, facts.data.seen.tolist(), strict=True) if seen}
        if len(caught) > 1 and name not in named and name in _parted_by(facts):
            return (
                f"Every {name!r} is given one chance of capture. If they differ in it, some get too high an "
                f"N and others too low. {_with_term(model, name)} parts them."
            )
    return None


def _most_missed(model: SharedModel, facts: SurveyFacts) -> str | None:
    known = ~np.isnan(model.N)
    if not facts.data.seen[known].sum() < _LOW_SHARE * model.N[known].sum():
        return None
    return "Under half the animals were removed, so these estimates are unstable. More passes would help."


def _about_site_effect(model: SharedModel, facts: SurveyFacts) -> str | None:
    if np.isnan(model.N).all() or math.isnan(sigma := model.overall.get("sigma", 0)):
        return None
    if "sigma" not in model.overall:
        return f"There is no site effect. If sites differ beyond the formula, {notes.UNDERCOVERS}"
    if sigma == 0:
        return (
            "The site effect, sigma, is estimated as 0: the sites differ in catchability no more than chance "
            "and the formula explain. The fit is that of no site effect."
        )
    words = (
        f"The sites differ much in catchability (sigma {sigma:.2f}), so N is rough wherever the catch fell "
        "little. A covariate that explains the difference would help."
    )
    return words if sigma > _LARGE_SIGMA else None


def _without_number(model: SharedModel, facts: SurveyFacts) -> str | None:
    both = model.overall["coefficients"].items()
    names = [f"{role} {name}" for role, own in both for name, x in own.items() if math.isnan(x)]
    words = f"These coefficients are infinite, or cannot be told from others: {text.listed(names, 6)}."
    return words if names and not np.isnan(model.N).all() else None


def _numbers_as_groups(model: SharedModel, facts: SurveyFacts) -> str | None:
    data = facts.data
    found = (
        notes.number_as_group(name, x[data.is_fished])
        for name, x in data.covariates.items()
        if name not in data.labels
    )
    return next(filter(None, found), None)


def _zeros_unlisted(model: SharedModel, facts: SurveyFacts) -> str | None:
    words = (
        "Where a species was not caught it has no row, so the model of abundance lacks those zeros, and its "
        "mean is too high. Fit one species at a time, with --where."
    )
    return words if "abundance" in model.formulas and facts.lacks_zeros else None


def row(family: Family) -> Method:
    return Method(
        family,
        "pooled",
        removal.pooled,
        "modelled",
        "One model of all the sites' removals",
        (HUGGINS_1989, ROYLE_2004, DORAZIO_2005),
        assumes="the animals at one site are equally easy to catch, and that sites and passes differ in this "
        "only as its model says. If those left grow steadily harder to catch, every N is too small, and the "
        "catches seldom show it",
        candidates=lambda options, data: [],
        replicates=0,
        why={
            Status.UNBOUNDED: _no_fall,
            Status.NOT_IDENTIFIABLE: _no_chance,
            Status.BOUNDARY: _none_left,
            Status.NOT_CONVERGED: _not_converged,
        },
        cautions=(_rests_on_others,),
        tests=_tests,
        pooling=Pooling(
            _covariates,
            cautions=(_chance_changes, _kinds_share_a_chance, _most_missed),
            remarks=(
                _later_was_added,
                _about_site_effect,
                _without_number,
                _numbers_as_groups,
                _zeros_unlisted,
            ),
            parted_by=_parted_by,
            preferred=_preferred,
        ),
    )
