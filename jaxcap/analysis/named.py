"""`fit`, for every method but the default answer."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jaxcap.analysis.answer import Answering
from jaxcap.analysis.batch import fit_one, over_sites
from jaxcap.analysis.overview import answered, results_of
from jaxcap.analysis.run import Job, prepared
from jaxcap.analysis.scope import everyday
from jaxcap.analysis.survey import Survey, split
from jaxcap.data import Sites
from jaxcap.methods import plausible, table
from jaxcap.methods.base import Method


def survey_of(data: Any, wanted: dict[str, Any], rows: Sequence[Method], jobs: Sequence[Job]) -> Survey:
    covariates = [
        name for job in jobs if job.method.pooling for name in job.method.pooling.covariates(job.options)
    ]
    return Survey(data, wanted, rows, covariates, sum(job.settings.replicates for job in jobs))


def fit_by(data: Any, method: Any, family: str | None, rules: dict[str, Any], options: dict[str, Any]) -> Any:
    """`rules` are the arguments of `fit` that `Job.of` takes."""
    own = table.family_of(data, family)
    default = table.implied(data, own, options) or plausible.for_losses(data, own) if method is None else None
    row = table.find(default or method, own, options)
    wanted, options = split(options, [row])
    if row.is_posterior:
        return answered(Answering(row, options, rules["level"], rules["seed"]), data, wanted)
    job = Job.of(row, options, *rules.values())
    survey = survey_of(data, wanted, [row], [job])
    with everyday(survey.data, [job]) as ((job,), advance):
        if isinstance(survey.data, Sites):
            fits: Sequence[Any] = over_sites(survey, [job], row.family, advance).map(lambda x: x[0][0])
            fits = fits if row.pools else list(fits)
        else:
            fits = [fit_one(job, survey, row.family.diagnose(prepared(survey.data, [job])))]
        is_curve = method is None and own.extent != "one"
        if (default and not row.pools) or (is_curve and row.model == table.find(None, own, {}).model):
            fits = [dataclasses.replace(fit, is_answer=True) for fit in fits]
        return results_of(survey, fits)
