"""The groups in which the help, and the manual's table, list the flags."""

from collections.abc import Sequence
from typing import Any

_ALWAYS = "example out plot json compare"
USUAL = {
    "removal": f"catch effort by area totals {_ALWAYS}",
    "closed": f"caught unmarked by where method {_ALWAYS}",
    "continuous": f"frequencies by where method max-cv {_ALWAYS}",
    "open": f"method survival capture per occasion-length {_ALWAYS}",
    "spatial": f"traps grid trap-spacing detector by {_ALWAYS}",
    "plan": "size chance marked precision decline years sites out plot json",
    "read": "family by use where out json",
}
# A flag that is in none of these is of one command's methods.
_GROUPS = {
    "Data typed in": "catch effort caught unmarked frequencies example",
    "Density, biomass and totals": (
        "area enclosed per-area region weight batch-weight length totals basin-area site-table"
    ),
    "Traps and the mask": "traps grid trap-spacing detector units mask buffer mask-spacing",
    "Change": "trend after versus",
    "The answer and its interval": (
        "method compare max-cv unordered level interval bootstrap seed scheme drop-above"
    ),
    "Particular methods": "",
    "A plan": "size chance marked precision decline years sites",
    "Output": "json out plot plot-kind title force help",
    "Which rows, columns and sites": (
        "by use columns where classes passes passes-made same ignore layout family groups"
    ),
    "Tags and occasions": (
        "untagged no-tag id-case occasions occasion-order occasion-gap occasion-length day-starts times"
    ),
    "The file's format": "sheet header skip-rows separator decimal dates encoding",
}


def grouped(flags: Sequence[Any], usual: str = "") -> dict[str, list[Any]]:
    """Click's options under their headings, with the `usual` ones first."""
    left = {flag.opts[0].removeprefix("--"): flag for flag in flags if flag.opts[0].startswith("--")}
    found = {
        title: [left.pop(name) for name in names.split() if name in left]
        for title, names in ({"The usual flags": usual} | _GROUPS).items()
    }
    found["Particular methods"] = list(left.values())
    return {title: own for title, own in found.items() if own}
