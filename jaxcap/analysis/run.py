"""Run one row of the table of methods on one data set, and build its result."""

import contextlib
import contextvars
import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from statistics import NormalDist
from threading import current_thread, main_thread
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcap.core import limits
from jaxcap.core.assessment import Assessment, assess
from jaxcap.core.columns import as_pytree
from jaxcap.core.errors import DataError, check_whole
from jaxcap.core.estimate import Estimate, Estimator
from jaxcap.core.status import Status
from jaxcap.core.system.process import cores
from jaxcap.core.tracing import cache
from jaxcap.core.tracing.programs import program
from jaxcap.core.tracing.settings import is_traced
from jaxcap.core.tracing.thread_settings import callers_settings
from jaxcap.data import Data, Histories
from jaxcap.data.origin import origin_of, with_origin
from jaxcap.data.sites import with_usual_length
from jaxcap.methods import own
from jaxcap.methods.base import Facts, Method
from jaxcap.methods.notes import about_replicates
from jaxcap.resampling.ahead import precompile
from jaxcap.resampling.calls import is_built_in
from jaxcap.resampling.measure import Measured, Settings, measure
from jaxcap.results.fit import Fit
from jaxcap.results.intervals import Bootstrapping
from jaxcap.results.open_fit import OpenFit
from jaxcap.results.own_curve import OwnCurve
from jaxcap.results.survival_fit import SurvivalFit

_MOST_AHEAD = 20_000  # replicates: more are not run as one chunk


class Job(NamedTuple):
    """A row of the table, with all that the user asked for."""

    method: Method
    options: dict[str, Any]
    settings: Settings
    seed: int
    given: frozenset[str]  # the options that the user named

    @classmethod
    def of(cls, method: Method, options: dict[str, Any], bootstrap: Any, seed: Any, *rules: Any) -> "Job":
        """Checked, before any work is done. The `rules` are the rest of what `Settings.checked` takes."""
        usual = method.family.replicates if method.replicates is None else method.replicates
        settings = Settings.checked(usual if bootstrap is None else bootstrap, *rules)
        limits.check(settings.replicates, limits.REPLICATES, "The bootstrap", "replicates")
        seed = check_whole("The seed", seed, 0, 2**63 - 1)
        return cls(method, method.bound(options), settings, seed, frozenset([*options, *method.settled]))

    @property
    def estimator(self) -> Estimator:
        return functools.partial(self.method.estimator, **self.options)

    @property
    def is_built_in(self) -> bool:
        """Whether no function of the user's sees the data."""
        return self.method.built_in and self.settings.sampler is None

    @property
    def key(self) -> jax.Array:
        return _key_of(np.int64(self.seed))

    def reads(self, data: Any) -> Any:
        """The least of the data that the method needs. A user's sampler gets them whole."""
        reads, who = self.method.reads, f"{self.method.family.name}.{self.method.name}"
        return reads(data, who) if reads and self.settings.sampler is None else data


@program()
def _key_of(seed: jax.Array) -> jax.Array:
    return jax.random.key(seed, impl="threefry2x32")


def prepared(data: Any, jobs: Sequence[Job]) -> Any:
    """In float64, and with equal histories joined unless a user's estimator might go by their order."""

    def convert(leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(np.float64) if array.dtype.kind == "f" else array

    if is_traced(data):
        raise DataError(
            "fit and compare cannot be traced. Inside jit or vmap, use the estimator and bootstrap."
        )
    origin, data = origin_of(data), as_pytree(data)
    if isinstance(data, Histories) and data.counts.ndim == 1 and all(job.method.built_in for job in jobs):
        data = jax.tree.map(np.asarray, data).merged()
        data = jax.tree.map(convert, data.replace(matrix=None)).replace(matrix=data.matrix)  # 0/1 is exact
    else:
        data = jax.tree.map(convert, data)
    return with_origin(data, origin) if isinstance(data, Data) else data


class Numbers(NamedTuple):
    """All that JAX computes for one fit."""

    estimate: Estimate
    se: Any
    ci: Any
    failed: Any
    assessment: Assessment | None
    params_se: Any
    samples: Any = None
    params: Any = None  # each replicate's, for a user's estimator
    params_ci: Any = None  # if that runs along time or site

    @classmethod
    def of(cls, found: Measured, data: Any, tests_fit: bool, params_se: Any) -> "Numbers":
        """It can be traced. `tests_fit` is `Family.tests_fit`."""
        estimate, boot, se, ci = found
        assessment = assess(estimate, data) if _is_assessed(estimate, data, tests_fit) else None
        failed = boot.failed if boot else np.zeros(np.shape(estimate.N), int)
        return cls(estimate, se, ci, failed, assessment, params_se)


def _is_assessed(estimate: Estimate, data: Any, tests_fit: bool) -> bool:
    """While it is traced, any estimate may prove to be a maximum."""
    code = estimate.maximises
    if not estimate.likelihood.has_assessment or is_traced(code):
        return estimate.likelihood.has_assessment
    return bool(estimate.is_of(data) and (tests_fit or np.asarray(code)))


def _python(x: Any) -> Any:
    return np.array(x) if np.ndim(x) else float(x)


def _errors(found: Measured) -> Any:
    """Each parameter's standard error. In NumPy, since each new shape would compile in JAX."""

    def spread(x: Any) -> np.ndarray:
        return np.ma.filled(np.ma.masked_invalid(np.array(x)).std(axis=0, ddof=1), np.nan)

    estimate, boot = found.estimate, found.boot
    count = sum(map(np.size, jax.tree.leaves(estimate.params))) // np.size(estimate.N)
    if boot is None and (not count or np.shape(estimate.cov)[-2:] != (count, count)):  # one made by hand
        return jax.tree.map(lambda x: np.full(np.shape(x), np.nan), estimate.params)
    if boot is None and estimate.likelihood.formulas:  # which has them among its parameters
        known = jax.device_get(estimate.params | {"N_se": estimate.se})
        return {name: known.get(f"{name}_se", np.nan * known["N"]) for name in estimate.params}
    return estimate.params_se if boot is None else jax.tree.map(spread, boot.params)


def _limits(found: Measured, errors: Any, settings: Settings) -> Any:
    """Each parameter's, on a last axis."""
    if found.boot and settings.interval in ("default", "percentile", "simultaneous"):
        return found.boot.params_interval(settings.level, settings.interval == "simultaneous")
    reach = NormalDist().inv_cdf((1 + settings.level) / 2) * np.array([-1, 1])
    return jax.tree.map(
        lambda x, se: np.array(x)[..., None] + np.array(se)[..., None] * reach, found.estimate.params, errors
    )


def compute(job: Job, data: Any) -> Numbers:
    usual, key = with_usual_length(data) if job.is_built_in else data, job.key
    with _compiling_ahead(job, usual):
        found = measure(job.estimator, job.settings, usual, key)
    numbers = Numbers.of(found, usual, job.method.family.tests_fit, _errors(found))
    params = found.boot.params if found.boot and not job.method.built_in else None
    if found.estimate.is_vector and not job.method.built_in:
        numbers = numbers._replace(params_ci=_limits(found, numbers.params_se, job.settings))
    numbers = jax.device_get(numbers._replace(samples=found.boot and found.boot.samples, params=params))
    if usual is data or numbers.assessment is None:
        return numbers
    return numbers._replace(
        assessment=jax.tree.map(lambda x: x[: len(data.cells)] if x.ndim else x, numbers.assessment)
    )


def request_fields(job: Job, data: Any) -> dict[str, Any]:
    """The fields of a result that no number decides."""
    method, settings = job.method, job.settings
    return {
        "method": method.alias or method.name,
        "model": method.model or job.options.get("model"),
        "label": method.label,
        "options": job.options,
        "level": float(settings.level),
        "interval": settings.interval,
        "seed": job.seed,
        "settings": Bootstrapping(settings.replicates, settings.scheme, float(settings.drop_above)),
        "about": method.about,
        "data": data,
    }


def _survival_fit(job: Job, facts: Facts, estimate: Estimate, fields: dict[str, Any]) -> SurvivalFit:
    model, caught = estimate.likelihood, jax.tree.map(np.array, estimate.caught)
    per = float(np.asarray(estimate.near[1]))
    fit = SurvivalFit(
        **fields,
        formulas=model.formulas,
        caught=caught["N"],
        caught_by_group=caught,
        params_ci={},
        defined=model.defined(len(estimate.N)),
        predictor=jax.tree.map(np.asarray, estimate.predictor),
        per=per if "per" in job.given or per != 1 else None,
    ).with_limits()
    return dataclasses.replace(fit, tests=job.method.tests(fit, facts))


def build_result(job: Job, facts: Facts, found: Numbers) -> Fit | OpenFit:
    """The result, with its notes."""
    estimate, ci = found.estimate, np.array(found.ci)
    if estimate.sitewise is not None:
        raise DataError('For one model of many sites, name the method "pooled", or use jaxcap.bootstrap.')
    no_width = (ci[..., 0] == ci[..., 1]) & np.isfinite(ci[..., 1])  # which is no knowledge
    ci[..., 1] = np.where(no_width, np.nan, ci[..., 1])
    drawn = bool(estimate.is_fitted)
    se = np.where(np.isnan(estimate.N), np.nan, found.se)
    numbers = {"N": estimate.N, "se": se, "se_asymptotic": estimate.se, "seen": estimate.seen}
    numbers |= {"params": estimate.params, "params_se": found.params_se, "overall": estimate.overall}
    fields = jax.tree.map(_python, numbers) | request_fields(job, facts.data)
    fields |= {
        "replicates": job.settings.replicates * drawn,
        "samples": np.empty((0, *np.shape(estimate.N))) if found.samples is None else found.samples,
        "assessment": found.assessment
        if drawn and _is_assessed(estimate, facts.data, job.method.family.tests_fit)
        else None,
        "extent": estimate.extent,
        "has_profile": estimate.likelihood.has_profile
        and bool(estimate.solver or estimate.is_of(facts.data)),
        "likelihood_of": estimate.likelihood.aic_group,
    }
    failed = found.failed * drawn
    if estimate.is_vector:
        status = [Status(code) for code in estimate.status.tolist()]
        time = np.array(estimate.site if estimate.time is None else estimate.time)
        fields |= {"time": time, "ci": ci, "status": status, "failed_replicates": failed}
        if (
            found.params_ci is not None
            and estimate.predictor is None
            and (estimate.time is None or not is_built_in(job.estimator))
        ):
            curve: OpenFit = OwnCurve(**fields, params_ci=found.params_ci, sized=estimate.sized)
            return dataclasses.replace(curve, notes=about_replicates(curve, on_log_scale=False))
        curve = _survival_fit(job, facts, estimate, fields) if estimate.predictor else OpenFit(**fields)
        curve = job.method.adjusted(curve, facts)
        notes = job.method.notes(curve, facts, estimate.on_log_scale)
        return dataclasses.replace(curve, notes=notes, flagged=job.method.flagged(curve, facts))
    fit = Fit(
        solver=estimate.solver,
        ci=tuple(ci.tolist()),
        status=Status(int(estimate.status)),
        failed_replicates=int(failed),
        **fields,
    )
    fit = job.method.family.adjusted(fit, facts)
    fit.notes[:0] = job.method.notes(fit, facts, estimate.on_log_scale)
    if not job.method.built_in:
        replicates = None if found.samples is None else (found.samples, found.params)
        fit.notes.extend(
            [
                *own.about_search(estimate),
                *own.about_formula(estimate),
                *own.about_spread(estimate, replicates),
            ]
        )
    return fit


def invalid_result(job: Job, why: str) -> Fit:
    """For a site whose data cannot be used."""
    fields: Any = request_fields(job, None) | dict.fromkeys(["N", "se", "se_asymptotic", "seen"], math.nan)
    fields |= {"params": {}, "params_se": {}, "replicates": 0, "failed_replicates": 0, "samples": np.empty(0)}
    return Fit(ci=(math.nan, math.nan), status=Status.INVALID_DATA, notes=[why], **fields)


@contextlib.contextmanager
def _compiling_ahead(job: Job, data: Any) -> Iterator[None]:
    """Let an idle core compile the bootstrap while the data are fitted."""
    settings, context = callers_settings(), contextvars.copy_context()

    def ahead() -> None:
        with settings():
            precompile(job.estimator, data, job.key, job.settings.replicates, job.settings.layout)

    def start() -> None:
        if 0 < job.settings.replicates <= _MOST_AHEAD and cores() > 1 and current_thread() is main_thread():
            pool.submit(context.run, ahead)  # any error in it will recur in the real bootstrap

    with ThreadPoolExecutor(1) as pool, cache.while_compiling(start):
        yield


def run(job: Job, facts: Facts) -> Fit | OpenFit:
    """Fit one row of the table to `facts.data`, which are `prepared` already. Call it in float64."""
    if job.method.own_run is None:
        return build_result(job, facts, compute(job, job.reads(facts.data)))
    fit = job.method.own_run(request_fields(job, facts.data), facts)
    return dataclasses.replace(fit, notes=job.method.notes(fit, facts, True))
