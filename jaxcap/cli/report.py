"""Run an analysis for the command, and print it."""

import json
import math
from typing import Any

import typer
from rich.console import Console

from jaxcap.analysis import text
from jaxcap.analysis.comparison import Comparison, compare
from jaxcap.analysis.fit import fit
from jaxcap.analysis.result import Fit


def report(
    family: str, data: Any, heading: str, notes: list[str], method: str | None, as_json: bool, **settings: Any
) -> None:
    """Print one method's fit, or the comparison, under a heading that says what was read."""
    with Console(stderr=True).status("Estimating..."):  # shown on a terminal alone
        result = (
            compare(data, family=family, **settings)
            if method is None
            else fit(data, method, family=family, **settings)
        )
    if as_json:
        page: dict[str, Any] = {
            "family": family,
            "results": [],
            "recommended": None,
            "advice": None,
            "notes": notes,
        }
        page |= result.to_dict() if isinstance(result, Comparison) else {"results": [result.to_dict()]}
        typer.echo(json.dumps(page, indent=2, allow_nan=False))
        return
    errors = "Standard errors are by formula."
    if settings["bootstrap"]:
        errors = f"Bootstrap of {settings['bootstrap']:,} replicates, seed {settings['seed']}."
    body = f"{result}{_details(result)}" if isinstance(result, Fit) else str(result)
    typer.echo(f"{text.paragraph(' '.join([heading, *notes, errors]))}\n\n{body}")


def _details(result: Fit) -> str:
    values = {"formula s.e.": result.se_asymptotic} | {k: v for k, v in result.params.items() if k != "N"}
    parts = [f"{name} = {value:.5g}" for name, value in values.items() if not math.isnan(value)]
    parts += [f"{name} = {value}" for name, value in result.options.items() if parts]
    return "\n\n" + text.paragraph(", ".join(parts)) if parts else ""
