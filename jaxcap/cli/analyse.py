"""What every command does: get the data, run the analysis, and print and save it."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import typer

from jaxcap.analysis.fit import fit, is_default
from jaxcap.analysis.survey import split
from jaxcap.cli.options import Analysis, Output, Reading
from jaxcap.core import text
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.system.files import PLOTS, RESULTS, check_target, source_of
from jaxcap.core.system.process import Process
from jaxcap.core.system.progress import bar
from jaxcap.core.tracing.settings import loaded_jax
from jaxcap.data import Sites
from jaxcap.data.origin import Origin, origin_of, with_origin
from jaxcap.datasets.examples import EXAMPLES
from jaxcap.io.formats.second import split_sheet
from jaxcap.io.table.flags import flag
from jaxcap.methods import plausible
from jaxcap.output.document import PANEL_TITLES
from jaxcap.output.own import check_own
from jaxcap.output.save import as_json
from jaxcap.results.base import Result, Shown

_OF_COMPARISONS = ("estimates", "bootstrap")  # plots that the answer alone does not have


def check_flags(analysis: Output, reading: Reading, file: Path | None, *more: Any) -> None:
    """Before any work."""
    if file is None and (
        flags := [name for own in (reading, *more) for name, x in vars(own).items() if x is not None]
    ):
        raise DataError(f"{flag(flags[0])} and the other flags for reading go with a FILE.")
    if analysis.plot_kind is not None and analysis.plot is None:
        raise DataError("--plot-kind goes with --plot FILE.")
    if analysis.plot_kind is not None:
        check_choice("plot", analysis.plot_kind, PANEL_TITLES)
    for path, kinds in [*((path, RESULTS) for path in analysis.out or []), (analysis.plot, PLOTS)]:
        if path is not None:
            check_target(path, source_of(file), kinds)
            check_own(path, analysis.force)


def check_spared(outputs: Sequence[Path | None], *tables: str | None) -> None:
    """That no output would replace one of these further tables."""
    for path, table in itertools.product(filter(None, outputs), filter(None, tables)):
        check_target(path, source_of(Path(split_sheet(table)[0])), [*RESULTS, *PLOTS])


def named(family: str, name: object, data: Any, notes: Sequence[str] = ()) -> Any:
    """Data from the command line, or an example."""
    return with_origin(data, Origin(str(name), None, tuple(notes), family))


def example(name: Any, kind: type) -> Any:
    """The example of that name, among those that the command can use."""
    check_choice("example", name, [x for x, make in EXAMPLES.items() if isinstance(make(), kind)])
    return EXAMPLES[name]()


def changed(data: Any, change: Callable[[Any], tuple[Any, list[str]]]) -> Any:
    """The data with a change made at every site, and its notes."""
    origin, several = origin_of(data), isinstance(data, Sites)
    done = {key: change(one) for key, one in (data if several else {"": data}).items() if one is not None}
    notes = dict.fromkeys([*origin.notes, *(note for _, words in done.values() for note in words)])
    if several:
        data = Sites.unchecked(
            dict(data) | {key: one for key, (one, _) in done.items()}, data.by, data.faults, data.site_notes
        )
    return with_origin(data if several else done[""][0], origin._replace(notes=tuple(notes)))


def by_occasion(data: Any, values: list[float], flag: str) -> np.ndarray:
    if len(values) != data.occasions:
        raise DataError(
            f"{flag} has {len(values)} values, and needs one for each of the {data.occasions} occasions."
        )
    return np.array(values)


def _asks_to_compare(flags: Analysis) -> bool:
    return flags.compare or flags.plot_kind in _OF_COMPARISONS


def _with_jax(data: Any, flags: Analysis, options: dict[str, Any]) -> Result:
    from jaxcap.analysis.compare import compare
    from jaxcap.methods import table

    family = table.family_of(data, None)
    method = table.implied(data, family, options) if flags.method is None else flags.method
    names = None if method is None else [name.strip() for name in method.split(",")]
    if family.extent == "time" and names in (None, [family.default]):
        wanted = flags.compare and "model" not in options
        return compare(data, names, **options) if wanted else fit(data, **options)
    is_alone = not _asks_to_compare(flags) and plausible.takes(split(options, [])[1])
    if names is None and is_alone and plausible.for_losses(data, family):
        return fit(data, **options)
    if names is None or names == ["all"]:
        return compare(data, names and "all", **options)
    if flags.compare and plausible.handles(data, family):
        names = list(dict.fromkeys([plausible.NAME, *names]))
    if len(names) > 1 or table.stands_for_several(names[0], data, options):
        return compare(data, names, **options)
    if options.keys() & {"max_cv", "ordered"} and not table.find(names[0], family, options).is_posterior:
        raise DataError(
            "--max-cv and --unordered are for the default answer. Leave out --method, or add --compare."
        )
    return fit(data, names[0], **options)


def _compiling() -> contextlib.AbstractContextManager[None]:
    """A plot or the tests may need programs of its own."""
    if not loaded_jax():
        return contextlib.nullcontext()
    from jaxcap.core.tracing import cache

    return cache.in_use(replicates=0)


def analyse(data: Any, flags: Analysis, **options: Any) -> None:
    """Print the answer, one method's fit or a comparison, under a heading that says what was read."""
    check_spared(flags.out or [], options.get("site_table"))
    options |= {name: getattr(flags, name) for name in ("bootstrap", "seed", "level", "interval")}
    options = {name: value for name, value in options.items() if value is not None}
    if not _asks_to_compare(flags) and is_default(data, flags.method, None, options):
        result: Result = fit(data, flags.method, **options)
    else:
        with contextlib.nullcontext() if isinstance(data, Sites) else bar("Estimating"):
            result = _with_jax(data, flags, options)
    show(result, flags)


def show(result: Shown, flags: Output) -> None:
    with _compiling():
        saved, failures = _save(result, flags)
        if flags.as_json:
            typer.echo(as_json(result))
    if not flags.as_json:
        whole, ending = not flags.out or bool(failures), f"Saved: {', '.join(saved)}" if saved else ""
        blocks = [*result.lead(whole), result.heading(), *result.blocks(whole), *result.details()]
        typer.echo(text.page([*blocks, ending]))
    if failures:
        raise DataError(" ".join(failures))


def _save(result: Shown, flags: Output) -> tuple[list[str], list[str]]:
    """The files that were written, and why any others were not. One failure loses nothing else."""
    saved, failures = [], []
    for path in [*(flags.out or []), *([flags.plot] if flags.plot else [])]:
        try:
            with (
                _default_style() if path.suffix.lower()[1:] in (*PLOTS, "html") else contextlib.nullcontext()
            ):
                if path is flags.plot:
                    result.plot(path, flags.plot_kind)
                else:
                    result.save(path, flags.title, force=True)  # which `check_flags` has seen to
            saved.append(str(path))
        except DataError as error:
            failures.append(str(error))
    return saved, failures


@contextlib.contextmanager
def _default_style() -> Iterator[None]:
    """The command draws to files, and needs no backend and none of a user's matplotlib settings."""
    if Process.owned:
        os.environ["MPLBACKEND"] = "agg"  # a notebook hands on its own, which may not be installed here
    from matplotlib import style

    with style.context("default"):
        yield
