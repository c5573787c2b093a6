"""Many sites at once. Each gets the numbers that it would get alone, with the same seed."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcap.analysis.pooled import pooled_fits
from jaxcap.analysis.run import Job, Numbers, build_result, compute, invalid_result, prepared, run
from jaxcap.analysis.survey import Survey
from jaxcap.core.errors import DataError
from jaxcap.core.system.on_demand import OnDemand
from jaxcap.core.system.progress import Advance
from jaxcap.core.tracing.programs import program
from jaxcap.core.tracing.threads import in_threads
from jaxcap.data.sites import batches, padded_alike, stacked
from jaxcap.methods.base import Facts, Family
from jaxcap.resampling.calls import Call
from jaxcap.resampling.chunks import map_concrete
from jaxcap.resampling.measure import Settings, for_each, measure


@program("tests_fit", "keep")
def _each(estimator: Call, settings: Settings, tests_fit: bool, keep: bool, key: Any, sites: Any) -> Numbers:
    def one(data: Any) -> Numbers:
        found = measure(estimator, settings, data, key)
        numbers = Numbers.of(found, data, tests_fit, (found.boot or found.estimate).params_se)
        return numbers._replace(samples=found.boot.samples) if keep and found.boot else numbers

    return for_each(one, sites, settings)


def _together(job: Job, datasets: Sequence[Any], keep: bool, advance: Advance) -> Iterator[Numbers]:
    """The numbers of data sets of one shape, by one program."""

    def chunk(batch: Any, which: np.ndarray) -> Numbers:
        sites = jax.tree.map(lambda x: x.take(which, axis=0, mode="clip"), batch)
        tests_fit = job.method.family.tests_fit
        return _each(Call.of(job.estimator), job.settings, tests_fit, keep, job.key, sites)

    each, work = sum(map(np.size, jax.tree.leaves(datasets[0]))), max(job.settings.replicates // 8, 4)
    if (layout := job.settings.layout).wide:
        each = job.settings.numbers_each(each + jax.eval_shape(job.estimator, datasets[0]).resampling.numbers)
    found = map_concrete(chunk, stacked(datasets), len(datasets), each, layout, work, advance)
    leaves, structure = jax.tree.flatten(jax.device_get(found))
    return (jax.tree.unflatten(structure, site) for site in zip(*leaves, strict=True))


def _part(advance: Advance, share: float, done: float) -> None:
    advance(share * done)


def _fits(job: Job, facts: Sequence[Facts], keep: bool, advance: Advance) -> list[Any]:
    """A result for each site, or the `DataError` that it raised. Totals need it to `keep` the replicates."""
    results: dict[int, Any] = {}
    summaries = [job.reads(site.data) for site in facts]
    # Traced, a user's function would lose the plain errors that it raises.
    for members in batches(summaries) if Call.of(job.estimator) and job.settings.sampler is None else []:
        share = len(members) / len(facts)
        numbers = _together(job, [summaries[i] for i in members], keep, partial(_part, advance, 0.8 * share))
        results |= {i: build_result(job, facts[i], found) for i, found in zip(members, numbers, strict=True)}
        advance(0.2 * share)
    for i in [i for i in range(len(facts)) if i not in results]:
        try:
            found = compute(job, summaries[i])
            kept = found.samples if keep or found.estimate.is_vector else None
            results[i] = build_result(job, facts[i], found._replace(samples=kept))
        except DataError as error:
            results[i] = error
        advance(1 / len(facts))
    return [results[i] for i in range(len(facts))]


def fit_one(job: Job, survey: Survey, facts: Facts) -> Any:
    """For data of one site."""
    return survey.measured(pooled_fits(job, survey, [facts])[0] if job.method.pools else run(job, facts))


def over_sites(survey: Survey, jobs: Sequence[Job], adviser: Family, advance: Advance) -> OnDemand:
    """For each site, its fit by each method, and the `adviser`'s facts: None if its data were wrong."""
    sites, families = survey.data, {adviser, *(job.method.family for job in jobs)}
    usable = sites.usable
    datasets = OnDemand(len(usable), lambda i: prepared(usable[i], jobs))
    facts: dict[Family, Sequence[Facts]]
    if all(job.method.pools for job in jobs):  # whose work needs no one site's
        facts = {family: datasets.map(family.diagnose) for family in families}
    else:
        padded = padded_alike(list(datasets))
        facts = {family: family.diagnose.of_sites(padded) for family in families}
    share = partial(_part, advance, 1 / len(jobs))

    def fits_by(job: Job) -> Sequence[Any]:
        own = facts[job.method.family]
        return (
            pooled_fits(job, survey, own)
            if job.method.pools
            else _fits(job, own, "totals" in survey.wanted, share)
        )

    by_method = in_threads(fits_by, jobs, ends_first=True)
    keys, among_usable = list(sites), np.cumsum(survey.columns.usable) - 1

    def error_at(i: int) -> Any:
        return next((fits[i] for fits in by_method if isinstance(fits[i], DataError)), None)

    if all(map(error_at, range(len(usable)))):  # so the fault is not one site's
        raise error_at(0)

    def at_site(site: int) -> tuple[list[Any], Facts | None]:
        key, i = keys[site], among_usable.item(site)
        error = sites.faults[key] if key in sites.faults else error_at(i)
        results = [invalid_result(job, str(error)) for job in jobs] if error else [x[i] for x in by_method]
        for fit in results:
            fit.notes[:0] = sites.site_notes.get(key, ())
        return [survey.measured(fit, site) for fit in results], None if error else facts[adviser][i]

    return OnDemand(len(keys), at_site)
