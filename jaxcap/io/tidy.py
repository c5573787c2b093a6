"""Data as a tidy table, which reads back to the same data."""

import io
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.core.system import files
from jaxcap.data import (
    CaptureSequence,
    Frequencies,
    Histories,
    OccasionCounts,
    Removals,
    Sites,
    SpatialCaptures,
)
from jaxcap.data.origin import origin_of
from jaxcap.io import settings
from jaxcap.io.read import read
from jaxcap.io.roles.sites import same_data

Columns = dict[str, list[str]]


class Tidy(NamedTuple):
    names: list[str]
    rows: list[list[str]]


def _cells(values: Any) -> list[str]:
    return ["NA" if x != x else repr(x).removesuffix(".0") for x in np.asarray(values, float).tolist()]


def _count_up(length: int) -> list[str]:
    return [str(k + 1) for k in range(length)]


def _times(data: Histories) -> list[float]:
    return (np.arange(1.0, data.occasions + 1) if data.times is None else data.times).tolist()


def _columns(data: Any, times: list[float]) -> Columns:
    """One site's. `times` are those of all the sites' occasions."""
    if isinstance(data, Removals):
        unit = origin_of(data).mass
        return {
            "pass": _count_up(len(data.catch)),
            "catch" if unit is None else f"catch ({unit or 'weight'})": _cells(data.catch),
            "effort": _cells(data.effort),
        }
    if isinstance(data, OccasionCounts):
        counts = {"caught": data.caught, "unmarked": data.unmarked, "lost": data.lost}
        return {"occasion": _count_up(len(data.caught))} | {
            k: _cells(x) for k, x in counts.items() if x is not None
        }
    if isinstance(data, Frequencies):
        return {"times": _count_up(len(data.f)), "animals": _cells(data.f)}
    if isinstance(data, SpatialCaptures):
        animal, survey, occasion, trap = (x[data.animal >= 0] for x in data.places)
        found = {
            "survey": [data.surveys[s] for s in survey],
            "animal": _cells(animal + 1),
            "occasion": _cells(occasion + 1),
        }
        return found | dict(zip("xy", map(_cells, data.traps[survey, trap].T.round(2)), strict=True))
    if isinstance(data, CaptureSequence):
        ids = [data.labels[code] if data.labels else str(code) for code in data.ids.tolist()]
        return {"order": _count_up(len(ids)), "id": ids}
    rows, own = len(data.counts), dict(zip(_times(data), np.asarray(data.matrix).T, strict=True))
    numbered = times == list(range(1, len(times) + 1))
    columns = {
        f"y{label}" if numbered else f"t={label}": _cells(own[time]) if time in own else ["NA"] * rows
        for time, label in zip(times, _cells(times), strict=True)
    }
    columns |= {"freq": _cells(data.counts)} | ({} if data.lost is None else {"lost": _cells(data.lost)})
    for name, values in data.covariates.items():
        labels = data.labels.get(name)
        columns[name] = [labels[code] if code >= 0 else "NA" for code in values] if labels else _cells(values)
    return columns


def _readable(data: Any) -> Any:
    """Without the sites whose rows were wrong."""
    if not isinstance(data, Sites):
        return data
    return Sites.unchecked({key: one for key, one in data.items() if one is not None}, data.by, {}, {})


def _parts(data: Any) -> tuple[list[str], list[str], list[list[str]]]:
    """The keys' names, the other columns' names, and the rows."""
    data = _readable(data)
    several = isinstance(data, Sites)
    sites = [(list(data.group(key).values()), one) for key, one in data.items()] if several else [([], data)]
    times = sorted({time for _, one in sites if isinstance(one, Histories) for time in _times(one)})
    tables = [(group, _columns(one, times)) for group, one in sites]
    names = max([list(columns) for _, columns in tables], key=len)  # some sites may have no losses
    rows = [
        [*group, *row]
        for group, columns in tables
        for row in zip(*(columns.get(name, ["0"] * len(columns[names[0]])) for name in names), strict=True)
    ]
    keys = (
        [f"{name} of site" if name.casefold() in map(str.casefold, names) else name for name in data.by]
        if several
        else []
    )
    return keys, names, rows


def as_table(data: Any) -> Tidy:
    keys, names, rows = _parts(data)
    return Tidy([*keys, *names], rows)


def _settings(data: Any, keys: list[str], names: list[str]) -> dict[str, Any]:
    """Flags that leave nothing to be told from the names or the cells."""
    one = data.usable[0] if isinstance(data, Sites) else data
    found: dict[str, Any] = {"by": keys, "decimal": "point"}
    if isinstance(one, Histories):
        use = {"freq": "freq", "lost": "lost" if "lost" in names else "none"}
        span = f"{names[0]}:{names[names.index('freq') - 1]}"
        found |= {"layout": "matrix", "columns": span, "use": use, "covariates": list(one.covariates)}
    elif isinstance(one, CaptureSequence):
        found |= {"layout": "log", "family": "continuous", "untagged": "keep", "use": {"occasion": "order"}}
    else:
        layout = "long" if isinstance(one, Removals) else "counts" if "caught" in names else "frequencies"
        use = {name.partition(" (")[0]: name for name in names}  # a catch may have its unit
        found |= {"layout": layout, "use": use | {"passes_made": "none"}}
    return {name: value for name, value in found.items() if value}


def _reads_back(content: bytes, data: Any, keys: list[str], family: str | None) -> bool:
    try:
        again = read(io.BytesIO(content), family)
    except DataError:
        return False
    return same_data(
        again, Sites.unchecked(dict(data), tuple(keys), {}, {}) if isinstance(data, Sites) else data
    )


def as_csv(data: Any) -> bytes:
    """The plain table if that reads back whole, and else with a column that says how to read it."""
    if isinstance(data, SpatialCaptures):
        raise DataError("One table cannot hold both the captures and the traps, so no tidy copy is saved.")
    for key, fault in data.faults.items() if isinstance(data, Sites) else ():
        raise DataError(
            f"{fault} A tidy copy would lack {key!r}, so none is saved. Mend it, or omit it with --where."
        )
    keys, names, rows = _parts(data)
    rows = [[*keys, *names], *rows]
    safe = [[files.as_inert_cell(cell) for cell in row] for row in rows]
    one = data.usable[0] if isinstance(data, Sites) else data
    families = [None, *(["closed"] if isinstance(one, Histories | OccasionCounts) else [])]
    content = files.as_csv(safe)
    if all(_reads_back(content, data, keys, family) for family in families):
        return content
    guarded = {y: x for pair in zip(rows, safe, strict=True) for x, y in zip(*pair, strict=True) if x != y}
    saved = _settings(data, keys, names) | ({"guarded": guarded} if guarded else {})
    last = [settings.COLUMN, settings.as_cell(saved), *[""] * (len(rows) - 2)]
    content = files.as_csv([*row, cell] for row, cell in zip(safe, last, strict=True))
    if not _reads_back(content, data, keys, None):
        raise DataError("These data cannot be saved as a table that reads back the same, so none is written.")
    return content
