"""Each kind of plot, drawn on the axes that it is given."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from jaxcap.core import text
from jaxcap.data import Histories, Removals
from jaxcap.output.document import THIN, Curve, Point

# Okabe and Ito's colours, and lines that differ in grey too.
_BLUE, _RED, _GREY = "#0072B2", "#D55E00", "#555555"
_STYLES = [(_BLUE, "-"), (_RED, "--"), ("#009E73", ":"), ("#CC79A7", "-."), ("#E69F00", "-"), (_GREY, "--")]
_THOUSANDS = "{x:,.10g}"
MOST_NAMED = 60  # sites in one chart


def literal(name: str) -> str:
    """A user's text, which matplotlib must neither typeset nor hide from a legend."""
    name = text.inert(name if len(name) < 44 else name[:40] + "...").replace("\n", " ")
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def _answer(fit: Point) -> str:
    return f"{literal(fit.label)}: N = {text.number(fit.N)} ({text.span(*fit.ci)})"


def _reach(fits: Sequence[Point]) -> float:
    """How far an axis of N runs. One very wide interval would otherwise flatten the rest."""
    largest = max((fit.N for fit in fits if fit.N > 0), default=1)
    uppers = [fit.ci[1] for fit in fits if not math.isnan(fit.ci[1])]
    return 1.06 * min(max([largest, *uppers]), 2 * largest)


def _interval(axes: Axes, fit: Point, y: float, reach: float, colour: str, label: str | None = None) -> None:
    """A point and its interval. An arrow shows one that runs on."""
    lower, upper = fit.ci
    axes.plot([lower, min(upper, reach)], [y, y], color=colour, linewidth=2, clip_on=False)
    if upper > reach:
        axes.plot(reach, y, ">", color=colour, clip_on=False)
    axes.plot(fit.N, y, "o", color=colour, label=label, clip_on=False)


def catch(axes: Axes, data: Removals, fit: Point, line: tuple[Point, np.ndarray, np.ndarray] | None) -> None:
    """Leslie's plot. The `line` is of catch per unit effort, and may be another method's than the `fit`."""
    u, e = data.catch[data.effort > 0], data.effort[data.effort > 0]
    even = len(set(e.tolist())) < 2
    unit = e[0] if even and len(e) else 1
    axes.plot(np.cumsum(u) - u, u / (e / unit), "o", color="black", label="Observed", zorder=3, clip_on=False)
    drawn = [] if math.isnan(fit.N) else [fit]
    if line is not None:
        owner, x, y = line
        axes.plot(
            x,
            y * unit,
            color=_RED if owner.label == fit.label else _BLUE,
            label=f"Fit of {literal(owner.label)}",
        )
        drawn.append(owner)
    reach = max(_reach(drawn), 1.06 * float(u.sum()))
    if not math.isnan(fit.N):
        _interval(axes, fit, 0, reach, _RED, _answer(fit))
    axes.set(xlabel="Removed before the pass", ylabel="Catch" if even else "Catch per unit effort")
    axes.set(xlim=(-0.02 * reach, reach), ylim=(0, 1.25 * axes.get_ylim()[1]))
    axes.xaxis.set_major_formatter(StrMethodFormatter(_THOUSANDS))
    axes.legend(frameon=False, loc="upper right")


def frequencies(axes: Axes, data: Any, fit: Point, expected: np.ndarray | None) -> None:
    f = np.trim_zeros(np.asarray(data.frequencies().f if isinstance(data, Histories) else data.cells), "b")
    k = np.arange(1, len(f) + 1)
    axes.bar(k[f > 0], f[f > 0], color=_BLUE, label="Observed")
    if expected is not None:
        axes.plot(k, expected[: len(f)], "D", color="black", markersize=5, label="Expected")
    top = f.max(initial=1)
    if fit.seen <= fit.N:
        unseen, (lower, upper) = fit.N - fit.seen, np.subtract(fit.ci, fit.seen)
        top = max(top, unseen, np.fmin(upper, 2 * max(top, unseen)) if upper == upper else 0)
        axes.bar(
            0,
            unseen,
            color="white",
            edgecolor=_RED,
            hatch="//",
            label=f"Never caught, by {literal(fit.label)}",
        )
        axes.plot([0, 0], [lower, min(upper, 2 * top)], color=_RED, linewidth=2)
    axes.set(xlabel="Times caught", ylabel="Animals", ylim=(0, 1.15 * top))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False, loc="upper right")


def occasions(axes: Axes, data: Any, expected: np.ndarray | None) -> None:
    counts = data.occasion_counts() if isinstance(data, Histories) else data
    j = np.arange(1, len(counts.caught) + 1)
    axes.bar(j, counts.unmarked, color=_BLUE, label="New")
    axes.bar(j, counts.caught - counts.unmarked, bottom=counts.unmarked, color="#B8D8EA", label="Marked")
    if expected is not None:
        axes.plot(j, expected[: len(j)], "D", color="black", markersize=5, label="New, expected")
    axes.set(xlabel="Occasion", ylabel="Animals caught", ylim=(0, 1.25 * max(counts.caught.max(), 1)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False, loc="upper left", ncols=3)


def side_by_side(axes: Axes, fits: Sequence[Point], chosen: str | None = None) -> None:
    """A row for each estimate, with a tick at the number seen."""
    if len(fits) > MOST_NAMED:
        _ranked(axes, fits)
        return
    reach = max(_reach(fits), *(1.06 * np.nan_to_num(fit.seen) for fit in fits))
    for y, fit in enumerate(fits):
        if fit.N >= 0:
            _interval(axes, fit, y, reach, _RED if fit.label == chosen else _BLUE)
        else:
            why = fit.status
            axes.annotate(
                why, (0.99, y), xycoords=("axes fraction", "data"), ha="right", va="center", color=_GREY
            )
    axes.plot([fit.seen for fit in fits], range(len(fits)), "|", color="black", markersize=10, clip_on=False)
    axes.set_yticks(range(len(fits)), [literal(fit.label) for fit in fits])
    level = text.percent(fits[0].level)
    axes.set(xlabel=f"N, with its {level} interval. A tick marks the number seen", xlim=(0, reach))
    axes.set_ylim(len(fits) - 0.5, -0.5)
    axes.xaxis.set_major_formatter(StrMethodFormatter(_THOUSANDS))


def _ranked(axes: Axes, fits: Sequence[Point]) -> None:
    """Too many sites to name."""
    found = sorted((fit for fit in fits if fit.N > 0), key=lambda fit: fit.N)
    rank, N = np.arange(1, len(found) + 1), np.array([fit.N for fit in found])
    lower, upper = np.reshape([fit.ci for fit in found], (-1, 2)).T
    top = 3 * N.max(initial=1)
    axes.vlines(rank, lower, np.minimum(upper, top), color="#9CC7E0", rasterized=True, label="Interval")
    axes.plot(rank, N, ".", color=_BLUE, markersize=3, rasterized=True, label="N")
    axes.set(
        ylabel="Animals",
        yscale="log",
        ylim=(0.7 * min(N.min(initial=top), np.nanmin(lower, initial=top)), top),
    )
    axes.set_xlabel(f"Sites in order of N: the {len(found):,} of {len(fits):,} with an estimate")
    axes.yaxis.set_major_formatter(StrMethodFormatter(_THOUSANDS))
    axes.legend(frameon=False, loc="upper left")


def replicates(axes: Axes, fit: Point, samples: np.ndarray) -> None:
    finite = samples[np.isfinite(samples)]
    low, high = np.quantile(finite, [0.025, 0.975])
    room = 2 * (high - low)  # a long tail is cut
    low, high = (
        min(max(finite.min(), low - room), fit.N),
        max(min(finite.max(), high + room, 4 * abs(fit.N)), fit.N),
    )
    low, high = (low, high) if high - low > 1e-6 * abs(high) else (low - 0.5, high + 0.5)
    axes.hist(finite, np.linspace(low, high, 41).tolist(), color=_BLUE)
    axes.axvline(fit.N, ymax=0.87, color=_RED, label=_answer(fit))
    for limit in filter(lambda limit: limit <= high + 1, fit.ci):
        axes.axvline(limit, ymax=0.87, color=_RED, linestyle="--")
    beyond = len(samples) - int(np.sum((low <= finite) & (finite <= high)))
    axes.set(ylabel="Replicates", ylim=(0, 1.2 * axes.get_ylim()[1]))
    axes.set_xlabel("N" + (f" ({beyond:,} of {len(samples):,} failed or lie further out)" if beyond else ""))
    axes.xaxis.set_major_formatter(StrMethodFormatter(_THOUSANDS))
    axes.legend(frameon=False, loc="upper right")


def curves(axes: Axes, given: Sequence[Curve]) -> None:
    """N over time with pointwise bands, as in Figure 1 of Huggins, Yang, Chao and Yip (2003)."""
    fits, any_thin = given[: len(_STYLES)], False
    for i, fit in enumerate(fits):
        colour, line = _STYLES[i]
        order = np.argsort(fit.time)
        time, N, (lower, upper) = fit.time[order], fit.N[order], fit.ci[order].T
        thin = fit.thin[order]
        axes.fill_between(time, lower, upper, color=colour, alpha=0.13, linewidth=0)
        axes.plot(time, N, color=colour, linestyle=line, linewidth=2, label=literal(fit.label))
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
    title += f": the first {len(fits)} sites" if len(fits) < len(given) else ""
    times = np.concatenate([fit.time for fit in fits])
    margin = 0.02 * np.ptp(times) or 0.5
    axes.set(xlabel="Time", ylabel="Animals", title=title, xlim=(times.min() - margin, times.max() + margin))
    axes.xaxis.set_major_locator(MaxNLocator(integer=not np.any(times % 1), steps=[1, 2, 5, 10]))
    axes.grid(axis="y", alpha=0.3)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4, frameon=False)


DRAW: dict[str, Any] = {"catch": catch, "frequencies": frequencies, "occasions": occasions, "curve": curves}
DRAW |= {"estimates": side_by_side, "sites": side_by_side, "bootstrap": replicates}
