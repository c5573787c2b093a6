"""One method, from data to an answer in words."""

import contextlib
import dataclasses
import functools
import inspect
import numbers
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import current_thread, main_thread
from typing import Any

import jax
import numpy as np

from jaxcap.analysis import methods, notes, open_notes
from jaxcap.analysis.open_result import OpenFit
from jaxcap.analysis.result import Fit
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimate, Estimator
from jaxcap.core.programs import Program, program
from jaxcap.core.status import Status, has_value
from jaxcap.data.base import is_traced
from jaxcap.data.histories import Histories
from jaxcap.resampling import intervals
from jaxcap.resampling.bootstrap import Bootstrap, Scheme, bootstrap, check_resampling, one_estimate, rehearse
from jaxcap.resampling.threads import cores


@dataclasses.dataclass(frozen=True)
class Settings:
    """How to measure uncertainty. Checked before any work is done."""

    bootstrap: int | None  # None for the family's usual number
    seed: int
    level: float
    interval: str
    scheme: Scheme | None
    drop_above: float | None

    def __post_init__(self) -> None:
        check_resampling(self.replicates(None), self.scheme, self.drop_above, fewest=0)
        intervals.check_level(self.level)
        check_choice("interval", self.interval, intervals.INTERVALS)
        if not isinstance(self.seed, numbers.Integral) or not 0 <= self.seed < 2**63:
            raise DataError(f"The seed must be a whole number from 0 to 2**63 - 1; got {self.seed!r}.")
        if self.interval == "percentile" and self.bootstrap == 0:
            raise DataError("A percentile interval needs the bootstrap, but no replicates were asked for.")

    def replicates(self, family: methods.Family | None) -> int:
        return (family or methods.Family).replicates if self.bootstrap is None else self.bootstrap


def prepared(data: Any, rows: list[methods.Method]) -> Any:
    """In float64, and with equal histories joined unless a user's estimator might go by their order."""

    def convert(leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(np.float64) if array.dtype.kind == "f" else array

    if is_traced(data):
        raise DataError(
            "fit and compare cannot be traced. Inside jit or vmap, use the estimator and bootstrap."
        )
    if isinstance(data, Histories) and data.counts.ndim == 1 and all(row.catchability for row in rows):
        data = jax.tree.map(np.asarray, data)._merged()
        return jax.tree.map(convert, data._replace(matrix=None))._replace(matrix=data.matrix)  # 0/1 is exact
    return jax.tree.map(convert, data)


def _with_options(method: methods.Method, options: dict[str, Any]) -> Estimator:
    try:
        inspect.signature(method.estimator).bind(None, **options)
    except TypeError:
        offer = f"It takes: {', '.join(method.defaults)}." if method.defaults else "It takes no options."
        raise DataError(f"The method {method.name} cannot be run with {options}. {offer}") from None
    return functools.partial(method.estimator, **method.defaults | options)


def _errors(estimate: Estimate, boot: Bootstrap | None) -> Any:
    """Each parameter's standard error. In NumPy, since each new shape would compile in JAX."""

    def spread(x: Any) -> np.ndarray:
        return np.ma.masked_invalid(np.array(x)).std(axis=0, ddof=1)

    count = sum(map(np.size, jax.tree.leaves(estimate.params)))
    if boot is None and (not count or np.shape(estimate.cov) != (count, count)):  # an Estimate made by hand
        return jax.tree.map(lambda x: _python(np.full(np.shape(x), np.nan)), estimate.params)
    errors = estimate.params_se if boot is None else jax.tree.map(spread, boot.params)
    return jax.tree.map(lambda x: _python(np.ma.filled(x, np.nan)), errors)


@program()
def _key(seed: jax.Array) -> jax.Array:
    return jax.random.key(seed)


def _python(x: Any) -> Any:
    return np.array(x) if np.ndim(x) else float(x)


@contextlib.contextmanager
def _meanwhile(estimator: Estimator, data: Any, replicates: int) -> Iterator[None]:
    """For the command's one method, let an idle core compile ahead."""

    def ahead() -> None:
        with jax.enable_x64(True):
            rehearse(estimator, data, replicates)

    with ThreadPoolExecutor(1) as pool:
        if Program.runner and replicates and cores() > 1 and current_thread() is main_thread():
            pool.submit(ahead)  # any error in it will recur in the real bootstrap
        yield


def run(method: methods.Method, data: Any, settings: Settings, options: dict[str, Any]) -> Fit | OpenFit:
    """Fit one row of the table, to data that are `prepared` already."""
    if isinstance(options.get("covariates"), list):  # as a tuple it can key the compiled code
        options = options | {"covariates": tuple(options["covariates"])}
    options = {name: value for name, value in options.items() if not (name == "model" and method.model)}
    if method.reads and method.family and not callable(settings.scheme):
        data = method.reads(data, f"{method.family.name}.{method.name}")
    estimator = _with_options(method, options)
    replicates = settings.replicates(method.family)
    with jax.enable_x64(True), _meanwhile(estimator, data, replicates):
        estimate = one_estimate(estimator, data)
        se, samples, infinite, boot = estimate.se, None, None, None
        if replicates and has_value(np.asarray(estimate.status)).any():
            boot = bootstrap(
                estimator,
                data,
                key=_key(np.int64(settings.seed)),
                replicates=replicates,
                scheme=settings.scheme,
                drop_above=settings.drop_above,
            )
            se, samples, infinite = boot.se, boot.samples, boot._infinite
        ci = np.full((*estimate.N.shape, 2), np.nan)
        if settings.interval != "profile" or estimate._likelihood is not None or estimate.time is not None:
            ci = np.array(
                intervals.limits(settings.interval, settings.level, estimate, data, se, samples, infinite)
            )
        no_width = (ci[..., 0] == ci[..., 1]) & np.isfinite(ci[..., 1])  # which is no knowledge
        ci[..., 1] = np.where(no_width, np.nan, ci[..., 1])
        values = {
            "N": estimate.N,
            "se": np.where(np.isnan(estimate.N), np.nan, se),
            "se_asymptotic": estimate.se,
        }
        values |= {"seen": estimate.seen, "params": estimate.params}
        shared = jax.tree.map(_python, values) | {
            "method": method.alias or method.name,
            "model": method.model or (method.defaults | options).get("model"),
            "label": method.label,
            "options": method.defaults | options,
            "level": float(settings.level),
            "interval": settings.interval,
            "notes": [],
            "samples": np.empty((0, *estimate.N.shape)) if samples is None else np.asarray(samples),
            "_estimator": method.estimator,
        }
        if estimate.time is not None:
            status = [Status(code) for code in estimate.status.tolist()]
            curve = OpenFit(time=np.array(estimate.time), ci=ci, status=status, _flags=[], **shared)
            return dataclasses.replace(
                curve, notes=open_notes.notes(curve, data), _flags=open_notes.flags(curve, data)
            )
        result = Fit(
            ci=tuple(ci.tolist()),
            status=Status(int(estimate.status)),
            params_se=_errors(estimate, boot),
            failed_replicates=0 if boot is None else int(boot.failed),
            _catchability=method.catchability,
            _estimate=estimate,
            **shared,
        )
        family = method.family if estimate._resampling.sized else None
        words = family.notes(result, data) if family else notes.about_status(result)
    words += notes.about_interval(result, dropped=settings.drop_above is not None)
    return dataclasses.replace(result, notes=words)


def fit(
    data: Any,
    method: str | Estimator | None = None,
    *,
    bootstrap: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    interval: str = "default",
    scheme: Scheme | None = None,
    drop_above: float | None = None,
    family: str | None = None,
    **options: Any,
) -> Fit | OpenFit:
    """Estimate N by one method, with an interval and notes. It computes in float64, whatever JAX is set to.

    Args:
        data: One data set, such as `Removals`.
        method: A name in the data's family, a full name such as `"removal.mqle"`, or any estimator.
            By default `mqle`, or in continuous time `coverage_h`.
        bootstrap: How many replicates: 1,000 by default, or 200 for an open population. With 0, the
            default interval is the log transform of the asymptotic standard error.
        seed: The same seed gives the same result.
        level: The interval's level.
        interval: `"default"`, `"percentile"`, `"log"`, `"profile"` or `"wald"`. See `Bootstrap.interval`.
        scheme: As for `bootstrap`.
        drop_above: As for `bootstrap`.
        family: Where to look up a bare name, if not in the data's own family.
        **options: Passed to the estimator, such as `link="poisson"` or `model="Mt"`.

    Returns:
        A `Fit`, or for an open population an `OpenFit`.

    Raises:
        DataError: For bad input. Data that merely give no estimate get a status and a note.

    Example:
        >>> import jaxcap as jc
        >>> jc.fit(jc.Removals([30, 25, 70]), "cmle")
        cmle: no estimate (unbounded)
        - The catch did not fall, so there is no finite estimate. There were at least
          125.
    """
    settings = Settings(bootstrap, seed, level, interval, scheme, drop_above)
    row = methods.find(method, methods.family_of(data, family), options.get("model"))
    return run(row, prepared(data, [row]), settings, options)
