"""Results as HTML: a fragment for a notebook, and a report that needs no other file."""

import base64
import datetime
import html
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

from jaxcap.core import text
from jaxcap.data.origin import origin_of
from jaxcap.output import summary, tables
from jaxcap.output.document import PANEL_TITLES, Document
from jaxcap.output.terms import CAPTIONS, CASE_MATTERS, TERMS

_MOST_DATA_ROWS = 2000
_SHORT = 15  # rows of a table that is printed in one piece
_TABLES = """
.jaxcap table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
.jaxcap caption { text-align: left; font-weight: 600; padding: .3em 0; white-space: nowrap }
.jaxcap th, .jaxcap td { padding: .25em .7em; text-align: left; border-bottom: 1px solid #8884 }
.jaxcap td { vertical-align: top }
.jaxcap thead th { border-bottom: 2px solid #888 }
.jaxcap .number { text-align: right; white-space: nowrap }
.jaxcap .chosen { font-weight: 600; background: #0072b21a }
.jaxcap .note { margin: .3em 0 .3em 2em; text-indent: -2em; overflow-wrap: anywhere }
.jaxcap .note span { display: inline-block; min-width: 2em; text-indent: 0 }
.jaxcap .wide { overflow-x: auto }
"""
_PAGE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white }
body { max-width: 56em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em; overflow-wrap: anywhere } h2 { font-size: 1.2em; margin-top: 2em; break-after: avoid }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(24em, 100%), 1fr)); gap: 1em }
.plots img { width: 100%; max-width: 44em; max-height: 24cm }
.plots :is(.curve, .bands, .survival, .rates, .sites, .density, .biomass, .totals) { grid-column: 1 / -1 }
.date { color: #555; margin-top: -.8em }
.answer > p:first-child b { font-size: 1.25em }
figure { margin: 0 } figcaption { color: #444; font-size: .9em }
@media print {
  body { font-size: 10pt; margin: 0; max-width: none } tr, figure, .short { break-inside: avoid }
  .jaxcap .wide { overflow: visible; font-size: 9pt } .jaxcap .chosen { print-color-adjust: exact }
}
"""


def _safe(words: str) -> str:
    return html.escape(text.inert(words))


def _table(grid: text.Grid) -> str:
    def cells(tag: str, row: Iterable[str]) -> str:
        kinds = dict.fromkeys(grid.numeric, ' class="number"')
        return "".join(
            f"<{tag}{kinds.get(i, '')}>{_safe(cell.strip())}</{tag}>" for i, cell in enumerate(row)
        )

    def line(row: Any) -> str:
        if len(row) == 1 < len(grid.header):
            return f'<tr><th colspan="{len(grid.header)}">{_safe(row[0])}</th></tr>'
        chosen = (
            ' class="chosen"' if grid.header[0] in ("Method", "Model") and row[0].startswith("* ") else ""
        )
        return f"<tr{chosen}>{cells('td', row)}</tr>"

    caption = f"<caption>{_safe(grid.title)}</caption>" if grid.title else ""
    head = f"<thead><tr>{cells('th', grid.header)}</tr></thead>" if any(grid.header) else ""
    body = "\n".join(map(line, grid.rows))
    kind = "wide short" if len(grid.rows) <= _SHORT and head else "wide"
    table = f'<div class="{kind}"><table>{caption}{head}<tbody>\n{body}\n</tbody></table></div>'
    return table if grid.rows else ""


def _blocks(blocks: Iterable[text.Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, text.Grid):
            parts.append(_table(block))
        elif isinstance(block, text.Notes):
            parts += [
                f'<p class="note"><span>{"&bull;" if mark == "-" else mark}</span>{_safe(words)}</p>'
                if mark
                else f"<p><b>{_safe(words)}</b></p>"
                for mark, words in block.items
            ]
        elif block:
            parts.append(f"<p>{_safe(block)}</p>")
    return "\n".join(parts)


def fragment(blocks: Iterable[text.Block]) -> str:
    # A notebook would otherwise typeset whatever lies between two dollar signs.
    classes = "jaxcap tex2jax_ignore mathjax_ignore"
    return f'<style>{_TABLES}</style>\n<div class="{classes}">\n{_blocks(blocks)}\n</div>'


def _plots(panels: dict[str, tuple[Any, ...]]) -> str:
    from jaxcap.output import plots  # with matplotlib

    def figure(kind: str, arguments: tuple[Any, ...]) -> str:
        image = base64.b64encode(plots.image(plots.figure_of({kind: arguments}), "svg")).decode()
        return (
            f'<figure class="{kind}"><img alt="{PANEL_TITLES[kind]}" src="data:image/svg+xml;base64,{image}">'
            f"<figcaption>{CAPTIONS[kind]}</figcaption></figure>"
        )

    figures = "".join(itertools.starmap(figure, sorted(panels.items(), key=lambda x: x[0] != "rates")))
    return _section("Plots", f'<div class="plots">{figures}</div>' if figures else "")


def _data(result: Document) -> list[text.Block]:
    names, rows = tables.data_read(result.source)
    shown = [[x if isinstance(x, str) else f"{x:,.10g}" for x in row] for row in rows[:_MOST_DATA_ROWS]]
    numeric = [j for j, x in enumerate(rows[0] if rows else []) if not isinstance(x, str)]
    more = f"{len(rows) - len(shown):,} more rows are not shown; an xlsx file holds them all."
    return [text.Grid(names, shown, numeric), more * (len(shown) < len(rows))]


def _terms(blocks: Sequence[text.Block]) -> str:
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
    return _section("Terms", _table(text.Grid(["", ""], found)))


def _section(title: str, content: str) -> str:
    return f"<h2>{title}</h2>\n{content}" if content.strip() else ""


def report(result: Document, title: str | None) -> str:
    name, whole = summary.short_name(result.source), origin_of(result.source).name
    title, today = _safe(title or f"{result.subject}: {name}"), datetime.date.today()
    lead, estimates = result.lead(whole=True), [*result.blocks(whole=True), *result.details()]
    findings = [_section("Estimates", _blocks(estimates)), _plots(panels := result.panels())]
    first, second = findings[::-1] if "curve" in panels else findings  # one curve says more than its tables
    body = f"""<h1>{title}</h1>
<p class="date">{today.day} {today:%B %Y}</p>
<div class="answer">
{_blocks(lead)}
</div>
{_blocks([result.heading()])}
{first}
{second}
{_section("Method", _table(text.Grid(["", ""], result.methods(every=False))))}
{_terms([*lead, *estimates])}
{_section("References", _blocks(result.references(every=False)))}
{_section("The data, as read", _blocks(_data(result)))}"""
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{_PAGE}{_TABLES}</style>
</head>
<body class="jaxcap">
{body.replace(_safe(whole), _safe(name)) if name != whole else body}
</body>
</html>
"""
