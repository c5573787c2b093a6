"""What a biologist should know about a curve of N over time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap import openpop
from jaxcap.data.histories import Histories
from jaxcap.methods.notes import NOTHING_CAUGHT, UNDERCOVERS, Advice, no_recapture
from jaxcap.resampling.threads import in_threads
from jaxcap.results.open_fit import THIN, OpenFit


def flags(fit: OpenFit, data: Any) -> list[list[str]]:
    """The warnings that hold at each time."""
    holds = {"thin": fit.params.get("support", np.full_like(fit.N, np.inf)) < THIN}
    if fit._estimator in (openpop.local, openpop.jolly_seber):
        times = np.arange(1, data.occasions + 1) if data.times is None else data.times
        nearest = np.abs(fit.time[:, None] - times).argmin(axis=1)
        holds["end"] = np.minimum(nearest, len(times) - 1 - nearest) < fit.options.get("window", 0) - 1
        holds["low"] = (fit.time == times[nearest]) & (data.occasion_counts().caught[nearest] > fit.N + 1e-9)
    holds["no s.e."] = np.isinf(fit.se_asymptotic)
    return [[flag for flag, where in holds.items() if where[i] and ok] for i, ok in enumerate(fit.ok)]


def _other_windows(fit: OpenFit, data: Histories) -> list[str]:
    K, moves = fit.options["window"], []
    others = [k for k in (K - 1, K + 1) if k >= 2]
    curves = in_threads(lambda k: openpop.local(data, **fit.options | {"window": k}).N, others)
    for other, N in zip(others, curves, strict=True):
        with np.errstate(all="ignore"):
            change = np.abs(np.asarray(N) / fit.N - 1)
        if np.isfinite(change := np.where(np.isfinite(change), change, np.nan)).any():
            worst = fit.time[np.nanargmax(change)]
            moves.append(
                f"a window of {other} moves it by {np.nanmedian(change):.0%} at the median time and by "
                f"{np.nanmax(change):.0%} at most (time {worst:g})"
            )
    return [f"{fit.model}: {'; '.join(moves)}."] if moves else []


def notes(fit: OpenFit, data: Any) -> list[str]:
    if fit._estimator not in (openpop.local, openpop.jolly_seber):
        return []
    if not fit.seen > 0:
        return [NOTHING_CAUGHT]
    if not data.frequencies().f[1:].any():
        return [no_recapture(fit.seen)]
    if fit._estimator is openpop.jolly_seber:
        result = [
            "Jolly-Seber has no estimate at the first and the last occasion, or while none is marked.",
            "Survival and recruits are to the next occasion, with the formula s.e. in brackets.",
            f"N is too low if the animals differ in catchability, and {UNDERCOVERS}",
        ]
        if np.any(fit.params["survival"] > 1) or np.any(fit.params["recruits"] < 0):
            result.append(
                "A survival over 1 or a negative number of recruits is sampling error, left as it is."
            )
        return result
    result = []
    if not fit.ok.all():
        result.append("A time has no estimate if it is outside the study, or has too few recaptures near it.")
    if fit.ok.any() and not fit.replicates and np.isnan(fit.se).all():
        result.append("An interval needs the bootstrap. Only the published Mh has a formula.")
    elif fit.ok.any() and not fit.replicates:
        result.append("The formula's standard errors are often too small. The bootstrap's are safer.")
    if fit.model == "Mh":
        result.append(
            "Births and deaths look like unequal catchability to Mh. They inflate it, by about 10% at a "
            "survival of 0.9 per occasion, so a CV over 0 does not prove that the animals differ."
        )
    else:
        result.append("Mt and JS are too low if the animals differ in catchability.")
    result.append(f"The bootstrap cannot see such a bias, and {UNDERCOVERS}")
    return result + _other_windows(fit, data)


def advise(fits: Sequence[OpenFit], data: Any) -> Advice:
    """No test tells these models apart, so the advice recommends none, and says what would decide."""
    curves = {fit.model: fit.N for fit in fits if fit._estimator is openpop.local}
    if not any(fit.ok.any() for fit in fits):
        return Advice(None, "These data support no estimate.")
    if not {"Mh", "Mt", "JS"} <= curves.keys():
        return Advice(None, "")
    with np.errstate(all="ignore"):
        ratios = [x for x in curves["Mh"] / curves["Mt"] if math.isfinite(x)]
    gap = f"Mh is typically {np.median(ratios):.2f} times Mt. " if ratios else ""
    return Advice(
        None,
        f"{gap}If the animals are about equally catchable, prefer JS, or Mt if some leave and come back. "
        "If they differ, prefer Mh. The intervals hold at each time alone.",
    )
