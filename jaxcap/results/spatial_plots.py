"""The numbers behind a spatial fit's map and its detection curves."""

from typing import Any

import numpy as np

from jaxcap.data.indexing import alike
from jaxcap.output.document import Map, Series
from jaxcap.results.averages import Value, wald

_REACH = {1: 7, 2: 3.5}  # sigmas, by the curve's power
_MOST_CURVES = 6


def map_of(fit: Any) -> Map:
    """Of the survey that caught the most."""
    data = fit.data
    s = int(data.seen.argmax())
    mask, (animal, survey, t, k) = fit.mask_of(s), data.places
    own = np.flatnonzero(data.is_counted & (survey == s))
    own = own[np.lexsort((t[own], animal[own]))]
    places, is_next = data.traps[s, k[own]], (alike(animal[own])[1] > 0)[1:] if len(own) else own > 0
    moves = np.stack([places[:-1], places[1:]], axis=1)[is_next]
    density = fit.density[s] * (
        fit.model_of.relative_density(fit.figures["coefficients"], data, mask, s) if fit.ok[s] else 1
    )
    title = f"The traps and the moves in {fit.surveys[s]}" if len(fit.surveys) > 1 else ""
    caught = np.bincount(k[own], minlength=data.trap_counts[s])
    return Map(
        title,
        mask.points,
        float(mask.spacing),
        density,
        f"Animals {fit.unit}",
        data.traps_of(s),
        caught,
        moves,
    )


def _curve(fit: Any, key: str, s: int, d: np.ndarray, label: str) -> Series:
    """With limits by the delta method, on the logit scale."""
    (power, is_chance), names = fit.shape, sorted(fit.params)
    g0, sigma, index = (
        fit.params["g0" + key][s],
        fit.params["sigma" + key][s],
        [names.index(x + key) for x in ("g0", "sigma")],
    )
    fall = (d / sigma) ** power / power
    curve, slopes = g0 * np.exp(-fall), np.stack([np.full_like(d, 1 / g0), power * fall / sigma])
    se = curve * np.sqrt(np.einsum("ad,ab,bd->d", slopes, fit.cov[s][index][:, index], slopes))
    g, se = (curve, se) if is_chance else (-np.expm1(-curve), se * np.exp(-curve))
    return Series(label, d, g, wald(Value(g, se), fit.level, "logit"))


def curves_of(fit: Any) -> list[Series]:
    """One for each class, and for each survey that has a curve of its own."""
    distinct: dict[tuple[float, ...], list[tuple[str, int]]] = {}
    for key in fit.groups or [""]:
        for s, both in enumerate(zip(fit.params["g0" + key], fit.params["sigma" + key], strict=True)):
            if np.isfinite(both).all():
                distinct.setdefault(tuple(float(f"{x:.6g}") for x in both), []).append((key, s))
    shown = dict(list(distinct.items())[:_MOST_CURVES])
    d = np.linspace(0, _REACH[fit.shape[0]] * max((sigma for _, sigma in shown), default=1), 120)
    curves = []
    for (key, s), *others in shown.values():
        is_own = len(fit.surveys) > 1 and all(other == s for _, other in others)
        curves.append(_curve(fit, key, s, d, ", ".join(filter(None, [fit.surveys[s] * is_own, key[1:-1]]))))
    return curves
