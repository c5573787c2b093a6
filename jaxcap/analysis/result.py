"""The result of `fit`."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxcap.analysis import text
from jaxcap.core.estimate import Estimate, Estimator
from jaxcap.core.status import Status, is_ok


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """One method's answer, in Python and NumPy values. What is missing is NaN.

    Attributes:
        method: The method's name.
        model: The model's name, in a family that has several.
        label: The two together, as tables show them.
        options: The estimator's options, such as `link`.
        N: The number of animals. For a removal, the number there before the first pass.
        se: Its standard error: the bootstrap's if one was asked for, else the asymptotic one.
        se_asymptotic: The standard error by formula.
        ci: The lower and upper confidence limits. The upper one may be infinite.
        level: The interval's level.
        interval: The kind of interval.
        seen: The number of animals seen.
        status: A `Status`.
        params: The model's parameters, by name.
        notes: What to know before using the number, in plain sentences.
        samples: Each bootstrap replicate's N. There are none without an estimate to draw from.
    """

    method: str
    model: str | None
    label: str
    options: dict[str, Any]
    N: float
    se: float
    se_asymptotic: float
    ci: tuple[float, float]
    level: float
    interval: str
    seen: float
    status: Status
    params: dict[str, Any]
    notes: list[str]
    samples: np.ndarray
    _catchability: str | None
    _estimator: Estimator
    _estimate: Estimate

    @property
    def ok(self) -> bool:
        """Whether the status is `OK` or `BOUNDARY`."""
        return bool(is_ok(self.status))

    @property
    def replicates(self) -> int:
        """How many bootstrap replicates were drawn."""
        return len(self.samples)

    @property
    def failed_replicates(self) -> int:
        """How many of them gave no finite N, or were dropped."""
        return int(np.isnan(self.samples).sum())

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON can hold it: None stands for what is missing or infinite."""
        head = {
            "group": None,
            "method": self.method,
            "model": self.model,
            "link": self.options.get("link"),
        }
        keys = "N se se_asymptotic ci level interval seen status params notes replicates failed_replicates"
        return plain(head | {key: getattr(self, key) for key in keys.split()})

    def __repr__(self) -> str:
        if math.isnan(self.N):
            head = f"{self.label}: no estimate ({self.status})"
        else:
            head = (
                f"{self.label}: N = {text.number(self.N)}, s.e. {text.number(self.se)}, "
                f"{text.percent(self.level)} interval {text.span(*self.ci)}"
            )
        if self.failed_replicates:
            head += f"\n{self.failed_replicates:,} of {self.replicates:,} replicates failed."
        return "\n".join([head, *(text.paragraph(note, "- ") for note in self.notes)])


def plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Status) else value
