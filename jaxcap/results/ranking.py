"""Fits of one likelihood, ranked by AIC, or by AICc where the model gives that."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.output import grids


def _score(fit: Any) -> float:
    return (fit.overall or {}).get("aicc", fit.aic)


def likelihood_of(fit: Any) -> str | None:
    """What the fit shares with those that it can be ranked among."""
    kind = fit.likelihood_of or (fit.assessment.likelihood if fit.assessment else None)
    chat = (fit.overall or {}).get("chat", 1)
    return f"{kind}, with c-hat = {chat:.4g}" if kind and chat != 1 and not math.isnan(chat) else kind


def _is_same_model(fit: Any, other: Any) -> bool:
    return abs(fit.aic - other.aic) <= 1e-6 and np.allclose(fit.N, other.N, 1e-6, 0, equal_nan=True)


def by_likelihood(fits: Sequence[Any]) -> dict[str, list[Any]]:
    """The best first. One model under two names is there once, or it would get its weight twice."""
    kinds: dict[str, list[Any]] = {}
    for fit in fits:
        if math.isfinite(_score(fit)) and (kind := likelihood_of(fit)):
            rivals = kinds.setdefault(kind, [])
            rivals += [] if any(_is_same_model(fit, other) for other in rivals) else [fit]
    return {kind: sorted(rivals, key=_score) for kind, rivals in kinds.items()}


def aic_table(fits: Sequence[Any]) -> list[dict[str, Any]]:
    """As `Comparison.aic` has it."""
    table = []
    for kind, rivals in by_likelihood(fits).items():
        deltas = [_score(fit) - _score(rivals[0]) for fit in rivals]
        total = sum(math.exp(-delta / 2) for delta in deltas)
        for fit, delta in zip(rivals, deltas, strict=True) if len(rivals) > 1 else ():
            overall = fit.overall or {}
            count = int(fit.assessment.parameters if fit.assessment else overall["parameters"])
            entry = {"label": fit.label, "likelihood": kind, "parameters": count, "aic": fit.aic}
            entry |= {"aicc": overall["aicc"]} if "aicc" in overall else {}
            table.append(entry | {"delta": delta, "weight": math.exp(-delta / 2) / total})
    return table


def tables(fits: Sequence[Any], starred: str | None = None) -> list[text.Grid]:
    by_label = {fit.label: fit for fit in fits}

    def more(fit: Any) -> dict[str, Any]:
        if "aicc" in (overall := fit.overall or {}):
            return {"chat": overall.get("chat", 1), "-2 log L": -2 * overall["loglik"]} | fit.in_ranking()
        return {"Deviance": fit.assessment.deviance, "P of fit": fit.assessment.P} if fit.assessment else {}

    return grids.ranking([entry | more(by_label[entry["label"]]) for entry in aic_table(fits)], starred)
