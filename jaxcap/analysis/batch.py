"""Many sites at once. Each gets the numbers that it would get alone, with the same seed."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxcap.analysis.run import Job, Numbers, Settings, asked_for, compute, key_of, measure, prepared, worded
from jaxcap.core.errors import DataError
from jaxcap.core.programs import program
from jaxcap.core.progress import Advance, bar
from jaxcap.core.status import Status
from jaxcap.data.frequencies import Frequencies
from jaxcap.data.removals import Removals
from jaxcap.data.sites import Sites, padded, stacked
from jaxcap.methods.table import OPEN, Method
from jaxcap.resampling.bootstrap import bootstrap, one_estimate
from jaxcap.resampling.calls import Call
from jaxcap.resampling.chunks import MEMORY, Layout, map_concrete
from jaxcap.resampling.threads import call_safely, in_threads
from jaxcap.results.fit import Fit

FEW_SITES = 300  # fewer are done, one by one, before a program for the whole batch would have compiled


@program("rules")
def _each(
    estimator: Call, rules: tuple[Any, ...], level: Any, drop_above: Any, key: Any, sites: Any
) -> Numbers:
    replicates, interval, scheme, diagnose = rules

    def one(data: Any) -> Numbers:
        options = {"replicates": replicates, "scheme": scheme, "drop_above": drop_above}
        boot = bootstrap(estimator, data, key=key, **options) if replicates else None
        estimate = boot.estimate if boot else one_estimate(estimator, data)
        return measure(estimate, boot, data, interval, level, diagnose)._replace(
            params_se=(boot or estimate).params_se
        )

    # A bootstrap is a batch already, and under `vmap` its sampler would take every branch.
    return jax.lax.map(one, sites) if replicates else jax.vmap(one)(sites)


def _together(job: Job, datasets: Sequence[Any], advance: Advance) -> Iterator[Numbers]:
    """The numbers of data sets of one shape, by one program."""
    settings, family = job.settings, job.method.family
    rules = job.replicates, settings.interval, settings.scheme, family and family.diagnose
    drop_above = np.inf if settings.drop_above is None else settings.drop_above * 1.0

    def chunk(batch: Any, which: np.ndarray) -> Numbers:
        sites = jax.tree.map(lambda x: x.take(which, axis=0, mode="clip"), batch)
        key = key_of(np.int64(settings.seed))
        return call_safely(_each, Call.of(job.estimator), rules, settings.level * 1.0, drop_above, key, sites)

    with jax.enable_x64(True):
        each = sum(map(np.size, jax.tree.leaves(datasets[0])))
        work = max(job.replicates // 8, 4)
        found = map_concrete(chunk, stacked(datasets), len(datasets), each, Layout((), MEMORY), work, advance)
    leaves, structure = jax.tree.flatten(jax.device_get(found))
    return (jax.tree.unflatten(structure, site) for site in zip(*leaves, strict=True))


def _part(advance: Advance, share: float, done: float) -> None:
    advance(share * done)


def _fits(job: Job, datasets: Sequence[Any], advance: Advance) -> list[Any]:
    """A result for each data set, or the `DataError` that it raised."""
    results: list[Any] = [None] * len(datasets)
    summaries = [job.reads(data) for data in datasets] if job.method.reads else datasets
    shapes: dict[Any, list[int]] = {}
    for i, data in enumerate(summaries):
        # Traced, other types would lose the plain errors that their estimators raise.
        alike = (
            isinstance(data, Removals | Frequencies)
            and job.method.catchability
            and not callable(job.settings.scheme)
        )
        shapes.setdefault(len(data._cells) if alike else None, []).append(i)
    for shape, members in shapes.items():
        if shape is None or len(members) < FEW_SITES:
            for i in members:
                try:
                    found = compute(job, summaries[i])
                    results[i] = worded(
                        job, datasets[i], found if job.method.family is OPEN else found._replace(samples=None)
                    )
                except DataError as error:
                    results[i] = error
                advance(1 / len(datasets))
            continue
        share = len(members) / len(datasets)
        numbers = _together(
            job, [summaries[i] for i in members], functools.partial(_part, advance, 0.8 * share)
        )
        for i, found in zip(members, numbers, strict=True):
            results[i] = worded(job, datasets[i], found)
        advance(0.2 * share)
    return results


def _invalid(job: Job, why: str) -> Fit:
    nothing: dict[str, Any] = dict.fromkeys(["N", "se", "se_asymptotic", "seen"], math.nan)
    none: dict[str, Any] = {"params": {}, "params_se": {}, "replicates": 0, "failed_replicates": 0}
    fields = asked_for(job, None) | nothing | none
    fields.update(notes=[why], samples=np.empty(0))
    return Fit(ci=(math.nan, math.nan), status=Status.INVALID_DATA, **fields)


def _alike(datasets: list[Any]) -> list[Any]:
    """Padded to a few lengths, so that the sites share compiled code."""
    if not isinstance(datasets[0], Removals | Frequencies):
        return datasets
    classes = [(max(len(data._cells), 8) - 1).bit_length() for data in datasets]
    longest: dict[int, int] = {}
    for size, data in zip(classes, datasets, strict=True):
        longest[size] = max(longest.get(size, 0), len(data._cells))
    return [padded(data, longest[size]) for size, data in zip(classes, datasets, strict=True)]


def over_sites(
    sites: Sites, methods: Sequence[tuple[Method, dict[str, Any]]], settings: Settings
) -> list[Any]:
    """For each site, its fit by each method and its data, which are None if they could not be used."""
    jobs = [Job.of(method, options, settings) for method, options in methods]
    datasets = _alike([prepared(data, [job.method for job in jobs]) for data in sites._good])
    with bar(f"Fitting {len(sites):,} sites") as advance:
        by_method = in_threads(
            lambda job: _fits(job, datasets, functools.partial(_part, advance, 1 / len(jobs))),
            jobs,
            last_first=True,
        )
    good = list(zip(zip(*by_method, strict=True), datasets, strict=True))
    errors = [next((x for x in fits if isinstance(x, DataError)), None) for fits, _ in good]
    if all(errors):  # so the fault is not one site's
        raise errors[0]  # type: ignore[misc]
    results, fitted = [], zip(good, errors, strict=True)
    for key in sites:
        (fits, data), error = (((), None), sites.faults[key]) if key in sites.faults else next(fitted)
        results.append(([_invalid(job, str(error)) for job in jobs], None) if error else (list(fits), data))
        for fit in results[-1][0]:
            fit.notes[:0] = sites._notes.get(key, ())
    return results
