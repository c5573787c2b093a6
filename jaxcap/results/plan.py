"""The result of `plan`."""

import dataclasses
from typing import Any

from jaxcap.core import text
from jaxcap.output import summary, tables
from jaxcap.output.document import Record, Section
from jaxcap.results.base import Shown, plain
from jaxcap.version import __version__

_ALIKE = "The simulated animals are equally easy to catch. If yours differ, more effort may be needed."
_POWER = (
    "Sites differ in size by a log s.d. of 0.5, and each visit by 0.2. Good and bad years come in runs, "
    "with a correlation of 0.5. A decline is seen if the interval of the trend lies under no change."
)


def _percent(share: float) -> str:
    return f"{share:.0%}" if share < 1e6 else "no limit"


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Shown):
    """What each number of passes or occasions would give, and the power to see a decline.

    Attributes:
        designs: For each number of `passes`, which are occasions if the animals are marked: the median
            `half_width` of the interval as a share of N, and the shares of surveys that `reached` the
            precision, that were `open`, with no upper limit, and that held the truth, which is the
            `coverage`.
        least: The fewest whose median reaches the precision, or None.
        max_cv_needed: If none does, the largest `max_cv` with which the most would. None if none would.
        power: For each `year_sd`, the s.d. of the years' log sizes, the `power`. Empty without a decline.
        passes: The passes or occasions of each visit, for the power.
        size: The number of animals that was simulated.
        chance: Their chance of capture.
        precision: As it was asked for, like `decline`, `years`, `sites`, `method`, `max_cv`, `level` and
            `seed`.
    """

    designs: list[Record]
    least: int | None
    max_cv_needed: float | None
    power: list[Record]
    passes: int
    size: int
    chance: float
    precision: float
    decline: float | None
    years: int
    sites: int
    method: str
    max_cv: float | None
    level: float
    seed: int
    runs: int
    step: str
    family: str
    data: Any

    @property
    def source(self) -> Any:
        return self.data

    @property
    def subject(self) -> str:
        return "Survey plan"

    def _steps(self, count: int) -> str:
        return text.plural(count, self.step)

    @property
    def _step_names(self) -> str:
        return self._steps(2).removeprefix("2 ")

    @property
    def _wanted(self) -> str:
        return f"a {text.percent(self.level)} interval within {self.precision:g}% of the estimate"

    def _about_precision(self) -> list[str]:
        wanted, last = self._wanted, self.designs[-1]
        if self.least is not None:
            own = next(x for x in self.designs if x["passes"] == self.least)
            return [
                f"{self._steps(self.least)} typically give {wanted}.",
                f"About {own['reached']:.0%} of such surveys reach that.",
            ]
        lines = [f"Not even {self._steps(last['passes'])} typically give {wanted}."]
        if self.max_cv_needed is None:
            return [*lines, "It would take a higher chance of capture, or a larger site."]
        known = f"differ by a CV of at most {self.max_cv_needed:g}" if self.max_cv_needed else "are alike"
        return [
            *lines,
            f"That is because the answer allows for animals that differ. If you know that they {known}, "
            f"--max-cv {self.max_cv_needed:g} would reach it.",
        ]

    def _about_power(self) -> list[str]:
        if not self.power:
            return []
        calm, usual, wild = self.power
        return [
            f"A decline of {self.decline:g}% over {self.years} years would be seen about "
            f"{usual['power']:.0%} of the time, with {self._steps(self.passes)} "
            f"at {text.plural(self.sites, 'site')}.",
            f"That is if the years vary by {usual['year_sd']:.0%}. At {calm['year_sd']:.0%} it is "
            f"{calm['power']:.0%}, and at {wild['year_sd']:.0%} it is {wild['power']:.0%}.",
        ]

    def lead(self, whole: bool = False) -> list[text.Block]:
        parts = self._about_precision(), self._about_power()
        lines = [("-" if i else "", x) for part in parts for i, x in enumerate(part)]
        size, chance = text.plural(self.size, "animal"), text.share(self.chance)
        given = f"This is for {size}, with a chance of capture of {chance}."
        return [text.Notes([*lines, ("-", f"{given} {_ALIKE}")])]

    def heading(self) -> str:
        return "" if self.data is None else summary.describe(self.data)

    def blocks(self, whole: bool = False) -> list[text.Block]:
        header = [self._step_names.capitalize(), "Half the interval", "Reached", "No upper limit", "Covers"]
        rows = [[str(x["passes"]), *(_percent(x[key]) for key in list(x)[1:])] for x in self.designs]
        by = "the default answer" if self.max_cv is not None else self.method
        return [text.Grid(header, rows, range(5), f"{self.runs} simulated surveys of each design, by {by}")]

    def panels(self) -> dict[str, tuple[Any, ...]]:
        steps, widths = ([x[key] for x in self.designs] for key in ("passes", "half_width"))
        drawn: dict[str, tuple[Any, ...]] = {
            "precision": (steps, widths, self.precision / 100, self._step_names)
        }
        return drawn | (
            {"power": tuple(zip(*(x.values() for x in self.power), strict=True))} if self.power else {}
        )

    def sections(self) -> list[Section]:
        answer = Section("", self.lead(), list(self.panels().items()))
        return [answer, Section("Designs", [*self.blocks(), self.heading()])]

    def methods(self, every: bool) -> list[tuple[str, str]]:
        width = "Each figure for half the interval is a median, as a share of the estimate."
        lines = [("Designs", width), *[("Power", _POWER)] * bool(self.power)]
        return [*lines, ("Seed", str(self.seed)), ("Software", f"jaxcap {__version__}")]

    def references(self, every: bool) -> list[str]:
        return []

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON can hold it."""
        return plain({name: x for name, x in vars(self).items() if name not in ("data", "step")})

    def json(self) -> dict[str, Any]:
        return self.to_dict() | {"version": __version__}

    def verdict(self) -> list[tuple[str, str]]:
        return [("Answer", x) for x in [*self._about_precision(), *self._about_power(), _ALIKE]]

    def columns(self) -> tables.Columns:
        """A row for each design, with the power repeated."""
        same = {name: getattr(self, name) for name in ("least", "size", "chance", "precision", "method")}
        if self.power:
            same |= {name: getattr(self, name) for name in ("decline", "years", "sites")} | {
                "power_passes": self.passes
            }
        same |= {f"power_at_{x['year_sd']:g}": x["power"] for x in self.power}
        return tables.overview([{"group": {}} | x | same for x in self.designs])

    def sheets(self) -> dict[str, tables.Columns]:
        power = {"Power": tables.overview([{"group": {}} | x for x in self.power])} if self.power else {}
        return {"Designs": self.columns()} | power
