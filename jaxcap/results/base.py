"""What every result can do: show itself, become a table, and be plotted or saved."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.data.origin import origin_of
from jaxcap.output import report, save, summary, tables
from jaxcap.output.document import Document, Record, Section
from jaxcap.output.units import Units
from jaxcap.results.amounts import Measures, Total
from jaxcap.results.intervals import BY_POSTERIOR, Bootstrapping, how_made
from jaxcap.results.length_weight import LengthWeight
from jaxcap.results.shared_model import SharedModel
from jaxcap.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxcap.core.assessment import Assessment
    from jaxcap.core.estimate import Extent
    from jaxcap.core.report import SolverReport

Line = Callable[[Any], tuple[np.ndarray, np.ndarray]]  # a fit's catch per unit effort, against the removed


class About(NamedTuple):
    """What a result keeps of its row in the table of methods."""

    family: str | None
    panels: tuple[str, ...]
    estimator: Callable[..., Any] | None
    title: str
    sources: tuple[str, ...]
    catchability: str | None
    line: Line | None
    legend: str
    assumes: str
    as_added: Callable[..., Any] | None
    pools: bool
    is_posterior: bool
    in_short: str


class Shown(Document):
    """What prints, plots and saves."""

    def __repr__(self) -> str:
        return text.page([*self.lead(), *self.blocks()])

    def _repr_html_(self) -> str:
        return report.fragment([*self.lead(), *self.blocks(), *self.details()])

    def to_frame(self, library: str = "pandas") -> Any:
        """A data frame with a row for each estimate, as in the CSV.

        Args:
            library: `"pandas"` or `"polars"`.
        """
        return tables.frame(self.columns(), library)

    def save(self, path: str | Path, title: str | None = None, force: bool = False) -> None:
        """Write the result to a file. It never replaces the file that was read.

        Args:
            path: It ends in .csv, .json or .xlsx, or in .html for a report.
            title: For a report or a workbook. By default, a report takes the name of the data.
            force: Replace a .csv or .xlsx file that jaxcap did not write.
        """
        save.save(self, Path(path), title, force)

    def plot(self, path: str | Path | None = None, kind: str | None = None) -> "Figure":
        """Draw a matplotlib figure, and save it if given a path that ends in .png, .svg or .pdf.

        Args:
            path: Where to save it.
            kind: One of `"catch"`, `"frequencies"`, `"occasions"`, `"added"`, `"estimates"`, `"bootstrap"`,
                `"sensitivity"`, `"sites"`, `"density"`, `"biomass"`, `"totals"`, `"change"`, `"weights"`,
                `"curve"`, `"bands"`, `"survival"`, `"rates"`, `"map"`, `"detection"`, `"precision"` and
                `"power"`. By default, a panel for each that suits the result, but for the sensitivity.
        """
        from jaxcap.output.plots import draw  # with matplotlib

        return draw(self, kind, None if path is None else Path(path))


class Result(Shown):
    """One that holds fits."""

    @abc.abstractmethod
    def records(self) -> list[Record]:
        """A record for each site, method and time, with its `seed` and whether it is `recommended`."""

    @abc.abstractmethod
    def overview(self) -> list[Record]:
        """The answer as a table: for each site or time, its `group` and its cells under their headings."""

    def models(self) -> list[Record]:
        """The JSON's `models`: a record for each survival or pooled model, the best first."""
        return []

    def predictions(self) -> list[Record]:
        """The JSON's `predictions`."""
        return []

    @property
    @abc.abstractmethod
    def all_fits(self) -> Sequence["OneMethod"]: ...

    @abc.abstractmethod
    def page(self) -> dict[str, Any]: ...  # its own part of the command's JSON

    @property
    def source(self) -> Any:
        return self.all_fits[0].data

    @property
    def shown_fits(self) -> Sequence["OneMethod"]:  # those that `blocks` shows
        return self.all_fits

    @property
    def _first_named(self) -> "OneMethod | None":  # any fit but the posterior, which needs no bootstrap
        return next((fit for fit in self.all_fits if not fit.about.is_posterior), None)

    def heading(self) -> str:
        if (fit := self._first_named) is None:
            return summary.describe(self.source)
        errors = f"Bootstrap of {fit.settings.replicates:,} replicates, seed {fit.seed}."
        errors = errors if fit.settings.replicates else "Standard errors are by formula."
        return f"{summary.describe(self.source)} {errors}"

    def json(self) -> dict[str, Any]:
        origin, fit = origin_of(self.source), self.all_fits[0]
        page: Any = {"family": fit.about.family, "results": [], "recommended": None, "advice": None}
        page = page | {"tests": {}, "aic": [], "answer": None, "groups": [], "totals": []}
        page |= self.page()
        page |= {} if "models" in page else {"models": plain(self.models())}
        page |= {"length_weight": plain([x.record() for x in self._lines])} if self._lines else {}
        return page | {
            "family": origin.family or page["family"],
            "notes": [*origin.notes, *page.get("notes", [])],
            "data": {"source": origin.name} | summary.totals(self.source),
            "seed": fit.seed,
            "version": __version__,
        }

    @property
    def _measures(self) -> Measures | None:
        return self.all_fits[0].measures

    @property
    def _lines(self) -> Sequence[LengthWeight]:
        return self._measures.lines if self._measures else ()

    def _panel_of_weights(self) -> dict[str, tuple[Any, ...]]:
        if not (self._measures and (lines := sorted(self._lines, key=lambda x: -x.line.pairs))):
            return {}
        return {"weights": ([x.pairs() for x in lines], lines[0].column, self._measures.units.weight)}

    def further_tables(self) -> dict[str, list[Record]]:
        """More sheets for a workbook, in the form of `overview`."""
        return {"Length and weight": [x.row() for x in self._lines]}

    def methods(self, every: bool) -> list[tuple[str, str]]:
        fits = {fit.label: fit for fit in (self.all_fits if every else self.shown_fits)}.values()
        lines, first = [(fit.label, fit.in_words()) for fit in fits], self.all_fits[0]
        interval = f"{text.percent(first.level)} interval"
        named = [fit for fit in fits if not fit.about.is_posterior]
        lines += [(interval, BY_POSTERIOR)] * (len(named) < len(fits))
        if named:
            whose = "The other methods' intervals" if len(named) < len(fits) else interval
            lines.append((whose, named[0].how_made()))
        return [*lines, ("Seed", str(first.seed)), ("Software", f"jaxcap {__version__}")]

    def references(self, every: bool) -> list[str]:
        return sorted({x for fit in (self.all_fits if every else self.shown_fits) for x in fit.about.sources})

    def sections(self) -> list[Section]:
        figures = sorted(self.panels().items(), key=lambda x: x[0] != "rates")
        tables = Section("Estimates", [*self.blocks(whole=True), *self.details()])
        findings = [tables, Section("Plots", figures=figures)]
        is_curve = self.all_fits[0].time is not None  # of which one plot says more than its tables
        return [
            Section("", self.lead(whole=True)),
            Section("", [self.heading()]),
            *findings[:: -1 if is_curve else 1],
        ]

    def with_chosen(self) -> Any:
        """With each comparison's chosen fit in its place."""
        return self.chosen  # type: ignore[attr-defined]

    def columns(self) -> tables.Columns:
        return tables.estimates(self.records())

    def sheets(self) -> dict[str, tables.Columns]:
        found = {"Summary": tables.overview(self.overview()), "Estimates": self.columns()}
        found |= {"Data": tables.data_read(self.source)}
        found |= {name: tables.overview(own) for name, own in self.further_tables().items() if own}
        found |= {"Models": tables.models(models)} if (models := self.models()) else {}
        return found | ({"Predictions": tables.predictions(rates)} if (rates := self.predictions()) else {})


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OneMethod(Result):
    """One method's estimates: one row, or a row for each `time`. Comparisons and surveys collect them."""

    N: Any
    se: Any
    se_asymptotic: Any
    ci: Any
    status: Any
    failed_replicates: Any
    time: Any = None
    method: str
    model: str | None
    label: str
    options: dict[str, Any]
    level: float
    interval: str
    seed: int
    seen: float
    params: dict[str, Any]
    params_se: dict[str, Any]
    replicates: int
    samples: np.ndarray
    notes: list[str] = dataclasses.field(default_factory=list)
    overall: dict[str, Any] | None = None
    assessment: "Assessment | None" = None
    solver: "SolverReport | None" = None
    weak: bool = False
    # These are for the notes and the output.
    data: Any
    about: About
    settings: Bootstrapping
    extent: "Extent" = "one"
    has_profile: bool = False
    likelihood_of: str | None = None
    measures: Measures | None = None
    shared: SharedModel | None = None
    is_answer: bool = False  # whether it is what the data get if no method is named
    formulas: dict[str, str] = dataclasses.field(default_factory=dict)  # a survival model's
    total: Total | None = None
    alone: tuple[float, float] | None = None  # its N and s.e., before that total scaled them
    inflation: float = 1  # of the replicates' spread, where the catches scatter more than counts
    sensitivity: Callable[[], Any] | None = None  # the numbers of that plot

    @property
    def aic(self) -> float:
        """Akaike's criterion, if the method maximises a likelihood. Compare it through `Comparison.aic`."""
        return float(self.assessment.aic if self.assessment else (self.overall or {}).get("aic", math.nan))

    @property
    def all_fits(self) -> list[Any]:
        return [self]

    @property
    def chosen(self) -> Any:
        return self

    @property
    def units(self) -> Units:
        return self.measures.units if self.measures else Units()

    @property
    def summed_method(self) -> str | None:  # whose totals a survey shows, if not every method's
        return None

    @abc.abstractmethod
    def particulars(self) -> list[Record]: ...  # for each row, what this kind of fit adds to the usual keys

    def entries(self) -> list[Record]:  # the JSON's `results`, before they are made `plain`
        named = {"group": None, "method": self.method, "model": self.model, "label": self.label}
        named |= {"link": self.options.get("link")}
        shared = {key: getattr(self, key) for key in ("level", "interval", "seen", "replicates")}
        own = {
            key: getattr(self, key)
            for key in ("N", "se", "se_asymptotic", "ci", "status", "failed_replicates")
        }
        if self.time is None:
            return [named | own | shared | self.particulars()[0]]
        rows = zip(*(own := {"time": self.time} | own).values(), strict=True)
        return [
            named | dict(zip(own, row, strict=True)) | shared | more
            for row, more in zip(rows, self.particulars(), strict=True)
        ]

    @abc.abstractmethod
    def results(self) -> dict[str, Any]: ...  # its part of a comparison's JSON

    def in_ranking(self) -> Record:  # what its row in a table of models gains
        return {}

    def beyond_results(self) -> Record:  # what a comparison's JSON gains if this is its chosen fit
        return {}

    def records(self) -> list[Record]:
        return [entry | {"seed": self.seed, "recommended": False} for entry in self.entries()]

    def __repr__(self) -> str:  # its own first line is the answer
        return text.page(self.blocks())

    def how_made(self) -> str:
        return how_made(self.settings, self.interval, self.level, self.extent == "time", self.about.pools)

    def in_words(self) -> str:
        words = "; ".join([self.about.title, *self.options_in_words()])
        return f"{words}. It assumes that {self.about.assumes}." if self.about.assumes else f"{words}."

    def options_in_words(self) -> list[str]:
        shown = {} if self.about.is_posterior else self.options  # what it assumes says as much
        return [f"{name} = {x}" for name, x in shown.items() if name != "model" and x is not None]


def _called_in_float64(compute: Callable[..., Any], *args: Any, **options: Any) -> Any:
    import jax

    from jaxcap.core.tracing import devices  # with JAX

    with jax.enable_x64(True), devices.suited_to(work=1):
        return compute(*args, **options)


def in_float64(compute: Callable[..., Any], *args: Any, **options: Any) -> Callable[[], Any]:
    """For numbers that are worked out only if they are wanted."""
    return functools.partial(_called_in_float64, compute, *args, **options)


def plain(value: Any) -> Any:
    """As strict JSON can hold it."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    return str(value) if isinstance(value, Status) else value
