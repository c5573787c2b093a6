"""Run an analysis for the command, and print it."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import typer
from rich.console import Console

from jaxcap import datasets
from jaxcap.analysis.comparison import compare
from jaxcap.analysis.fit import fit
from jaxcap.analysis.result import Fit
from jaxcap.cli import cache, options
from jaxcap.core import text
from jaxcap.core.errors import check_choice
from jaxcap.data.convert import HOLDS_OCCASIONS, as_frequencies
from jaxcap.data.histories import Histories


def report(
    family: str,
    data: Any,
    heading: str,
    notes: list[str],
    method: str | None,
    as_json: bool,
    plot: Path | None = None,
    **settings: Any,
) -> None:
    """Print one method's fit, or the comparison, under a heading that says what was read."""
    settings = {name: value for name, value in settings.items() if value is not None}
    if options.Process.owned:
        cache.install(settings["bootstrap"])
    with Console(stderr=True).status("Estimating..."):  # shown on a terminal alone
        result: Any = (
            compare(data, family=family, **settings)
            if method is None
            else fit(data, method, family=family, **settings)
        )
        if plot is not None:
            result.plot(plot)
    if as_json:
        page: dict[str, Any] = {
            "family": family,
            "results": [],
            "recommended": None,
            "advice": None,
            "tests": {},
        }
        page |= {"results": [result.to_dict()]} if isinstance(result, Fit) else result.to_dict()
        page["notes"] = notes + page.get("notes", [])
        typer.echo(json.dumps(page, indent=2, allow_nan=False))
        return
    errors = "Standard errors are by formula."
    if settings["bootstrap"]:
        errors = f"Bootstrap of {settings['bootstrap']:,} replicates, seed {settings['seed']}."
    body = f"{result}{_details(result)}" if isinstance(result, Fit) else str(result)
    typer.echo(f"{text.paragraph(' '.join([heading, *notes, errors]))}\n\n{body}")


def _details(result: Fit) -> str:
    if "coefficients" in result.params:
        return f"\n\nOn the logit scale:\n{result._table_of_parameters()}" if result.ok else ""
    values = {"formula s.e.": result.se_asymptotic} | {k: v for k, v in result.params.items() if k != "N"}
    parts = [
        f"{name} = {' '.join(f'{x:.5g}' for x in np.ravel(value))}"
        for name, value in values.items()
        if not np.isnan(value).all()
    ]
    parts += [f"{name} = {value}" for name, value in result.options.items() if parts and name != "model"]
    return "\n\n" + text.paragraph(", ".join(parts)) if parts else ""


def load_example(name: str, types: tuple[type, ...]) -> Any:
    """The example of that name, among those that the command can use."""
    check_choice(
        "example", name, [known for known in datasets.names() if isinstance(datasets.load(known), types)]
    )
    return datasets.load(name)


def describe(data: Any) -> str:
    """What a capture-recapture study holds, in a few words."""
    if isinstance(data, HOLDS_OCCASIONS):
        n = (data.occasion_counts() if isinstance(data, Histories) else data).caught
        captures, occasions = n.sum(), f" on {text.plural(len(n), 'occasion')}"
    else:
        f = as_frequencies(data, "").f
        captures, occasions = np.arange(1, len(f) + 1) @ f, ""
    return (
        f"{text.plural(float(captures), 'capture')} of {text.plural(float(data.seen), 'animal')}{occasions}"
    )
