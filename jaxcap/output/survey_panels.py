"""The plots of change, of weight against length, and of a plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxcap.output.document import Pairs, Series
from jaxcap.output.panels import STYLES, literal, on_log_scale


def _legend(axes: Axes) -> None:
    axes.grid(axis="y", alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def _logarithmic(axes: Axes, *names: str) -> None:
    for name in names:
        axes.set(**{f"{name}scale": "log"})
        on_log_scale(getattr(axes, f"{name}axis"), *getattr(axes, f"get_{name}lim")())


def change(axes: Axes, drawn: Sequence[tuple[Series, np.ndarray]], what: str) -> None:
    """Each year's index, and the fitted change."""
    for (series, fitted), (colour, _) in zip(drawn, STYLES, strict=False):
        axes.plot(series.x, series.values, "o", color=colour, label=literal(series.label) or None)
        is_step = len(np.unique(fitted)) == 2 < len(fitted)
        axes.plot(series.x, fitted, color=colour, drawstyle="steps-mid" if is_step else "default")
    _logarithmic(axes, "y")
    axes.set(xlabel="Year", ylabel=literal(what))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="x", useOffset=False)
    _legend(axes)


def weights(axes: Axes, species: Sequence[Pairs], length: str, weight: str) -> None:
    """Each line runs over all the lengths that were measured, so that what lies beyond its points shows."""
    shown = species[: len(STYLES)]
    for own, (colour, _) in zip(shown, STYLES, strict=False):
        x, y, label = own.length[own.kept], own.weight[own.kept], literal(own.label) or None
        axes.plot(x, y, ".", color=colour, alpha=0.5, markersize=4, rasterized=len(x) > 2000)
        axes.plot(own.ends, own.at_ends, color=colour, linewidth=1, label=label)
    x, y = (np.concatenate([getattr(own, name)[~own.kept] for own in shown]) for name in ("length", "weight"))
    axes.plot(x, y, "x", color="black", label="Outlier" if len(x) else None)
    _logarithmic(axes, "x", "y")
    axes.set(xlabel=literal(length), ylabel=literal(weight))
    _legend(axes)


def precision(axes: Axes, steps: Sequence[int], widths: Sequence[float], wanted: float, name: str) -> None:
    finite = np.where(np.isfinite(widths), widths, np.nan)
    top = 1.1 * max(np.nan_to_num(finite).max(), 1.5 * wanted)
    axes.plot(steps, finite, "o-", color=STYLES[0][0])
    if len(endless := np.array(steps)[np.isnan(finite)]):
        axes.plot(endless, 0 * endless + 0.97 * top, "^", color=STYLES[0][0], label="No upper limit")
    axes.axhline(wanted, color=STYLES[1][0], linestyle="--", label="The precision wanted")
    axes.set(
        xlabel=name.capitalize(), ylabel="Half the interval, as a share of N", ylim=(0, top), xticks=steps
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    _legend(axes)


def power(axes: Axes, spreads: Sequence[float], chances: Sequence[float]) -> None:
    axes.bar([f"{x:.0%}" for x in spreads], chances, 0.5, color=STYLES[0][0])
    axes.set(
        xlabel="How much the years vary, as a s.d.", ylabel="The chance of seeing the decline", ylim=(0, 1)
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    _legend(axes)


DRAW: dict[str, Any] = {"change": change, "weights": weights, "precision": precision, "power": power}
