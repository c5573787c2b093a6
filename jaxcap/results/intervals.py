"""How each interval was made, for a reader who has only the report."""

import math

from jaxcap.core import text
from jaxcap.resampling.measure import Settings
from jaxcap.results.amounts import Measures
from jaxcap.results.answer import Wider

_KINDS = {
    "percentile": "The interval holds the middle {level} of those estimates.",
    "log": "The interval is Chao's log transform of the standard error.",
    "profile": "The interval holds every N that a likelihood-ratio test does not reject.",
    "wald": "The interval is the estimate, plus or minus a multiple of the standard error.",
}
_ON_LOG_SCALE = "The interval comes from the standard error of log N, and holds at each time alone."
_WIDENED = "It is rounded outward, and widened by the likelihood where under ten animals were missed."


def how_made(settings: Settings, over_time: bool, pools: bool = False) -> str:
    words, kind = ["The standard error is by formula, with no bootstrap."], settings.interval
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
    return " ".join(words).format(level=text.percent(settings.level))


def how_widened(wider: Wider) -> tuple[str, str]:
    return "Wider interval", (
        "Every N that some model fits nearly as well as the best, among models in which the animals' "
        f"chances of capture differ with a CV up to {wider.max_cv:g}. It does not allow for animals that "
        "can hardly be caught at all. The method is jaxcap's own."
    )


def how_derived(measures: Measures | None, has_totals: bool) -> list[tuple[str, str]]:
    lines = []
    if measures and measures.area is not None:
        lines.append(("Density", f"N and its limits, {measures.units.of('density')}."))
    if measures and measures.weights is not None:
        words = "N times the mean weight of the animals weighed. Its interval allows for the error in both."
        lines.append(("Biomass", words))
    words = (
        "The sum over the sites that were surveyed, and not the water between them. The interval is Chao's "
        "log transform. Where sites share a model, the standard error allows for their erring together."
    )
    return [*lines, *[("Totals", words)] * has_totals]
