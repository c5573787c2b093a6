"""Numbers, tables and paragraphs as plain text."""

import io
import math
import textwrap
from collections.abc import Collection, Iterable, Sequence

WIDTH = 80


def number(x: float) -> str:
    """With thousands marked, and as many decimals as its size makes worth reading."""
    if not math.isfinite(x):
        return "-"
    if 0 < abs(x) < 0.1 or abs(x) >= 1e15:
        return f"{x:.3g}"
    return f"{x:,.{2 if 0 < abs(x) < 10 else 1 if abs(x) < 10_000 else 0}f}"


def count(x: float) -> str:
    return f"{x:,.0f}" if float(x).is_integer() and abs(x) < 1e15 else number(x)


def plural(x: float, noun: str) -> str:
    return f"{count(x)} {noun}{'s' * int(x != 1)}"


def span(lower: float, upper: float) -> str:
    if math.isnan(lower):
        return "-"
    if math.isinf(lower):
        return "unbounded"
    if math.isinf(upper):
        return f"{count(lower)} or more"
    return f"{count(lower)} to {'?' if math.isnan(upper) else count(upper)}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def chance(P: float) -> str:
    return "P < 0.001" if P < 0.001 else f"P = {P:.3f}"


def paragraph(words: str, bullet: str = "") -> str:
    return textwrap.fill(
        words, WIDTH, initial_indent=bullet, subsequent_indent=" " * len(bullet), break_on_hyphens=False
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]], numeric: Collection[int] = ()) -> str:
    """Aligned columns in ASCII, which any terminal or file can hold. No cell is cut short."""
    from rich.box import Box
    from rich.console import Console
    from rich.table import Table

    grid = Table(
        box=Box("    \n    \n -- \n" + "    \n" * 5, ascii=True),
        show_edge=False,
        pad_edge=False,
        padding=(0, 1, 0, 0),
    )
    for i, title in enumerate(header):
        grid.add_column(title, justify="right" if i in numeric else "left")
    for row in rows:
        grid.add_row(*row)
    page = io.StringIO()
    Console(file=page, width=1000, color_system=None, markup=False, emoji=False, force_jupyter=False).print(
        grid
    )
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())
