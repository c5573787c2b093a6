"""Example data: numbers that the papers print, and one simulated study."""

from collections.abc import Callable as _Callable
from typing import Any as _Any

from jaxcap.core.errors import check_choice as _check_choice
from jaxcap.data import Frequencies as _Frequencies, OccasionCounts as _OccasionCounts, Removals as _Removals
from jaxcap.datasets._birds import birds as _birds

__all__ = ["load", "names"]

_EXAMPLES: dict[str, _Callable[[], _Any]] = {
    "darters": lambda: _Removals([180, 115, 94, 84, 75, 58, 60]),
    "deer-mice": lambda: _OccasionCounts([37, 54, 58, 65, 69], [37, 31, 9, 21, 12]),
    "cottontails": lambda: _Frequencies([43, 16, 8, 6, 0, 2, 1]),
    "simulated-birds": _birds,
}


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_EXAMPLES)


def load(name: str) -> _Any:
    """An example data set, by name.

    `"darters"`, as `Removals`: fantail darters in seven electrofishing passes of equal effort, gathered by
    Mahon (1980) and printed by Chao and Chang (1999, section 3.1). The true number is known to be 1,151.

    `"deer-mice"`, as `OccasionCounts`: deer mice trapped on five mornings, gathered by S. Hoffman
    (Otis et al. 1978) and printed by Chao, Chu and Hsu (2000, section 3).

    `"cottontails"`, as `Frequencies`: cottontail rabbits trapped on 18 nights in a pen that held 135,
    gathered by Edwards and Eberhardt (1967) and printed by Chao and Lee (1993, section 3).

    `"simulated-birds"`, as `Histories`: simulated, not field data. An open population over 20 occasions, with
    survival 0.9, a wave of births and chances of capture from beta(3, 7). The occasion covariate `true_N`
    holds its size.

    Args:
        name: One of these four.
    """
    _check_choice("example", name, _EXAMPLES)
    return _EXAMPLES[name]()
