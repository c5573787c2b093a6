"""A report as one HTML file that needs nothing else, and the same blocks for a notebook."""

import base64
import datetime
import functools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from jaxcap.core import text
from jaxcap.data.origin import origin_of
from jaxcap.output import summary, tables
from jaxcap.output.document import PANEL_TITLES, Document, Section
from jaxcap.output.terms import CAPTIONS, CASE_MATTERS, TERMS

_MOST_DATA_ROWS = 600
_LONG = 30  # rows. A section with a longer table goes after the words


class _Figure(NamedTuple):
    kind: str
    title: str
    caption: str
    image: str


@functools.cache
def _templates() -> Any:
    import jinja2

    def inert(value: Any) -> Any:
        return text.inert(value) if type(value) is str else value

    options: Any = {"autoescape": True, "trim_blocks": True, "finalize": inert}
    return jinja2.Environment(loader=jinja2.PackageLoader("jaxcap.output"), **options)


def _with_content(blocks: Iterable[text.Block]) -> list[text.Block]:
    return [
        x
        for x in blocks
        if (x.rows if isinstance(x, text.Grid) else x.items if isinstance(x, text.Notes) else x)
    ]


def fragment(blocks: Iterable[text.Block]) -> str:
    return _templates().get_template("fragment.html").render(blocks=_with_content(blocks))


def _figure(kind: str, arguments: tuple[Any, ...]) -> _Figure:
    from jaxcap.output import plots  # with matplotlib

    image = base64.b64encode(plots.image(plots.figure_of({kind: arguments}), "svg")).decode()
    return _Figure(kind, PANEL_TITLES.get(kind) or arguments[0] or "The sites", CAPTIONS.get(kind, ""), image)


def _data(result: Document) -> list[text.Block]:
    names, rows = tables.data_read(result.source)
    shown = [[x if isinstance(x, str) else f"{x:,.10g}" for x in row] for row in rows[:_MOST_DATA_ROWS]]
    numeric = [j for j, x in enumerate(rows[0] if rows else []) if not isinstance(x, str)]
    more = f"{len(rows) - len(shown):,} more rows are not shown; an xlsx file holds them all."
    return [text.Grid(names, shown, numeric), more * (len(shown) < len(rows))]


def _terms(blocks: Sequence[text.Block]) -> text.Grid:
    """The meaning of each term that these blocks use."""
    grids = [block for block in blocks if isinstance(block, text.Grid) and block.rows]
    words = [word for grid in grids for word in (*grid.header, grid.title)]
    words += [line for block in blocks if isinstance(block, text.Notes) for _, line in block.items]
    used = " ".join([*words, *(block for block in blocks if isinstance(block, str))])
    found = [
        (term, meaning)
        for term, meaning in TERMS.items()
        if re.search(rf"(?<!\w){re.escape(term)}(?!\w)", used, 0 if term in CASE_MATTERS else re.IGNORECASE)
    ]
    return text.Grid(["", ""], found)


def _is_long(section: Section) -> bool:
    return any(isinstance(block, text.Grid) and len(block.rows) > _LONG for block in section.blocks)


def report(result: Document, title: str | None) -> str:
    answer, *findings = result.sections()
    about = [
        Section("Method", [text.Grid(["", ""], result.methods(every=False))]),
        Section("Terms", [_terms([block for section in (answer, *findings) for block in section.blocks])]),
        Section("References", result.references(every=False)),
    ]
    sections = [*(x for x in findings if not _is_long(x)), *about, *filter(_is_long, findings)]
    answer, *sections = (
        x._replace(blocks=_with_content(x.blocks), figures=[_figure(*figure) for figure in x.figures])
        for x in [answer, *sections, Section("The data, as read", _data(result))]
    )
    name, whole, today = (
        summary.short_name(result.source),
        origin_of(result.source).name,
        datetime.date.today(),
    )
    page = (
        _templates()
        .get_template("report.html")
        .render(
            title=title or (result.subject if result.source is None else f"{result.subject}: {name}"),
            date=f"{today.day} {today:%B %Y}",
            answer=answer,
            sections=[x for x in sections if x.blocks or x.figures],
        )
    )
    escaped = _templates().from_string("{{ words }}")
    return page.replace(escaped.render(words=whole), escaped.render(words=name)) if name != whole else page
