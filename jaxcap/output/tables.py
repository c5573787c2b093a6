"""The estimates and the data as tables, for CSV, workbooks and data frames alike."""

import importlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core.errors import check_choice
from jaxcap.data import Histories, OccasionCounts, Removals, Sites, SpatialCaptures
from jaxcap.data.indexing import add_at, alike
from jaxcap.data.origin import origin_of
from jaxcap.output import summary
from jaxcap.output.document import Record
from jaxcap.output.units import NAMES

_COLUMNS = [
    "method", "model", "label", "time", "N", "se", "se_asymptotic", "lower", "upper", "level", "interval",
    "seen", "status", "recommended", "replicates", "failed_replicates", "seed", "aic", "aicc", "notes",
]  # fmt: skip
_AMOUNTS = ["area", "per_area", "weighed", "from_length", "counted_only", "mean_weight", "basin_area"]
_AMOUNTS += [x + end for x in (*NAMES, "region_N") for end in ("", "_se", "_ci")]
_OF_SUMS = ["N", "se", "ci", "sites", "sites_without_estimate", *_AMOUNTS]
# What a site is part of, which its rows repeat.
_REPEATED = dict.fromkeys(["total", "all_classes", "total_all_classes"], _OF_SUMS)
_REPEATED["change"] = ["kind", "ratio", "ci", "log_se", "df", "p_value"]


class Columns(NamedTuple):
    names: list[str]
    rows: list[list[Any]]


def _table(by: tuple[str, ...], records: list[tuple[list[str], dict[str, Any]]]) -> Columns:
    """The sites' names, and then every field that any record has."""
    fields = list(dict.fromkeys(name for _, record in records for name in record))
    fields.sort(key=lambda name: name.lower() == "notes")
    taken = {name.lower() for name in fields}
    names = [f"group {name}" if name.lower() in taken else name for name in by]
    return Columns(names + fields, [[*group, *map(record.get, fields)] for group, record in records])


def _with_limits(record: Record, names: Iterable[str]) -> dict[str, Any]:
    """Those of these keys that it has, with a column for each limit of an interval."""
    cells: dict[str, Any] = {}
    for name in [name for name in names if name in record]:
        if name == "ci" or name.endswith("_ci"):
            cells |= {name[:-2] + end: x for end, x in zip(("lower", "upper"), record[name], strict=True)}
        else:
            cells[name] = record[name]
    return cells


def _cells(record: Record) -> dict[str, Any]:
    """The usual columns, and then each parameter that is one number. None takes another's column."""
    flat = record | dict(zip(("lower", "upper"), record["ci"], strict=True))
    flat |= {"status": str(record["status"]), "notes": " ".join(record["notes"])}
    cells = {
        name: x.item() if isinstance(x := flat[name], np.generic) else x for name in _COLUMNS if name in flat
    }
    amounts = _with_limits(record, _AMOUNTS)
    cells = amounts | cells if "mask" in record else cells | amounts
    params = record["params"]
    for kind, values in [("parameter", params), ("coefficient", params.get("coefficients", {}))]:
        for name, x in values.items():
            is_size = kind == "parameter" and name == "N" and np.array_equal(x, cells["N"], equal_nan=True)
            if not isinstance(x, dict) and np.ndim(x) == 0 and not is_size:
                taken = name in cells or (kind == "coefficient" and name in params)
                cells[f"{kind} {name}" if taken else name] = float(x)
    for name, limits in record.get("params_ci", {}).items():
        cells |= {f"{name}_lower": float(limits[0]), f"{name}_upper": float(limits[1])}
    if "date" in record:
        cells.setdefault("date", record["date"])
    if answer := record.get("answer"):
        limits = dict(zip(("answer_lower", "answer_upper"), answer["ci"], strict=True))
        cells = cells | {"answer_N": answer["N"]} | limits | cells
    for kind in [kind for kind in _REPEATED if record.get(kind)]:
        whole = record[kind]
        cells[f"{kind}_of"] = ", ".join(whole["group"].values()) or "all"
        own = _with_limits(whole, _REPEATED[kind]) | {"notes": " ".join(whole["notes"])}
        cells |= {f"{kind}_{name}": x.item() if isinstance(x, np.generic) else x for name, x in own.items()}
    return cells


def estimates(records: Sequence[Record]) -> Columns:
    """A row for each site, method and time."""
    rows = [(list((record["group"] or {}).values()), _cells(record)) for record in records]
    return _table(tuple(records[0]["group"] or ()), rows)


def overview(records: Sequence[Record]) -> Columns:
    """From `Result.overview`."""
    rows = [
        (list(record["group"].values()), {k: x for k, x in record.items() if k != "group"})
        for record in records
    ]
    return _table(tuple(records[0]["group"]), rows)


def models(records: Sequence[Record]) -> Columns:
    """From `Result.models`, with a column for each coefficient and its error."""

    def cells(record: Record) -> dict[str, Any]:
        single = [x for x in record if x not in ("group", "covariance") and not isinstance(record[x], dict)]
        flat = _with_limits(record, single)
        flat |= {"notes": " ".join(flat["notes"])} if "notes" in flat else {}
        for role, own in record["coefficients"].items():
            for name, x in own.items():
                flat |= {f"{role} {name}": x, f"{role} {name} se": record["coefficients_se"][role][name]}
        return flat

    return _table(
        tuple(records[0]["group"] or ()), [(list((x["group"] or {}).values()), cells(x)) for x in records]
    )


def predictions(records: Sequence[Record]) -> Columns:
    """From `Result.predictions`, with a column for each name that they are at."""
    names = list(dict.fromkeys(name for record in records for name in record["at"]))

    def cells(x: Record) -> dict[str, Any]:
        at = {f"at {name}": x["at"].get(name) for name in names}
        return {"rate": x["rate"]} | at | {key: x[key] for key in ("time", "value", "se", "lower", "upper")}

    rows = [(list(x.get("group", {}).values()), cells(x)) for x in records]
    return _table(tuple(records[0].get("group", ())), rows)


def _by_survey_and_occasion(data: SpatialCaptures) -> list[dict[str, Any]]:
    order = np.argsort(data.occasion, kind="stable")
    animal, survey, occasion, _ = (x[order] for x in data.places)
    usage, weights = data.usage, data.counts[animal] * data.is_counted[order]
    is_first = alike(data.animal[order])[1] == 0
    caught, new = (add_at(usage.shape[::2], (survey, occasion), weights * x) for x in (1, is_first))
    return [
        ({"survey": name} if data.surveys[1:] else {})
        | {"occasion": t + 1, "traps set": int(np.count_nonzero(usage[s, :, t]))}
        | {"captures": float(caught[s, t]), "new animals": float(new[s, t])}
        for s, name in enumerate(data.surveys)
        for t in range(data.occasions[s])
    ]


def _data_records(data: Any) -> list[dict[str, Any]]:
    if isinstance(data, Removals):
        passes = enumerate(zip(data.catch.tolist(), data.effort.tolist(), strict=True), start=1)
        return [{"pass": k, "catch": u, "effort": e} for k, (u, e) in passes if e]
    if isinstance(data, SpatialCaptures):
        return _by_survey_and_occasion(data)
    if isinstance(data, Histories | OccasionCounts):
        counts = data.occasion_counts() if isinstance(data, Histories) else data
        occasions = enumerate(zip(counts.caught.tolist(), counts.unmarked.tolist(), strict=True), start=1)
        records = [
            {"occasion": j, "caught": n, "unmarked": u, "recaptured": n - u} for j, (n, u) in occasions
        ]
        if len(dates := origin_of(data).dates) == len(records):
            records = [record | {"date": date} for record, date in zip(records, dates, strict=True)]
        if counts.lost is None:
            return records
        return [record | {"lost": lost} for record, lost in zip(records, counts.lost.tolist(), strict=True)]
    return [{"times": k, "animals": f} for k, f in enumerate(np.asarray(data.cells).tolist(), start=1) if f]


def data_read(data: Any) -> Columns:
    """The catches, the counts by occasion, or the frequencies."""
    if not isinstance(data, Sites):
        return _table((), [([], record) for one in summary.datasets(data) for record in _data_records(one)])
    good = [(list(data.group(key).values()), one) for key, one in data.items() if one is not None]
    return _table(data.by, [(group, record) for group, one in good for record in _data_records(one)])


def frame(columns: Columns, library: str) -> Any:
    check_choice("data frame library", library, ("pandas", "polars"))
    try:
        module = importlib.import_module(library)
    except ImportError:
        raise ImportError(f"to_frame needs {library}. Install it with: pip install {library}") from None
    names, rows = columns
    return module.DataFrame({name: [row[j] for row in rows] for j, name in enumerate(names)})
