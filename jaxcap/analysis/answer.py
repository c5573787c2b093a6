"""The default answer, for one site or many. It needs no JAX."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxcap.analysis.survey import Survey
from jaxcap.core.errors import DataError, check_whole
from jaxcap.core.status import Status
from jaxcap.core.system import progress
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import Sites
from jaxcap.data.base import check_level
from jaxcap.methods import notes, plausible
from jaxcap.methods.base import Method
from jaxcap.plausible import pools
from jaxcap.plausible.many import Found, Study, curve, posteriors
from jaxcap.plausible.options import CVS
from jaxcap.results.amounts import Amount, Total, whole_animals
from jaxcap.results.fit import Fit
from jaxcap.results.intervals import Bootstrapping

_NO_SAMPLES = np.empty(0)


def rounded(found: Found, study: Study) -> Found:
    """Outward. One missed animal is always allowed for, since a limit at the number seen claims certainty."""
    if study.is_weight:
        return found
    lower, upper = whole_animals(found.ci)
    return found._replace(ci=(lower, max(upper, lower + 1) if upper == upper else upper))


def _sensitivity(study: Study, level: float, ordered: bool) -> tuple[Any, ...]:
    return CVS, *curve(study, CVS, level, ordered), level


class Answering:
    """A row of the posterior, with all that the user asked for. It is checked before any work is done."""

    def __init__(self, row: Method, options: dict[str, Any], level: float, seed: int) -> None:
        check_level(level)
        self.row, self.options = row, plausible.Options.checked(**row.bound(options))
        self.level, self.seed = float(level), check_whole("The seed", seed, 0, 2**63 - 1)
        self._fields: Callable[[Any], dict[str, Any]] = functools.cache(self._fields_for)

    def _study(self, data: Any) -> Study:
        if is_traced(data):
            raise DataError("fit and compare cannot be traced. Inside jit or vmap, use plausible_range.")
        plausible.check_occasions(data, self.row.family, self.options)
        return plausible.study_of(
            self.row.reads(data, self.row.name) if self.row.reads else data, *self.options
        )

    def _posteriors(self, studies: Sequence[Study], *advance: progress.Advance) -> list[Found]:
        return posteriors(studies, self.options.max_cv, self.level, self.options.responds, *advance)

    def _fields_for(self, kind: type | None) -> dict[str, Any]:
        """Those of a result that no number decides."""
        about = self.row.about._replace(assumes=plausible.assumes(kind, self.options) if kind else "")
        options = {name: x for name, x in self.options._asdict().items() if x is not None}
        named = {"method": self.row.alias or self.row.name, "model": None, "label": self.row.label}
        asked = {"options": options, "level": self.level, "interval": "default", "seed": self.seed}
        drawn = {"replicates": 0, "failed_replicates": 0, "samples": _NO_SAMPLES, "settings": Bootstrapping()}
        return named | asked | drawn | {"about": about, "se_asymptotic": math.nan, "is_answer": True}

    def _fit(self, data: Any, study: Study, found: Found, words: list[str], total: Total | None) -> Fit:
        seen = float(study.tally.seen[0])
        status = Status.OK if found.N > seen else Status.BOUNDARY if found.N >= 0 else Status.NOT_IDENTIFIABLE
        drawn = functools.partial(_sensitivity, study, self.level, self.options.responds)
        return Fit(
            **self._fields(type(study.tally)),
            data=data,
            N=found.N,
            se=found.se,
            ci=rounded(found, study).ci,
            seen=seen,
            status=status,
            weak=found.weak,
            params={"N": found.N, "cv": found.cv},
            params_se={"N": found.se, "cv": math.nan},
            notes=[*plausible.said(study, found), *words],
            total=total,
            sensitivity=drawn if study.tally.can_tell[0] and found.se >= 0 else None,
        )

    def _faulty(self, why: str) -> Fit:
        nothing: Any = dict.fromkeys(["N", "se", "seen"], math.nan) | {"params": {}, "params_se": {}}
        return Fit(
            **self._fields(None), **nothing, data=None, ci=Found().ci, status=Status.INVALID_DATA, notes=[why]
        )

    def errors(self, datasets: Sequence[Any]) -> list[float]:
        return [found.se for found in self._posteriors(list(map(self._study, datasets)))]

    def of_one(self, data: Any) -> Fit:
        study, larger = self._study(data), self.options.larger
        (found,) = self._posteriors([study])

        def with_larger() -> Found:
            return rounded(posteriors([study], larger.max_cv, self.level, larger.responds)[0], study)

        return self._fit(data, study, found, plausible.about_limit(found, self.options, with_larger), None)

    def _totals(self, survey: Survey, studies: dict[int, Study], found: dict[int, Found]) -> dict[int, Total]:
        """Each site's total. It changes what was `found` at the sites, so that they add up."""
        members = [[i for i in group.sites.tolist() if i in studies] for group in survey.groups]
        each, totals = pools.totals(members, studies, found, self._posteriors, self.level), dict[int, Total]()
        for sites, (whole, rows) in zip(members, each, strict=True):
            words = [notes.SAY_LITTLE] * whole.weak + plausible.about_limit(whole, self.options)
            totals |= dict.fromkeys(sites, Total(Amount(whole.N, whole.se, whole.ci), whole.weak, words))
            found |= dict(zip(sites, rows, strict=True))
        return totals

    def of_sites(self, survey: Survey) -> list[Fit]:
        sites, studies, faults = survey.data, {}, {}
        with progress.bar(f"Fitting {len(sites):,} sites") as advance:
            for i, (key, data) in enumerate(sites.items()):
                try:
                    if data is None:
                        faults[i] = sites.faults[key]
                    else:
                        studies[i] = self._study(data)
                except DataError as error:
                    faults[i] = str(error)
            if not studies:
                raise DataError(next(iter(faults.values())))
            found = dict(zip(studies, self._posteriors(list(studies.values()), advance), strict=True))
            alone = dict(found)
            totals = self._totals(survey, studies, found) if "totals" in survey.wanted else {}
        fits = []
        for i, (key, data) in enumerate(sites.items()):
            if i in faults:
                fit = self._faulty(faults[i])
            else:
                words = plausible.about_limit(found[i], self.options)
                fit = self._fit(data, studies[i], found[i], words, totals.get(i))
                fit = dataclasses.replace(fit, alone=(alone[i].N, alone[i].se)) if totals else fit
            fit.notes.extend(sites.site_notes.get(key, ()))
            fits.append(survey.measured(fit, i))
        return fits

    def fits(self, survey: Survey) -> list[Fit]:
        """One for each site."""
        if isinstance(survey.data, Sites):
            return self.of_sites(survey)
        return [survey.measured(self.of_one(survey.data))]
