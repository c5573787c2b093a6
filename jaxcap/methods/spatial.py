"""Spatial capture-recapture's row: how its fit is run, which models are compared, and what is said of it."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcap import spatial
from jaxcap.core.errors import DataError
from jaxcap.data import SpatialCaptures
from jaxcap.data.geometry import TOO_CLOSE, nearest, usual_gap
from jaxcap.data.mask import Mask, over_zero
from jaxcap.data.origin import origin_of
from jaxcap.io.spatial.masks import read_mask
from jaxcap.methods import families, spatial_notes
from jaxcap.methods.base import Advice, Compared, Method
from jaxcap.methods.sources import BORCHERS_EFFORD_2008
from jaxcap.results.ranking import aic_table, by_likelihood
from jaxcap.results.spatial_fit import SpatialFit
from jaxcap.spatial.detection import Detection
from jaxcap.spatial.estimator import Search, checked, masks_and_region
from jaxcap.spatial.masks import Extent, Settled, settled
from jaxcap.spatial.model import Model
from jaxcap.spatial.starts import Movement

_OF_THE_MODEL = ("detection", "g0", "sigma", "density")
_MOST_MODELS = 32
_FEW_OCCASIONS = 10  # for each to have a g0 of its own in the usual comparison
# In spreads of an animal's captures: how far a trap may lie outside the mask, and its widest cells.
_STRAY, _COARSE = 2, 5
_COMMON = "common"  # the option by which a comparison gives all its models one `Extent`


def _candidates(options: dict[str, Any], data: Any) -> list[dict[str, str]]:
    """Every combination of what the user named. With none, the usual ways in which animals differ."""
    named = {name: x for name in _OF_THE_MODEL if (x := options.get(name)) is not None}
    if named:
        each = [list(x) if isinstance(x, list | tuple) else [x] for x in named.values()]
        if not 0 < math.prod(map(len, each)) <= _MOST_MODELS:
            raise DataError(f"A comparison takes from 1 to {_MOST_MODELS} combinations of the formulas.")
        return [dict(zip(named, own, strict=True)) for own in itertools.product(*each)]
    occasions = max(checked(data, "spatial.secr").occasions)
    terms = [
        "1",
        *["behaviour", "trap_behaviour"] * (occasions > 1),
        *["time"] * (1 < occasions <= _FEW_OCCASIONS),
    ]
    return [*({"g0": f"~ {x}"} for x in terms), {"sigma": "~ mixture"}, {"detection": "exponential"}]


def _check_data(data: SpatialCaptures) -> None:
    if data.counts.ndim > 1:
        raise DataError("This takes one data set, not a batch. Use jaxcap.spatial.secr.")
    if data.invalid:
        raise DataError("These captures are not valid. If they were simulated, give the simulator more room.")
    if origin_of(data).projection is None and (gap := usual_gap(np.asarray(data.traps[0]))) < TOO_CLOSE:
        raise DataError(
            f"The traps are about {gap:.2g} apart, but positions are in metres. jaxcap.read takes other "
            "units."
        )


def _check_covered(data: SpatialCaptures, masks: list[Mask]) -> None:
    if not (movement := Movement.of(data)).has_moved:
        return
    _, survey, _, trap = (x[data.animal >= 0] for x in data.places)
    for s in np.unique(survey).tolist():
        mask, traps = masks[s % len(masks)], np.asarray(data.traps[s, np.unique(trap[survey == s])])
        if mask.spacing > _COARSE * movement.spread:
            raise DataError(
                f"The mask's cells of {mask.spacing:,.0f} m are wider than a home range. It must list the "
                f"cells that fill the habitat, about {movement.spread:,.2g} m apart or less."
            )
        gap = nearest(traps, np.asarray(mask.points))[1].max()
        if gap > _STRAY * movement.spread + mask.spacing:
            raise DataError(
                f"A trap that caught animals is {gap:,.0f} m from the nearest cell of the mask. It must "
                "cover the traps, in the same coordinates."
            )


def _settled(data: SpatialCaptures, options: dict[str, Any]) -> Settled:
    _check_data(checked(data, "spatial.secr"))
    model, mask = Model.of(**{name: options[name] for name in _OF_THE_MODEL}), options["mask"]
    is_made = any(isinstance(x, Mask) for x in jax.tree.leaves(mask, lambda x: isinstance(x, Mask)))
    # A file's spacing may be given, where its points do not show it.
    of_making = ["buffer", "mask_spacing"] if is_made else ["buffer"]
    if mask is not None and any(options[name] is not None for name in of_making):
        raise DataError("Give a mask, or the buffer and the spacing to make one with, but not both.")
    if mask is not None and not is_made:
        mask = read_mask(mask, origin_of(data).projection, model.of_cells(data), options["mask_spacing"])
    masks, region = masks_and_region(model, data, mask, options["region"])
    if masks:
        _check_covered(data, masks)
        return Settled(Search.of(model, data, masks).estimate(model, data, masks, region), masks, [], {})
    own = {"buffer": options["buffer"], "spacing": options["mask_spacing"]}
    extent = options.get(_COMMON) or Extent.first(model, data, **own)
    given = {name for name, x in own.items() if x is not None}
    return settled(model, data, region, extent, given, may_change=_COMMON not in options)


def _on_one_mask(each: list[dict[str, Any]], data: Any) -> list[dict[str, Any]]:
    """AICc ranks only the fits on one mask. So all get the widest and finest that any needs."""
    made = [options for options in each if options["mask"] is None]
    found = [_settled(data, options) for options in made] if len(made) > 1 else []
    if not (masks := [x.masks[0] for x in found if np.isfinite(x.estimate.N).any()]):
        return each
    extent = Extent(max(float(x.buffer) for x in masks), min(float(x.spacing) for x in masks))
    return [options if options["mask"] is not None else options | {_COMMON: extent} for options in each]


def _run(fields: dict[str, Any], facts: Any) -> SpatialFit:
    if fields["settings"].replicates or fields["interval"] != "default":
        raise DataError(
            "Density's interval is by formula, so it takes no bootstrap and no other kind of interval."
        )
    data, options = facts.data, fields["options"]
    per_area = float(
        over_zero(options["per_area"], "area that a density is for", "such as 100 for a square km")
    )
    estimate, masks, changes, doubts = _settled(data, options)
    kind = "the whole survey" if options["density"] else "the animals seen"
    cells = sum(len(mask.points) for mask in masks)
    fields |= {"options": {name: x for name, x in options.items() if name != _COMMON}, "per_area": per_area}
    fields |= {"likelihood_of": f"{kind}, on a mask of {cells:,} cells, {sum(x.area for x in masks):,.6g} ha"}
    curve = Detection.named(options["detection"])
    return SpatialFit.of(estimate, masks=masks, changes=changes, doubts=doubts, shape=curve[:2], **fields)


def _advise(fits: Sequence[SpatialFit], facts: Any) -> Advice:
    kinds = list(by_likelihood(fits).values())
    if not kinds:
        return Advice(None, "These data support none of these models.")
    best = kinds[0][0].label
    if len(kinds) > 1:
        return Advice(
            None,
            "AICc ranks only the models that share a likelihood and a mask, so each kind is shown.",
            featured=best,
        )
    if not (table := aic_table(fits)):
        return Advice(best, "")
    return Advice(
        best,
        f"The answer is by {best}, which has the least AICc and {table[0]['weight']:.0%} of the weight. Its "
        "interval does not allow for this choice.",
    )


FAMILY = dataclasses.replace(
    families.SPATIAL, compared=Compared(("secr",)), advise=_advise, in_common=_on_one_mask
)
ROWS = [
    Method(
        FAMILY,
        "secr",
        spatial.secr,
        "modelled",
        "Spatial capture-recapture",
        (BORCHERS_EFFORD_2008,),
        assumes="each animal keeps to a round home range during a survey, and that animals differ in how "
        "easily they are caught only by where they live and as the formulas say",
        in_short="round home ranges",
        needs=(SpatialCaptures,),
        candidates=_candidates,
        more_options={"mask": None, "buffer": None, "mask_spacing": None, "per_area": 1},
        own_run=_run,
        overriding_notes=spatial_notes.OVERRIDING,
        cautions=spatial_notes.CAUTIONS,
    )
]
