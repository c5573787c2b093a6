"""A family of methods, and a row of the table. A row carries all that is known of its method."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.core.status import Status, has_value
from jaxcap.data.convert import as_frequencies
from jaxcap.methods import notes
from jaxcap.results.base import About, Line

if TYPE_CHECKING:
    from jaxcap.core.estimate import Extent

Estimator = Callable[..., Any]


class Facts:
    """What notes and advice need to know of one data set. A family's subclass computes each fact once."""

    def __init__(self, data: Any) -> None:
        self.data = data
        self.known: dict[Any, Any] = {}  # facts that depend on a method's options, by those

    @classmethod
    def of_sites(cls, datasets: Sequence[Any]) -> list[Self]:
        return [cls(data) for data in datasets]


class FrequencyFacts(Facts):
    @functools.cached_property
    def f(self) -> np.ndarray:
        return np.asarray(as_frequencies(self.data, "This method").f)

    @property
    def recaptures(self) -> float:
        return float(np.arange(len(self.f)) @ self.f)


class SurveyFacts(NamedTuple):
    """What the notes on one model of many sites need to know."""

    data: Any  # the `SiteRemovals`
    estimator: Estimator  # with the user's options
    animals: Mapping[str, Sequence[str]]  # each site's species or size class, by the column's name
    lacks_zeros: bool  # whether some place has no entry for a species, having caught none


# A sentence; or a function of a fit and its family's `Facts` that gives one, or None where it does not hold.
Note = str | Callable[[Any, Any], str | None]


class Advice(NamedTuple):
    recommended: str | None
    words: str
    tests: Callable[[], dict[str, dict[str, float]]] = dict  # which a default comparison puts off
    featured: str | None = None  # the curve to speak of first


class Compared(NamedTuple):
    """What a family's comparisons hold, of the rows that suit the data."""

    usual: tuple[str, ...] = ()  # by their labels
    of_one_model: tuple[str, ...] = ()  # by name, beside those: once a model or covariates are named
    otherwise: tuple[str, ...] = ()  # by their labels, if none of the others suits
    # The labels that "all" leaves out, given the data and the options, since another row gives the same.
    repeated: Callable[[Any, dict[str, Any]], tuple[str, ...]] = lambda data, options: ()


class Defaults(NamedTuple):
    """For an estimator whose options depend on its model."""

    of_model: Mapping[str, Any] = MappingProxyType({})
    presets: Mapping[str, dict[str, str]] = MappingProxyType({})  # options that a model's name stands for
    is_usual: Callable[[dict[str, Any]], bool] = lambda options: True  # whether its name alone may mean it
    # Its options in a comparison, given the user's and whether other methods take part.
    in_comparison: Callable[[dict[str, Any], bool], dict[str, Any]] = lambda options, others: options


class Pooling(NamedTuple):
    """For a method that fits all the sites at once."""

    covariates: Callable[[dict[str, Any]], list[str]]  # the sites' columns that these options need
    # Functions of the `SharedModel` and the `SurveyFacts`. Each site repeats the cautions.
    cautions: tuple[Callable[[Any, Any], str | None], ...]
    remarks: tuple[Callable[[Any, Any], str | None], ...]
    # Unless the user gave its formula: the columns of kinds of animal that get a chance of their own, and the
    # options of a model that its tests prefer to a `SharedModel`.
    parted_by: Callable[[SurveyFacts], dict[str, list[str]]]
    preferred: Callable[[Any], dict[str, Any]]

    def about(self, model: Any, facts: SurveyFacts) -> tuple[list[str], list[str]]:
        """The cautions and the remarks that hold."""
        said = ([note(model, facts) for note in own] for own in (self.cautions, self.remarks))
        cautions, remarks = ([words for words in own if words] for own in said)
        return cautions, remarks


@dataclasses.dataclass(frozen=True, eq=False)
class Family:
    """What the methods for one kind of study share."""

    name: str | None
    data_types: tuple[type, ...] = ()  # the types whose own family it is
    default: str | None = None  # for an option that the posterior does not take
    compared: Compared = dataclasses.field(default_factory=Compared)
    diagnose: type[Facts] = Facts
    advise: Callable[[Sequence[Any], Any], Advice] = lambda fits, facts: Advice(None, "")
    adjusted: Callable[[Any, Any], Any] = lambda fit, facts: fit  # with an interval that these data can bear
    as_added: Estimator | None = None  # N from the first occasions, for the plot of it as they are added
    extent: "Extent" = "one"  # of the estimates that its notes speak of
    replicates: int = 1000
    panels: tuple[str, ...] = ("frequencies", "occasions")  # the plots of the data that may suit
    tests_fit: bool = False  # whether a model's fit is tested even if the estimate is not its maximum
    array_options: bool = False  # whether its estimators' options may be arrays
    if_a_site_fails: str = ""  # what else to try, when it is one of several
    may_roam: bool = False  # whether its N may take in animals from beyond the area that was trapped
    # The options of a comparison's models, given each one's and the data, with what they must share.
    in_common: Callable[[list[dict[str, Any]], Any], list[dict[str, Any]]] = lambda each, data: each
    custom: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # fields for a user's estimator's row


@dataclasses.dataclass(frozen=True, eq=False)
class Method:
    """An estimator's row in the table of methods, or that row under one of its models.

    CONTRIBUTING.md shows how to add one.
    """

    family: Family
    name: str
    estimator: Estimator
    catchability: Literal["equal", "unequal", "modelled", "averaged", None]  # among the animals
    title: str
    sources: tuple[str, ...]  # what to cite
    # Its models, each with the fields that differ under it. A variant's name follows its model's.
    models: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)
    model: str | None = None
    assumes: str = ""  # in plain words, to follow "It assumes that"
    in_short: str = ""  # the same, for a column of a table
    is_posterior: bool = False  # whether it is the default answer, which `analysis.answer` works out
    built_in: bool = True
    alias: str | None = None  # the user's name for it

    needs: tuple[type, ...] = (object,)  # a comparison leaves it out for other data
    suits: Callable[[Any, dict[str, Any]], bool] = lambda data, options: True  # or if this says so
    takes_losses: bool = False  # whether it can use counts by occasion with animals not released
    variant: tuple[tuple[str, str], ...] = ()  # options that make it a row of its own
    # The options of each model that its name stands for, given the user's and the data.
    candidates: Callable[[dict[str, Any], Any], list[dict[str, str]]] | None = None
    settled: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # options that pick one such model
    by_model: Defaults = dataclasses.field(default_factory=Defaults)
    replicates: int | None = None  # by default, if not as many as its family's
    reads: Callable[[Any, str], Any] | None = None  # a summary that resamples as the data would, but faster
    pooling: Pooling | None = None
    # For one that takes more than a call of its estimator: its result, from `run.request_fields` and the
    # `Facts`; and the options which that takes beside the estimator's, with their defaults.
    own_run: Callable[[dict[str, Any], Any], Any] | None = None
    more_options: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    adjusted: Callable[[Any, Any], Any] = lambda fit, facts: fit  # a curve, without what is known to be wrong

    # What is said of a fit, in this order.
    overriding_notes: tuple[Note, ...] = ()  # the first of these that holds is all that is said
    preface: tuple[Note, ...] = ()
    why: Mapping[Status, Note | None] = dataclasses.field(default_factory=dict)  # else the usual sentence
    cautions: tuple[Note, ...] = ()  # for an estimate that has a value
    flags: Mapping[str, Callable[[Any, Any], np.ndarray]] = dataclasses.field(default_factory=dict)  # by time
    tests: Callable[[Any, Any], dict[str, dict[str, float]]] = lambda fit, facts: {}  # of a whole model
    line: Line | None = None  # its fitted line in the plot of the catch

    def __post_init__(self) -> None:
        if self.built_in and not self.sources:
            raise ValueError(f"The method {self.name} needs a source to cite.")

    def under_each_model(self) -> list["Method"]:
        each = [
            dataclasses.replace(self, models={}, model=name.split()[0], **own)
            for name, own in self.models.items()
        ]
        return each or [self]

    @property
    def pools(self) -> bool:
        return self.pooling is not None

    @property
    def label(self) -> str:
        name = " ".join(filter(None, [self.name, self.model, *dict(self.variant).values()]))
        settled = ", ".join(
            f"{option} {x}" for option, x in self.settled.items() if isinstance(x, str) and option != "age"
        )
        return self.alias or (f"{name} ({settled})" if settled else name)

    def model_set(self, options: dict[str, Any], data: Any) -> list["Method"]:
        """The rows that it stands for in a comparison."""
        each = self.candidates(options, data) if self.candidates and not self.settled else []
        rows = [dataclasses.replace(self, model=own.pop("model", self.model), settled=own) for own in each]
        return rows or [self]

    @property
    def has_sets(self) -> bool:
        """Whether it is a survival model, of which several are ranked and averaged."""
        return self.candidates is not None and self.family.extent == "time"

    @functools.cached_property
    def about(self) -> About:
        """What a result keeps of this row."""
        estimator = self.estimator if self.built_in else None  # a user's could not be pickled
        facts = estimator, self.title, self.sources, self.catchability, self.line
        legend, family = (
            self.alias or (self.model if self.by_model.of_model else None) or self.label,
            self.family,
        )
        more = family.as_added, self.pools, self.is_posterior, self.in_short
        return About(family.name, family.panels, *facts, legend, self.assumes, *more)

    @property
    def defaults(self) -> dict[str, Any]:
        """The estimator's options, with the values that they take unless the user gives others."""
        parameters = list(inspect.signature(self.estimator).parameters.values())[1:]
        values = {p.name: p.default for p in parameters if p.default is not p.empty}
        fixed = {"model": self.model} if self.model and "model" in values else {}
        own = (
            dict(self.by_model.of_model) | dict(self.variant) | self.by_model.presets.get(str(self.model), {})
        )
        return values | dict(self.more_options) | fixed | own | dict(self.settled)

    def bound(self, options: dict[str, Any]) -> dict[str, Any]:
        """All the estimator's options, given the user's, which are checked."""
        if isinstance(options.get("covariates"), list):  # as a tuple it can key the compiled code
            options = options | {"covariates": tuple(options["covariates"])}
        if both := options.keys() & self.by_model.presets.get(str(self.model), {}).keys():
            raise DataError(
                f"The model {self.model} sets the {min(both)} formula. Give the one or the other."
            )
        options = {name: value for name, value in options.items() if not (name == "model" and self.model)}
        try:
            signature = inspect.signature(self.estimator)
            bind = signature.bind_partial if self.own_run else signature.bind
            bind(None, **{name: x for name, x in options.items() if name not in self.more_options})
        except TypeError:
            offer = f"It takes: {', '.join(self.defaults)}." if self.defaults else "It takes no options."
            raise DataError(f"The method {self.name} cannot be run with {options}. {offer}") from None
        options = self.defaults | {
            x: y for x, y in options.items() if y is not None or x not in self.by_model.of_model
        }
        if self.candidates and isinstance(classes := options.get("age_classes"), Mapping | list):  # likewise
            options["age_classes"] = tuple(classes.items() if isinstance(classes, Mapping) else classes)
        if self.candidates and isinstance(options.get("periods"), list | np.ndarray):  # likewise
            options["periods"] = tuple(np.ravel(options["periods"]).tolist())
        try:
            hash(tuple(options.values()) if self.built_in and not self.family.array_options else ())
        except TypeError:
            raise DataError(f"The options of {self.name} are single values; got {options}.") from None
        return options

    def notes(self, fit: Any, facts: Facts, on_log_scale: bool) -> list[str]:
        """The one loop that puts any fit in words."""

        def said(*candidates: Note | None) -> list[str]:
            found = (note(fit, facts) if callable(note) else note for note in candidates)
            return [words for words in found if words] if fit.extent == self.family.extent else []

        if fit.time is not None:  # each time or survey shows its own status
            words = said(*self.overriding_notes)[:1] or said(*self.preface, *self.cautions)
            return words + notes.about_replicates(fit, on_log_scale)
        if not (words := said(*self.overriding_notes)[:1]):
            words = said(*self.preface) + (said(self.why.get(fit.status)) or notes.about_status(fit))
            words += said(*self.cautions) if has_value(fit.status) and not np.isnan(fit.N) else []
        return words + notes.about_interval(fit, on_log_scale)

    def flagged(self, fit: Any, facts: Facts) -> dict[str, np.ndarray]:
        """The times of a curve at which each of this method's own warnings holds."""
        return {name: where(fit, facts) for name, where in self.flags.items()}
