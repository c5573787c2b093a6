"""The one table of methods. `fit`, `compare`, the command and the manual's list all follow from it."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any

from jaxcap import closed, continuous, openpop, removal
from jaxcap.closed._loglinear import HETEROGENEITY
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimator
from jaxcap.data import convert
from jaxcap.data.covariates import names_of
from jaxcap.data.frequencies import Frequencies
from jaxcap.data.histories import Histories
from jaxcap.data.occasions import OccasionCounts
from jaxcap.data.origin import origin_of
from jaxcap.data.removals import Removals
from jaxcap.data.sequence import CaptureSequence
from jaxcap.data.sites import Sites
from jaxcap.methods import continuous as continuous_notes
from jaxcap.methods import openpop as open_notes
from jaxcap.methods import removal as removal_notes
from jaxcap.methods.closed import advice as closed_advice
from jaxcap.methods.closed import notes as closed_notes
from jaxcap.methods.notes import Advice


@dataclasses.dataclass(frozen=True)
class Family:
    """The methods for one kind of study, and how to put their results in words."""

    name: str
    data_types: tuple[type, ...]  # the types whose own family it is
    default: str
    notes: Callable[[Any, Any], list[str]]  # of a fit and its data
    advise: Callable[[Sequence[Any], Any], Advice]
    replicates: int = 1000
    diagnose: Callable[[Any], Any] | None = (
        None  # what the notes need from JAX, so that sites get it in a batch
    )


@dataclasses.dataclass(frozen=True)
class Method:
    family: Family | None
    name: str
    estimator: Estimator
    catchability: str | None = None  # among animals: "equal", "unequal" or "modelled"
    title: str = ""
    model: str | None = None
    needs: tuple[type, ...] = (object,)  # a comparison leaves it out for other data
    reads: Callable[[Any, str], Any] | None = None  # a summary that resamples as the data would, but faster
    headline: bool = True  # whether the default comparison shows it
    extra: bool = False  # whether only its name, or "all", brings it into a comparison
    twin: bool = False  # whether "all" leaves it out, as without covariates it repeats `cmle`
    variant: tuple[tuple[str, str], ...] = ()  # options that make it a row of its own
    ignores: tuple[str, ...] = ()  # options that a comparison does not hand it
    alias: str | None = None  # the user's name for it

    @property
    def label(self) -> str:
        return self.alias or " ".join(filter(None, [self.name, self.model, *dict(self.variant).values()]))

    @property
    def defaults(self) -> dict[str, Any]:
        """The estimator's options, with the values that they take unless the user gives others."""
        parameters = list(inspect.signature(self.estimator).parameters.values())[1:]
        values = {p.name: p.default for p in parameters if p.default is not p.empty}
        fixed = {"model": self.model} if self.model and "model" in values else {}
        return values | fixed | dict(self.variant)


REMOVAL = Family(
    "removal", (Removals,), "mqle", removal_notes.notes, removal_notes.advise, diagnose=removal_notes.diagnose
)
CLOSED = Family("closed", (Histories, OccasionCounts), "mqle", closed_notes.notes, closed_advice.advise)
CONTINUOUS = Family(
    "continuous",
    (Frequencies, CaptureSequence),
    "coverage_h",
    continuous_notes.notes,
    continuous_notes.advise,
)
OPEN = Family("open", (), "local", open_notes.notes, open_notes.advise, replicates=200)
FAMILIES = {family.name: family for family in [REMOVAL, CLOSED, CONTINUOUS, OPEN]}


_EXTRA: dict[str, Any] = {"headline": False, "extra": True}
_FREQUENCIES = (Histories, Frequencies)


def _removal(name: str, catchability: str, title: str, **rest: Any) -> Method:
    return Method(
        REMOVAL, name, getattr(removal, name), catchability, title, reads=convert.as_removals, **rest
    )


def _closed(name: str, title: str, models: str = "M0 Mt Mb Mtb", **rest: Any) -> list[Method]:
    """A row for each model. Those with a time effect and heterogeneity both need the histories."""
    rows = []
    for model in models.split():
        needs = (
            convert.HOLDS_OCCASIONS if "h" not in model else (Histories,) if "t" in model else _FREQUENCIES
        )
        fields: Any = {"catchability": "unequal" if "h" in model else "equal", "needs": needs} | rest
        rows.append(Method(CLOSED, name, getattr(closed, name), title=title, model=model, **fields))
    return rows


def _continuous(name: str, catchability: str, title: str, **rest: Any) -> Method:
    return Method(CONTINUOUS, name, getattr(continuous, name), catchability, title, **rest)


METHODS = [
    _removal("mqle", "equal", "Optimal estimating functions"),
    _removal("cmle", "equal", "Conditional maximum likelihood (Zippin)"),
    _removal("umle", "equal", "Unconditional maximum likelihood (Moran)"),
    _removal("coverage", "equal", "Sample coverage"),
    _removal("leslie", "equal", "Leslie's regression"),
    _removal("delury", "equal", "DeLury's regression"),
    _removal("ricker", "equal", "Ricker's regression"),
    _removal("zippin", "equal", "Zippin's, in whole animals", **_EXTRA),
    _removal("carle_strub", "equal", "Carle and Strub's, in whole animals", **_EXTRA),
    _removal("mqle_h", "unequal", "Estimating functions with the CV"),
    _removal("coverage_h", "unequal", "Sample coverage with the CV"),
    _removal("jackknife", "unequal", "Jackknife (Pollock and Otto)"),
    _removal("generalized", "unequal", "Generalized removal (Otis et al.)"),
    _removal("schnute", "unequal", "Schnute's, with a first pass that differs", **_EXTRA),
    *_closed("mqle", "Optimal estimating functions"),
    *_closed("cmle", "Conditional maximum likelihood", headline=False),
    *_closed("umle", "Unconditional maximum likelihood", headline=False),
    *_closed("petersen", "Lincoln-Petersen, from the first two occasions", "Mt", **_EXTRA),
    *_closed("chapman", "Chapman's, from the first two occasions", "Mt", **_EXTRA),
    *_closed("schnabel", "Schnabel's", "Mt", **_EXTRA),
    *_closed("schumacher", "Schumacher and Eschmeyer's", "Mt", **_EXTRA),
    *_closed("loglinear", "Log-linear model", "M0", needs=_FREQUENCIES, twin=True, **_EXTRA),
    *_closed("loglinear", "Log-linear model", "Mt", needs=(Histories,), twin=True, **_EXTRA),
    *[
        dataclasses.replace(row, catchability="modelled", headline=False, twin=row.model != "Mtb")
        for row in _closed("huggins", "Huggins's likelihood, with covariates", needs=(Histories,))
    ],
    *_closed("mqle", "Estimating functions with the CV", "Mh", needs=(Histories,)),
    *_closed("chao", "Chao's lower bound", "Mh", **_EXTRA),
    *_closed("jackknife", "Jackknife (Burnham and Overton)", "Mh", **_EXTRA),
    *_closed("ice", "Sample coverage (Lee and Chao)", "Mth", needs=_FREQUENCIES, **_EXTRA),
    *[
        dataclasses.replace(row, variant=(("heterogeneity", shape),))
        for row in _closed("loglinear", "Log-linear model", "Mh Mth", **_EXTRA)
        for shape in HETEROGENEITY
    ],
    *_closed("mixture", "Two classes of animal (Pledger)", "Mh Mth", **_EXTRA),
    _continuous("mle", "equal", "Maximum likelihood"),
    _continuous("coverage", "equal", "Sample coverage", reads=convert.as_frequencies),
    _continuous("becker", "equal", "Becker's martingale", needs=(CaptureSequence,)),
    _continuous("coverage_h", "unequal", "Sample coverage with the CV", reads=convert.as_frequencies),
    _continuous("becker_h", "unequal", "Becker's martingale", needs=(CaptureSequence,)),
    _continuous("chao", "unequal", "Chao's lower bound", reads=convert.as_frequencies, **_EXTRA),
    Method(OPEN, "local", openpop.local, "unequal", "Local estimating equations", "Mh"),
    Method(OPEN, "local", openpop.local, "equal", "Local estimating equations", "Mt"),
    Method(OPEN, "local", openpop.local, "equal", "Smoothed Jolly-Seber", "JS", ignores=("variant",)),
    Method(OPEN, "jolly_seber", openpop.jolly_seber, "equal", "Jolly-Seber, by occasion", headline=False),
]

# Model Mbh is removal with unequal catchability, on the first captures.
_MBH = [
    dataclasses.replace(row, model="Mbh", needs=convert.HOLDS_CATCHES, headline=row.name == "mqle_h")
    for row in METHODS
    if row.family is REMOVAL and row.catchability == "unequal"
]


def family_of(data: Any, name: str | None) -> Family | None:
    """The family of that name, or that the data were read for, or else their type's own, if it has one."""
    name = origin_of(data).family if name is None else name
    data = data._good[0] if isinstance(data, Sites) else data
    if name is not None:
        name = "open" if name == "openpop" else name  # the command's name, or the package's
        check_choice("family", name, FAMILIES)
        return FAMILIES[name]
    return next((family for family in FAMILIES.values() if isinstance(data, family.data_types)), None)


def _rows(family: Family | None, model: Any) -> list[Method]:
    """The family's rows for one model, or for all of its own."""
    if family is None:
        raise DataError(
            "The data must be one of jaxcap's data types, such as jaxcap.Removals(catch, effort) "
            "or jaxcap.Histories(matrix)."
        )
    rows = [row for row in METHODS if row.family is family]
    if model is None or rows[0].model is None:
        return rows
    rows += _MBH if family is CLOSED else []
    check_choice("model", model, dict.fromkeys(row.model for row in rows if row.model))
    return [row for row in rows if row.model == model]


def matches(method: str | Estimator | None, family: Family | None, model: Any) -> list[Method]:
    """The rows for a name, a `family.name` or an estimator: one for each model, unless `model` is given.

    A user's estimator gets a row of its own.
    """
    if callable(method):
        known = next((row for row in METHODS if row.estimator is method), None)
        if known is None:
            return [Method(family, getattr(method, "__name__", "custom"), method)]
        family, method = known.family, known.name
    elif isinstance(method, str) and "." in method:
        prefix, _, method = method.partition(".")
        family = family_of(None, prefix)
    rows = _rows(family, model)
    names = dict.fromkeys(row.name for row in rows)
    if method is None:
        method = family.default if family and family.default in names else rows[0].name
    check_choice(f"{model} method" if model and rows[0].model else "method", method, names)
    return [row for row in rows if row.name == method]


def of_variant(rows: list[Method], options: dict[str, Any]) -> list[Method]:
    """Those that the options do not rule out. If they rule out all, the estimator will say why."""
    return [row for row in rows if all(options.get(name, x) == x for name, x in row.variant)] or rows


def find(method: str | Estimator | None, family: Family | None, options: dict[str, Any]) -> Method:
    """The one row that `fit` runs: of several models, the estimator's own default."""
    rows = of_variant(matches(method, family, options.get("model")), options)
    default = dataclasses.replace(rows[0], model=None).defaults.get("model")
    return next((row for row in rows if row.model == default), rows[0])


_TAKE_LOSSES = (closed.petersen, closed.chapman, closed.schnabel, closed.schumacher)


def usable(rows: list[Method], data: Any) -> list[Method]:
    """The rows that can read the data. If none can, all: the first will say what it needs."""
    if has_counted_losses(data) and any(row.estimator in _TAKE_LOSSES for row in rows):
        return [row for row in rows if row.estimator in _TAKE_LOSSES]
    return [row for row in rows if isinstance(data, row.needs)] or rows


def has_counted_losses(data: Any) -> bool:
    return isinstance(data, OccasionCounts) and data.lost is not None


def compared(family: Family | None, data: Any, options: dict[str, Any], everything: bool) -> list[Method]:
    """The headline methods, the main ones of one model, or those with covariates; or else every one."""
    model, covariates = options.get("model"), "covariates" in options
    rows = _rows(family, model)
    if model is None and family is CLOSED:
        rows = rows + _MBH
    if model is None and getattr(data, "occasion_covariates", {}).keys() & {
        *names_of(options.get("covariates"))
    }:
        rows = [
            row for row in rows if row.name != "huggins" or "t" not in str(row.model)
        ]  # nothing left to explain
    rows = usable(of_variant(rows, options), data)
    if everything:
        twins = isinstance(data, Histories)
        return [
            row for row in rows if not (twins and row.twin and not (covariates and row.name == "huggins"))
        ]
    alike = [row for row in rows if ("covariates" in row.defaults) == covariates] or rows
    main = [row for row in alike if (not row.extra if model or covariates else row.headline)]
    # Frequencies have no headline method, and Mth has none. They get those that are quick to compile.
    return main or [row for row in alike if row.name not in ("loglinear", "mixture")] or alike
