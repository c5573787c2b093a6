"""Removals at many sites, with one model for the chance of capture."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Resampling
from jaxcap.core.numerics import loops
from jaxcap.core.status import has_value
from jaxcap.core.tracing.derivatives import isolate_failure
from jaxcap.core.tracing.programs import expecting_long_run, has_runner, program, public
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import SiteRemovals
from jaxcap.data.base import Labels, namespace, root_of
from jaxcap.data.convert import require
from jaxcap.data.formulas import in_order
from jaxcap.pooled.fit import Design, Fitted, Form, fit
from jaxcap.pooled.likelihood import NODES, constant, log_likelihood
from jaxcap.pooled.model import Model, with_usual_columns, with_usual_rows

_MANY_SITES = 2000  # from here a padded fit takes longer than compiling one of its own


def _totals(fitted: Fitted, fished: Any, group: Any, labels: Labels) -> dict[str, Any]:
    """The whole survey's, and each group's. One that has a site with no N has no value."""
    xp = namespace((fitted, fished, group))

    def add_up(x: Any) -> Any:
        whole = x.sum(axis=0, keepdims=True)
        if not labels:
            return whole
        if xp is jnp:
            return jnp.concatenate([whole, jax.ops.segment_sum(x, group, len(labels))])
        parts = np.zeros((len(labels), *x.shape[1:]), whole.dtype)
        np.add.at(parts, group[fished], x[fished])
        return np.concatenate([whole, parts])

    is_whole = fitted.found & (add_up(1 * (fished & ~has_value(fitted.status))) == 0)
    N, se = add_up(fitted.N), root_of(fitted.sitewise.variance_of(xp.ones_like(fitted.N), add_up))
    return {
        name + label: xp.where(is_whole[i], x[i], np.nan)
        for i, label in enumerate(["", *labels])
        for name, x in (("total", N), ("total_se", se))
    }


def _overall(model: Model, fitted: Fitted, data: SiteRemovals, starts: tuple[int, int]) -> dict[str, Any]:
    """`starts` says where each formula's coefficients begin."""
    xp, spreads = namespace(fitted), Form(model.mixture, model.site_effect).spreads
    values, errors = (xp.where(fitted.known, x, np.nan) for x in (fitted.values, fitted.errors))
    overall: dict[str, Any] = {"loglik": fitted.loglik, "parameters": fitted.rank}
    overall["aic"] = 2 * (fitted.rank - fitted.loglik)
    overall |= {name: values[i - len(spreads)] for i, name in enumerate(spreads)}
    for key, x in [("coefficients", values), ("coefficients_se", errors)]:
        overall[key] = {
            role: {name: x[i] for i, name in enumerate(columns, start)}
            for (role, columns), start in zip(model.columns(data).items(), starts, strict=False)
        }
    return jax.tree.map(lambda x: xp.where(fitted.found, x, np.nan), overall)


def _estimate(model: Model, fitted: Fitted, data: SiteRemovals, design: Design, *groups: Any) -> Estimate:
    xp, has_N = namespace((fitted, data)), has_value(fitted.status)
    values, rows = {"N": fitted.N, "capture": fitted.capture}, [0, 1, 1]
    known = xp.stack([has_N, fitted.has_capture, has_N & False], axis=1)
    scales = xp.ones_like(known, fitted.N.dtype)
    if data.area is not None:  # the parameters are then N, capture, capture_se, density and density_se
        per_area = (1 / xp.where(has_N, data.area, 1)).astype(scales.dtype)
        values, rows = values | {"density": fitted.N * per_area}, [*rows, 0, 0]
        known = xp.hstack([known, known[:, ::2]])
        scales = xp.hstack([scales, xp.stack([per_area] * 2, axis=1)])
    cov = fitted.cov[:, np.array(rows)][:, :, np.array(rows)] * scales[:, None] * scales[:, :, None]
    params = {}
    for (name, x), i in zip(values.items(), (0, 1, 3), strict=False):
        params[name] = xp.where(known[:, i], x, np.nan)
        params[f"{name}_se"] = xp.where(known[:, i], root_of(cov[:, i, i]), np.nan)
    se, nodes = params.pop("N_se"), NODES if model.site_effect else 1
    return Estimate(
        N=params["N"],
        se=se,
        params=params,
        cov=xp.where(known[:, None] & known[:, :, None], cov, np.nan),
        seen=xp.asarray(data.seen, se.dtype),
        status=fitted.status,
        site=xp.arange(1, len(se) + 1, dtype=np.int32),
        overall=_overall(model, fitted, data, (0, design.sizes[0]))
        | _totals(fitted, data.is_fished, *groups),
        scheme="model",
        likelihood=model,
        resampling=Resampling(numbers=data.catch.size * nodes * len(fitted.values), work=4 * nodes),
        sitewise=fitted.sitewise,
    )


def _over_batch(fn: Callable[..., Any], data: SiteRemovals, *more: Any) -> Any:
    return (
        jax.vmap(functools.partial(_over_batch, fn))(data, *more) if data.catch.ndim > 2 else fn(data, *more)
    )


@program("model", "form", "labels")
def _in_one_program(data: SiteRemovals, group: Any, model: Model, form: Form, labels: Labels) -> Estimate:
    def one(data: SiteRemovals, group: Any) -> Estimate:
        design, invalid = model.design(data)
        invalid |= False if group is None else jnp.any((group < 0) & data.is_fished)
        return _estimate(model, fit(design, invalid, form, differentiable=True), data, design, group, labels)

    return _over_batch(lambda *member: isolate_failure(lambda: one(*member)), data, group)


def _by_distinct_sites(data: SiteRemovals, group: Any, model: Model, labels: Labels) -> Estimate:
    """For one answer, or a large survey. Only the fit is compiled, which knows no names."""
    (design, invalid), form = model.design(data), model.form(data)
    distinct, rows = design.distinct()
    if not (is_large := len(design.catch) > _MANY_SITES):
        distinct, form = with_usual_columns(distinct), form._replace(summed=False)
    with expecting_long_run(is_large):
        fitted = fit(with_usual_rows(distinct), invalid, form, differentiable=False)
    fitted = jax.device_get(fitted).of_sites(rows, data.catch.shape[1])
    return jax.device_put(_estimate(model, fitted, data, distinct, group, labels))


def _groups(data: SiteRemovals, totals: str | None) -> tuple[Any, Labels]:
    """Each site's group, and each group's name as it ends a key."""
    if totals is None:
        return None, ()
    if not isinstance(totals, str) or totals not in data.covariates:
        offer = f"They have: {text.listed(data.covariates)}." if data.covariates else "They have none."
        raise DataError(f"totals must name a covariate of the sites; got {totals!r:.60}. {offer}")
    group, labels = data.covariates[totals], data.labels.get(totals)
    if labels is None:
        if is_traced(group):
            raise DataError(f"{totals!r} is traced, so its values cannot name totals. Give them as text.")
        values = np.unique(np.asarray(group)[np.isfinite(group)])
        group = np.where(np.isfinite(group), np.searchsorted(values, group), -1).astype(np.int32)
        labels = tuple(f"{x:.15g}" for x in values)
    if not is_traced((group, data.effort)) and (blank := (group < 0) & data.is_fished).any():
        raise DataError(f"Site {np.argwhere(blank)[0, -1] + 1} has no {totals!r}, so it is in no total.")
    return group, tuple(f"[{totals}={label}]" for label in labels)


def _checked(data: Any, who: str) -> SiteRemovals:
    require(data, (SiteRemovals,), who, "the catch in each pass at each site")
    return data


@public
def pooled(
    data: SiteRemovals,
    capture: str = "~ 1",
    abundance: str | None = None,
    mixture: str = "negbin",
    site_effect: bool = True,
    totals: str | None = None,
) -> Estimate:
    """Each site's N, from one model of the chance of capture at all the sites.

    In pass k, logit p = x'beta + sigma z, where z is standard normal and one for each site. With no
    `abundance` the likelihood is conditional on each site's catch (Huggins 1989). With one, N has the mean
    area exp(w'gamma) (Royle 2004; Dorazio, Jelks and Jordan 2005). A site's N is its catch plus the mean of
    its unseen, given its catches. So it has one even if its catch rose, or it had one pass.

    Args:
        data: The survey. A pass with e times the effort of its site's first is escaped with chance (1 - p)^e.
        capture: A formula as R has them, such as `"~ habitat + depth"`. It may name the covariates, the
            categories `pass` and `site`, and `later`, which is 1 after the first pass. Static.
        abundance: A formula of the sites' covariates for the log of the mean density, or None. Static.
        mixture: With `abundance`, how N varies about its mean: `"poisson"`, or `"negbin"`. Static.
        site_effect: Whether sites differ in catchability beyond what `capture` says. Static.
        totals: A covariate of the sites, for each of whose values to add them up. Static.

    Returns:
        An `Estimate` over `site`. `params` has the first pass's chance, `capture`, and with an area
        `density`, each with its error as in `capture_se`. `overall` has `total`, `total_se`, `loglik`,
        `parameters`, `aic`, `coefficients`, `coefficients_se`, any `sigma` and `dispersion`, and keys such as
        `total[stream=a]` and `total_se[stream=a]`. A total is NaN if one of its sites has no N.

    Raises:
        DataError: For a bad formula, an unknown name, or a site that lacks a covariate.

    Examples:
        >>> import jaxcap as jc
        >>> survey = jc.SiteRemovals([[40, 20, 10], [16, 8, 4], [7, None, None]])
        >>> estimate = jc.removal.pooled(survey)
        >>> print(estimate.N.round(1), f"{estimate.overall['total']:.0f}")
        [80. 32. 14.] 126
    """
    model = Model.of(capture, abundance, mixture, site_effect)
    group, labels = _groups(_checked(data, "removal.pooled"), totals)
    data = model.with_named(data)
    is_large = isinstance(data.catch, np.ndarray) and len(data.catch) > _MANY_SITES
    if (has_runner() or is_large) and not is_traced(data) and data.catch.ndim == 2:
        return _by_distinct_sites(jax.device_get(data), group, model, labels)
    return _in_one_program(data, group, model, model.form(data), labels)


@program("model", "form")
def _log_likelihood(values: Any, data: SiteRemovals, model: Model, form: Form) -> jax.Array:
    def one(data: SiteRemovals) -> jax.Array:
        design, invalid = model.design(data)
        coefficients, sigma, dispersion = jax.tree.map(lambda x: jnp.asarray(x, design.catch.dtype), values)

        def of_block(block: Design) -> jax.Array:
            return log_likelihood(
                block.catches(form), block.rates(jnp.stack(coefficients), sigma, dispersion), block.repeats
            )

        total = loops.sum_over_blocks(of_block, design, design.block(form))
        invalid |= False if dispersion is None else dispersion < 0
        return jnp.where(
            invalid, jnp.nan, total + constant(design.catch, design.repeats, model.mixture is None)
        )

    return _over_batch(one, data)


@public
def pooled_log_likelihood(
    coefficients: Mapping[str, Any],
    data: SiteRemovals,
    capture: str = "~ 1",
    abundance: str | None = None,
    *,
    sigma: ArrayLike | None = None,
    dispersion: ArrayLike | None = None,
) -> jax.Array:
    """The log-likelihood that `pooled` maximises, for use inside a larger model.

    Args:
        coefficients: As in `overall["coefficients"]`: by `capture` and any `abundance`, and then by name.
        data: The survey. A batch gives a value for each.
        capture: The formula of the chance of capture. Static.
        abundance: The formula of the log mean density, or None for the conditional likelihood. Static.
        sigma: The standard deviation of the site effect, or None for none.
        dispersion: With `abundance`, the negative binomial's kappa, or None for the Poisson.

    Examples:
        >>> import jaxcap as jc
        >>> half = {"capture": {"intercept": 0.0}}
        >>> value = jc.removal.pooled_log_likelihood(half, jc.SiteRemovals([[1, 0]]))
        >>> print(f"{value:.4f}")  # log(2/3)
        -0.4055
    """
    if dispersion is not None and abundance is None:
        raise DataError(
            'A dispersion is of the sites\' abundance. Give its formula, such as abundance="~ 1".'
        )
    if any(jnp.ndim(x) for x in (sigma, dispersion) if x is not None):
        raise DataError("sigma and dispersion are each one number. Use jax.vmap for several.")
    model = Model.of(capture, abundance, "poisson" if dispersion is None else "negbin", sigma is not None)
    data = model.with_named(_checked(data, "removal.pooled_log_likelihood"))
    values = [x for role, own in model.columns(data).items() for x in in_order(coefficients, role, list(own))]
    return _log_likelihood((values, sigma, dispersion), data, model, model.form(data))
