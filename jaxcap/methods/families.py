"""The kinds of study, as far as the default answer needs them. Each one's module adds what rests on JAX."""

from typing import Any

from jaxcap.core.errors import check_choice
from jaxcap.data import (
    CaptureSequence,
    Frequencies,
    Histories,
    OccasionCounts,
    Removals,
    SiteRemovals,
    Sites,
    SpatialCaptures,
)
from jaxcap.data.origin import origin_of
from jaxcap.methods.base import Family


def _mh_as_added(data: Histories) -> Any:
    import jax

    from jaxcap.closed import mh_as_added

    return jax.device_get(mh_as_added(data))


REMOVAL = Family(
    "removal",
    (Removals, SiteRemovals),
    "mqle",
    panels=("catch",),
    tests_fit=True,
    if_a_site_fails="Some sites give no estimate alone. --method pooled lets them borrow from the rest.",
)
CLOSED = Family("closed", (Histories, OccasionCounts), "mqle", as_added=_mh_as_added, may_roam=True)
CONTINUOUS = Family("continuous", (Frequencies, CaptureSequence), "coverage_h", may_roam=True)
OPEN = Family("open", (), "local", extent="time", replicates=200, array_options=True)
SPATIAL = Family("spatial", (SpatialCaptures,), "secr", extent="site", replicates=0, array_options=True)
NONE = Family(None)  # that of a user's own data

BY_NAME = {str(family.name): family for family in (REMOVAL, CLOSED, CONTINUOUS, OPEN, SPATIAL)}


def family_of(data: Any, name: str | None) -> Family:
    """The family of that name, or that the data were read for, or else their type's own."""
    name = origin_of(data).family if name is None else name
    data = data.usable[0] if isinstance(data, Sites) else data
    if name is not None:
        check_choice("family", name, BY_NAME)
        return BY_NAME[name]
    return next((family for family in BY_NAME.values() if isinstance(data, family.data_types)), NONE)
