"""Several methods side by side, and which of them the data support."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax

from jaxcap.analysis.fit import Settings, prepared, run
from jaxcap.analysis.methods import OPEN, Family, Method, compared, family_of, find, matches, usable
from jaxcap.analysis.notes import Advice
from jaxcap.analysis.open_result import OpenFit, show
from jaxcap.analysis.result import Fit, plain
from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimator
from jaxcap.resampling.bootstrap import Scheme
from jaxcap.resampling.threads import in_threads

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Choice = Iterable[str | Estimator] | Mapping[str, str | Estimator]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """The fits of several methods to one data set. Loop over it, or index it by a fit's label.

    A method's or a model's name will do as an index, if one fit alone has it.

    Attributes:
        family: The kind of study.
        fits: One `Fit` for each method, or for an open population one `OpenFit`.
        recommended: The label of the fit that the data support, or None.
        advice: Why, in plain sentences.
        tests: The tests of the models, by name. Each has its `statistic`, `df` and `P`.
    """

    family: str | None
    fits: tuple[Any, ...]
    recommended: str | None
    advice: str
    tests: dict[str, dict[str, float]]

    def __iter__(self) -> Iterator[Fit | OpenFit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def _named(self, name: object) -> list[Fit]:
        exact = [fit for fit in self.fits if fit.label == name]
        return exact or [fit for fit in self.fits if name is not None and name in (fit.method, fit.model)]

    def __getitem__(self, name: str) -> Fit | OpenFit:
        if len(found := self._named(name)) != 1:
            raise KeyError(f"{name!r} does not name one of: {', '.join(fit.label for fit in self.fits)}")
        return found[0]

    def __contains__(self, name: object) -> bool:
        return len(self._named(name)) == 1

    def to_dict(self) -> dict[str, Any]:
        """The comparison as strict JSON can hold it."""
        pages = [
            fit.to_dict() if self._over_time else {"results": [fit.to_dict()], "notes": []}
            for fit in self.fits
        ]
        return {
            "family": self.family,
            "results": [result for page in pages for result in page["results"]],
            "recommended": self.recommended,
            "advice": self.advice,
            "tests": plain(self.tests),
            "notes": list(dict.fromkeys(note for page in pages for note in page["notes"])),
        }

    @property
    def _over_time(self) -> bool:
        return isinstance(self.fits[0], OpenFit)

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw an open population's curves, and save them if given a path that ends in .png, .svg or .pdf."""
        from jaxcap.analysis.plots import curves

        if not self._over_time:
            raise DataError("Only an open population's estimates can be plotted.")
        return curves(self.fits, path)

    def __repr__(self) -> str:
        if self._over_time:
            return f"{show(self.fits)}\n\n{text.paragraph(self.advice)}".rstrip()
        if not all(fit._estimate._resampling.sized for fit in self.fits):
            return "\n\n".join(map(str, self.fits))
        notes = dict.fromkeys(note for fit in self.fits for note in fit.notes)
        marks = {note: i for i, note in enumerate(notes, start=1)}

        failures = any(fit.failed_replicates for fit in self.fits)  # they get a column, if there are any

        def row(fit: Fit) -> list[str]:
            link = fit.options.get("link", "multiplicative")
            name = fit.label if link == "multiplicative" else f"{fit.label}, {link}"
            found = not math.isnan(fit.N)
            return [
                ("* " if fit.label == self.recommended else "  ") + name,
                text.number(fit.N),
                text.span(*fit.ci) if found else str(fit.status).replace("_", " "),
                text.number(fit.se),
                text.number(fit.se_asymptotic),
                *[f"{fit.failed_replicates:,}" if fit.replicates else "-"] * failures,
                ",".join(str(i) for i in sorted(marks[note] for note in fit.notes)),
            ]

        rows = []
        for catchability, fits in groupby(self.fits, lambda fit: fit._catchability):
            rows += [
                [f"{catchability} catchability".capitalize() if catchability else "Other"],
                *map(row, fits),
            ]
        header = [
            "Method",
            "N",
            f"{text.percent(self.fits[0].level)} interval",
            "s.e.",
            "Formula s.e.",
            *["Failed"] * failures,
            "Notes",
        ]
        parts = [
            text.table(header, rows, numeric=range(1, len(header) - 1)),
            "\n".join(text.paragraph(note, f"{mark}. ") for note, mark in marks.items()),
            self._table_of_tests(),
            text.paragraph(self.advice, "* " if self.recommended else ""),
        ]
        return "\n\n".join(part for part in parts if part)

    def _table_of_tests(self) -> str:
        rows = [
            [name, f"{test['statistic']:,.2f}", f"{test['df']:,.0f}", text.chance(test["P"]).lstrip("P= ")]
            for name, test in self.tests.items()
        ]
        return text.table(["Test", "Chi-square", "d.f.", "P"], rows, numeric=(1, 2, 3)) if rows else ""


def _rows(choice: Choice | None, family: Family | None, data: Any, options: dict[str, Any]) -> list[Method]:
    if choice is None:
        return compared(family, data, options)
    model = options.get("model")
    if isinstance(choice, Mapping):
        rows = [dataclasses.replace(find(how, family, model), alias=name) for name, how in choice.items()]
    else:
        listed = [choice] if isinstance(choice, str) else choice
        rows = [row for method in listed for row in usable(matches(method, family, model), data)]
    if not rows or len({row.label for row in rows}) < len(rows):
        raise DataError("Give one method or more, each with a name of its own. A dict can name them.")
    return rows


def compare(
    data: Any,
    methods: Choice | None = None,
    *,
    bootstrap: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    interval: str = "default",
    scheme: Scheme | None = None,
    drop_above: float | None = None,
    family: str | None = None,
    **options: Any,
) -> Comparison:
    """Fit several methods, and say which of them the data support. Print the result for a table.

    Args:
        data: One data set, such as `Removals`.
        methods: Names or estimators, in a list or in a dict that names them. A name in a list stands
            for all its models. By default, the family's main methods, or with `model=` all for that model.
        **options: Each goes to the estimators that take it. The other arguments are as for `fit`.
    """
    settings = Settings(bootstrap, seed, level, interval, scheme, drop_above)
    kind = family_of(data, family)
    rows = _rows(methods, kind, data, options)
    data = prepared(data, rows)
    taken = {name for row in rows for name in [*row.defaults, *["model"] * bool(row.model)]}
    if unused := [name for name in options if name not in taken]:
        raise DataError(f"None of these methods takes the option {unused[0]!r}.")

    def one(row: Method) -> Fit | OpenFit:
        wanted = row.defaults.keys() - (row.ignores if len(rows) > 1 else ())
        return run(row, data, settings, {name: x for name, x in options.items() if name in wanted})

    fits = tuple(in_threads(one, rows, last_first=True))  # the slowest to compile are late in the table

    if len({type(fit) for fit in fits}) > 1:
        raise DataError("A curve over time and a single N cannot be compared. Fit them apart.")
    if len({row.family for row in rows}) == 1 and not any(row.model == "Mbh" for row in rows):
        kind = rows[0].family  # named in full, they may not be of the data's own family
    kind = OPEN if isinstance(fits[0], OpenFit) else kind
    with jax.enable_x64(True):
        recommended, advice, tests = kind.advise(fits, data) if kind else Advice(None, "")
    return Comparison(
        family=kind.name if kind else None,
        fits=fits,
        recommended=recommended,
        advice=advice,
        tests=dict(tests),
    )
