"""The result of `fit` for a user's estimator that runs along time or site."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.output.document import Bands, Record, Series
from jaxcap.results.fit import named_values
from jaxcap.results.open_fit import OpenFit


def _entry(tree: Any, i: int) -> Any:
    import jax

    return jax.tree.map(lambda x: x[i], tree)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OwnCurve(OpenFit):
    """Its parameters may be any pytree, and it may have no N. Along site, `time` holds the sites' numbers."""

    params_ci: Any  # as `params`, with the limits on a last axis
    sized: bool

    @property
    def dates(self) -> tuple[str, ...]:
        return ()

    def flags(self) -> list[list[str]]:
        return [[] for _ in self.time]

    def particulars(self) -> list[Record]:
        return [
            {"seen": seen, "notes": []}
            | {key: _entry(getattr(self, key), i) for key in ("params", "params_se", "params_ci")}
            for i, seen in enumerate(np.broadcast_to(self.seen, self.N.shape))
        ]

    def _series(self) -> list[tuple[Series, np.ndarray]]:
        """N and each number of the parameters, with its standard errors."""
        import jax

        def along(tree: Any) -> dict[str, np.ndarray]:
            rows = [dict(named_values(_entry(tree, i))) for i in range(len(self.time))]
            return {name: np.array([row[name] for row in rows]) for name in rows[0]}

        lower, upper = (along(jax.tree.map(lambda x, k=k: x[..., k], self.params_ci)) for k in (0, 1))
        errors = along(self.params_se)
        each = [
            (Series(name, self.time, x, np.stack([lower[name], upper[name]], axis=1)), errors[name])
            for name, x in along(self.params).items()
            if name != "N"
        ]
        return [(Series("N", self.time, self.N, self.ci), self.se)] * self.sized + each

    @property
    def _kind(self) -> str:
        return "simultaneous" if self.interval == "simultaneous" else "pointwise"

    def table(self) -> text.Grid:
        def number(x: float) -> str:
            return "-" if math.isnan(x) else f"{x:.4g}" if abs(x) < 1e4 else f"{x:,.0f}"

        header, columns = [self.extent.capitalize()], [[f"{t:.6g}" for t in self.time]]
        for k, (one, se) in enumerate(self._series()):
            header += [one.label, "s.e."]
            columns += [list(map(number, one.values)), list(map(number, se))]
            if k == 0 and (self.sized or len(self._series()) == 1):
                header.append(
                    f"{text.percent(self.level)} {'band' if self._kind != 'pointwise' else 'interval'}"
                )
                columns.append(["-" if math.isnan(a) else f"{number(a)} to {number(b)}" for a, b in one.ci])
        if self.failed_replicates[self.ok].any():
            header.append("Failed")
            columns.append(
                [f"{x:,}" if ok else "-" for x, ok in zip(self.failed_replicates, self.ok, strict=True)]
            )
        columns.append(["" if x == 0 else str(x).replace("_", " ") for x in self.status])
        width = (self.overall or {}).get("bandwidth", math.nan)
        title = self.label + (f", bandwidth {width:.4g}" if np.ndim(width) == 0 and width > 0 else "")
        return text.Grid(
            [*header, ""], list(map(list, zip(*columns, strict=True))), range(len(header)), title
        )

    def panels(self, among: Sequence[OpenFit] = (), chosen: str | None = None) -> dict[str, tuple[Any, ...]]:
        if len(among) > 1 and self.sized:
            return super().panels(among, chosen)
        each = [one for one, _ in self._series() if np.isfinite(one.values).any()]
        title = f"Estimates, with {self._kind} {text.percent(self.level)} bands"
        return {"bands": (Bands(title, self.extent, each),)} if each else {}
