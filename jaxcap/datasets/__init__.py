"""Example data: numbers that the papers print."""

from jaxcap.core.errors import check_choice as _check_choice
from jaxcap.data.removals import Removals as _Removals

__all__ = ["load", "names"]

_EXAMPLES = {"darters": lambda: _Removals([180, 115, 94, 84, 75, 58, 60])}


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_EXAMPLES)


def load(name: str) -> _Removals:
    """An example data set, by name.

    `"darters"`: fantail darters in seven electrofishing passes of equal effort, gathered by Mahon (1980)
    and printed by Chao and Chang (1999, section 3.1). The true number is known to be 1,151.
    """
    _check_choice("example", name, _EXAMPLES)
    return _EXAMPLES[name]()
