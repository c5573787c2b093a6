"""What is said of a spatial fit."""

from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.io.table.flags import flag
from jaxcap.methods import notes
from jaxcap.results.spatial_fit import SpatialFit
from jaxcap.spatial.starts import Movement

_FEW_RECAPTURES = 20
_NARROW = 0.25  # sigmas. Traps that spread less than this across their length are a line
_FAR_OVER_THE_USUAL = 15  # median moves
_FAR = {1: 16, 2: 7}  # sigmas, by the curve's power: under one move in 100,000 is so long


def _lack(fit: SpatialFit, facts: Any) -> str | None:
    if not facts.data.seen.sum():
        return notes.NOTHING_CAUGHT
    if not facts.data.recaptures.sum():
        return "No animal was caught twice, so nothing shows how many were missed."
    if not Movement.of(facts.data).has_moved:
        return (
            "No animal was caught at two traps, so nothing shows how far they range. Set the traps closer "
            "together."
        )
    return None


def _failed(fit: SpatialFit, facts: Any) -> str | None:
    if fit.ok.any():
        return None
    if stray := _long_move(fit, facts):
        return stray
    if "buffer" in fit.doubts:
        return (
            f"Density still changed when the mask reached {fit.masks[0].buffer:,.0f} m from the traps. The "
            "animals may range further than the traps can show. If their habitat has an edge, give it with "
            "--mask."
        )
    if Status.NOT_CONVERGED in fit.status:
        return "The search found no maximum. Try a simpler model."
    return (
        "These data do not fix both the density and how far the animals range. The traps may span less than "
        "a home range, or the formulas may have a class with too few recaptures."
    )


def _named(fit: SpatialFit, which: Any) -> str:
    return text.listed(np.array(fit.surveys)[which].tolist())


def _some_surveys(fit: SpatialFit, facts: Any) -> str | None:
    if fit.ok.all():
        return None
    return f"The formulas leave too little to estimate density from in {_named(fit, ~fit.ok)}."


def _empty(fit: SpatialFit, facts: Any) -> str | None:
    if not (is_empty := fit.density == 0).any():
        return None
    return (
        f"Nothing was caught in {_named(fit, is_empty)}, so the density is 0. Any upper limit is the most "
        "that could all have been missed."
    )


def _few(fit: SpatialFit, facts: Any) -> str | None:
    if (count := facts.data.recaptures.sum()) >= _FEW_RECAPTURES:
        return None
    return (
        f"With only {text.plural(count, 'recapture')}, density is imprecise. Aim for {_FEW_RECAPTURES} or "
        "more."
    )


def _in_a_line(fit: SpatialFit, facts: Any) -> str | None:
    traps = map(facts.data.traps_of, range(len(fit.surveys)))
    across = [np.linalg.svd(x - x.mean(axis=0), compute_uv=False)[-1] / len(x) ** 0.5 for x in traps]
    words = "The traps are in a line, so the width of a home range is not seen. It is assumed to be round."
    return words if np.any(across < _NARROW * fit.params["sigma"]) else None


def _single(fit: SpatialFit, facts: Any) -> str | None:
    data = facts.data
    filled = float(data.counts @ data.times_caught / np.count_nonzero(data.usage))
    words = (
        f"The traps hold one animal, and {filled:.0%} of them were filled. That makes g0 too low, but hardly "
        "changes density."
    )
    return words if data.detector == "single" else None


def _repeats(fit: SpatialFit, facts: Any) -> str | None:
    if not (count := np.count_nonzero((facts.data.animal >= 0) & ~facts.data.is_counted)):
        return None
    return f"Repeat captures at one trap within an occasion count once, which leaves out {count:,}."


def _long_move(fit: SpatialFit, facts: Any) -> str | None:
    """One mistyped trap can widen sigma, and so lower density. It may widen it enough to hide itself."""
    i, s, t, k = (x[facts.data.is_counted] for x in facts.data.places)
    order = np.lexsort((t, i))
    places = facts.data.traps[s, k][order]
    moves = np.hypot(*np.diff(places, axis=0).T) * (np.diff(i[order]) == 0)
    if not moves.any():
        return None
    sigmas = [x for name, x in fit.params.items() if name.partition("[")[0] == "sigma"]
    by_the_fit = _FAR[fit.shape[0]] * np.fmax.reduce(sigmas, axis=None)
    if moves.max() <= np.fmin(by_the_fit, _FAR_OVER_THE_USUAL * np.median(moves[moves > 0])):
        return None
    start, end = (f"({x:.0f}, {y:.0f})" for x, y in places[moves.argmax() :][:2])
    return (
        f"One animal moved {moves.max():,.0f} m, from {start} to {end}. That is too far for this model, and "
        "lowers density. Check its id, its traps and their positions."
    )


def _mask(fit: SpatialFit, facts: Any) -> str | None:
    words, spacing = [], max(mask.spacing for mask in fit.masks)
    others = {"buffer": ("A wider buffer", "buffer"), "spacing": ("A finer mask", "mask_spacing")}
    for name, change in fit.doubts.items():
        other, option = others[name]
        words.append(f"{other} would change density by about {change:+.1%}.")
        words += [f"Leave out {flag(option)}."] if fit.options[option] else []
    if fit.options["mask"] is not None and spacing > np.nanmin(fit.params["sigma"]):
        words.append(
            f"The mask's spacing of {spacing:,.4g} m is over sigma, which may put density out by several "
            "percent."
        )
    return " ".join(words)


def _numbers_as_groups(fit: SpatialFit, facts: Any) -> str | None:
    data, terms = facts.data, {x for own in fit.figures["coefficients"].values() for x in own}
    said = (
        notes.number_as_group(name, x[data.counts > 0])
        for name, x in data.covariates.items()
        if name in terms
    )
    return next(filter(None, said), None)


OVERRIDING = _lack, _failed
CAUTIONS = _some_surveys, _empty, _few, _in_a_line, _single, _repeats, _long_move, _mask, _numbers_as_groups
