"""A result's panels as one figure. It uses no window, and changes none of matplotlib's settings."""

import io
import warnings
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from matplotlib import figure as figures, font_manager, rc_context, rcParams

from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.system.files import PLOTS, check_target, write_whole
from jaxcap.data.origin import origin_of
from jaxcap.output import panels, spatial_panels, survey_panels
from jaxcap.output.document import ON_REQUEST, PANEL_TITLES, Document

_OF_SITES = ("sites", "density", "biomass", "totals")
# For names in scripts that matplotlib's own font lacks. These come with Windows, macOS or a usual Linux.
_FONTS = ["Noto Sans", "Noto Sans CJK JP", "Noto Sans Thai", "Noto Sans Devanagari", "Arial Unicode MS"]
_FONTS += ["Segoe UI", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Leelawadee UI", "Nirmala UI"]


class Figure(figures.Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows matplotlib's own only once pyplot is loaded."""
        return image(self, "png", dpi=100)


def image(figure: Figure, form: str, dpi: int = 150) -> bytes:
    """With no date in it, so that the same result gives the same file."""
    content, undated = io.BytesIO(), {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format=form, dpi=dpi, metadata=undated.get(form))
    return content.getvalue()


def _with_fonts() -> AbstractContextManager[None]:
    installed = set(font_manager.get_font_names())
    return rc_context({"font.family": [*rcParams["font.family"], *(x for x in _FONTS if x in installed)]})


def figure_of(
    chosen: dict[str, tuple[Any, ...]], path: Path | None = None, source: str | None = None
) -> Figure:
    """A panel for each kind, with its arguments. It is saved at any `path`, which may not be the `source`."""
    form, kinds = path and check_target(path, source, PLOTS), list(chosen)
    named = [
        chosen[kind][0] for kind in kinds if kind in ("estimates", *_OF_SITES) and len(chosen[kind]) < 3
    ]  # or by year
    named += [chosen[kind][1] for kind in kinds if kind == "species" and chosen[kind][1]]
    lines = max(map(panels.lines_of_names, named), default=0)
    across = 2 if len(kinds) == 4 else min(len(kinds), 3)
    down, width = (
        -(-len(kinds) // across),
        7.5 if kinds[0] in ("curve", "bands", "survival", "rates", *_OF_SITES) else 5.6,
    )
    width = 4.6 if kinds == ["species"] and lines else width  # three go abreast
    figure = Figure(figsize=(width * across, max(4.2, 1.2 + 0.22 * lines) * down), layout="constrained")
    with _with_fonts():
        for i, kind in enumerate(kinds, start=1):
            axes = figure.add_subplot(down, across, i, title=PANEL_TITLES.get(kind, ""))
            axes.spines[["top", "right"]].set_visible(False)
            (panels.DRAW | survey_panels.DRAW | spatial_panels.DRAW)[kind](axes, *chosen[kind])
    if path and form:
        write_whole(path, image(figure, form))
    return figure


def draw(result: Document, kind: str | None, path: Path | None) -> Figure:
    suited = result.panels()
    if kind is not None:
        check_choice("plot", kind, PANEL_TITLES)
    if not suited or kind not in [None, *suited]:
        offer = (
            f"Choose from: {', '.join(suited)}."
            if suited
            else "It needs an N, and data of one of jaxcap's types."
        )
        raise DataError(f"This result has no {kind + ' ' if kind else ''}plot. {offer}")
    kinds = [kind] if kind else [one for one in suited if one not in ON_REQUEST]
    return figure_of({one: suited[one] for one in kinds}, path, origin_of(result.source).path)
