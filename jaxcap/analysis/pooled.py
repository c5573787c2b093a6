"""Run a row that fits all the sites at once, and give each site a result of its own."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcap.analysis import totals
from jaxcap.analysis.run import Job, compute, request_fields
from jaxcap.analysis.survey import Survey
from jaxcap.core.errors import DataError
from jaxcap.core.status import Status
from jaxcap.data import SiteRemovals
from jaxcap.data.convert import as_removals
from jaxcap.methods.base import Facts, SurveyFacts
from jaxcap.results.fit import Fit
from jaxcap.results.shared_model import SharedModel


def _gathered(job: Job, survey: Survey, facts: Sequence[Facts]) -> SiteRemovals:
    """The sites with the covariates that the formulas name. One whose rows were wrong is padding."""
    columns, each = survey.columns, [as_removals(site.data, "removal.pooled") for site in facts]
    catch, effort = np.zeros((2, len(columns.sites), max(len(one.catch) for one in each)))
    for site, one in zip(np.flatnonzero(columns.usable).tolist(), each, strict=True):
        catch[site, : len(one.catch)], effort[site, : len(one.catch)] = one.catch, one.effort
    named = [x for x in job.method.covariates(job.options) if x != "site" or columns.has(x)]
    values = {name: columns.covariate(name, effort > 0) for name in named}
    for x in values.values():  # so that padding adds no label
        x[(effort == 0) if x.ndim > 1 else ~columns.usable] = None if x.dtype == object else np.nan
    by_site, by_pass = ({name: x for name, x in values.items() if x.ndim == axes} for axes in (1, 2))
    return SiteRemovals(catch, effort, by_site, by_pass, survey.area)


def pooled_fits(job: Job, survey: Survey, facts: Sequence[Facts]) -> list[Fit]:
    """One for each usable site."""
    if job.settings.interval == "profile":
        raise DataError(f"{job.method.name} has no profile interval. Use the default one.")
    data, method, usable = _gathered(job, survey, facts), job.method, survey.columns.usable
    found = compute(job, data)
    estimate: Any = found.estimate
    drawn = found.samples is not None
    samples = found.samples if drawn else np.empty((0, len(usable)))
    overall = jax.tree.map(float, estimate.overall)
    if not usable.all():
        overall |= {"total": math.nan, "total_se": math.nan}
    elif drawn and not math.isnan(overall["total"]):
        overall["total_se"] = totals.spread_of(samples.sum(axis=1))
    total = totals.total_of(overall["total"], overall["total_se"], float(data.seen.sum()), job.settings.level)
    options = {name: x for name, x in job.options.items() if name != "totals"}
    fields: Any = request_fields(job, None) | {"options": options | {"mixture": estimate.likelihood.mixture}}
    model = SharedModel(
        **{name: fields[name] for name in ("label", "method", "options")},
        formulas=estimate.likelihood.formulas,
        likelihood_of=estimate.likelihood.of_what,
        overall=overall,
        total_ci=totals.whole_animals(total).ci,
        N=estimate.N,
        sitewise=estimate.sitewise,
        samples=samples,
    )
    typed = {survey.columns.spelled(name): name for name in method.covariates(job.options)}
    animals = {typed.get(name, name): labels for name, labels in survey.grouping.animals.items()}
    known = SurveyFacts(data, job.estimator, animals, any(x.empty for x in survey.groups))
    model.tests = method.tests(model, known)
    model.cautions, model.remarks = method.about_model(model, known)

    lower, upper = np.array(found.ci).T
    upper = np.where((lower == upper) & (lower > 0), np.nan, upper)  # no width is no knowledge
    names = [name for name in estimate.params if not name.endswith("_se")]
    numbers = {"N": estimate.N, "se": np.where(np.isnan(estimate.N), np.nan, found.se), "seen": estimate.seen}
    numbers |= {"se_asymptotic": estimate.se, "failed_replicates": found.failed * ~np.isnan(estimate.N)}
    lists: Any = jax.tree.map(np.ndarray.tolist, (numbers, estimate.params, found.params_se, lower, upper))
    fits = []
    for site, own in zip(np.flatnonzero(usable).tolist(), facts, strict=True):
        fit = Fit(
            **fields | {"data": own.data} | {name: x[site] for name, x in lists[0].items()},
            params={name: x[site] for name, x in lists[1].items()},
            params_se={name: lists[2][name][site] for name in names},
            ci=(lists[3][site], lists[4][site]),
            status=Status(int(estimate.status[site])),
            replicates=len(samples),
            samples=samples[:, site],
            shared=model,
        )
        fit.notes.extend([*method.notes(fit, own, False), *(model.cautions if fit.ok else [])])
        fits.append(fit)
    return fits
