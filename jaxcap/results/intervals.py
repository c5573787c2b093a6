"""How each interval was made, for a reader who has only the report."""

import math
from typing import NamedTuple

from jaxcap.core import text
from jaxcap.results.amounts import Measures

_KINDS = {
    "percentile": "The interval holds the middle {level} of those estimates.",
    "log": "The interval is Chao's log transform of the standard error.",
    "profile": "The interval holds every N that a likelihood-ratio test does not reject.",
    "wald": "The interval is the estimate, plus or minus a multiple of the standard error.",
    "simultaneous": "The band is just wide enough to hold {level} of those curves at every time at once.",
}
_ON_LOG_SCALE = "The interval comes from the standard error of log N, and holds at each time alone."
_WIDENED = "It is rounded outward, and widened by the likelihood where under ten animals were missed."


_SURVEYED = "They are of the sites that were surveyed, and not of the water between them."
BY_POSTERIOR = (
    "Each possible number of animals was weighed by how well it explains the catches, under many models of "
    "how animals and occasions differ. The estimate is the middle of those numbers, and the interval leaves "
    "out the same small share at each end. It does not allow for animals that can hardly be caught at all."
)


class Bootstrapping(NamedTuple):
    """What was asked of the bootstrap."""

    replicates: int = 0
    scheme: str | None = None
    drop_above: float = math.inf


def how_made(settings: Bootstrapping, kind: str, level: float, over_time: bool, pools: bool) -> str:
    words = ["The standard error is by formula, with no bootstrap."]
    if settings.replicates:
        scheme = f", by the scheme {settings.scheme}" if settings.scheme else ""
        words = [
            f"The study was repeated {settings.replicates:,} times on the computer (a bootstrap{scheme}), "
            "and N was estimated each time."
        ]
    if settings.replicates and settings.drop_above < math.inf:
        words.append(f"Estimates over {settings.drop_above:g} times the number seen were left out.")
    if over_time and kind in ("default", "log"):
        words.append(_ON_LOG_SCALE)
    elif kind == "default":
        words += [_KINDS["percentile"], *[_WIDENED] * (not pools)] if settings.replicates else [_KINDS["log"]]
    else:
        words.append(_KINDS[kind])
    words.append(
        "If the method's assumptions hold, such an interval has the true number in {level} of studies."
    )
    return " ".join(words).format(level=text.percent(level))


def how_derived(measures: Measures | None, of_totals: list[bool]) -> list[tuple[str, str]]:
    """`of_totals` says for each method with totals whether it is the posterior."""
    lines = []
    if measures and measures.area is not None:
        lines.append(("Density", f"N and its limits, {measures.units.of('density')}."))
    if measures and measures.weights is not None:
        words = "N times the mean weight of the animals weighed. Its interval allows for the error in both."
        words += " One that was only measured counts with its weight by length." * bool(measures.lines)
        lines.append(("Biomass", words))
    pooled = (
        "By default their catches are added up and estimated as one, and the sites' N are scaled to match."
    )
    summed = (
        "A named method's interval is Chao's log transform. Where sites share a model, its standard error "
        "allows for their erring together."
    )
    how = [words for is_posterior, words in [(True, pooled), (False, summed)] if is_posterior in of_totals]
    return [*lines, *[("Totals", " ".join([_SURVEYED, *how]))] * bool(of_totals)]
