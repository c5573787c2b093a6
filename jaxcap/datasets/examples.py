"""How each example is made. The command takes them from here, since it may have no need of JAX."""

from collections.abc import Callable
from typing import Any

from jaxcap.data import Frequencies, OccasionCounts, Removals
from jaxcap.datasets import _simulated

EXAMPLES: dict[str, Callable[[], Any]] = {
    "darters": lambda: Removals([180, 115, 94, 84, 75, 58, 60]),
    "deer-mice": lambda: OccasionCounts([37, 54, 58, 65, 69], [37, 31, 9, 21, 12]),
    "cottontails": lambda: Frequencies([43, 16, 8, 6, 0, 2, 1]),
    "simulated-birds": _simulated.birds,
    "simulated-wrens": _simulated.wrens,
    "simulated-voles": _simulated.voles,
    "simulated-mice": _simulated.mice,
}
