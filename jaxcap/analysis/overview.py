"""A survey's results, with the totals that open its report. Those are worked out only for a report."""

from typing import Any

from jaxcap.analysis import totals
from jaxcap.analysis.answer import Answering
from jaxcap.analysis.grouping import rows
from jaxcap.analysis.survey import Survey, chosen_of
from jaxcap.data import Sites
from jaxcap.data.weighed import unit_of_mass
from jaxcap.methods import families, plausible
from jaxcap.results.changes import Changes
from jaxcap.results.overview import Overview


def _again(fit: Any, **options: Any) -> Answering:
    """What gave this default answer."""
    return Answering(
        plausible.row(families.BY_NAME[fit.about.family]), fit.options | options, fit.level, fit.seed
    )


def _totals(survey: Survey, fits: list[Any]) -> list[tuple[Any, dict[str, Any]]]:
    """As `--totals all` gives them."""
    survey, first = survey.with_totals_of_all(), fits[0]
    if first.about.is_posterior:
        fits = _again(first).fits(survey)
    figures = totals.figures_of(fits := list(map(totals.by_formula, fits)))
    return [(group.sites, totals.record(group, fits, figures, survey.columns)) for group in survey.groups]


def overview_of(survey: Survey, fits: list[Any]) -> Overview:
    """Of each site's chosen fit."""
    (places, animals, times), size = (grouping := survey.grouping), len(fits)
    names = [", ".join(filter(None, parts)) or "The site" for parts in rows(places.values(), size)]

    def ranks(labels: list[Any]) -> list[int]:
        """In the order that the file has them."""
        rank = {x: i for i, x in enumerate(dict.fromkeys(labels))}
        return [rank[x] for x in labels]

    keys = [*map(ranks, places.values()), *([list(map(int, times[grouping.year]))] if grouping.year else [])]
    keys += [*map(ranks, times.values()), *map(ranks, animals.values())]
    order = sorted(range(size), key=rows(keys, size).__getitem__)
    mass = unit_of_mass(survey.data.usable[0])
    return Overview(_totals(survey, fits), list(animals), grouping.year, names, order, survey.units, mass)


def _changes(survey: Any, fits: Any) -> Changes:
    first = fits[0]

    def if_alike(sites: list[int]) -> list[float]:
        return _again(first, max_cv=0).errors([fits[i].data for i in sites])

    area = None if survey.area is None else survey.area / survey.units.per_area
    return survey.question.answer(fits, area, if_alike if first.about.is_posterior else None)


def results_of(survey: Survey, each: Any) -> Any:
    """From each site's result: the one site's, or all of them together."""
    if not isinstance(survey.data, Sites):
        return each[0]
    return survey.results(each, overview_of, _changes(survey, chosen_of(each)) if survey.question else None)


def answered(answering: Answering, data: Any, wanted: dict[str, Any]) -> Any:
    survey = Survey(data, wanted, [answering.row], [], 0)
    return results_of(survey, answering.fits(survey))
