"""The kinds of survey that a plan can try."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxcap.data import Histories, OccasionCounts, Removals
from jaxcap.methods import families
from jaxcap.methods.base import Family
from jaxcap.monitoring import draws


class Design(NamedTuple):
    family: Family
    data_types: tuple[type, ...]
    step: str
    steps: range
    draw: Callable[..., Any]  # the default answer's counts, for many surveys
    draw_data: Callable[..., Any]  # a batch of a data type
    simulator: str  # in `simulate`, for a named method
    # For a trend: a quick method that is always finite, since a bias that all years share cancels.
    quick: tuple[str, dict[str, Any]]
    of_many: str | None  # for the size and the chance at many sites, if not the default answer


REMOVAL = Design(
    families.REMOVAL,
    (Removals,),
    "pass",
    range(2, 9),
    draws.removals,
    lambda *given: Removals(*draws.removals(*given)),
    "removal",
    ("carle_strub", {}),
    "pooled",
)
MARKED = Design(
    families.CLOSED,
    (Histories, OccasionCounts),
    "occasion",
    range(2, 13),
    draws.captures,
    lambda *given: OccasionCounts(*draws.counts(*given)),
    "closed",
    ("schnabel", {"corrected": True}),
    None,
)
