"""Spatial capture-recapture by maximum likelihood."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate
from jaxcap.core.solve.maxima import MOST_STEPS
from jaxcap.core.tracing.derivatives import isolate_failure
from jaxcap.core.tracing.programs import expecting_long_run, program, public
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import SpatialCaptures
from jaxcap.data.base import namespace
from jaxcap.data.convert import require
from jaxcap.data.formulas import in_order
from jaxcap.data.mask import Mask, over_zero
from jaxcap.spatial import likelihood
from jaxcap.spatial.design import Laid, checked_size, laid_out
from jaxcap.spatial.fit import Fitted, fit
from jaxcap.spatial.histories import constant
from jaxcap.spatial.model import Model
from jaxcap.spatial.naming import named
from jaxcap.spatial.starts import Movement, starts_of

_FEW_HAZARDS = 500_000


def _as_masks(mask: Any, data: SpatialCaptures, what: str) -> list[Mask]:
    """One for all the surveys, or one for each."""
    masks = list(mask) if isinstance(mask, list | tuple) else [mask]
    if len(masks) not in (1, len(data.surveys)) or not all(isinstance(x, Mask) for x in masks):
        raise DataError(
            f"The {what} must be a jaxcap.spatial.Mask, or a list with one for each of the "
            f"{len(data.surveys)} surveys; got {mask!r:.60}."
        )
    return masks


def masks_and_region(model: Model, data: SpatialCaptures, mask: Any, region: Any) -> tuple[list[Mask], Any]:
    """Checked, and with their categories coded alike. The region is None, an area or a list of masks."""
    masks = [] if mask is None else _as_masks(_on_host(mask), data, "mask")
    names = {name for one in masks for name in one.labels}
    labels = {name: tuple(sorted({x for one in masks for x in one.labels.get(name, ())})) for name in names}
    masks = [one.with_labels(labels) for one in masks]
    if isinstance(region, Mask | list | tuple):
        region = [one.with_labels(labels) for one in _as_masks(_on_host(region), data, "region")]
    elif region is not None:
        region = over_zero(region, "region's area", "in hectares")
    model.check(data, masks + region if isinstance(region, list) and masks else masks)
    return masks, region


def checked(data: Any, who: str) -> SpatialCaptures:
    require(data, (SpatialCaptures,), who, "the trap at which each capture was made")
    return data


def _fit(laid: Laid, starts: Any, steps: int, is_long: bool) -> Fitted:
    with expecting_long_run(is_long):
        fitted = fit(laid.study, starts, np.int32(steps), laid.form, differentiable=is_traced(laid.study))
    return fitted if is_traced(fitted) else jax.device_get(fitted)


class Search(NamedTuple):
    """Where it ended, on one set of masks."""

    laid: Laid
    fitted: Fitted
    movement: Movement
    tries: int  # how many starts its program takes
    is_long: bool  # whether its program is worth optimising for one answer

    @classmethod
    def of(cls, model: Model, data: SpatialCaptures, masks: list[Mask]) -> "Search":
        laid, movement = laid_out(model, data, masks), Movement.of(data)
        starts, is_long = starts_of(laid, data, movement), checked_size(laid, data, masks) > _FEW_HAZARDS
        starts = namespace((starts, laid.invalid)).where(laid.invalid | ~movement.has_moved, np.nan, starts)
        return cls(laid, _fit(laid, starts, MOST_STEPS, is_long), movement, len(starts), is_long)

    def moved_to(self, model: Model, data: SpatialCaptures, masks: list[Mask]) -> "Search":
        """The same point on other masks, by the same program."""
        laid = laid_out(model, data, masks)
        starts = np.broadcast_to(self.fitted.x, (self.tries, laid.size))
        return self._replace(laid=laid, fitted=_fit(laid, starts, 1, self.is_long))

    def estimate(self, model: Model, data: SpatialCaptures, masks: list[Mask], region: Any) -> Estimate:
        return named(model, self.fitted, self.laid, data, masks, self.movement, region)


def _on_host(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) and not is_traced(x) else x, tree)


def _over_batch(fn: Callable[[SpatialCaptures], Any], data: SpatialCaptures) -> Any:
    return jax.vmap(functools.partial(_over_batch, fn))(data) if data.counts.ndim > 1 else fn(data)


@public
def secr(
    data: SpatialCaptures,
    mask: Mask | list[Mask],
    detection: str = "halfnormal",
    g0: str = "~ 1",
    sigma: str = "~ 1",
    density: str | None = None,
    region: Any = None,
) -> Estimate:
    """Each survey's density, in animals per hectare (Borchers and Efford 2008).

    Each animal has a centre that is not seen, and its chance of capture in a trap falls with the distance
    from it. The surveys share that curve. `jaxcap.fit` makes the mask and checks it.

    Args:
        data: The captures. Traps that hold one animal are fitted as if they held any number.
        mask: Where centres may lie, or a list with a `Mask` for each survey.
        detection: The curve: `"halfnormal"`, `"hazard_halfnormal"` or `"exponential"`. Static.
        g0: A formula for the logit of its height, or for `"hazard_halfnormal"` the log. It may name the
            covariates of the animals and the surveys, `survey`, `time`, `trend`, `behaviour` (caught on an
            earlier occasion), `trap_behaviour` (in this trap) and `mixture` (two hidden classes). Static.
        sigma: The same for the log of its width. Static.
        density: None for the likelihood that is conditional on the number seen. A formula for the log of
            density, in `survey` and the covariates of the surveys and the mask, gives the full one. Static.
        region: An area in hectares or a `Mask`, over which to add up the density.

    Returns:
        An `Estimate` over `site`, the surveys. `N` is the number centred in the mask. `params` has `density`,
        `g0`, `sigma`, `effective_area` and any `region_N`, each with its error as in `density_se`. `g0` and
        `sigma` are means over the occasions and the population, for animals not yet caught. Categories add
        keys such as `density[sex=m]`, and the commoner hidden class is `mixture=1`. `overall` has `loglik`,
        `parameters`, `sample_size`, `aic`, `aicc`, `coefficients`, `coefficients_se` and `covariance`.

    Raises:
        DataError: For a bad formula, an unknown name, a missing covariate, or a size past the limits.

    Examples:
        >>> import jaxcap as jc
        >>> mice = jc.datasets.load("simulated-mice")
        >>> estimate = jc.spatial.secr(mice, jc.spatial.make_mask(mice.traps[0], buffer=60, spacing=8))
        >>> print(estimate.params["density"].round(), estimate.params["sigma"].round())
        [21.] [15.]
    """
    model, data = Model.of(detection, g0, sigma, density), _on_host(checked(data, "spatial.secr"))
    masks, region = masks_and_region(model, data, [] if mask is None else mask, region)

    def one(data: SpatialCaptures) -> Estimate:
        def compute() -> Estimate:
            return Search.of(model, data, masks).estimate(model, data, masks, region)

        return isolate_failure(compute) if is_traced((data, masks, region)) else jax.device_put(compute())

    return _over_batch(one, data)


_log_likelihood = program("form")(likelihood.log_likelihood)


@public
def secr_log_likelihood(
    coefficients: Mapping[str, Any],
    data: SpatialCaptures,
    mask: Mask | list[Mask],
    detection: str = "halfnormal",
    g0: str = "~ 1",
    sigma: str = "~ 1",
    density: str | None = None,
) -> jax.Array:
    """The log-likelihood that `secr` maximises, for use inside a larger model.

    Args:
        coefficients: As in `overall["coefficients"]`: by `g0`, `sigma`, and any `density` and `mixture`, and
            then by name. The last has only an intercept, the logit of the second class's share.
        data: The captures. A batch gives a value for each.
        mask: Where centres may lie, or a list with a `Mask` for each survey.
        detection: `"halfnormal"`, `"hazard_halfnormal"` or `"exponential"`. Static.
        g0: The formula of the curve's height. Static.
        sigma: The formula of its width. Static.
        density: The formula of log density, or None for the conditional likelihood. Static.

    Examples:
        >>> import jaxcap as jc
        >>> once = jc.SpatialCaptures([1], [0], [0], [[0, 0]], occasions=2)
        >>> half = {"g0": {"intercept": 0.0}, "sigma": {"intercept": 3.0}}
        >>> value = jc.spatial.secr_log_likelihood(half, once, jc.spatial.Mask([[0, 0]], 10))
        >>> print(f"{value:.4f}")  # log(1/3)
        -1.0986
    """
    model, data = (
        Model.of(detection, g0, sigma, density),
        _on_host(checked(data, "spatial.secr_log_likelihood")),
    )
    masks, _ = masks_and_region(model, data, [] if mask is None else mask, None)
    columns = model.columns(data, masks[0])
    x = jnp.array(
        [y for role, own in columns.items() for y in in_order(coefficients, role, list(own))], float
    )

    def one(data: SpatialCaptures) -> jax.Array:
        checked_size(laid := laid_out(model, data, masks, standard=False), data, masks)
        value = _log_likelihood(x, laid.study, laid.form) + constant(data, laid.form.is_full)
        return jnp.where(laid.invalid, jnp.nan, value).astype(x.dtype)

    return _over_batch(one, data)
