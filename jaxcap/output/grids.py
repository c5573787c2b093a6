"""Each kind of table, drawn from the plain records that a result hands over."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from jaxcap.core import text
from jaxcap.output.document import Record
from jaxcap.output.units import NAMES, OF_BASINS, Units

_NUMBER = re.compile(r"(?<![\w.-])\d[\d,]*(?:\.\d+)?(?![\w])")
_MANY_ALIKE = 3  # notes that differ only in their numbers


def _letter(i: int) -> str:
    return chr(ord("a") + i % 26) + (str(i // 26) if i >= 26 else "")


def _said_once(notes: Iterable[str]) -> dict[str, str]:
    """For each note, what to print. Many that differ only in their numbers become one, with their ranges."""
    alike = defaultdict(list)
    for note in dict.fromkeys(notes):
        names_a_place = re.search(r"\b(row|line|pass|column)s? [\d']", note, re.IGNORECASE)
        alike[note if names_a_place else _NUMBER.sub("\0", note)].append(note)

    def joined(form: str, own: list[str]) -> str:
        columns = (
            sorted(x, key=lambda y: float(y.replace(",", "")))
            for x in zip(*map(_NUMBER.findall, own), strict=True)
        )
        spans = iter(x[0] if x[0] == x[-1] else f"{x[0]} to {x[-1]}" for x in columns)
        return re.sub("\0", lambda _: next(spans), form)

    once = {form: joined(form, own) for form, own in alike.items() if len(own) >= _MANY_ALIKE}
    return {note: once.get(form, note) for form, own in alike.items() for note in own}


def _interval(record: Record, rounded: bool) -> str:
    if math.isnan(record["N"]) and record.get("why"):
        return record["why"]
    return (
        text.span(*text.rounded(record["N"], record["ci"], record["whole"], 0)[1])
        if rounded
        else text.span(*record["ci"])
    )


def _size(record: Record, rounded: bool) -> str:
    if not rounded or math.isnan(record["N"]):
        return text.number(record["N"])
    return text.count(text.rounded(record["N"], record["ci"], record["whole"], 0)[0])


def estimates(
    records: Sequence[Record], level: float, title: str = "", *, of: str = "", units: Units | None = None
) -> list[text.Block]:
    """A row for each method, site or total; and their notes.

    Args:
        records: Each has its `names` by heading, `N`, `ci`, `whole` and `notes`. It may have `why` there is
            no N; a `heading` that it stands under; `sites`, `seen`, `se`, `se_asymptotic`, `failed` and
            `chance`; the N of other methods `beside` it; `words` by heading; and the keys of the amounts.
        level: The intervals'.
        title: The table's.
        of: `"sites"` or `"totals"`. Their numbers are rounded, and a note that many share is said once.
        units: If given, the density gets columns too.
    """
    first, interval = records[0], f"{text.percent(level)} interval"
    optional: dict[str, tuple[str, Callable[[Any], str]]] = {
        "s.e.": ("se", text.number),
        "Formula s.e.": ("se_asymptotic", text.number),
        "Failed": ("failed", lambda x: "-" if x is None else f"{x:,}"),
        "Chance": ("chance", lambda x: "-" if math.isnan(x) else text.share(x)),
    }
    columns: list[tuple[str, list[str]]] = [
        (name, [x["names"][name] for x in records]) for name in first["names"]
    ]
    columns += [(x.title(), [text.count(y[x]) for y in records]) for x in ("sites", "seen") if x in first]
    columns += [
        ("N", [_size(x, bool(of)) for x in records]),
        (interval, [_interval(x, bool(of)) for x in records]),
    ]
    if units and "density" in first:
        value, limits = zip(*(text.amount(x["density"], x["density_ci"]) for x in records), strict=True)
        columns += [(units.title("density"), list(value)), (interval, list(limits))]
    columns += [
        (name, [show(x[key]) for x in records]) for name, (key, show) in optional.items() if key in first
    ]
    columns += [(name, [text.number(x["beside"][name]) for x in records]) for name in first.get("beside", ())]
    numeric = range(len(first["names"]), len(columns))
    columns += [(name, [x["words"][name] for x in records]) for name in first.get("words", ())]

    every = [note for x in records for note in x["notes"]]
    said = _said_once(every) if of else {note: note for note in every}
    each = [dict.fromkeys(said[note] for note in x["notes"]) for x in records]
    of_all = [x for x in each[0] if of and len(each) > 1 and all(x in own for own in each)]
    others = [x for x in dict.fromkeys(said.values()) if x not in of_all]
    marks = {note: _letter(i) if of == "totals" else str(i + 1) for i, note in enumerate(others)}
    if marks:
        columns.append(
            (
                "Notes",
                [
                    ",".join(sorted((marks[x] for x in own if x in marks), key=lambda x: (len(x), x)))
                    for own in each
                ],
            )
        )
    rows: list[Any] = []
    for heading, places in groupby(range(len(records)), lambda i: records[i].get("heading")):
        rows += [[heading]] * bool(heading) + [[cells[i] for _, cells in columns] for i in places]
    notes = [
        *(("-", f"For all the {of}: {x}") for x in of_all),
        *((f"{mark}.", x) for x, mark in marks.items()),
    ]
    return [text.Grid([name for name, _ in columns], rows, numeric, title), text.Notes(notes)]


def amounts(records: Sequence[Record], level: float, units: Units) -> list[text.Block]:
    """For a terminal, which has no room beside N: a table for each of the `NAMES` that such records have."""

    def table(name: str) -> text.Grid:
        header = [*records[0]["names"], NAMES[name], f"{text.percent(level)} interval"]
        rows = [[*x["names"].values(), *text.amount(x[name], x[f"{name}_ci"])] for x in records]
        title = units.title(name) + f", {units.if_random}" * (name in OF_BASINS)
        title += f", of {units.surveyed}" * (name == "density" and "mean_density" in records[0])
        return text.Grid(header, rows, range(len(header) - 2, len(header)), title)

    return [table(name) for name in NAMES if name in records[0]]


def further_amounts(records: Sequence[Record], level: float, units: Units) -> list[text.Block]:
    """For a page, where the density stands beside N: a table of biomass, and one of the basin."""
    names, interval = list(records[0]["names"]), f"{text.percent(level)} interval"

    def table(wanted: Iterable[str], title: str) -> text.Grid:
        shown = [x for x in wanted if x in records[0]]
        header = [*names, *(x for name in shown for x in (units.title(name), interval))]
        rows = [
            [*x["names"].values(), *(y for name in shown for y in text.amount(x[name], x[f"{name}_ci"]))]
            for x in records
        ]
        return text.Grid(header, rows if shown else [], range(len(names), len(header)), title)

    return [table(["biomass", "biomass_density"], ""), table(OF_BASINS, f"The basin, {units.if_random}")]


def figures(records: Sequence[Record], places: Mapping[str, int], title: str = "") -> text.Grid:
    """Each record has its `names`, then numbers with so many decimal `places` by heading, and any `words`."""
    if not records:
        return text.Grid([], [])
    names, words = list(records[0]["names"]), list(records[0].get("words", ()))
    shown = [name for name in places if any(name in x for x in records)]
    rows = [
        [
            *x["names"].values(),
            *(text.decimals(x.get(y, math.nan), places[y]) for y in shown),
            *(x["words"][y] for y in words),
        ]
        for x in records
    ]
    return text.Grid([*names, *shown, *words], rows, range(len(names), len(names) + len(shown)), title)


_OF_MODELS = {
    "K": 0,
    "Parameters": 0,
    "Deviance": 2,
    "AIC": 2,
    "AICc": 2,
    "QAICc": 2,
    "Delta": 2,
    "Weight": 3,
}
_OF_MODELS |= {"P of fit": 3, "-2 log L": 2}


def ranking(entries: Sequence[Record], starred: str | None = None) -> list[text.Grid]:
    """A table for each likelihood. An entry is as in `Comparison.aic`, and may have more by heading."""

    def record(x: Record) -> Record:
        score = (
            {"QAICc" if x["chat"] != 1 else "AICc": x["aicc"], "K": x["parameters"]}
            if "aicc" in x
            else {"AIC": x["aic"], "Parameters": x["parameters"]}
        )
        name = "* " * (x["label"] == starred) + x["label"]
        return x | score | {"names": {"Model": name}, "Delta": x["delta"], "Weight": x["weight"]}

    return [
        figures(list(map(record, own)), _OF_MODELS, f"By the likelihood of {kind}:")
        for kind, own in groupby(entries, lambda entry: entry["likelihood"])
    ]


def tests(found: Mapping[str, Mapping[str, float]]) -> text.Grid:
    rows = [
        [name, f"{test['statistic']:,.2f}", f"{test['df']:,.0f}", text.chance(test["P"]).lstrip("P= ")]
        for name, test in found.items()
    ]
    return text.Grid(["Test", "Chi-square", "d.f.", "P"], rows, (1, 2, 3))


def coefficients(overall: Record) -> text.Grid:
    """Of a model with formulas."""
    rows = [
        [role, name, *(f"{y:.4g}".replace("nan", "-") for y in (x, overall["coefficients_se"][role][name]))]
        for role, own in overall["coefficients"].items()
        for name, x in sorted(own.items(), key=lambda item: _in_order(item[0]))
    ]
    return text.Grid(["Rate", "Term", "Coefficient", "s.e."], rows, (2, 3))


def _in_order(name: str) -> tuple[bool, int, str]:
    """The intercept first, then the main effects, and time=10 after time=9."""
    return name != "intercept", name.count(":"), re.sub(r"\d+", lambda digits: digits[0].zfill(6), name)
