"""The rows of the methods for a closed population."""

import dataclasses
from typing import Any

from jaxcap import closed
from jaxcap.core.status import Status
from jaxcap.data import Frequencies, Histories
from jaxcap.data.convert import HOLDS_CATCHES, HOLDS_OCCASIONS
from jaxcap.data.covariates import names_of
from jaxcap.methods import families, plausible, removal
from jaxcap.methods.base import Compared, Method
from jaxcap.methods.closed import frequency_notes, notes
from jaxcap.methods.closed.advice import advise
from jaxcap.methods.notes import ALIKE, DIFFER, UNDERCOVERS, full_coverage
from jaxcap.methods.sources import (
    BURNHAM_OVERTON_1979,
    CHAO_1987,
    CHAO_2001,
    CHAO_CHU_HSU_2000,
    HUGGINS_1989,
    HUGGINS_CHAO_2002,
    LEE_CHAO_1994,
    PLEDGER_2000,
    RIVEST_2007,
    SEBER_1982,
)

BORROWED = "Mbh"  # removal with unequal catchability, on the first captures
_FREQUENCIES = (Histories, Frequencies)
_ASSUMES = {
    "M0": f"{ALIKE}, on every occasion",
    "Mt": f"{ALIKE}, though more so on some occasions than on others",
    "Mb": f"{ALIKE} at first, and that being caught makes them seek or shun the traps",
    "Mtb": (
        f"{ALIKE} at first, that the occasions differ, and that being caught makes them seek or shun the "
        "traps"
    ),
    "Mh": f"{DIFFER}, and that the occasions are alike",
    "Mth": f"{DIFFER}, and that the occasions differ too",
    "Mbh": f"{DIFFER}, and uses first captures alone in case being caught changes them",
}
_IN_SHORT = {
    "M0": "all chances are equal",
    "Mt": "only occasions differ",
    "Mb": "only a response to capture",
    "Mtb": "occasions differ; a response",
    "Mh": "only animals differ, as seen",
    "Mth": "animals and occasions differ",
    "Mbh": "occasions are alike",
}
_LOWER_BOUND = ". It estimates the least that N could then be"
_COVERAGE_BIAS = (
    "On few occasions this method is too high unless the animals differ much, and its corrected form is too "
    f"low. Either way {UNDERCOVERS}"
)


def _same_as_cmle(data: Any, options: dict[str, Any]) -> tuple[str, ...]:
    huggins = ("huggins M0", "huggins Mt", "huggins Mb") * ("covariates" not in options)
    return ("loglinear M0", "loglinear Mt", *huggins) * isinstance(data, Histories)


_COMPARED = Compared(
    usual=("mqle M0", "mqle Mt", "mqle Mb", "mqle Mtb", "mqle Mh"),
    of_one_model=("cmle", "umle", "huggins", "mqle_h", "coverage_h", "generalized"),
    otherwise=(
        "petersen Mt",
        "chapman Mt",
        "schnabel Mt",
        "schumacher Mt",
        "chao Mh",
        "jackknife Mh",
        "ice Mth",
    ),
    repeated=_same_as_cmle,
)
FAMILY = dataclasses.replace(families.CLOSED, compared=_COMPARED, diagnose=notes.ClosedFacts, advise=advise)


def _row(
    estimator: Any, models: str, title: str, *sources: str, said: Any = None, own: Any = None, **rest: Any
) -> Method:
    """Unless the notes are `said`, they are each model's. `own` has more fields for some of the models."""

    def under(name: str) -> dict[str, Any]:
        model = name.split()[0]
        # A time effect and heterogeneity together need the histories.
        needs = HOLDS_OCCASIONS if "h" not in model else (Histories,) if "t" in model else _FREQUENCIES
        usual = {"catchability": "unequal" if "h" in model else "equal", "needs": needs}
        usual |= {"assumes": _ASSUMES[model], "in_short": _IN_SHORT[model]}
        return usual | (said or notes.OF_MODEL[model]) | rest | (own or {}).get(name, {})

    each = {name: under(name) for name in dict.fromkeys([*models.split(), *(own or ())])}
    return Method(FAMILY, estimator.__name__, estimator, None, title, sources, each)


def _classical(estimator: Any, title: str, said: Any = None) -> Method:
    return _row(estimator, "Mt", title, SEBER_1982, said=said, takes_losses=True)


def _no_occasion_covariate(data: Any, options: dict[str, Any]) -> bool:
    """A chance for each occasion would leave one nothing to explain."""
    names = names_of(options.get("covariates"))
    return not isinstance(data, Histories) or data.occasion_covariates.keys().isdisjoint(names)


_WITH_CV = {"title": "Estimating functions with the CV", "sources": (CHAO_2001, HUGGINS_CHAO_2002)}
_LOGLINEAR = {"M0": {"needs": _FREQUENCIES}, "Mt": {"needs": (Histories,)}} | {
    f"{model} {shape}": {
        "variant": (("heterogeneity", shape),),
        "assumes": _ASSUMES[model] + _LOWER_BOUND * (shape == "chao"),
    }
    for model in ("Mh", "Mth")
    for shape in ("chao", "poisson", "darroch", "gamma")
}
_HUGGINS = {
    model: {
        "assumes": _ASSUMES[model].replace(
            ALIKE, "animals with the same covariates are equally easy to catch"
        )
    }
    | ({"suits": _no_occasion_covariate} if "t" in model else {})
    for model in ("M0", "Mt", "Mb", "Mtb")
}
_AS_MBH = {BORROWED: {"needs": HOLDS_CATCHES, "assumes": _ASSUMES[BORROWED], "in_short": _IN_SHORT[BORROWED]}}

# Of the rows for one model, the first is what `fit` runs if it is given no method and mqle has none.
ROWS = [
    plausible.row(FAMILY),
    _row(closed.mqle, "M0 Mt Mb Mtb Mh", "Optimal estimating functions", CHAO_CHU_HSU_2000,
         own={"Mh": _WITH_CV | {"needs": (Histories,)}}),
    _row(closed.cmle, "M0 Mt Mb Mtb", "Conditional maximum likelihood", CHAO_CHU_HSU_2000),
    _row(closed.umle, "M0 Mt Mb Mtb", "Unconditional maximum likelihood", CHAO_CHU_HSU_2000),
    _classical(closed.petersen, "Lincoln-Petersen, from the first two occasions", notes.TWO_SAMPLES),
    _classical(closed.chapman, "Chapman's, from the first two occasions", notes.TWO_SAMPLES),
    _classical(closed.schnabel, "Schnabel's", notes.SCHNABEL),
    _classical(closed.schumacher, "Schumacher and Eschmeyer's"),
    _row(closed.chao, "Mh", "Chao's lower bound", CHAO_1987, said=frequency_notes.CHAO,
         assumes=_ASSUMES["Mh"] + _LOWER_BOUND),
    _row(closed.jackknife, "Mh", "Jackknife (Burnham and Overton)", BURNHAM_OVERTON_1979,
         said=frequency_notes.JACKKNIFE),
    _row(closed.ice, "Mth", "Sample coverage (Lee and Chao)", LEE_CHAO_1994,
         said=frequency_notes.SAMPLE_COVERAGE, needs=_FREQUENCIES),
    _row(closed.coverage, "Mh Mth", "Sample coverage of all animals (Lee and Chao)", LEE_CHAO_1994,
         said=frequency_notes.said(_COVERAGE_BIAS, {Status.BOUNDARY: full_coverage})),
    _row(closed.loglinear, "M0 Mt", "Log-linear model", RIVEST_2007, said=frequency_notes.LOGLINEAR,
         own=_LOGLINEAR),
    _row(closed.huggins, "M0 Mt Mb Mtb", "Huggins's likelihood, with covariates", HUGGINS_1989,
         said=notes.HUGGINS, own=_HUGGINS, catchability="modelled", needs=(Histories,)),
    _row(closed.mixture, "Mh Mth", "Two classes of animal (Pledger)", PLEDGER_2000,
         said=frequency_notes.MIXTURE),
    *[dataclasses.replace(row, models=_AS_MBH) for row in removal.ROWS if row.catchability == "unequal"],
]  # fmt: skip
