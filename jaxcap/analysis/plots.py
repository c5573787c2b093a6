"""Plots. They use no window and change none of matplotlib's settings."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxcap.analysis.open_result import THIN, OpenFit
from jaxcap.core import text
from jaxcap.io.output import plot_format, write_whole

# Okabe and Ito's colours, and lines that differ in grey too.
_STYLES = [("#0072B2", "-"), ("#D55E00", "--"), ("#009E73", ":"), ("#CC79A7", "-.")]


def curves(fits: Sequence[OpenFit], path: str | Path | None) -> Figure:
    """N over time with pointwise bands, as in Figure 1 of Huggins, Yang, Chao and Yip (2003)."""
    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes, any_thin = figure.subplots(), False
    for i, fit in enumerate(fits):
        colour, line = _STYLES[i % len(_STYLES)]
        order = np.argsort(fit.time)
        time, N, (lower, upper) = fit.time[order], fit.N[order], fit.ci[order].T
        thin = np.array(["thin" in fit._flags[j] for j in order])
        name = fit.model if fit.method == "local" else fit.label
        axes.fill_between(time, lower, upper, color=colour, alpha=0.13, linewidth=0)
        axes.plot(time, N, color=colour, linestyle=line, linewidth=2, label=str(name).replace("$", r"\$"))
        size = 5 if len(time) <= 60 else 2.5
        axes.plot(time[~thin], N[~thin], "o", color=colour, markersize=size - 1)
        axes.plot(time[thin], N[thin], "o", color=colour, markerfacecolor="white", markersize=size)
        any_thin |= bool(thin.any())
    if any_thin:
        axes.plot([], [], "o", color="grey", markerfacecolor="white", label=f"Support under {THIN}")

    sizes, uppers = np.concatenate([fit.N for fit in fits]), np.concatenate([fit.ci[:, 1] for fit in fits])
    title = "No estimate at any time"
    if np.isfinite(sizes).any():
        # One very wide band would otherwise flatten every curve.
        highest = np.nanmax(sizes)
        axes.set_ylim(0, 1.05 * min(uppers[np.isfinite(uppers)].max(initial=highest), 2 * highest) or 1)
        bands = f", with pointwise {text.percent(fits[0].level)} bands" if np.isfinite(uppers).any() else ""
        title = f"Population size{bands}"
    times = np.concatenate([fit.time for fit in fits])
    margin = 0.02 * np.ptp(times) or 0.5
    axes.set(xlabel="Time", ylabel="Animals", title=title, xlim=(times.min() - margin, times.max() + margin))
    axes.xaxis.set_major_locator(MaxNLocator(integer=not np.any(times % 1), steps=[1, 2, 5, 10]))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    if path is not None:
        image = io.BytesIO()
        figure.savefig(image, format=plot_format(Path(path)), dpi=150)
        write_whole(Path(path), image.getvalue())
    return figure
