"""Several methods side by side, and which of them the data support."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any

import jax

from jaxcap.analysis import text
from jaxcap.analysis.fit import Settings, in_float64, run
from jaxcap.analysis.methods import Family, Method, family_of, find, methods_of
from jaxcap.analysis.result import Fit
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Estimator
from jaxcap.resampling.bootstrap import Scheme
from jaxcap.resampling.chunks import in_threads

Choice = Iterable[str | Estimator] | Mapping[str, str | Estimator]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """The fits of several methods to one data set. Loop over it, or index it by a method's name.

    Attributes:
        family: The kind of study.
        fits: One `Fit` for each method.
        recommended: The name of the method that the data support, or None.
        advice: Why, in plain sentences.
    """

    family: str | None
    fits: tuple[Fit, ...]
    recommended: str | None
    advice: str

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, method: str) -> Fit:
        return {fit.method: fit for fit in self.fits}[method]

    def __contains__(self, method: object) -> bool:
        return any(fit.method == method for fit in self.fits)

    def to_dict(self) -> dict[str, Any]:
        """The comparison as strict JSON can hold it."""
        results = [fit.to_dict() for fit in self.fits]
        return {
            "family": self.family,
            "results": results,
            "recommended": self.recommended,
            "advice": self.advice,
        }

    def __repr__(self) -> str:
        notes = dict.fromkeys(note for fit in self.fits for note in fit.notes)
        marks = {note: i for i, note in enumerate(notes, start=1)}

        failures = any(fit.failed_replicates for fit in self.fits)  # they get a column, if there are any

        def row(fit: Fit) -> list[str]:
            link = fit.options.get("link", "multiplicative")
            name = fit.method if link == "multiplicative" else f"{fit.method}, {link}"
            found = not math.isnan(fit.N)
            return [
                ("* " if fit.method == self.recommended else "  ") + name,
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
            text.paragraph(self.advice, "* " if self.recommended else ""),
        ]
        return "\n\n".join(part for part in parts if part)


def _rows(choice: Choice | None, family: Family | None) -> list[Method]:
    if choice is None:
        return list(methods_of(family).values())
    if isinstance(choice, Mapping):
        rows = [dataclasses.replace(find(method, family), name=name) for name, method in choice.items()]
    else:
        rows = [find(method, family) for method in ([choice] if isinstance(choice, str) else choice)]
    if not rows or len({row.name for row in rows}) < len(rows):
        raise DataError("Give one method or more, each with a name of its own. A dict can name them.")
    return rows


def compare(
    data: Any,
    methods: Choice | None = None,
    *,
    bootstrap: int = 1000,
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
        methods: Names or estimators, in a list or in a dict that names them. All of the family by default.
        **options: Each goes to the estimators that take it. The other arguments are as for `fit`.
    """
    settings = Settings(bootstrap, seed, level, interval, scheme, drop_above)
    kind = family_of(data, family)
    rows, data = _rows(methods, kind), in_float64(data)
    if unused := [name for name in options if not any(name in row.defaults for row in rows)]:
        raise DataError(f"None of these methods takes the option {unused[0]!r}.")

    def one(row: Method) -> tuple[Fit, Estimate]:
        return run(
            row, data, settings, {name: value for name, value in options.items() if name in row.defaults}
        )

    results = {fit.method: (fit, estimate) for fit, estimate in in_threads(one, rows)}
    with jax.enable_x64(True):
        recommended, advice = kind.advise(results, data) if kind else (None, "")
    fits = tuple(fit for fit, _ in results.values())
    return Comparison(family=kind.name if kind else None, fits=fits, recommended=recommended, advice=advice)
