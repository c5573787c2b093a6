"""A survey's results, with the totals that open its report. Those are worked out only for a report."""

import dataclasses
from typing import Any

from jaxcap.analysis import totals
from jaxcap.analysis.answer import Answering
from jaxcap.analysis.grouping import rows
from jaxcap.analysis.survey import Survey
from jaxcap.data import Sites
from jaxcap.data.weighed import unit_of_mass
from jaxcap.methods import families, plausible
from jaxcap.results.intervals import Bootstrapping
from jaxcap.results.overview import Overview


def _by_formula(fit: Any) -> Any:
    """A site's replicates are not kept unless totals were asked for, so its s.e. must stand for them."""
    return fit if len(fit.samples) else dataclasses.replace(fit, settings=Bootstrapping())


def _totals(survey: Survey, fits: list[Any]) -> list[tuple[Any, dict[str, Any]]]:
    """As `--totals all` gives them."""
    survey, first = survey.with_totals_of_all(), fits[0]
    if first.about.is_posterior:
        row = plausible.row(families.BY_NAME[first.about.family])
        fits = Answering(row, first.options, first.level, first.seed).fits(survey)
    figures = totals.figures_of(fits := list(map(_by_formula, fits)))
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


def results_of(survey: Survey, each: Any) -> Any:
    """From each site's result: the one site's, or all of them together."""
    return survey.results(each, overview_of) if isinstance(survey.data, Sites) else each[0]


def answered(answering: Answering, data: Any, wanted: dict[str, Any]) -> Any:
    survey = Survey(data, wanted, [answering.row], [], 0)
    return results_of(survey, answering.fits(survey))
