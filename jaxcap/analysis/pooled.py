"""Run a row that fits all the sites at once, and give each site a result of its own."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcap.analysis import totals
from jaxcap.analysis.grouping import parts_any, rows
from jaxcap.analysis.run import Job, Numbers, compute, request_fields
from jaxcap.analysis.survey import Survey
from jaxcap.core.errors import DataError
from jaxcap.core.status import Status
from jaxcap.core.system.on_demand import OnDemand
from jaxcap.data import SiteRemovals
from jaxcap.data.convert import as_removals
from jaxcap.data.formulas import as_term, parse
from jaxcap.data.origin import origin_of
from jaxcap.io.table import kinds as of_names
from jaxcap.methods.base import Facts, Pooling, SurveyFacts
from jaxcap.plausible.many import Study, posteriors
from jaxcap.plausible.models import Catches
from jaxcap.results.amounts import whole_animals
from jaxcap.results.fit import Fit
from jaxcap.results.shared_model import SharedModel

_OVER_YEARS = (
    "This model of abundance takes each site and year for new evidence, so its errors over the years would "
    "be too small, and are left out. For a change, use --trend without --abundance."
)


def _pooling(job: Job) -> Pooling:
    assert job.method.pooling is not None
    return job.method.pooling


def _gathered(job: Job, survey: Survey, kinds: dict[str, list[str]]) -> SiteRemovals:
    """The sites with the covariates that the formulas name. One whose rows were wrong is padding."""
    columns = survey.columns
    each = [as_removals(data, "removal.pooled") for data in columns.sites.usable]
    lengths = np.zeros(len(columns.sites), int)
    lengths[columns.usable] = [len(one.catch) for one in each]
    made = np.arange(lengths.max()) < lengths[:, None]
    catch, effort = np.zeros((2, *made.shape))
    catch[made], effort[made] = (
        np.concatenate(x) for x in zip(*((x.catch, x.effort) for x in each), strict=True)
    )
    if (catch % 1).any() or any(origin_of(one).mass is not None for one in each):
        raise DataError(
            f"{job.method.name} needs counts, and this catch is a weight. Use the default method."
        )
    named = [x for x in _pooling(job).covariates(job.options) if x != "site" or columns.has(x)]
    values = {
        x: np.array(kinds[x], object) if x in kinds else columns.covariate(x, effort > 0) for x in named
    }
    for x in values.values():  # so that padding adds no label
        x[(effort == 0) if x.ndim > 1 else ~columns.usable] = None if x.dtype == object else np.nan
    by_site, by_pass = ({name: x for name, x in values.items() if x.ndim == axes} for axes in (1, 2))
    return SiteRemovals(catch, effort, by_site, by_pass, survey.area)


def _known(job: Job, survey: Survey, data: SiteRemovals) -> SurveyFacts:
    typed = {survey.columns.spelled(name): name for name in _pooling(job).covariates(job.options)}
    animals = {typed.get(name, name): labels for name, labels in survey.grouping.animals.items()}
    return SurveyFacts(data, job.estimator, animals, any(x.empty for x in survey.groups))


def _fields(job: Job, estimate: Any) -> Any:
    options = {name: x for name, x in job.options.items() if name != "totals"}
    return request_fields(job, None) | {"options": options | {"mixture": estimate.likelihood.mixture}}


def _limits(found: Numbers, data: SiteRemovals, level: float) -> np.ndarray:
    """A fitted chance of 1 allows for no animal unseen. Such a site has the limit that it has alone."""
    limits = np.array(found.ci)
    open_ended = np.flatnonzero((found.estimate.status == Status.BOUNDARY) & ~(limits[:, 1] > limits[:, 0]))
    alone = [Study(Catches(data.catch[None, site], data.effort[None, site])) for site in open_ended]
    for site, own in zip(open_ended, posteriors(alone, 0, level, False), strict=True):
        seen = data.catch[site].sum()
        limits[site] = seen, np.fmax(np.ceil(own.ci[1]), seen + (seen > 0))
    return limits


def _repeated_terms(survey: Survey, formulas: dict[str, str], overall: dict[str, Any]) -> list[str]:
    """The coefficients of abundance whose errors would take each site and year for new evidence."""
    if "abundance" not in formulas:
        return []
    terms, (places, _, times), size = (
        overall["coefficients"]["abundance"],
        survey.grouping,
        len(survey.columns.sites),
    )
    if parts_any(rows(times.values(), size), rows(places.values(), size)):
        return list(terms)
    named = parse(formulas["abundance"], "abundance").names
    of_time = {x for x in named if of_names.date_part(x) == "year" or of_names.kind(x) == "date"}
    return [x for x in terms if of_time & {part.partition("=")[0] for part in x.split(":")}]


def _modelled(job: Job, survey: Survey, data: SiteRemovals) -> tuple[SharedModel, Numbers]:
    found, usable = compute(job, data), survey.columns.usable
    found = found._replace(ci=_limits(found, data, job.settings.level))
    estimate: Any = found.estimate
    drawn = found.samples is not None
    samples = found.samples if drawn else np.empty((0, len(usable)))
    overall = jax.tree.map(float, estimate.overall)
    if not usable.all():
        overall |= {"total": math.nan, "total_se": math.nan}
    elif drawn and not math.isnan(overall["total"]):
        overall["total_se"] = totals.spread_of(samples.sum(axis=1))
    withheld = _repeated_terms(survey, estimate.likelihood.formulas, overall)
    for name in withheld:
        overall["coefficients_se"]["abundance"][name] = math.nan
    seen = np.asarray(data.seen)
    total = totals.total_of(overall["total"], overall["total_se"], float(seen.sum()), job.settings.level)
    fields = _fields(job, estimate)
    model = SharedModel(
        **{name: fields[name] for name in ("label", "method", "options")},
        formulas=estimate.likelihood.formulas,
        likelihood_of=estimate.likelihood.aic_group,
        overall=overall,
        total_ci=whole_animals(
            totals.allowing_for(total.ci, seen.sum(), (found.ci[:, 1] - seen)[data.is_fished])
        ),
        N=estimate.N,
        sitewise=estimate.sitewise,
        samples=samples,
    )
    model.remarks = [_OVER_YEARS] * bool(withheld)
    model.tests = job.method.tests(model, _known(job, survey, data))
    return model, found


def pooled_fits(job: Job, survey: Survey, facts: Sequence[Facts]) -> OnDemand:
    """One for each usable site. With no formula of the user's, the data choose one."""
    if job.settings.interval == "profile":
        raise DataError(f"{job.method.name} has no profile interval. Use the default one.")
    if survey.question and job.options.get("abundance"):
        raise DataError(
            "--abundance draws each N toward its model, and so would hide a change. Leave it out."
        )
    data, method, chooses = _gathered(job, survey, {}), job.method, "capture" not in job.given
    if chooses and (kinds := _pooling(job).parted_by(_known(job, survey, data))):
        job = job._replace(options=job.options | {"capture": "~ " + " + ".join(map(as_term, kinds))})
        data = _gathered(job, survey, kinds)
    model, found = _modelled(job, survey, data)
    if chooses and (options := _pooling(job).preferred(model)):
        job, tests = job._replace(options=job.options | options), model.tests
        model, found = _modelled(job, survey, data)
        model.tests = tests
    model.cautions, remarks = _pooling(job).about(model, _known(job, survey, data))
    model.remarks += remarks

    estimate: Any = found.estimate
    fields, samples, usable = _fields(job, estimate), model.samples, survey.columns.usable
    lower, upper = np.array(found.ci).T
    upper = np.where((lower == upper) & (lower > 0), np.nan, upper)  # no width is no knowledge
    names = [name for name in estimate.params if not name.endswith("_se")]
    numbers = {"N": estimate.N, "se": np.where(np.isnan(estimate.N), np.nan, found.se), "seen": estimate.seen}
    numbers |= {"se_asymptotic": estimate.se, "failed_replicates": found.failed * ~np.isnan(estimate.N)}
    model.figures = np.column_stack([numbers["N"], numbers["seen"], numbers["se"], upper])
    sites = np.flatnonzero(usable)

    def site_fit(i: int) -> Fit:
        site, own = sites[i], facts[i]
        fit = Fit(
            **fields | {"data": own.data} | {name: x[site].item() for name, x in numbers.items()},
            params={name: estimate.params[name][site].item() for name in sorted(estimate.params)},
            params_se={name: found.params_se[name][site].item() for name in names},
            ci=(lower[site].item(), upper[site].item()),
            status=Status(int(estimate.status[site])),
            replicates=len(samples),
            samples=samples[:, site],
            shared=model,
        )
        fit.notes.extend([*method.notes(fit, own, False), *(model.cautions if fit.ok else [])])
        return fit

    return OnDemand(len(sites), site_fit)
