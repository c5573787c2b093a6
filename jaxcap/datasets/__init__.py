"""Example data: numbers that the papers print, and simulated studies."""

from typing import Any as _Any

from jaxcap.core.errors import check_choice as _check_choice
from jaxcap.core.tracing.pytrees import register_waiting as _register_waiting
from jaxcap.datasets.examples import EXAMPLES as _EXAMPLES

__all__ = ["load", "names"]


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

    `"simulated-wrens"`, as `Histories`: simulated, not field data. Eight summers, with the covariate `sex`.
    Survival is 0.6, but 0.35 after the summers that the occasion covariate `frost` marks. The chance of
    capture is 0.5 for females and 0.7 for males. 600 birds live in all, and `true_N` holds the size.

    `"simulated-voles"`, as `Histories`: simulated, not field data. A robust design, with six periods of four
    nights that the occasion covariate `month` names. Survival is 0.75, a vole is away from a period with the
    chance 0.2, and its chance of capture on a night is 0.35. `true_N` holds the number present.

    `"simulated-mice"`, as `SpatialCaptures`: simulated, not field data. Five nights on a grid of 10 by 10
    traps, 15 m apart, with the covariate `sex`. There are 20 mice in a hectare. g0 is 0.2, and sigma is 12 m
    for females and 16 m for males.

    Args:
        name: One of these.
    """
    _check_choice("example", name, _EXAMPLES)
    _register_waiting()
    return _EXAMPLES[name]()
