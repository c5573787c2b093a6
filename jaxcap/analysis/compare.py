"""`compare`: several methods on the same data."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax

from jaxcap.analysis.batch import over_sites
from jaxcap.analysis.run import Settings, prepared, run
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimator
from jaxcap.data.sites import Sites
from jaxcap.methods.notes import Advice
from jaxcap.methods.table import (
    OPEN,
    Family,
    Method,
    compared,
    family_of,
    find,
    has_counted_losses,
    matches,
    of_variant,
    usable,
)
from jaxcap.resampling.bootstrap import Scheme
from jaxcap.resampling.threads import in_threads
from jaxcap.results.comparison import Comparison
from jaxcap.results.open_fit import OpenFit
from jaxcap.results.sites import SiteResults

Choice = Iterable[str | Estimator] | Mapping[str, str | Estimator]


def _rows(choice: Choice | None, family: Family | None, data: Any, options: dict[str, Any]) -> list[Method]:
    if choice is None or choice == "all":
        return compared(family, data, options, everything=choice == "all")
    model = options.get("model")
    if isinstance(choice, Mapping):
        rows = [dataclasses.replace(find(how, family, options), alias=name) for name, how in choice.items()]
    else:
        listed = [choice] if isinstance(choice, str) else choice
        rows = [
            row
            for method in listed
            for row in usable(of_variant(matches(method, family, model), options), data)
        ]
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
) -> Any:
    """Fit several methods, and say which of them the data support. Print the result for a table.

    Args:
        data: One data set, such as `Removals`; or `Sites`.
        methods: Names or estimators, in a list or in a dict that names them. A name in a list stands
            for all its models. By default, the family's main methods, or with `model=` those for that model.
            `"all"` gives every one that the data allow.
        **options: Each goes to the estimators that take it. The other arguments are as for `fit`.

    Returns:
        A `Comparison`. For `Sites`, `SiteResults` with one for each.
    """
    settings = Settings(bootstrap, seed, level, interval, scheme, drop_above)
    kind = family_of(data, family)
    rows = _rows(
        methods, kind, max(data._good, key=has_counted_losses) if isinstance(data, Sites) else data, options
    )
    taken = {name for row in rows for name in [*row.defaults, *["model"] * bool(row.model)]}
    if unused := [name for name in options if name not in taken]:
        raise DataError(f"None of these methods takes the option {unused[0]!r}.")
    if len({row.family for row in rows}) == 1 and not any(row.model == "Mbh" for row in rows):
        kind = rows[0].family  # named in full, they may not be of the data's own family

    def its_options(row: Method) -> dict[str, Any]:
        wanted = row.defaults.keys() - (row.ignores if len(rows) > 1 else ())
        return {name: x for name, x in options.items() if name in wanted}

    brief = methods is None and not options.keys() & {"model", "covariates"}
    if isinstance(data, Sites):
        sites = over_sites(data, [(row, its_options(row)) for row in rows], settings)
        return SiteResults(data, [_advised(fits, one, kind, brief) for fits, one in sites])
    data = prepared(data, rows)
    # The slowest to compile are late in the table.
    fits = in_threads(lambda row: run(row, data, settings, its_options(row)), rows, last_first=True)
    return _advised(fits, data, kind, brief)


def _advised(fits: Sequence[Any], data: Any, kind: Family | None, brief: bool) -> Comparison:
    """The data are None for a site whose rows are wrong."""
    if len({type(fit) for fit in fits}) > 1:
        raise DataError("A curve over time and a single N cannot be compared. Fit them apart.")
    kind = OPEN if isinstance(fits[0], OpenFit) else kind
    advice = Advice(None, fits[0].notes[-1] if data is None else "")
    if kind and data is not None:
        with jax.enable_x64(True):
            advice = kind.advise(fits, data)
    return Comparison(
        family=kind.name if kind else None,
        fits=tuple(fits),
        recommended=advice.recommended,
        advice=advice.words,
        tests=dict(advice.tests),
        _brief=brief,
    )
