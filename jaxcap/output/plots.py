"""A result's panels as one figure. It uses no window, and changes none of matplotlib's settings."""

import io
import warnings
from pathlib import Path

from matplotlib import figure as figures

from jaxcap.core.errors import DataError, check_choice
from jaxcap.data.origin import origin_of
from jaxcap.io.output import PLOTS, check_target, write_whole
from jaxcap.output import panels
from jaxcap.output.document import PANEL_TITLES, Document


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


def draw(result: Document, kind: str | None, path: Path | None) -> Figure:
    form, suited = path and check_target(path, origin_of(result.source).path, PLOTS), result.panels()
    if kind is not None:
        check_choice("plot", kind, PANEL_TITLES)
    if not suited or kind not in [None, *suited]:
        offer = (
            f"Choose from: {', '.join(suited)}."
            if suited
            else "It needs an N, and data of one of jaxcap's types."
        )
        raise DataError(f"This result has no {kind + ' ' if kind else ''}plot. {offer}")
    kinds = [kind] if kind else list(suited)
    count = max((len(suited[one][0]) for one in kinds if one in ("sites", "estimates")), default=0)
    rows = count if count <= panels.MOST_NAMED else 0
    across = 2 if len(kinds) == 4 else len(kinds)
    down, width = len(kinds) // across, 7.5 if kinds[0] in ("curve", "sites") else 5.6
    figure = Figure(figsize=(width * across, max(4.2, 1.2 + 0.22 * rows) * down), layout="constrained")
    for axes, one in zip(figure.subplots(down, across, squeeze=False).flat, kinds, strict=True):
        axes.set_title(PANEL_TITLES[one])
        axes.spines[["top", "right"]].set_visible(False)
        panels.DRAW[one](axes, *suited[one])
    if path and form:
        write_whole(path, image(figure, form))
    return figure
