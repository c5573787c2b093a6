"""Which plots suit a result, as one figure. They use no window and change none of matplotlib's settings."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import figure as figures
from matplotlib.axes import Axes

from jaxcap.core.errors import DataError, check_choice
from jaxcap.data.convert import HOLDS_CATCHES, HOLDS_FREQUENCIES, HOLDS_OCCASIONS
from jaxcap.data.origin import origin_of
from jaxcap.io.output import PLOTS, check_target, write_whole
from jaxcap.output import panels
from jaxcap.results.open_fit import OpenFit
from jaxcap.results.sites import SiteResults

TITLES = {
    "catch": "Catch against removals",
    "frequencies": "Capture frequencies",
    "occasions": "Captures by occasion",
    "estimates": "The estimates side by side",
    "bootstrap": "The bootstrap's distribution",
    "sites": "Population size by site",
    "curve": "Population size over time",
}
_MOST_CURVES = 6


class Figure(figures.Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows matplotlib's own only once pyplot is loaded."""
        return image(self, "png", dpi=100)


def kinds_for(result: Any) -> list[str]:
    fits = result._all_fits
    if any(isinstance(fit, OpenFit) for fit in fits):
        return ["curve"]
    if isinstance(result, SiteResults):
        return ["sites"]
    fit = result._chosen
    family = fits[0]._job.method.family
    by_removal = isinstance(fit._data, HOLDS_CATCHES) and family is not None and family.name == "removal"
    suits = {
        "catch": by_removal,
        "frequencies": not by_removal and isinstance(fit._data, HOLDS_FREQUENCIES),
        "occasions": not by_removal and isinstance(fit._data, HOLDS_OCCASIONS),
        "estimates": len(fits) > 1,
        "bootstrap": np.isfinite(fit.samples).any(),
    }
    return [kind for kind in suits if suits[kind] and all(fit._sized for fit in fits)]


def _named(result: Any) -> list[tuple[str, Any]]:
    if isinstance(result, SiteResults):
        return [(result._name(key), one._chosen) for key, one in result.items()]
    return [(fit.model if fit.method == "local" else fit.label, fit) for fit in result._all_fits]


def _panel(axes: Axes, result: Any, kind: str) -> None:
    named = _named(result)
    axes.set_title(TITLES[kind])
    axes.spines[["top", "right"]].set_visible(False)
    if kind == "curve":
        curves = [(name, fit) for name, fit in named if isinstance(fit, OpenFit)]
        panels.curves(axes, curves[:_MOST_CURVES])
        axes.set_title(axes.get_title() + f": the first {_MOST_CURVES} sites" * (len(curves) > _MOST_CURVES))
    elif kind == "sites" and len(named) > panels.MOST_NAMED:
        panels.ranked(axes, [fit for _, fit in named])
    elif kind in ("sites", "estimates"):
        panels.side_by_side(axes, named, result._chosen if getattr(result, "recommended", None) else None)
    elif kind == "catch":
        panels.catch(axes, result._chosen, result._all_fits)
    else:
        draws = {
            "frequencies": panels.frequencies,
            "occasions": panels.occasions,
            "bootstrap": panels.replicates,
        }
        draws[kind](axes, result._chosen)


def image(figure: Figure, form: str, dpi: int = 150) -> bytes:
    """With no date in it, so that the same result gives the same file."""
    content, undated = io.BytesIO(), {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format=form, dpi=dpi, metadata=undated.get(form))
    return content.getvalue()


def draw(result: Any, kind: str | None, path: Path | None) -> Figure:
    form = path and check_target(path, origin_of(result._source).path, PLOTS)
    kinds = kinds_for(result)
    if kind is not None:
        check_choice("plot", kind, TITLES)
    if not kinds or kind not in [None, *kinds]:
        offer = (
            f"Choose from: {', '.join(kinds)}."
            if kinds
            else "It needs an N, and data of one of jaxcap's types."
        )
        raise DataError(f"This result has no {kind + ' ' if kind else ''}plot. {offer}")
    kinds = [kind] if kind else kinds
    count = len(_named(result))
    rows = count if {"sites", "estimates"} & {*kinds} and count <= panels.MOST_NAMED else 0
    across = 2 if len(kinds) == 4 else len(kinds)
    down, width = len(kinds) // across, 7.5 if kinds[0] in ("curve", "sites") else 5.6
    figure = Figure(figsize=(width * across, max(4.2, 1.2 + 0.22 * rows) * down), layout="constrained")
    for axes, one in zip(figure.subplots(down, across, squeeze=False).flat, kinds, strict=True):
        _panel(axes, result, one)
    if path and form:
        write_whole(path, image(figure, form))
    return figure
