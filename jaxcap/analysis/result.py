"""The result of `fit`."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from jaxcap.core import text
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
        params_se: Their standard errors, from the same source as `se`.
        notes: What to know before using the number, in plain sentences.
        samples: Each bootstrap replicate's N. There are none without an estimate to draw from.
        failed_replicates: How many of them gave no estimate, or were dropped.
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
    params_se: dict[str, Any]
    notes: list[str]
    samples: np.ndarray
    failed_replicates: int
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

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON can hold it: None stands for what is missing or infinite."""
        head = {
            "group": None,
            "method": self.method,
            "model": self.model,
            "link": self.options.get("link"),
        }
        keys = "N se se_asymptotic ci level interval seen status params params_se notes"
        keys += " replicates failed_replicates"
        return plain(head | {key: getattr(self, key) for key in keys.split()})

    def _table_of_parameters(self) -> str:
        rows = []
        named = jax.tree.leaves_with_path(self.params)
        for (path, values), errors in zip(named, jax.tree.leaves(self.params_se), strict=True):
            for at, value in np.ndenumerate(values):
                name = " ".join([jax.tree_util.keystr(path[-1:], simple=True), *(str(i + 1) for i in at)])
                rows += [[name, f"{value:.5g}", f"{np.asarray(errors)[at]:.5g}"]] * (name != "N")
        return text.table(["Parameter", "Estimate", "s.e."], rows, numeric=(1, 2))

    def __repr__(self) -> str:
        if self.ok and math.isnan(self.N):  # the estimator has no N
            head = f"{self.label}:\n{self._table_of_parameters()}"
        elif math.isnan(self.N):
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
