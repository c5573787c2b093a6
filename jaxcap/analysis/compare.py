"""`compare`: several methods on the same data."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

from jaxcap.analysis.answer import Answering
from jaxcap.analysis.batch import fit_one, over_sites
from jaxcap.analysis.columns import as_sites
from jaxcap.analysis.named import survey_of
from jaxcap.analysis.overview import results_of
from jaxcap.analysis.run import Job, prepared
from jaxcap.analysis.scope import everyday
from jaxcap.analysis.survey import Survey, split, with_named_columns
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimator
from jaxcap.core.system.progress import Advance
from jaxcap.core.tracing.threads import in_threads
from jaxcap.data import Data, Histories, SiteRemovals, Sites
from jaxcap.data.occasions import has_counted_losses
from jaxcap.methods import plausible, table
from jaxcap.methods.base import Advice, Facts, Family, Method
from jaxcap.methods.survival_sets import ModelSets
from jaxcap.resampling.replicates import Scheme
from jaxcap.results.comparison import Comparison
from jaxcap.results.fit import Fit
from jaxcap.results.sites import SiteResults

Choice = Iterable[str | Estimator] | Mapping[str, str | Estimator]


def _allows_fewest(data: Any) -> tuple[bool, bool]:
    return has_counted_losses(data), isinstance(data, Histories) and bool(data.lost_early.any())


def _has_posterior(data: Any, family: Family, options: dict[str, Any]) -> bool:
    return plausible.handles(data, family) and not options.get("covariates")


def _rows(choice: Choice | None, family: Family, whole: Any, options: dict[str, Any]) -> list[Method]:
    data = max(whole.usable if isinstance(whole, Sites) else [whole], key=_allows_fewest)
    if choice is None or choice == "all":
        own = table.to_compare(data, family) if choice is None else family
        rows = [plausible.row(family)] if _has_posterior(whole, family, options) else []
        rows += table.compared(own, data, options, everything=choice == "all")
        return [model for row in rows for model in row.model_set(options, whole)]
    if isinstance(choice, Mapping):
        rows = [
            dataclasses.replace(table.find(how, family, options), alias=name) for name, how in choice.items()
        ]
    else:
        listed = [choice] if isinstance(choice, str) else choice
        rows = [row for how in listed for row in table.usable(table.matches(how, family, options), data)]
        rows = [model for row in rows for model in row.model_set(options, whole)]
    if not rows or len({row.label for row in rows}) < len(rows):
        raise DataError("Give one method or more, each with a name of its own. A dict can name them.")
    return rows


def _shared_out(options: dict[str, Any], rows: list[Method], besides: list[Method]) -> list[dict[str, Any]]:
    """The options that each row takes."""
    taken = {name for row in rows + besides for name in row.defaults} | {"model" for row in rows if row.model}
    if unused := [name for name in options if name not in taken]:
        raise DataError(f"None of these methods takes the option {unused[0]!r}.")
    own = [
        {name: x for name, x in options.items() if name in row.defaults.keys() - row.settled.keys()}
        for row in rows
    ]
    return [row.by_model.in_comparison(given, len(rows) > 1) for row, given in zip(rows, own, strict=True)]


def _answering(
    row: Method, rows: list[Method], options: dict[str, Any], level: float, seed: int
) -> Answering:
    """A user's estimator that has an option by one of its names keeps that to itself."""
    own = {name for other in rows if not other.built_in for name in other.defaults}
    return Answering(row, {x: options[x] for x in options.keys() & row.defaults.keys() - own}, level, seed)


@overload
def compare(data: Sites | SiteRemovals, methods: Choice | None = None, **options: Any) -> SiteResults: ...
@overload
def compare(data: Data, methods: Choice | None = None, **options: Any) -> Comparison: ...
@overload
def compare(data: object, methods: Choice | None = None, **options: Any) -> Comparison | SiteResults: ...
def compare(
    data: Any,
    methods: Choice | None = None,
    *,
    bootstrap: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    interval: str = "default",
    scheme: Scheme | None = None,
    drop_above: float | None = None,
    family: str | None = None,
    **options: Any,
) -> Comparison | SiteResults:
    """The default answer, and under it the papers' main estimators. Print the result for a table.

    Args:
        data: One data set, such as `Removals`; or `Sites`, or `SiteRemovals`.
        methods: Names or estimators, in a list or in a dict that names them. A name in a list stands for all
            its models, and those of `cjs`, `popan` and `robust` are ranked and averaged. By default,
            `plausible` and the family's main methods, or with `model=` that model's. `"all"` gives every one
            that the data allow.
        bootstrap: How many replicates: 1,000 by default, 200 for an open population, and none for a survival
            or a pooled model. With 0, the default interval is the log transform of the s.e. by formula.
        seed: On one kind of device, the same seed gives the same result, to rounding.
        level: The interval's level.
        interval: `"default"`, the percentile interval widened where few are unseen; `"percentile"`; `"log"`,
            Chao's transform; `"profile"`, by the likelihood; or `"wald"`.
        scheme: The bootstrap's, if not the estimate's own. `"augmented"` shares round(N) animals among the
            cells seen and the unseen; `"conditional"` redraws the animals seen, or the rows; `"model"` draws
            from the fitted model; a function `(key, data, estimate) -> data` draws one replicate.
        drop_above: Drop a replicate whose N is over this many times its number seen, or unbounded, and count
            it as failed.
        family: Where to look up a bare name, if not in the data's own family.
        **options: Each goes to the estimators that take it. `max_cv` and `ordered` are for the answer, as in
            `plausible_range`. The survival models take `average` and `predict`, as in `fit`. For `secr`,
            `detection` and each formula may be a list, and their combinations are ranked on one mask.
            `area`, `per_area`, `weight`, `batch_weight`, `length`, `totals`, `basin_area`, `trend`, `after`,
            `versus`, `enclosed` and `site_table` are the command's flags of those names, unless an estimator
            of your own declares them. `area`, `weight`, `totals` and `versus` name a column of the file that
            was read, or are a list or a dict with an entry for each site.

    Returns:
        A `Comparison`. For `Sites`, `SiteResults` with one for each.
    """
    data = with_named_columns(data, options)
    own = table.family_of(data, family)
    methods = table.implied(data, own, options) if methods is None else methods
    whole = as_sites(data) if isinstance(data, SiteRemovals) else data
    rows = _rows(methods, own, whole, options)
    wanted, options = split(options, rows)
    named, posteriors = ([row for row in rows if row.is_posterior == x] for x in (False, True))
    adviser = table.adviser_of(named, own)
    sets = ModelSets(named, options, whole, table.find("open.cjs", own, {}))
    named += sets.standby
    if not posteriors and _has_posterior(whole, adviser, options):  # for `Comparison.N`
        posteriors = [plausible.row(own)]
    answering = [_answering(row, named, options, level, seed) for row in posteriors]
    rules = bootstrap, seed, level, interval, scheme, drop_above
    given = sets.options_of(named, _shared_out(options, named, posteriors))
    jobs = [Job.of(*pair, *rules) for pair in zip(named, given, strict=True)]
    survey = survey_of(data, wanted, rows, jobs)
    by_posterior = {x.row.label: x.fits(survey) for x in answering}
    default = plausible.for_losses(whole, own)
    brief = methods is None and not options.keys() & {"model", "covariates"}

    def comparison(site: int, fits: list[Any], facts: Facts | None) -> Comparison:
        fits, averages = sets.settled(named, fits, ["chat" in job.given for job in jobs], facts)
        fits = [dataclasses.replace(fit, is_answer=True) if fit.method == default else fit for fit in fits]
        for i in [i for i, row in enumerate(rows) if row.is_posterior]:
            fits.insert(i, by_posterior[rows[i].label][site])
        answers = [*(each[site] for each in by_posterior.values()), *(x for x in fits if x.method == default)]
        return _advised(fits, facts, adviser, next(iter(answers), None), brief).with_averages(averages)

    with everyday(survey.data, jobs) as (jobs, advance):
        each = [
            comparison(site, *found) for site, found in enumerate(_fitted(survey, jobs, adviser, advance))
        ]
    return results_of(survey, each)


def _fitted(survey: Survey, jobs: list[Job], adviser: Family, advance: Advance) -> Iterable[tuple[Any, Any]]:
    """For each site, its fit by each job, and the adviser's facts."""
    if not jobs:
        return [([], None)] * len(survey.columns.sites)
    if isinstance(survey.data, Sites):
        return over_sites(survey, jobs, adviser, advance)
    data = prepared(survey.data, jobs)
    facts = {kind: kind.diagnose(data) for kind in {adviser, *(job.method.family for job in jobs)}}

    shared = iter(adviser.in_common([job.options for job in jobs if job.method.built_in], data))
    jobs = [job._replace(options=next(shared)) if job.method.built_in else job for job in jobs]

    def one(job: Job) -> Any:
        found = fit_one(job, survey, facts[job.method.family])
        advance(1 / len(jobs))
        return found

    return [(in_threads(one, jobs, ends_first=True), facts[adviser])]


def _advised(
    fits: Sequence[Any], facts: Facts | None, adviser: Family, answer: Fit | None, brief: bool
) -> Comparison:
    """There are no facts for a site whose rows are wrong."""
    if len({fit.time is None for fit in fits}) > 1:
        raise DataError("A curve over time and a single N cannot be compared. Fit them apart.")
    family = table.family_for(fits[0].extent, adviser)
    advice = Advice(None, (fits[0].notes or [""])[-1]) if facts is None else family.advise(fits, facts)
    if answer is not None and any(fit is answer for fit in fits):
        advice = advice._replace(recommended=answer.label, words=answer.advice())
    elif answer is None:
        answer = next((fit for fit in fits if fit.label == advice.recommended and fit.time is None), None)
    found: Any = {"recommended": advice.recommended, "advice": advice.words, "featured": advice.featured}
    found |= {"answer": answer, "work_out_tests": advice.tests if brief else advice.tests().copy}
    return Comparison(family=family.name, fits=tuple(fits), brief=brief, **found)


def fit_of_set(data: Any, method: Any, **arguments: Any) -> Any:
    """What `fit` gives for a survival method: the average of its models, or the one to use."""
    return compare(data, [method], **arguments).with_chosen()
