"""The result of `fit` for an open population."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.status import Status, is_ok
from jaxcap.output import summary
from jaxcap.output.document import THIN, Curve, Record
from jaxcap.results.answer import Trend
from jaxcap.results.base import OneMethod, plain


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OpenFit(OneMethod):
    """One method's curve of N over time. It has the attributes of `Fit`, and these run over `time`.

    Attributes:
        time: The times of the estimates.
        N: The size at each. So run `se`, `se_asymptotic`, and each of `params` and `params_se`.
        ci: The pointwise limits, with a row for each time.
        status: A list with a `Status` for each time.
        seen: The number of animals seen in the whole study.
        notes: What to know about the whole curve.
        failed_replicates: How many were dropped at each time.
        samples: A row for each bootstrap replicate. NaN where it gave no estimate, or zero.
    """

    time: np.ndarray
    N: np.ndarray
    se: np.ndarray
    se_asymptotic: np.ndarray
    ci: np.ndarray
    status: list[Status]
    failed_replicates: np.ndarray
    flagged: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # the method's own `FLAGS`

    @property
    def ok(self) -> np.ndarray:
        """Whether each time has an estimate."""
        return is_ok(np.array(self.status))

    def to_dict(self) -> dict[str, Any]:
        """The curve as strict JSON can hold it: its `notes`, and `results` with an entry for each time."""
        return self.results() | ({"recommended": self.label} if self.is_answer else {})

    page = to_dict

    def results(self) -> dict[str, Any]:
        return plain({"results": self.entries(), "notes": self.notes})

    def flags(self) -> list[list[str]]:  # for each time, the keys of `FLAGS` that hold
        thin = self.params.get("support", np.full_like(self.N, np.inf)) < THIN
        holds = {"thin": thin, **self.flagged, "no s.e.": np.isinf(self.se_asymptotic)}
        return [[flag for flag, where in holds.items() if where[i] and ok] for i, ok in enumerate(self.ok)]

    @property
    def dates(self) -> tuple[str, ...]:
        return summary.dates_at(self.data, self.time)

    def mean_chance(self, N: float) -> float:  # of capture, if the size is typically N
        return summary.chance_of_capture(self.data, N)

    def when(self, i: int) -> str:
        date = self.dates[i] if self.dates else ""
        return f"{'in' if date.isdecimal() else 'on'} {date}" if date else f"at time {self.time[i]:.10g}"

    def span(self, i: int) -> str:  # the interval, or why there is none
        lower, upper = self.ci[i]
        return (
            text.span(np.floor(lower), np.ceil(upper))
            if self.ok[i] or np.isfinite(self.ci[i]).all()
            else str(self.status[i]).replace("_", " ")
        )

    def lead(self, whole: bool = False) -> list[text.Block]:
        if self.about.estimator is None:  # a user's N may be of anything
            return []
        if self.ok.any():
            return Trend(self).blocks()
        words = "These data cannot say how many animals there were at any time."
        if len(ranges := self.ci[np.isfinite(self.ci).all(axis=1)]):
            lower, upper = np.median(ranges, axis=0)
            span = f"{text.span(np.floor(lower), np.ceil(upper))} animals at one time"
            words = f"These data give only a range: typically {span} ({text.percent(self.level)} interval)."
        return [text.Notes([("", words)])]

    def particulars(self) -> list[Record]:
        dates = self.dates
        return [
            {"params": {name: x[i] for name, x in self.params.items()}, "notes": [FLAGS[f] for f in flags]}
            | ({"date": dates[i] or None} if dates else {})
            for i, flags in enumerate(self.flags())
        ]

    def overview(self) -> list[Record]:
        level = text.percent(self.level)
        return [
            {"group": {}, "Time": float(entry["time"])}
            | ({"Date": entry["date"]} if "date" in entry else {})
            | {"N": float(entry["N"].round())}
            | {
                f"Lower {level}": float(np.floor(entry["ci"][0])),
                f"Upper {level}": float(np.ceil(entry["ci"][1])),
            }
            | {"Method": self.label, "Notes": " ".join(entry["notes"])}
            for entry in self.entries()
        ]

    def site_record(self) -> Record:  # its row among many sites
        return Trend(self).record() if self.ok.any() else {"Seen": self.seen, "Notes": " ".join(self.notes)}

    def verdict(self) -> list[tuple[str, str]]:
        return [("Note", note) for note in self.notes]

    def curve(self, label: str | None = None) -> Curve:
        thin = np.array(["thin" in flags for flags in self.flags()])
        return Curve(
            self.about.legend if label is None else label,
            self.time,
            self.N,
            self.ci,
            self.level,
            thin,
            self.dates,
            self.interval == "simultaneous",
        )

    def panels(
        self, among: Sequence["OpenFit"] = (), chosen: str | None = None
    ) -> dict[str, tuple[Any, ...]]:
        return {"curve": ([fit.curve() for fit in among or [self]],)}

    def table(self) -> text.Grid:
        extra = {title: self.params[name] for name, title in _COLUMNS.items() if name in self.params}
        errors = {title: self.params.get(f"{name}_se") for name, title in _COLUMNS.items()}
        failures, dates = bool(self.failed_replicates[self.ok].any()), self.dates
        header = [
            "Time",
            *(["Date"] if dates else []),
            "N",
            f"{text.percent(self.level)} interval",
            *extra,
            *(["Failed"] if failures else []),
            "",
        ]
        rows = [
            [
                f"{self.time[i]:.10g}",
                *dates[i : i + 1],
                text.number(self.N[i]),
                self.span(i),
                *[_cell(x, errors[title], i) for title, x in extra.items()],
                *([f"{self.failed_replicates[i]:,}" if self.ok[i] else "-"] if failures else []),
                ", ".join(flags),
            ]
            for i, flags in enumerate(self.flags())
        ]
        window = f", window {self.options['window']}" if "window" in self.options else ""
        if self.about.estimator and self.options.get("window") == "auto" and self.params["window"][0] > 0:
            window = f", window {self.params['window'][0]:g}, chosen from the data"
        return text.Grid(header, rows, range(len(header) - 1), f"{self.label}{window}")

    def tables(self) -> list[text.Block]:
        return [self.table()]

    def blocks(self, whole: bool = False) -> list[text.Block]:
        return show([self])


FLAGS = {
    "thin": f"The support, the weighted number of recaptures, is under {THIN}. Expect errors of 40% or more.",
    "end": (
        "Near an end of the study the window is one-sided, so the estimate is poor if the size is changing."
    ),
    "low": "The estimate is under the number caught on that occasion, so it is certainly too low.",
    "raised": "The formula gives fewer than were caught on that occasion, so the estimate is that catch.",
    "no s.e.": "No recapture here, or none of this release seen again: the formula s.e. is infinite.",
}
_COLUMNS = {"cv": "CV", "survival": "Survival", "recruits": "Recruits", "support": "Support"}


def _cell(values: np.ndarray, errors: np.ndarray | None, i: int) -> str:
    """A value, with its standard error in brackets if it has one."""
    if math.isnan(values[i]):
        return "-"
    digits = 2 if np.nanmax(np.abs(values)) < 10 else 1
    error = "" if errors is None or math.isnan(errors[i]) else f" ({errors[i]:,.{digits}f})"
    return f"{values[i]:,.{digits}f}{error}"


def show(fits: Sequence[OpenFit]) -> list[text.Block]:
    """Each curve's table, and then the notes, once each."""
    flags = {flag for fit in fits for at_time in fit.flags() for flag in at_time}
    notes = [f"{flag}: {words}" for flag, words in FLAGS.items() if flag in flags]
    notes += dict.fromkeys(note for fit in fits for note in fit.notes)
    return [*(table for fit in fits for table in fit.tables()), text.Notes([("-", note) for note in notes])]
