"""Results as HTML: a fragment for a notebook, and a report that needs no other file."""

import base64
import html
from collections.abc import Iterable
from typing import Any

from jaxcap.core import text
from jaxcap.data.origin import origin_of
from jaxcap.output import tables
from jaxcap.output.document import PANEL_TITLES, Document

_MOST_DATA_ROWS = 2000
_TABLES = """
.jaxcap table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
.jaxcap caption { text-align: left; font-weight: 600; padding: .3em 0; white-space: nowrap }
.jaxcap th, .jaxcap td { padding: .25em .7em; text-align: left; border-bottom: 1px solid #8884 }
.jaxcap td { vertical-align: top }
.jaxcap thead th { border-bottom: 2px solid #888 }
.jaxcap .number { text-align: right; white-space: nowrap }
.jaxcap .chosen { font-weight: 600; background: #0072b21a }
.jaxcap .note { margin: .3em 0 .3em 1.8em; text-indent: -1.8em; overflow-wrap: anywhere }
.jaxcap .note span { display: inline-block; min-width: 1.8em; text-indent: 0 }
.jaxcap .wide { overflow-x: auto }
"""
_PAGE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white }
body { max-width: 56em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em; overflow-wrap: anywhere } h2 { font-size: 1.2em; margin-top: 2em; break-after: avoid }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(24em, 100%), 1fr)); gap: 1em }
.plots img { width: 100%; max-width: 44em }
@media print { body { font-size: 10pt; margin: 0 } tr, img { break-inside: avoid } }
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
        chosen = ' class="chosen"' if grid.header[0] == "Method" and row[0].startswith("* ") else ""
        return f"<tr{chosen}>{cells('td', row)}</tr>"

    caption = f"<caption>{_safe(grid.title)}</caption>" if grid.title else ""
    head = f"<thead><tr>{cells('th', grid.header)}</tr></thead>" if any(grid.header) else ""
    body = "\n".join(map(line, grid.rows))
    return (
        f'<div class="wide"><table>{caption}{head}<tbody>\n{body}\n</tbody></table></div>'
        if grid.rows
        else ""
    )


def _blocks(blocks: Iterable[text.Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, text.Grid):
            parts.append(_table(block))
        elif isinstance(block, text.Notes):
            parts += [
                f'<p class="note"><span>{mark}</span>{_safe(words)}</p>'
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


def _plots(result: Document) -> str:
    from jaxcap.output import plots  # with matplotlib

    images = [
        f'<img alt="{PANEL_TITLES[kind]}" src="data:image/svg+xml;base64,'
        f'{base64.b64encode(plots.image(plots.draw(result, kind, None), "svg")).decode()}">'
        for kind in result.panels()
    ]
    return f'<h2>Plots</h2>\n<div class="plots">{"".join(images)}</div>' if images else ""


def _data(result: Document) -> list[text.Block]:
    names, rows = tables.data_read(result.source)
    shown = [[x if isinstance(x, str) else f"{x:,.10g}" for x in row] for row in rows[:_MOST_DATA_ROWS]]
    numeric = [j for j, x in enumerate(rows[0] if rows else []) if not isinstance(x, str)]
    more = f"{len(rows) - len(shown):,} more rows are not shown; an xlsx file holds them all."
    return [text.Grid(names, shown, numeric), more * (len(shown) < len(rows))]


def report(result: Document) -> str:
    title = _safe(f"Population size: {origin_of(result.source).name}")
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
<h1>{title}</h1>
{_blocks([result.heading()])}
<h2>Estimates</h2>
{_blocks([*result.blocks(whole=True), *result.details()])}
{_plots(result)}
<h2>Method</h2>
{_table(text.Grid(["", ""], result.methods()))}
<h2>The data, as read</h2>
{_blocks(_data(result))}
</body>
</html>
"""
