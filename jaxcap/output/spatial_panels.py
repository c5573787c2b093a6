"""The map of a spatial survey, and its detection curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from jaxcap.core import text
from jaxcap.output.document import Map, Series
from jaxcap.output.panels import STYLES, literal

_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
_EVEN = "#DDEBDA"  # where density is the same throughout
_MOST_CELLS = 60_000  # that are drawn. Of more, one in so many stands for its neighbours
_FAR_FROM_0 = 1e4  # metres. Such coordinates are shown from the traps' corner


def on_a_map(axes: Axes, drawn: Map) -> None:
    corner = drawn.traps.min(axis=0)
    origin = corner if np.abs(corner).max() > _FAR_FROM_0 else np.zeros(2)
    in_km = np.ptp(drawn.cells, axis=0).max() > 5000
    unit, kept = 1000 if in_km else 1, np.random.RandomState(0).permutation(len(drawn.cells))[:_MOST_CELLS]
    side = drawn.spacing * (1 if len(kept) == len(drawn.cells) else 2 * (len(drawn.cells) / len(kept)) ** 0.5)
    squares = (drawn.cells[kept, None] - origin + side * _CORNERS) / unit
    cells = PolyCollection(squares, facecolors=_EVEN, edgecolors="face", linewidths=0.3, rasterized=True)
    axes.add_collection(cells)
    if np.ptp(drawn.density) > 0:
        cells.set(array=drawn.density[kept], cmap="Greens", facecolor=None, clim=(0, 2 * drawn.density.max()))
        bar = axes.figure.colorbar(cells, ax=axes, label=drawn.what, shrink=0.7)
        bar.ax.set_ylim(drawn.density.min(), drawn.density.max())
    axes.add_collection(
        LineCollection(
            list((drawn.moves - origin) / unit),
            colors=STYLES[1][0],
            linewidths=0.9,
            alpha=0.7,
            label="Moves",
            zorder=3,
        )
    )
    size = float(np.clip(45 / len(drawn.traps) ** 0.5, 1.5, 4.5))
    for which, face, label in [
        (drawn.caught > 0, "black", "Traps that caught"),
        (drawn.caught == 0, "white", "Empty traps"),
    ]:
        x, y = ((drawn.traps[which] - origin) / unit).T
        axes.plot(
            x,
            y,
            "o",
            markersize=size,
            color="black",
            markerfacecolor=face,
            markeredgewidth=0.5,
            label=label if len(x) else None,
        )
    for name, start in zip("xy", origin, strict=True):
        getattr(axes, f"set_{name}label")(
            f"{name}, in {'km' if in_km else 'm'}" + f" from {start:,.0f} m" * bool(start)
        )
    axes.set_aspect("equal", "datalim")
    axes.autoscale_view()
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.set_title(literal(drawn.title).replace("\n", " ") or axes.get_title(), pad=22)
    axes.legend(
        frameon=False,
        ncols=3,
        loc="lower center",
        bbox_to_anchor=(0.5, 0.98),
        fontsize="small",
        columnspacing=1,
        handletextpad=0.4,
    )


def detection(axes: Axes, curves: Sequence[Series], level: float) -> None:
    for curve, (colour, dashes) in zip(curves, STYLES, strict=False):
        axes.fill_between(curve.x, *curve.ci.T, color=colour, alpha=0.15, linewidth=0)
        axes.plot(curve.x, curve.values, dashes, color=colour, label=literal(curve.label) or None)
    axes.set(
        xlabel="Distance from the animal's centre, in m",
        ylabel="Chance of capture in one trap on one occasion",
    )
    axes.set(title=f"Detection, with {text.percent(level)} limits", ylim=(0, None))
    axes.margins(x=0)
    if len(curves) > 1:
        axes.legend(frameon=False)


DRAW: dict[str, Any] = {"map": on_a_map, "detection": detection}
