"""Which closed model the data support."""

import math
from collections.abc import Sequence

from jaxcap import closed
from jaxcap.closed.assessment import OF_THE_SEEN
from jaxcap.closed.model_tests import parameter_count
from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.data import Frequencies, Histories
from jaxcap.data.occasions import has_counted_losses
from jaxcap.methods.base import Advice
from jaxcap.methods.closed.notes import ENOUGH_SEEN, ClosedFacts, truly_high_cv
from jaxcap.methods.notes import FEW_RECAPTURES, LEVEL, supported
from jaxcap.removal.diagnostics import HIGH_CV
from jaxcap.resampling.threads import in_threads
from jaxcap.results.fit import Fit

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
_WITH_LOSSES = (
    "Some animals were not released, which only the classical formulas allow for. These take all animals to "
    "be equally catchable. If the lost animals died, N is the number that was left during the later "
    "occasions."
)

Tests = dict[str, dict[str, float]]


def _by_aic(fits: Sequence[Fit]) -> Advice:
    """Among the models of the animals seen, which share one likelihood."""
    rivals = [fit for fit in fits if fit.ok and fit.assessment and fit.assessment.likelihood in OF_THE_SEEN]
    rivals = [fit for fit in rivals if math.isfinite(fit.aic)]  # a maximum that is a limit has none
    if not any(fit.ok for fit in fits):
        return Advice(None, "These data support no estimate.")
    if len(rivals) < 2:
        return Advice(None, "Advice needs mqle's models in the comparison, or two models with an AIC.")
    best = min(rivals, key=lambda fit: fit.aic)
    close = [fit.N for fit in rivals if fit.aic - best.aic < 2]
    words = [
        supported(best, best.label, weak=best.se_asymptotic > best.N / 2 or max(close) > 1.25 * min(close))
    ]
    words.append("It has the lowest AIC.")
    if max(close) > 1.1 * min(close):
        words.append(
            f"Models within 2 of it give from {text.number(min(close))} to {text.number(max(close))}."
        )
    if best.about.estimator is closed.huggins:
        words.append("Differences that the covariates miss make N too low.")
    return Advice(best.label, " ".join(words))


def _tests(facts: ClosedFacts, published: bool) -> Tests:
    data = facts.data
    ratios = in_threads(lambda pair: closed.likelihood_ratio(data, *pair), _NESTED, ends_first=True)
    results = {f"{a} against {b}": test for (a, b), test in zip(_NESTED, ratios, strict=True)}
    if facts.leslie_test:
        results[_LESLIE] = facts.leslie_test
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
    rejected = {null for (null, _), test in against.items() if test["P"] < LEVEL}
    if "M0" not in rejected:
        return "M0"
    standing = [model for model in ("Mt", "Mb") if model not in rejected and ("M0", model) in against]
    return min(
        standing, key=lambda m: 2 * parameter_count(m, t) - against["M0", m]["statistic"], default="Mtb"
    )


def advise(fits: Sequence[Fit], facts: ClosedFacts) -> Advice:
    """The model that the data support, if any, and why."""
    if all(fit.model == "Mbh" for fit in fits):
        return Advice(None, "Mbh uses the first captures alone, and allows any response to capture.")
    if isinstance(facts.data, Frequencies):
        return _by_aic(fits)
    if facts.lack:
        return Advice(None, f"These data support no estimate. {facts.lack}")
    # The first method of each model. The tests are of these three's models alone.
    by_model = {
        fit.model: fit
        for fit in reversed(fits)
        if fit.about.estimator in (closed.mqle, closed.cmle, closed.umle)
    }
    if has_counted_losses(facts.data) and not by_model:
        return Advice(None, _WITH_LOSSES)
    if not by_model or any(fit.options.get("covariates") for fit in fits):
        return _by_aic(fits)
    tests = _tests(facts, published=any(fit.about.estimator is closed.umle for fit in fits))
    model, why, doubtful = _choose(tests, by_model, facts)
    choice = by_model.get(model)
    if choice is None or not choice.ok:
        lack = "was not fitted here" if choice is None else "gives no estimate"
        return Advice(None, " ".join([f"The tests point to {model}, which {lack}.", *why]), tests)
    unstable = "b" in model and (choice.seen < ENOUGH_SEEN * choice.N or choice.status == Status.BOUNDARY)
    weak = doubtful or unstable or facts.recaptures < FEW_RECAPTURES
    return Advice(choice.label, " ".join([supported(choice, model, weak), *why]), tests)


def _choose(tests: Tests, fits: dict[str | None, Fit], facts: ClosedFacts) -> tuple[str, list[str], bool]:
    """The model, the reasons, and whether the tests leave it in doubt."""
    P = tests[_LESLIE]["P"] if _LESLIE in tests else math.nan
    if P < LEVEL:
        why = [f"Animals differ in catchability (Leslie's test, {text.chance(P)})."]
        uneven = tests["M0 against Mt"]["P"] < LEVEL  # heterogeneity alone makes this test more cautious
        if uneven:
            why.append(
                "The catch also changes between occasions, which Mh does not allow for. If the animals "
                "respond to capture, prefer Mbh. If effort or weather changed, see continuous coverage_h."
            )
        return "Mh", why, uneven

    data, model = facts.data, _simplest(tests, len(facts.counts[0]))
    fit, mh = fits.get(model), fits.get("Mh")
    cv = mh.params["cv"] if mh and mh.ok and truly_high_cv(mh, data.occasions) else math.nan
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
