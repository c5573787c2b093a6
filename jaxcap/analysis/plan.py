"""`plan`: how hard to fish for a precision, and the power to see a decline."""

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcap.analysis.answer import rounded
from jaxcap.analysis.columns import Columns, as_sites
from jaxcap.analysis.fit import fit
from jaxcap.analysis.grouping import Grouping, rows
from jaxcap.core.errors import DataError, check_whole
from jaxcap.core.system import progress
from jaxcap.data import SiteRemovals, Sites
from jaxcap.data.base import check_level
from jaxcap.data.weighed import unit_of_mass
from jaxcap.methods import designs, plausible
from jaxcap.methods.designs import Design
from jaxcap.output import summary
from jaxcap.output.document import Record
from jaxcap.plausible.many import Study, posteriors
from jaxcap.plausible.options import MAX_CV
from jaxcap.plausible.tallies import picked
from jaxcap.results.plan import Plan

RUNS, _RUNS_FOR_A_CV = 400, 100
_SMALLER_CVS = (0.6, 0.4, 0.2, 0.0)
_LARGEST, _MOST_VISITS = 1_000_000, 5_000  # animals; and sites times years


def _between(what: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low < float(value) < high:
        raise DataError(f"{what} must be over {low:,} and under {high:,}; got {value!r:.60}.")
    return float(value)


def _design_of(data: Any, marked: bool) -> Design:
    if data is None:
        return designs.MARKED if marked else designs.REMOVAL
    kinds = [
        x
        for x in (designs.REMOVAL, designs.MARKED)
        for one in summary.datasets(data)[:1]
        if isinstance(one, x.data_types)
    ]
    if not kinds:
        raise DataError(
            "A plan starts from removals, or from captures on occasions. Or give a size and a chance."
        )
    if unit_of_mass(summary.datasets(data)[0]) is not None:
        raise DataError(
            "A plan needs numbers of animals, and this catch is a weight. Leave out the file, and give "
            "--size and --chance."
        )
    return kinds[0]


def _typical(data: Any, design: Design, max_cv: float) -> tuple[float, float]:
    """The median N and chance of capture, at the sites that caught any."""
    several = isinstance(data, Sites)
    method = design.of_many if several else None
    options = (
        {"max_cv": max_cv} if method is None and plausible.handles(data, design.family) else {"bootstrap": 0}
    )
    found: Any = fit(data, method, **options)
    fits = [x for x in (found.values() if several else [found]) if x.N > 0 and x.seen > 0]
    known = [(x.N, chance) for x in fits if (chance := x.answer().chance) > 0]
    if not known:
        raise DataError(
            "These data give no size and chance of capture to plan from. Give --size and --chance."
        )
    size, chance = np.median(known, axis=0).tolist()
    return size, min(chance, 0.99)


def _as_surveyed(data: Any) -> tuple[int, int]:
    """The usual number of passes or occasions, and the number of places."""
    steps = [summary.totals(one)["occasions"][0] for one in summary.datasets(data)]
    places = Grouping.of(columns := Columns(data)).places
    return max(round(np.median(steps)), 2), len(set(rows(places.values(), len(columns.sites))))


def _by_answer(
    design: Design, N: int, chance: float, level: float, seed: int, max_cv: float, runs: int, steps: int
) -> np.ndarray:
    """For each run, N and its limits as the default answer gives them."""
    tally = design.draw(np.random.default_rng([seed, steps]), np.full(runs, N), chance, steps)
    studies = [Study(picked(tally, [i])) for i in range(runs)]
    found = map(rounded, posteriors(studies, max_cv, level, True), studies)
    return np.array([(x.N, *x.ci) for x in found])


def _summary(steps: int, found: np.ndarray, truth: float, precision: float) -> Record:
    N, lower, upper = found.T
    with np.errstate(invalid="ignore", divide="ignore"):
        half = np.nan_to_num((upper - lower) / (2 * N), nan=math.inf, posinf=math.inf)
    shares = {
        "reached": half <= precision,
        "open": np.isinf(half),
        "coverage": (lower <= truth) & (truth <= upper),
    }
    return {"passes": steps, "half_width": float(np.median(half))} | {
        name: float(x.mean()) for name, x in shares.items()
    }


def _designs(
    design: Design, intervals: Callable[[int], np.ndarray], N: int, precision: float
) -> tuple[list[Record], int | None]:
    """Up to one past the least that reaches the precision, and that least."""
    tried, least = [], None
    with progress.bar("Trying designs") as advance:
        for steps in design.steps:
            tried.append(_summary(steps, intervals(steps), N, precision))
            advance(steps / sum(design.steps))
            if least is not None:
                break
            least = steps if tried[-1]["half_width"] <= precision else None
    return tried, least


def plan(
    data: Any = None,
    size: float | None = None,
    chance: float | None = None,
    marked: bool = False,
    precision: float = 20,
    decline: float | None = None,
    years: int = 10,
    sites: int | None = None,
    *,
    method: str | None = None,
    max_cv: float | None = None,
    seed: int = 0,
    level: float = 0.95,
) -> Plan:
    """How many passes or occasions reach a precision, and would a decline be seen? It simulates the surveys.

    Args:
        data: An earlier survey, which gives its kind, its median size and chance, and for the power its
            design.
        size: The number of animals at one site.
        chance: That of capture, in one pass or on one occasion.
        marked: Without data: the animals are marked and released, and not removed.
        precision: Half the interval that is wanted, as a percentage of N.
        decline: For the power: the percentage lost from the first year to the last.
        years: How many are surveyed.
        sites: How many are surveyed each year. By default those of the data, or one.
        method: The method whose interval is to reach the precision, if not the default answer.
        max_cv: About the most that the default answer allows animals to differ by.
        seed: The same seed gives the same plan.
        level: The intervals' level.

    Examples:
        >>> import jaxcap as jc
        >>> jc.plan(size=30, chance=0.7, precision=40).least
        3
    """
    check_level(level)
    data = as_sites(data) if isinstance(data, SiteRemovals) else data
    seed, design = check_whole("The seed", seed, 0, 2**63 - 1), _design_of(data, marked)
    method = None if method == plausible.NAME else method
    if method is not None and max_cv is not None:
        raise DataError("--max-cv is for the default answer. Leave out --method.")
    max_cv = plausible.Options.checked(MAX_CV if max_cv is None else max_cv).max_cv
    precision, years = (
        _between("The precision, in percent,", precision, 0, 1000),
        check_whole("The number of years", years, 3, 100),
    )
    decline = None if decline is None else _between("The decline, in percent,", decline, 0, 100)
    if data is None and (size is None or chance is None):
        raise DataError("A plan needs an earlier survey, or both --size and --chance, such as 100 and 0.4.")
    steps, places = (None, 1) if data is None else _as_surveyed(data)
    sites = check_whole("The number of sites", places if sites is None else sites, 1)
    if decline is not None and sites * years > _MOST_VISITS:
        raise DataError(
            f"The power takes at most {_MOST_VISITS:,} sites times years. Give fewer --sites or --years."
        )
    if size is None or chance is None:
        size, chance = (
            own if x is None else x
            for x, own in zip((size, chance), _typical(data, design, max_cv), strict=True)
        )
    N, chance = (
        max(round(_between("The size", size, 0, _LARGEST)), 1),
        _between("The chance of capture", chance, 0, 1),
    )

    by_answer = functools.partial(_by_answer, design, N, chance, level, seed)
    intervals: Any = functools.partial(by_answer, max_cv, RUNS)
    if method is not None:
        from jaxcap.analysis.trials import by_method  # with JAX

        intervals = by_method(design, method, N, chance, level, seed, RUNS)
    tried, least = _designs(design, intervals, N, precision / 100)

    def is_enough(cv: float) -> bool:
        found = by_answer(cv, _RUNS_FOR_A_CV, design.steps[-1])
        return _summary(0, found, N, 0)["half_width"] <= precision / 100

    smaller = [cv for cv in _SMALLER_CVS if cv < max_cv and least is None and method is None]
    enough = next((cv for cv in smaller[:-1] if is_enough(cv)), 0.0) if smaller and is_enough(0.0) else None
    asked: Any = {
        "size": N,
        "chance": chance,
        "precision": precision,
        "level": level,
        "seed": seed,
        "runs": RUNS,
    }
    asked |= {"method": method or plausible.NAME, "max_cv": None if method else max_cv, "step": design.step}
    asked |= {"family": design.family.name, "data": data, "decline": decline, "years": years, "sites": sites}
    steps, power = steps or least or design.steps[-1], []
    if decline is not None:
        from jaxcap.analysis.trials import powers

        power = powers(design, N, chance, steps, decline / 100, (sites, years), level, seed)
    return Plan(**asked, designs=tried, least=least, max_cv_needed=enough, power=power, passes=steps)
