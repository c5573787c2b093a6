"""Each kind of plot, drawn on the axes that it is given."""

import math
import textwrap
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from jaxcap.core import text
from jaxcap.data import Histories, Removals
from jaxcap.output.document import THIN, Bands, Curve, Point, Rates
from jaxcap.output.summary import as_days

# Okabe and Ito's colours, and lines that differ in grey too.
_BLUE, _RED, _GREY = "#0072B2", "#D55E00", "#555555"
STYLES = [(_BLUE, "-"), (_RED, "--"), ("#009E73", ":"), ("#CC79A7", "-."), ("#E69F00", "-"), (_GREY, "--")]
_THOUSANDS = "{x:,.10g}"
MOST_NAMED = 60  # sites in one chart
_LINE, _LONGEST = 32, 90  # letters in a name
_FAR_APART = 10  # sizes that differ by this factor get a log axis
_MOST_BANDS = 4
_MOST_CLASSES = 16
_PALE = "#9CC7E0"


def literal(name: str) -> str:
    """A user's text, which matplotlib must neither typeset nor hide from a legend. A long one is wrapped."""
    name = text.inert(name).replace("\n", " ")
    name = name if len(name) <= _LONGEST else f"{name[: _LONGEST // 2 - 2]}...{name[-_LONGEST // 2 + 1 :]}"
    name = textwrap.fill(name, _LINE) if len(name) > _LINE else name
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def _distinct(names: Sequence[str]) -> list[str]:
    """Labels that differ, even where the names do only in a middle that was cut."""
    labels = list(map(literal, names))
    return [f"{x} ({labels[: i + 1].count(x)})" if labels.count(x) > 1 else x for i, x in enumerate(labels)]


def lines_of_names(fits: Sequence[Point]) -> float:
    """The height that their rows need, in lines of text."""
    if len(fits) > MOST_NAMED:
        return 0
    return len(fits) * max(1, *(0.8 * len(literal(fit.label).splitlines()) for fit in fits))


def on_log_scale(axis: Axis, least: float, most: float) -> None:
    """With plain numbers at every tick that has a label."""
    decades = math.log10(most / least)
    steps = (1,) if decades > 3.5 else (1, 2, 5) if decades > 1.3 else (1, 2, 3, 4, 6)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(StrMethodFormatter(_THOUSANDS))
    axis.set_minor_formatter(NullFormatter())


def _answer(fit: Point) -> str:
    return f"{literal(fit.label)}: N = {text.number(fit.N)} ({text.span(*fit.ci)})"


def _reach(fits: Sequence[Point]) -> float:
    """How far an axis of N runs. One very wide interval would otherwise flatten the rest."""
    largest = max((fit.N for fit in fits if fit.N > 0), default=1)
    uppers = [fit.ci[1] for fit in fits if not math.isnan(fit.ci[1])]
    return 1.06 * min(max([largest, *uppers]), 2 * largest)


def _interval(axes: Axes, fit: Point, y: float, reach: float, colour: str, label: str | None = None) -> None:
    """A point and its interval. An arrow shows one that runs on."""
    ends = np.minimum(fit.ci, reach)
    axes.plot(ends, [y, y], color=colour, linewidth=2, solid_capstyle="butt", clip_on=False)
    if fit.ci[1] > reach:
        axes.plot(reach, y, ">", color=colour, markersize=6, clip_on=False)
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


def side_by_side(
    axes: Axes, fits: Sequence[Point], chosen: str | None = None, what: str = "N", of_sites: bool = False
) -> None:
    """A row for each estimate, with a tick at any number seen."""
    if len(fits) > MOST_NAMED:
        _ranked(axes, fits, what)
        return
    reach = max(_reach(fits), *(1.06 * np.nan_to_num(fit.seen) for fit in fits))
    sizes = [fit.N for fit in fits if fit.N > 0]
    is_log = (chosen is None or of_sites) and bool(sizes) and max(sizes) > _FAR_APART * min(sizes)
    least = 0.8 * min(x for fit in fits for x in (fit.seen, fit.N, fit.ci[0]) if x > 0) if is_log else 0
    for y, fit in enumerate(fits):
        if fit.N > 0 or (fit.N == 0 and not is_log):
            on_axis = fit._replace(ci=(max(fit.ci[0], least), fit.ci[1])) if is_log else fit
            _interval(axes, on_axis, y, reach, _RED if fit.label == chosen else _BLUE)
        else:
            why = "none caught" if fit.N == 0 else fit.status
            axes.annotate(
                why, (0.99, y), xycoords=("axes fraction", "data"), ha="right", va="center", color=_GREY
            )
    seen = [fit.seen if fit.seen >= least else math.nan for fit in fits]
    axes.plot(seen, range(len(fits)), "|", color="black", markersize=10, clip_on=False)
    axes.set_yticks(range(len(fits)), _distinct([fit.label for fit in fits]))
    level = text.percent(fits[0].level)
    axes.set(xscale="log" if is_log else "linear", xlim=(least, reach), ylim=(len(fits) - 0.5, -0.5))
    tick = "\nA tick marks the number seen." if what == "N" else ""
    axes.set_xlabel(f"{what}, with its {level} interval.{tick}")
    axes.xaxis.set_major_formatter(StrMethodFormatter(_THOUSANDS))
    if is_log:
        on_log_scale(axes.xaxis, least, reach)
        axes.grid(axis="x", alpha=0.3)


def _ranked(axes: Axes, fits: Sequence[Point], what: str) -> None:
    """Too many sites to name."""
    found = sorted((fit for fit in fits if fit.N > 0), key=lambda fit: fit.N)
    rank, N = np.arange(1, len(found) + 1), np.array([fit.N for fit in found])
    lower, upper = np.reshape([fit.ci for fit in found], (-1, 2)).T
    top = 3 * N.max(initial=1)
    axes.vlines(rank, lower, np.minimum(upper, top), color=_PALE, rasterized=True, label="Interval")
    axes.plot(rank, N, ".", color=_BLUE, markersize=3, rasterized=True, label="Estimate")
    axes.set(
        ylabel="Animals" if what == "N" else what,
        yscale="log",
        ylim=(0.7 * min(N.min(initial=top), lower[lower > 0].min(initial=top)), top),
    )
    axes.set_xlabel(f"In order of size: the {len(found):,} of {len(fits):,} with an estimate over 0")
    on_log_scale(axes.yaxis, *axes.get_ylim())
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


def _places(fits: Sequence[Curve]) -> tuple[list[np.ndarray], bool]:
    """Where each curve's times are on the axis, and whether those are dates."""
    days = [as_days(fit.dates) for fit in fits]
    is_dated = all(x is not None for x in days)
    return [date2num(x) if is_dated else fit.time for x, fit in zip(days, fits, strict=True)], is_dated


def _time_axis(axes: Axes, fits: Sequence[Curve]) -> None:
    """With the legend under it."""
    places, is_dated = _places(fits)
    times = np.concatenate(places)
    times = times[np.isfinite(times)]
    margin = 0.02 * np.ptp(times) or 0.5
    axes.set(xlabel="Time", xlim=(times.min() - margin, times.max() + margin))
    axes.xaxis.set_major_locator(MaxNLocator(integer=not np.any(times % 1), steps=[1, 2, 5, 10]))
    if is_dated:
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        axes.set_xlabel("Date")
    elif any(fits[0].dates) and all(fit.dates == fits[0].dates for fit in fits):
        every = slice(None, None, -(-len(fits[0].time) // 7))
        axes.set_xticks(fits[0].time[every], list(map(literal, fits[0].dates[every])))
        axes.set_xlabel("Date")
    axes.grid(axis="y", alpha=0.3)
    across = 4 if max(len(literal(fit.label)) for fit in fits) < 16 else 2
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=across, frameon=False)


def _with_bars(axes: Axes, fits: Sequence[Curve], places: Sequence[np.ndarray]) -> None:
    """The curves are set apart, so that none hides another."""
    labels = _distinct([fit.label for fit in fits])
    for i, fit in enumerate(fits):
        apart = 0.006 * np.ptp(np.concatenate(places))
        (colour, line), time = STYLES[i], places[i] + apart * (i - (len(fits) - 1) / 2)
        axes.vlines(time, fit.ci[:, 0], np.minimum(fit.ci[:, 1], 1e6 * fit.N), color=colour, alpha=0.6)
        axes.plot(time, fit.N, "o", color=colour, linestyle=line, linewidth=1, markersize=5, label=labels[i])


def survival(axes: Axes, given: Sequence[Curve], over: str) -> None:
    """A point for each interval, at its start."""
    fits = given[: len(STYLES)]
    _with_bars(axes, fits, _places(fits)[0])
    title = f"Survival, with {text.percent(fits[0].level)} intervals"
    title = title if any(np.isfinite(fit.N).any() for fit in fits) else "No estimate of survival"
    title += f": the first {len(fits)}" if len(fits) < len(given) else ""
    axes.set(ylabel=f"Survival {over}", ylim=(-0.02, 1.02), title=title)
    _time_axis(axes, fits)


def _rates_along(axes: Axes, plot: Rates) -> None:
    shown = plot.series[: len(STYLES)]
    for one, label, (colour, line) in zip(shown, _distinct([x.label for x in shown]), STYLES, strict=False):
        axes.fill_between(one.x, *one.ci.T, color=colour, alpha=0.13, linewidth=0)
        axes.plot(one.x, one.values, color=colour, linestyle=line, linewidth=2, label=label)
    axes.set(xlabel=literal(str(plot.along)), ylabel=plot.what, ylim=(-0.02, 1.02))
    axes.grid(axis="y", alpha=0.3)
    if len(shown) > 1:
        axes.legend(frameon=False, title=f"The first {len(shown)}" if len(shown) < len(plot.series) else None)


def _rates_by_class(axes: Axes, plot: Rates) -> None:
    shown = plot.series[:_MOST_CLASSES]
    values, limits = np.concatenate([x.values for x in shown]), np.concatenate([x.ci for x in shown])
    axes.hlines(range(len(shown)), *limits.T, color=_BLUE)
    axes.plot(values, range(len(shown)), "o", color=_BLUE)
    axes.set_yticks(range(len(shown)), _distinct([x.label for x in shown]))
    more = f". The first {len(shown)} of {len(plot.series)}" * (len(shown) < len(plot.series))
    axes.set(xlabel=plot.what + more, xlim=(-0.02, 1.02), ylim=(len(shown) - 0.5, -0.5))
    axes.grid(axis="x", alpha=0.3)


def _divided(axes: Axes, count: int) -> list[Axes]:
    """So many in the place of one, two abreast."""
    if count == 1 or (spec := axes.get_subplotspec()) is None:
        return [axes]
    cells, figure = spec.subgridspec(-(-count // 2), 2), axes.figure
    axes.remove()
    each = [figure.add_subplot(cells[i]) for i in range(count)]
    for own in each:
        own.spines[["top", "right"]].set_visible(False)
    return each


def rates(axes: Axes, plots: Sequence[Rates]) -> None:
    each = _divided(axes, len(plots))
    for own, plot in zip(each, plots, strict=True):
        (_rates_along if plot.along else _rates_by_class)(own, plot)
    each[0].set_title(f"Rates, with {text.percent(plots[0].level)} intervals")


def bands(axes: Axes, plot: Bands) -> None:
    shown = plot.series[:_MOST_BANDS]
    each = _divided(axes, len(shown))
    for own, one in zip(each, shown, strict=True):
        x, values, ci = (y[np.argsort(one.x)] for y in one[1:])
        if plot.along == "time" and len(x) > 1:
            own.fill_between(x, *ci.T, color=_BLUE, alpha=0.15, linewidth=0)
            own.plot(x, values, color=_BLUE, linewidth=2, marker="o", markersize=3 * (len(x) <= 60))
        else:
            own.vlines(x, *ci.T, color=_BLUE)
            own.plot(x, values, "o", color=_BLUE)
        own.xaxis.set_major_locator(MaxNLocator(6, integer=not np.any(x % 1), steps=[1, 2, 5, 10]))
        own.set(xlabel=plot.along.capitalize(), ylabel=literal(one.label))
        own.grid(axis="y", alpha=0.3)
    each[0].set_title(plot.title + f": the first {len(shown)}" * (len(shown) < len(plot.series)), loc="left")
    each[0].set_title("")


def curves(axes: Axes, given: Sequence[Curve]) -> None:
    """N over time with pointwise bands, as in Figure 1 of Huggins, Yang, Chao and Yip (2003)."""
    fits, any_thin = given[: len(STYLES)], False
    places, labels = _places(fits)[0], _distinct([fit.label for fit in fits])
    for i, fit in enumerate(fits):
        colour, line = STYLES[i]
        order = np.argsort(fit.time)
        time, N, (lower, upper) = places[i][order], fit.N[order], fit.ci[order].T
        thin = fit.thin[order]
        axes.fill_between(time, lower, upper, color=colour, alpha=0.13, linewidth=0)
        axes.plot(time, N, color=colour, linestyle=line, linewidth=2, label=labels[i])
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
        kind = "simultaneous" if fits[0].is_simultaneous else "pointwise"
        bands = f", with {kind} {text.percent(fits[0].level)} bands" if np.isfinite(uppers).any() else ""
        title = f"Population size{bands}"
    elif np.isfinite(uppers).any():
        axes.set_ylim(0, 1.3 * np.median(uppers[np.isfinite(uppers)]))
        title = "The range of the population's size"
    title += f": the first {len(fits)}" if len(fits) < len(given) else ""
    axes.set(ylabel="Animals", title=title)
    axes.yaxis.set_major_formatter(StrMethodFormatter(_THOUSANDS))
    _time_axis(axes, fits)


def amounts(axes: Axes, points: Sequence[Point], what: str, years: Any = None) -> None:
    """By site; or if there are `years`, the sites' curves and the totals'."""
    what = text.inert(what).replace("$", r"\$")
    if years is None:
        side_by_side(axes, points, what=what)
        return
    sites, totals = years
    fits = (totals or sites)[: len(STYLES)]
    if len(sites) > len(STYLES) or totals:
        fits, lines = fits if totals else [], [np.column_stack([site.time, site.N]) for site in sites]
        axes.add_collection(LineCollection(lines, colors="#BBBBBB", linewidths=0.8, label="Each site"))
        axes.plot(*np.concatenate(lines).T, ".", color="#BBBBBB", markersize=4)
    _with_bars(axes, fits, [fit.time for fit in fits])
    highest = np.nanmax(np.concatenate([[0], *(x.N for x in [*sites, *fits])]))
    uppers = np.concatenate([[highest], *(fit.ci[:, 1] for fit in fits)])
    title = "Density by year" + (f", with {text.percent(fits[0].level)} intervals" if fits else "")
    title += f": the first {len(fits)} totals" if len(totals) > len(STYLES) else ""
    axes.set(ylabel=what, ylim=(0, 1.05 * min(np.nanmax(uppers), 2 * highest) or 1), title=title)
    _time_axis(axes, sites)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:.0f}"))
    axes.set_xlabel("Year")


def species(axes: Axes, name: str, points: Sequence[Point], what: str, years: Any) -> None:
    """One species' part in a survey."""
    if years is None:
        whole = "All sites" if points[0].label == "All sites" else None
        points = points[1:] if whole and len(points) > MOST_NAMED else points  # which are then ranked
        side_by_side(axes, points, whole, text.inert(what).replace("$", r"\$"), True)
    else:
        amounts(axes, points, "Animals" if what == "N" else what, years)
    axes.set_title(literal(name), fontweight="bold")


def _band(axes: Axes, x: np.ndarray, N: np.ndarray, limits: np.ndarray, least: float, label: str) -> None:
    """A line and its band, of which one very wide part may run off the top."""
    finite = np.append(N[np.isfinite(N)], least)
    top = 1.08 * min(np.nanmax(np.append(limits, finite)), 2.5 * np.median(finite) + finite[-2:].max())
    axes.fill_between(
        x, limits[:, 0], np.minimum(limits[:, 1], 2 * top), color=_BLUE, alpha=0.15, linewidth=0, label=label
    )
    axes.plot(x, N, color=_BLUE, linewidth=2)
    axes.set(ylabel="Animals", ylim=(0, top or 1))
    axes.yaxis.set_major_formatter(StrMethodFormatter(_THOUSANDS))


def as_added(axes: Axes, compute: Callable[[], Any]) -> None:
    """Huggins and Chao's (2002, section 5) check for animals that cannot be caught."""
    found = compute()
    seen, limits = found.params["seen"], found.N[:, None] + np.outer(found.se, [-2, 2])
    _band(axes, found.time, found.N, np.maximum(limits, seen[:, None]), seen[-1], "Two s.e.")
    axes.plot(found.time, found.N, "o", color=_BLUE, markersize=5, label="N, by Mh")
    axes.plot(found.time, seen, color="black", linestyle=":", label="Seen so far")
    axes.set_xlabel("Occasions used")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False, loc="upper right")


def sensitivity(axes: Axes, compute: Callable[[], Any]) -> None:
    *columns, level = compute()
    cv, N, limits, deviance = (np.asarray(x)[np.argsort(columns[0])] for x in columns)
    level = round(float(level), 6)
    poor = deviance > NormalDist().inv_cdf((1 + level) / 2) ** 2
    _band(axes, cv, N, limits, np.nan_to_num(limits[:, 0]).max(), f"{text.percent(level)} interval")
    axes.plot(cv[~poor], N[~poor], "o", color=_BLUE, label="N" if np.isfinite(N).any() else None)
    if np.isfinite(N[poor]).any():
        axes.plot(cv[poor], N[poor], "o", color=_BLUE, markerfacecolor="white", label="Fits the data poorly")
    axes.set_xlabel("How much the animals differ: the CV of catchability")
    axes.legend(frameon=False)


DRAW: dict[str, Any] = {"catch": catch, "frequencies": frequencies, "occasions": occasions, "curve": curves}
DRAW |= {"estimates": side_by_side, "sites": side_by_side, "bootstrap": replicates}
DRAW |= {"added": as_added, "sensitivity": sensitivity, "survival": survival, "rates": rates}
DRAW |= {"density": amounts, "biomass": amounts, "totals": side_by_side, "bands": bands, "species": species}
