"""`fit`: one method, from data to an answer in words."""

from collections.abc import Callable
from typing import Any, overload

from jaxcap.analysis.answer import Answering
from jaxcap.analysis.overview import answered
from jaxcap.analysis.survey import split, with_named_columns
from jaxcap.data import Histories, SiteRemovals, Sites, SpatialCaptures
from jaxcap.data.convert import WithoutTimes
from jaxcap.methods import plausible
from jaxcap.methods.families import family_of
from jaxcap.results.fit import Fit
from jaxcap.results.open_fit import OpenFit
from jaxcap.results.sites import SiteResults
from jaxcap.results.spatial_fit import SpatialFit

Estimator = Callable[..., Any]


def is_default(data: Any, method: Any, family: str | None, arguments: dict[str, Any]) -> bool:
    """Whether `fit` gives the default answer, and so needs no JAX."""
    own = family_of(data, family)
    asked = method == plausible.NAME or (method is None and plausible.takes(split(arguments, [])[1]))
    return asked and plausible.handles(data, own)


@overload
def fit(data: Sites | SiteRemovals, method: str | Estimator | None = None, **options: Any) -> SiteResults: ...
@overload
def fit(data: WithoutTimes, method: str | Estimator | None = None, **options: Any) -> Fit: ...
@overload
def fit(data: Histories, method: str | Estimator | None = None, **options: Any) -> Fit | OpenFit: ...
@overload
def fit(data: SpatialCaptures, method: str | Estimator | None = None, **options: Any) -> SpatialFit: ...
@overload
def fit(data: object, method: Any = None, **options: Any) -> Fit | OpenFit | SiteResults: ...
def fit(
    data: Any,
    method: str | Estimator | None = None,
    *,
    bootstrap: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    interval: str = "default",
    scheme: str | Callable[..., Any] | None = None,
    drop_above: float | None = None,
    family: str | None = None,
    **options: Any,
) -> Fit | OpenFit | SiteResults:
    """Estimate N, with one interval and notes. It computes in float64, whatever JAX is set to.

    Args:
        data: One data set, such as `Removals`; or `Sites`, or `SiteRemovals`.
        method: A name in the data's family, a full name such as `"removal.mqle"`, or any estimator. By
            default `plausible`, the answer of `plausible_range`. An option that this does not take means
            `mqle`, or in continuous time `coverage_h`; and `SiteRemovals` or a formula means `pooled`.
        bootstrap: How many replicates: 1,000 by default, 200 for an open population, and none for
            `plausible`, a survival or a pooled model. With 0, a method's default interval is the log
            transform of its s.e. by formula.
        seed: On one kind of device, the same seed gives the same result, to rounding.
        level: The interval's level.
        interval: `"default"`, the percentile interval widened where few are unseen; `"percentile"`; `"log"`,
            Chao's transform; `"profile"`, by the likelihood; `"wald"`; or along time `"simultaneous"`.
        scheme: The bootstrap's, if not the estimate's own. `"augmented"` shares round(N) animals among the
            cells seen and the unseen; `"conditional"` redraws the animals seen, or the rows; `"model"` draws
            from the fitted model; a function `(key, data, estimate) -> data` draws one replicate.
        drop_above: Drop a replicate whose N is over this many times its number seen, or unbounded, and count
            it as failed.
        family: Where to look up a bare name, if not in the data's own family.
        **options: Passed to the estimator, such as `link="poisson"` or `model="Mt"`. The default answer
            takes `max_cv`, `ordered`, and for frequencies that were gathered on `occasions`, their number.
            For `cjs`, `popan` and `robust`, a formula may be a list of them, and a part that is not named
            takes the usual ones. The answer is the average over all their combinations, or with
            `average=False` the best. `chat` is by default from the tests. `predict={"mass": [18, 22]}` gives
            the values for the table of rates.
            `secr` makes its `mask` if none is given, from any `buffer` and `mask_spacing`. It may be a file.
            `area`, `per_area`, `weight`, `batch_weight`, `length`, `totals`, `basin_area`, `trend`, `after`,
            `versus`, `enclosed` and `site_table` are the command's flags of those names, unless an estimator
            of your own declares them. `area`, `weight`, `totals` and `versus` name a column of the file that
            was read, or are a list or a dict with an entry for each site.

    Returns:
        A `Fit`, or for an open population an `OpenFit` or a `SurvivalFit`, or for `SpatialCaptures` a
        `SpatialFit`. For `Sites`, `SiteResults` with one for each.

    Raises:
        DataError: For bad input. Data that merely give no estimate get a status and a note.

    Examples:
        >>> import jaxcap as jc
        >>> jc.fit(jc.Removals([30, 25, 70]), "cmle")
        cmle: no estimate (unbounded)
        - The catch did not fall, so there is no finite estimate. There were at least
          125.
    """
    rules: dict[str, Any] = {"bootstrap": bootstrap, "seed": seed, "level": level, "interval": interval}
    rules |= {"scheme": scheme, "drop_above": drop_above}
    data = with_named_columns(data, options)
    if is_default(data, method, family, rules | options):
        wanted, options = split(options, [])
        return answered(Answering(plausible.row(family_of(data, family)), options, level, seed), data, wanted)
    from jaxcap.analysis.compare import fit_of_set  # these import JAX
    from jaxcap.analysis.named import fit_by
    from jaxcap.methods import table

    if method is not None and table.find(method, table.family_of(data, family), options).has_sets:
        return fit_of_set(data, method, family=family, **rules, **options)
    return fit_by(data, method, family, rules, options)
