"""Local estimating equations: at each time, a sum of scores weighted by a kernel is set to zero."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.builders import bandwidth as cross_validation
from jaxcap.builders.builder import Amount, Column, Init, column_now, takes
from jaxcap.builders.prepared import Outcome, PreparedProblem
from jaxcap.builders.sandwich import MEstimator
from jaxcap.builders.window import Window
from jaxcap.core.columns import Categories
from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Estimator, with_status
from jaxcap.core.kernels import KERNELS
from jaxcap.core.status import Status
from jaxcap.core.tracing.programs import program, with_effort
from jaxcap.core.tracing.settings import is_traced
from jaxcap.core.weighting import Weighting
from jaxcap.data.base import as_numbers

AUTO = "auto"


@program()
def _fit_along(prepared: PreparedProblem, window: Window, at: jax.Array) -> Outcome:
    if window.bandwidth is None:
        window = dataclasses.replace(window, bandwidth=cross_validation.best(prepared, window))
    outcome = window.fits(prepared, at)
    is_sound = jnp.isfinite(window.time).all() & (window.bandwidth > 0)
    status = jnp.where(is_sound, outcome.status, int(Status.INVALID_DATA))
    estimate = jax.vmap(with_status)(outcome.estimate, status)
    overall = {"bandwidth": jnp.asarray(window.bandwidth, estimate.N.dtype)}
    return outcome._replace(estimate=dataclasses.replace(estimate, time=jnp.asarray(at), overall=overall))


def _times(given: Any, name: str) -> Any:
    times = as_numbers(given, name, "entry")
    if times.ndim > 1 or not times.size or not (is_traced(times) or np.isfinite(times).all()):
        raise DataError(f"{name} must be a list of finite numbers.")
    return times.reshape(-1)


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class _LocalEstimator(MEstimator):
    time: Column
    at: Any
    bandwidth: Any  # None to choose it
    kernel: str
    occasions: Any

    __name__ = "local_estimator"
    call = "psi(params, data, offset)"
    has_shortcut = False

    @property
    def has_totals(self) -> bool:
        return self.detection is not None

    def follows_rows(self, data: Any, weighting: Weighting) -> bool:
        return False  # the replicates keep the data's own times and bandwidth

    def _time(self, data: Any) -> Any:
        time = self.time(data) if callable(self.time) else column_now(self.time, data)
        if isinstance(time, Categories):
            raise DataError("time must be numbers, such as days since the start, and not text or dates.")
        return _times(time, "time")

    def more(self, data: Any) -> tuple[Any, ...]:
        return (jax.ShapeDtypeStruct(self._time(data).shape, jnp.result_type(float)),)

    def solved(self, prepared: PreparedProblem) -> tuple[Outcome, int]:
        time = self._time(data := prepared.problem.data)
        is_each_alone = not is_traced(time) and len(np.unique(time)) == len(time)
        if (
            self.detection
            and self.occasions is None
            and is_each_alone
            and prepared.problem.weighting.counts is None
        ):
            raise DataError(
                "With detection=, N is the mean over the occasions nearby, but no two rows share a time. "
                "Give the times at which animals were sought as occasions=."
            )
        if self.bandwidth is None and self.clusters is not None:  # a replicate chooses as the data did
            prepared = dataclasses.replace(
                prepared, problem=prepared.problem.weighted(clusters=self._clusters(data))
            )
        window = Window(time, self.bandwidth, self.occasions, self.kernel)
        with with_effort(prepared.effort(np.inf)):
            return _fit_along(prepared, window, self.at), prepared.largest * window.block(
                prepared, len(self.at)
            )


def local_estimator(
    psi: Callable[..., Any],
    init: Init,
    *,
    time: Column,
    at: ArrayLike | list[float],
    bandwidth: ArrayLike | str,
    kernel: str = "quartic",
    detection: Callable[..., Any] | None = None,
    amount: Amount = None,
    occasions: ArrayLike | list[float] | None = None,
    weights: Column = None,
    counts: Column | bool = None,
    clusters: Column = None,
    fixed_rows: bool = False,
) -> Estimator:
    """Build an estimator of curves. At each time t it solves sum_i K((t_i - t)/bandwidth) psi_i = 0.

    Args:
        psi: `psi(params, data, offset)` gives a row of scores for each unit. `offset` is each unit's time
            less t, so that a local line is one more parameter.
        init: The starting parameters, as `m_estimator` takes them. They are the same at every time.
        time: Each unit's. An array, or a function of the data.
        at: The times at which to estimate.
        bandwidth: In the unit of the times. `"auto"` takes the one under which the units' scores are smallest
            when each unit, or each cluster, is left out in turn.
        kernel: `"quartic"` or `"epanechnikov"`, which are 0 beyond one bandwidth; or `"gaussian"`.
        detection: `detection(params, data)`, or with a third argument `offset`, gives each animal's chance of
            being seen on its occasion. N is then the kernel's mean, over the occasions, of the sum of
            1/chance.
        amount: As `m_estimator` takes it.
        occasions: For `detection`, the times at which animals were sought. By default, those that have a row.
        weights: As `m_estimator` takes them.
        counts: Likewise.
        clusters: Likewise. A cluster, such as one animal's records, may have rows at many times.
        fixed_rows: Likewise.

    Returns:
        A pure function from data to an `Estimate` along `time`, with a sandwich at each. Its `overall` has
        the `bandwidth`. The errors leave out the bias of smoothing, which is small only at a narrow
        bandwidth.

    Examples:
        >>> import jaxcap as jc, numpy as np
        >>> def line(params, data, offset):
        ...     residual = data["y"] - params["level"] - params["slope"] * offset
        ...     return residual, residual * offset
        >>> days = np.arange(30.0)
        >>> start = {"level": 0.0, "slope": 0.0}
        >>> curve = jc.local_estimator(line, start, time=days, at=[10, 20], bandwidth=4)
        >>> print(curve({"y": days**2 / 10}).params["slope"].round(2))
        [2. 4.]
    """
    check_choice("kernel", kernel, KERNELS)
    width = None if isinstance(bandwidth, str) and bandwidth == AUTO else _width(bandwidth)
    if callable(detection) and not takes(detection, 3):
        of_two = detection

        def detection(params: Any, data: Any, _: Any) -> Any:
            return of_two(params, data)

    times: Any = {
        "time": time,
        "at": _times(at, "at"),
        "occasions": None if occasions is None else _times(occasions, "occasions"),
    }
    columns = {"amount": amount, "weights": weights, "counts": counts, "clusters": clusters}
    return _LocalEstimator(
        fn=psi,
        init=init,
        bandwidth=width,
        kernel=kernel,
        detection=detection,
        fixed_rows=fixed_rows,
        **times | columns,
    )


def _width(bandwidth: Any) -> Any:
    width = (
        np.array(np.nan) if isinstance(bandwidth, str | None) else as_numbers(bandwidth, "bandwidth", "entry")
    )
    if width.ndim or not (is_traced(width) or 0 < width < np.inf):
        raise DataError(f'The bandwidth must be one positive number, or "auto"; got {bandwidth!r:.60}.')
    return width
