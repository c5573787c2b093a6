"""Numbers, tables and paragraphs as plain text."""

import math
import re
import shlex
import sys
import textwrap
from collections.abc import Callable, Collection, Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

WIDTH = 80
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_ACTIVE = re.compile(r'["$`\\%\u201c-\u201e]|!(?!=)')  # what one shell or another acts on in double quotes
_QUOTED_FLAG = re.compile(r"""--[a-z-]+ (?:"[^"]*"|'[^']*')+""")


class Grid(NamedTuple):
    """A table. A row of one cell, among longer ones, is a heading."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Collection[int] = ()
    title: str = ""


class Notes(NamedTuple):
    items: Sequence[tuple[str, str]]  # a mark, such as "1." or "-", and the words


Block = str | Grid | Notes  # what a result is made of, in text and in HTML. Text is a paragraph


def inert(words: str) -> str:
    """With the characters that would command a terminal spelled out."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], words)


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:30]) for name in names[:most]) + more


def rows(numbers: Sequence[int | str], unit: str = "row") -> str:
    shown = ", ".join(map(str, numbers[:5])) + (", ..." if len(numbers) > 5 else "")
    return f"{unit}s {shown}" if len(numbers) > 1 else f"{unit} {shown}"


def quoted(argument: str) -> str:
    """As it is typed after a flag, so that a shell passes it on and runs none of it."""
    argument = " ".join(argument.splitlines())  # a column is found whatever its spacing
    if re.fullmatch(r"[\w./-][\w=:,./-]*", argument):
        return argument
    if sys.platform == "win32":
        # No quoting holds in both the Command Prompt and PowerShell. A column is found without its signs.
        argument = _ACTIVE.sub(" ", argument)
    return shlex.quote(argument) if _ACTIVE.search(argument) else f'"{argument}"'


def number(x: float) -> str:
    """With thousands marked, and as many decimals as its size makes worth reading."""
    if not math.isfinite(x):
        return "-"
    if 0 < abs(x) < 0.1 or abs(x) >= 1e15:
        return f"{x:.3g}"
    return f"{x:,.{2 if 0 < abs(x) < 10 else 1 if abs(x) < 10_000 else 0}f}"


def decimals(x: float, places: int) -> str:
    return f"{x:z,.{places}f}" if math.isfinite(x) else "-"


def count(x: float) -> str:
    return f"{x:,.0f}" if float(x).is_integer() and abs(x) < 1e15 else number(x)


def plural(x: float, noun: str) -> str:
    return f"{count(x)} {noun}{('es' if noun[-1] == 's' else 's') if x != 1 else ''}"


def span(lower: float, upper: float) -> str:
    if math.isnan(lower):
        return "-"
    if math.isinf(lower):
        return "unbounded"
    if math.isinf(upper):
        return f"{count(lower)} or more"
    return f"{count(lower)} to {'?' if math.isnan(upper) else count(upper)}"


def rounded(
    value: float, limits: Sequence[float], whole: bool = False, fewest: int = -99
) -> tuple[float, tuple[float, float]]:
    """So that half the interval has two digits, or with none the value has three. The limits go outward.

    It keeps the `fewest` decimal places in any case. A `whole` number gets none.
    """
    half = (limits[1] - limits[0]) / 2
    size, digits = (half, 2) if 0 < half < abs(value) else (abs(value), 2 if half > 0 else 3)
    places = max(digits - 1 - math.floor(math.log10(size)), fewest) if 0 < size < math.inf else 0
    places = min(places, 0 if whole else 12)

    def outward(x: float, way: Callable[[float], int]) -> float:
        return round(way(round(x * 10.0**places, 6)) / 10.0**places, places) if math.isfinite(x) else x

    return round(value, places), (outward(limits[0], math.floor), outward(limits[1], math.ceil))


def amount(value: float, limits: Sequence[float]) -> tuple[str, str]:
    """A density or a weight, and its interval, both `rounded` and with the same decimals."""
    if not math.isfinite(value):
        return "-", "-"
    value, (lower, upper) = rounded(value, limits)
    places = max(
        len(f"{Decimal(repr(float(x))):f}".rstrip("0").partition(".")[2]) for x in (value, lower, upper)
    )
    ending = (
        "or more" if math.isinf(upper) else "to ?" if math.isnan(upper) else f"to {decimals(upper, places)}"
    )
    return decimals(value, places), "-" if math.isnan(lower) else f"{decimals(lower, places)} {ending}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def share(x: float) -> str:
    """A chance, to two digits that count."""
    return f"{x:.2f}" if x >= 0.1 else f"{x:#.2g}"


def chance(P: float) -> str:
    return "P < 0.001" if P < 0.001 else f"P = {P:.3f}"


def paragraph(words: str, bullet: str = "") -> str:
    """A flag stays on one line with its quoted value, however long, so that it can be pasted."""
    joined = _QUOTED_FLAG.sub(lambda flag: flag[0].replace(" ", "\0"), inert(words.expandtabs()))
    return textwrap.fill(
        joined,
        WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
        break_long_words="\0" not in joined,
    ).replace("\0", " ")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], numeric: Collection[int] = ()) -> str:
    """Aligned columns. No cell is cut short."""
    from rich.cells import cell_len

    lines = [[inert(cell).replace("\n", " ") for cell in row] for row in [header, *rows]]
    widths = [max(cell_len(line[i]) for line in lines if i < len(line)) for i in range(len(header))]

    def aligned(line: list[str]) -> str:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=False)]
        cells = [gaps[i] + cell if i in numeric else cell + gaps[i] for i, cell in enumerate(line)]
        return "  ".join(cells).rstrip()

    return "\n".join([aligned(lines[0]), "-" * (sum(widths) + 2 * len(widths) - 2), *map(aligned, lines[1:])])


def page(blocks: Iterable[Block]) -> str:
    """The blocks, with a blank line between them. Empty ones are left out."""

    def shown(block: Block) -> str:
        if isinstance(block, Grid):
            return f"{block.title}\n{table(*block[:3])}".lstrip("\n") if block.rows else ""
        if isinstance(block, Notes):
            return "\n".join(paragraph(words, f"{mark} ".lstrip()) for mark, words in block.items)
        return paragraph(block)

    return inert("\n\n".join(filter(None, map(shown, blocks))))
