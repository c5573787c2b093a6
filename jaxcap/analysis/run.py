"""Run one row of the table of methods on one data set, and put its numbers in words."""

import contextlib
import dataclasses
import functools
import inspect
import numbers
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import current_thread, main_thread
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcap.core import limits
from jaxcap.core.assessment import Assessment, assess
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimate, Estimator
from jaxcap.core.programs import Program, program
from jaxcap.core.status import Status, has_value
from jaxcap.data.base import Data, is_traced
from jaxcap.data.histories import Histories
from jaxcap.data.origin import origin_of, with_origin
from jaxcap.methods import notes
from jaxcap.methods import openpop as open_notes
from jaxcap.methods import table as methods
from jaxcap.resampling import intervals
from jaxcap.resampling.bootstrap import Bootstrap, Scheme, bootstrap, check_resampling, one_estimate, rehearse
from jaxcap.resampling.threads import cores
from jaxcap.results.fit import Fit
from jaxcap.results.open_fit import OpenFit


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
        limits.check(self.replicates(None), limits.REPLICATES, "The bootstrap", "replicates")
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
    origin = origin_of(data)
    if isinstance(data, Histories) and data.counts.ndim == 1 and all(row.catchability for row in rows):
        data = jax.tree.map(np.asarray, data)._merged()
        data = jax.tree.map(convert, data._replace(matrix=None))._replace(matrix=data.matrix)  # 0/1 is exact
    else:
        data = jax.tree.map(convert, data)
    return with_origin(data, origin) if isinstance(data, Data) else data


class Job(NamedTuple):
    """A row of the table, with the user's options bound."""

    method: methods.Method
    options: dict[str, Any]
    estimator: Estimator
    settings: Settings

    @classmethod
    def of(cls, method: methods.Method, options: dict[str, Any], settings: Settings) -> "Job":
        if isinstance(options.get("covariates"), list):  # as a tuple it can key the compiled code
            options = options | {"covariates": tuple(options["covariates"])}
        options = {name: value for name, value in options.items() if not (name == "model" and method.model)}
        try:
            inspect.signature(method.estimator).bind(None, **options)
        except TypeError:
            offer = f"It takes: {', '.join(method.defaults)}." if method.defaults else "It takes no options."
            raise DataError(f"The method {method.name} cannot be run with {options}. {offer}") from None
        options = method.defaults | options
        try:
            hash(
                tuple(
                    x for x in options.values() if method.catchability and method.family is not methods.OPEN
                )
            )
        except TypeError:
            raise DataError(f"The options of {method.name} are single values; got {options}.") from None
        return cls(method, options, functools.partial(method.estimator, **options), settings)

    @property
    def replicates(self) -> int:
        return self.settings.replicates(self.method.family)

    def reads(self, data: Any) -> Any:
        method = self.method
        if method.reads and method.family and not callable(self.settings.scheme):
            return method.reads(data, f"{method.family.name}.{method.name}")
        return data


class Numbers(NamedTuple):
    """All that JAX computes for one fit."""

    estimate: Estimate
    se: Any
    ci: Any
    params_se: Any
    failed: Any
    assessment: Assessment | None
    diagnosis: Any
    samples: Any = None


def measure(
    estimate: Estimate, boot: Bootstrap | None, data: Any, interval: str, level: Any, diagnose: Any
) -> Numbers:
    """The numbers but for `params_se`. It can be traced."""
    se, replicates = (estimate.se, ()) if boot is None else (boot.se, (boot.samples, boot._infinite))
    ci: Any = np.full((*estimate.N.shape, 2), np.nan)
    if interval != "profile" or estimate._likelihood is not None or estimate.time is not None:
        ci = intervals.limits(interval, level, estimate, data, se, *replicates)
    diagnose = diagnose if estimate._resampling.sized and estimate.time is None else None
    assessed = estimate._likelihood is not None and (estimate._maximises or diagnose)
    failed = 0 if boot is None or estimate.time is not None else boot.failed
    return Numbers(
        estimate,
        se,
        ci,
        None,
        failed,
        assess(estimate, data) if assessed else None,
        diagnose and diagnose(data),
    )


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
def key_of(seed: jax.Array) -> jax.Array:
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
        if Program.runner and 0 < replicates <= 20_000 and cores() > 1 and current_thread() is main_thread():
            pool.submit(ahead)  # any error in it will recur in the real bootstrap
        yield


def check_room(estimate: Estimate, replicates: int) -> None:
    each = sum(int(np.prod(x.shape)) for x in jax.tree.leaves((estimate.N, estimate.params)))
    if replicates * each > limits.KEPT_NUMBERS:
        raise DataError(
            f"{replicates:,} replicates of this method's {each:,} numbers would pass the limit of "
            f"{limits.KEPT_NUMBERS:,}. Ask for {limits.KEPT_NUMBERS // each:,} or fewer."
        )


def compute(job: Job, data: Any) -> Numbers:
    settings, family = job.settings, job.method.family
    with jax.enable_x64(True):
        estimate, boot = one_estimate(job.estimator, data), None
        check_room(estimate, job.replicates)
        if job.replicates and has_value(np.asarray(estimate.status)).any():
            rules: dict[str, Any] = {"scheme": settings.scheme, "drop_above": settings.drop_above}
            key = key_of(np.int64(settings.seed))
            boot = bootstrap(job.estimator, data, key=key, replicates=job.replicates, **rules)
        found = measure(estimate, boot, data, settings.interval, settings.level, family and family.diagnose)
        errors = _errors(estimate, boot) if estimate.time is None else None
        return jax.device_get(found._replace(params_se=errors, samples=boot and boot.samples))


def worded(job: Job, data: Any, found: Numbers) -> Fit | OpenFit:
    """The result, with its notes."""
    method, settings, estimate, ci = job.method, job.settings, found.estimate, np.array(found.ci)
    no_width = (ci[..., 0] == ci[..., 1]) & np.isfinite(ci[..., 1])  # which is no knowledge
    ci[..., 1] = np.where(no_width, np.nan, ci[..., 1])
    drawn = bool(has_value(estimate.status).any())
    shared = {
        "N": _python(estimate.N),
        "se": _python(np.where(np.isnan(estimate.N), np.nan, found.se)),
        "se_asymptotic": _python(estimate.se),
        "seen": _python(estimate.seen),
        "params": jax.tree.map(_python, estimate.params),
        "replicates": job.replicates * drawn,
        "samples": np.empty((0, *np.shape(estimate.N))) if found.samples is None else found.samples,
    } | asked_for(job, data)
    if estimate.time is not None:
        status = [Status(code) for code in estimate.status.tolist()]
        curve = OpenFit(time=np.array(estimate.time), ci=ci, status=status, _flags=[], **shared)
        return dataclasses.replace(
            curve,
            notes=open_notes.notes(curve, data)
            + notes.about_replicates(curve, settings.interval == "percentile"),
            _flags=open_notes.flags(curve, data),
        )
    result = Fit(
        ci=tuple(ci.tolist()),
        status=Status(int(estimate.status)),
        params_se=jax.tree.map(_python, found.params_se),
        failed_replicates=int(found.failed) * drawn,
        assessment=found.assessment if drawn else None,
        _diagnosis=found.diagnosis,
        _sized=estimate._resampling.sized,
        _profiled=estimate._likelihood is not None,
        **shared,
    )
    family = method.family if result._sized else None
    with jax.enable_x64(True):
        result.notes.extend(family.notes(result, data) if family else notes.about_status(result))
    result.notes.extend(notes.about_interval(result, dropped=settings.drop_above is not None))
    return result


def asked_for(job: Job, data: Any) -> dict[str, Any]:
    """The fields of a result that no number decides."""
    method, settings = job.method, job.settings
    return {
        "method": method.alias or method.name,
        "model": method.model or job.options.get("model"),
        "label": method.label,
        "options": job.options,
        "level": float(settings.level),
        "interval": settings.interval,
        "seed": int(settings.seed),
        "notes": [],
        "_job": job,
        "_data": data,
    }


def run(method: methods.Method, data: Any, settings: Settings, options: dict[str, Any]) -> Fit | OpenFit:
    """Fit one row of the table, to data that are `prepared` already."""
    job = Job.of(method, options, settings)
    summary = job.reads(data)
    with _meanwhile(job.estimator, summary, job.replicates):
        return worded(job, data, compute(job, summary))
