"""Huggins, Yang, Chao and Yip (2003): local estimating equations, a closed model in a moving window.

Occasion j of a window, with the weight w_j, catches n_j animals: u_j new to the window, and m_j not.
R_j are released, r_j of them are caught later, and z_j are missed at j but caught before and after.
f_j were caught just once up to j.

    (1)   M_j = sum W_l (z_l R_l + r_l m_l) / sum W_l r_l, with the weights W_l of the time t_j
    (3)   1 - C_(j-1) = f_j / (the window's captures up to j) = 1 / B_j
    (8)   N = sum w_j B_j (M_j + gamma^2 f_(j-1)) / sum w_j B_j (1 - u_j / sum w n)      Mh
    (11)  N = sum w_j n_j M_j / sum w_j m_j                                              Mt

These are the variant "published". The manual's page of equations lists what the default changes.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.core.errors import DataError, check_choice, check_whole
from jaxcap.core.estimate import Estimate, Params, Resampling
from jaxcap.core.formula import compiled, over_time
from jaxcap.core.kernels import KERNELS
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.loops import before
from jaxcap.core.numerics.special import positive_part, ratio, safe_sqrt
from jaxcap.core.status import Status, first_status
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import Histories
from jaxcap.data.base import as_numbers
from jaxcap.openpop import moments as jsh
from jaxcap.openpop.counts import Counts, Repeats, in_windows, open_study, times_of, whole_study
from jaxcap.openpop.usual import AUTO, usual_model, usual_window
from jaxcap.openpop.windows import Windows

MODELS, VARIANTS = ("Mh", "Mt", "JS", "JSh"), ("default", "published")
_NOTHING = 1e-9  # a support or a denominator that counts as zero
_STEPS = 1, 0, 2, 5  # JSh's k: for its estimate, and for the curves that its limits also allow for
_HIDDEN = 1.25  # about how many times too low a hidden class makes it, by passing for transients
_ENDS = "N_low", "N_high"
_OF_THE_STUDY = "window", "transients"


class _Terms(NamedTuple):
    """Each window's part in the estimate, with a row for each window or, once picked, for each time."""

    counts: Counts
    M: jax.Array  # M_j, or for Mh M*_j
    B: jax.Array  # 1 / (1 - C_(j-1)) for Mh, and else 1
    f: jax.Array  # f_(j-1)
    gamma_squared: jax.Array
    coverage: jax.Array  # of the whole window

    def at(self, k: jax.Array) -> "_Terms":
        return jax.tree.map(lambda x: x[k], self)


def _smoothed_marked(counts: Counts, windows: Windows, W: jax.Array) -> jax.Array:
    """Eq. 1. The weights are those of the time t_j, while the counts stay in their own window."""
    place = np.arange(len(windows.offsets))
    shift = place[None] - place[:, None] + len(place) // 2  # where l lies in the window of j
    reached = (shift >= 0) & (shift < len(place))
    weights = W[windows.occasions[:, :, None], np.clip(shift, 0, len(place) - 1)[None]] * reached[None]

    def smooth(x: jax.Array) -> jax.Array:
        return jnp.einsum("kjl,kl->kj", weights, x, precision="highest")

    return ratio(smooth(counts.z * counts.R + counts.r * counts.m), smooth(counts.r))


def _with_heterogeneity(terms: _Terms, repeats: Repeats, windows: Windows, published: bool) -> _Terms:
    counts, M, (f, P), K = terms.counts, terms.M, repeats, windows.K
    L = windows.inside.sum(axis=1).astype(M.dtype)
    e = (4 * K + 2 - L) / (2 * K) if published else L / (L - 1)
    D, T = counts.u.sum(axis=1), counts.n.sum(axis=1)
    excess = e * ratio(D, T) * ratio(P, T - f[:, -1]) - 1
    gamma_squared = positive_part(excess)  # (4)
    B = jnp.maximum(jnp.cumsum(counts.n, axis=1), 1) / jnp.maximum(f, 1)  # (3)
    coverage = ratio(T - f[:, -1], T, jnp.nan)  # (3), at the window's last occasion
    alive = 1 if published else ratio(M, counts.A)  # f counts the dead too
    return _Terms(
        counts, M + gamma_squared[:, None] * before(f) * alive, B, before(f), gamma_squared, coverage
    )


def _terms(data: Histories, windows: Windows, model: str, W: jax.Array, published: bool) -> _Terms:
    repeats = None
    if model == "JS":
        study = whole_study(data)
        counts, M = Counts(*map(windows.of, study)), windows.of(jnp.minimum(study.marked, study.A))
    else:
        counts, repeats = in_windows(data, windows, repeats=model == "Mh")
        M = _smoothed_marked(counts, windows, W) if published else jnp.minimum(counts.marked, counts.A)
    terms = _Terms(counts, M, jnp.ones_like(M), jnp.zeros_like(M), *[jnp.zeros_like(M[:, 0])] * 2)
    return terms if repeats is None else _with_heterogeneity(terms, repeats, windows, published)


def _size(terms: _Terms, W: jax.Array, equation_8: bool) -> tuple[jax.Array, jax.Array]:
    """N at each time, or 0 where it is not defined; and whether it is."""
    counts, w = terms.counts, ratio(W, W.sum(axis=1, keepdims=True))
    if equation_8:
        eta = jnp.sum(w * counts.n, axis=1, keepdims=True)
        top, bottom = terms.M, 1 - ratio(counts.u, eta)
    else:  # (11), and for Mh the same with M*_j and the weights B_j
        top, bottom = counts.n * terms.M, counts.m
    top, bottom = (jnp.sum(w * terms.B * x, axis=1) for x in (top, bottom))
    defined = (jnp.sum(W * counts.m, axis=1) > _NOTHING) & (bottom > (_NOTHING if equation_8 else 0))
    return ratio(top, jnp.where(defined, bottom, 0)), defined


def _variance(terms: _Terms, W: jax.Array, N: jax.Array, N_j: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Eq. 10, or 0 where it is not defined; and whether it is. `N_j` is the estimate at each occasion."""
    (counts, M, B, f, gamma_squared, _), w = terms, ratio(W, W.sum(axis=1, keepdims=True))

    def mean(x: jax.Array) -> jax.Array:
        return jnp.sum(w * x, axis=1, keepdims=True)

    defined = (N > 0) & jnp.all((w == 0) | (N_j > 0), axis=1)
    N, N_j, gamma_squared = (
        jnp.where(N > 0, N, 1)[:, None],
        jnp.where(N_j > 0, N_j, 1),
        gamma_squared[:, None],
    )
    p = jnp.minimum(mean(counts.n) / N, 1)
    sigma_squared = p * jnp.maximum(1 - (1 + gamma_squared) * p, 0) / B
    g = ratio(mean(counts.r * M / N_j) - M * mean(counts.r / N_j), mean(counts.r))
    E = M * (1 / N - 1 / N_j) + g + gamma_squared * f / N_j
    G = (mean(B * (counts.u - p * N_j)) / N)[:, 0]
    defined &= jnp.abs(G) > _NOTHING
    spread = mean(w * B**2 * N_j * (sigma_squared + E**2 * p * (1 - p)))[:, 0]
    return ratio(spread, jnp.where(defined, G**2, 0)), defined


def _second_smoothing(V: jax.Array, values: jax.Array, defined: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Eq. 9, over the occasions where the value is defined."""
    total = jnp.sum(V * defined[None], axis=1)
    return ratio(jnp.sum(V * values[None], axis=1), jnp.where(total > _NOTHING, total, 0)), total > _NOTHING


class _Asked(NamedTuple):
    """The occasions' times, and those at which to estimate."""

    times: jax.Array
    at: jax.Array
    smooth: jax.Array | None

    @classmethod
    def of(cls, data: Histories, at: Any, smooth: Any) -> "_Asked":
        times = times_of(data, as_floats(data.seen))
        at, smooth = jax.tree.map(lambda x: x.astype(times.dtype), (at, smooth))
        return cls(times, times if at is None else at, smooth)

    @property
    def in_study(self) -> jax.Array:
        return (self.at >= self.times[0]) & (self.at <= self.times[-1])

    @property
    def t(self) -> jax.Array:
        """With a stand-in for each time outside the study."""
        return jnp.where(self.in_study, self.at, self.times[0])

    def curve(
        self, kernel: str, values: Callable[[jax.Array], tuple[jax.Array, jax.Array]]
    ) -> tuple[Any, Any]:
        """The `values` at the times asked, smoothed by eq. 9 if wanted; and where they are defined."""
        if self.smooth is None:
            return values(self.t)
        V = KERNELS[kernel]((self.t[:, None] - self.times[None]) / self.smooth)
        return _second_smoothing(V, *values(self.times))

    def estimate(
        self, data: Histories, size: tuple[Any, Any], se: Any, W: jax.Array, n: jax.Array, params: Params
    ) -> Estimate:
        """`W` and `n` are the weights and the catches in each time's window."""
        (N, defined), caught = size, jnp.sum(W * n, axis=1)
        status = first_status(
            (False if self.smooth is None else ~(self.smooth > 0), Status.INVALID_DATA),
            (~self.in_study, Status.NOT_IDENTIFIABLE),
            (defined, Status.OK),
            (caught <= 0, Status.NOT_IDENTIFIABLE),
            otherwise=Status.UNBOUNDED,
        )
        params = params | {"p": ratio(caught, W.sum(axis=1) * N, jnp.nan)}  # (7)
        params = {x: jnp.where(self.in_study | (x in _OF_THE_STUDY), y, jnp.nan) for x, y in params.items()}
        return over_time(self.at, N, jnp.broadcast_to(se, N.shape), params, as_floats(data.seen), status)


@compiled
def _local(
    data: Histories, at: Any, smooth: Any, *, window: int, model: str, variant: str, kernel: str
) -> Estimate:
    published, windows = variant == "published", Windows(data.occasions, window)
    equation_8, asked = published and model == "Mh", _Asked.of(data, at, smooth)
    _, W_j = windows.weights(asked.times, asked.times, kernel, ends=published)
    terms = _terms(data, windows, model, W_j, published)

    def near(t: jax.Array) -> tuple[jax.Array, _Terms, jax.Array]:
        k, W = windows.weights(t, asked.times, kernel, ends=published)
        return k, terms.at(k), W

    def size(t: jax.Array) -> tuple[jax.Array, jax.Array]:
        return _size(*near(t)[1:], equation_8)

    def variance(t: jax.Array) -> tuple[jax.Array, jax.Array]:
        k, here, W = near(t)
        return _variance(here, W, size(t)[0], windows.of(size(asked.times)[0])[k])

    spread, known = asked.curve(kernel, variance) if equation_8 else (jnp.zeros_like(asked.at), False)
    _, here, W = near(asked.t)
    params = {"support": jnp.sum(W * here.counts.m, axis=1)}
    params |= {"cv": safe_sqrt(here.gamma_squared), "coverage": here.coverage} if model == "Mh" else {}
    se = jnp.where(known, safe_sqrt(spread), jnp.nan)
    return asked.estimate(data, asked.curve(kernel, size), se, W, here.counts.n, params)


@compiled
def _by_moments(
    data: Histories, at: Any, smooth: Any, held: Any, *, window: int | str, kernel: str, transients: bool
) -> Estimate:
    """JSh. A replicate of the bootstrap is given what was `held` from the data's own fit, by name."""
    asked, sums = _Asked.of(data, at, smooth), jsh.sums_of(data)
    held = {name: x.astype(sums.n.dtype) for name, x in held.items() if x is not None}
    if isinstance(window, int):
        windows = Windows(data.occasions, window)
    else:
        K = held["window"] if "window" in held else jsh.best_window(data, asked.times, kernel)
        windows = Windows(data.occasions, K, max(jsh.WINDOWS))
    moments = jsh.moments_of(sums)
    is_known = moments.y.sum() > 0
    if transients:
        usual, even, uneven, split = (jsh.Residents.of(moments, k) for k in _STEPS)
        moments = usual.mixed(moments, held.get("transients", usual.transients))
        factor, cv_squared = usual.r_3 / usual.p, usual.r / usual.p - 1
    else:
        cv_squared = (factor := jsh.one_plus_cv_squared(moments)) - 1

    def size(t: jax.Array) -> tuple[jax.Array, jax.Array]:
        S = jsh.smoothed(moments, windows, t, asked.times, kernel)
        return factor * S, S > 0

    (N, defined), (k, W) = asked.curve(kernel, size), windows.weights(asked.t, asked.times, kernel, False)
    params = {"cv": safe_sqrt(cv_squared)}
    if transients:
        capped = usual.p <= usual.r / 2
        params |= {"transients": usual.transients, "capped": capped.astype(N.dtype)}
        least_p = jnp.minimum(uneven.p, jnp.maximum(split.p, usual.p / _HIDDEN))
        ends = jnp.where(capped, even.p, usual.p), least_p
        params |= {x: jnp.where(defined, N * usual.p / p, jnp.nan) for x, p in zip(_ENDS, ends, strict=True)}
    params = {name: jnp.where(is_known, x, jnp.nan) for name, x in params.items()}
    params |= {"support": jnp.sum(W * windows.of(sums.m)[k], axis=1), "window": windows.K + 0 * factor}
    estimate = asked.estimate(data, (N, defined), jnp.nan + factor, W, windows.of(sums.n)[k], params)
    resampling = Resampling(
        held=("window",) * (window == AUTO) + ("transients",) * transients,
        ends=_ENDS * transients,
        numbers=4 * len(windows.offsets) * max(len(asked.at), data.occasions),
    )
    return dataclasses.replace(estimate, resampling=resampling)


def local(
    data: Histories,
    *,
    window: int | str | None = None,
    model: str | None = None,
    variant: str = "default",
    kernel: str = "quartic",
    at: ArrayLike | list[float] | None = None,
    smooth: ArrayLike | None = None,
    transients: bool = True,
) -> Estimate:
    """The size of an open population over time (Huggins, Yang, Chao and Yip 2003, eqs. 8, 9 and 11).

    At each time a closed model is fitted to the occasions nearby, with the weights w_j of a kernel, and
    with the number of marked animals alive, M_j, estimated as in Jolly and Seber's method. For Mt,

        N = sum_j w_j n_j M_j / sum_j w_j m_j.

    Args:
        data: Histories over three occasions or more, with their `times` and `lost` if there are any.
        window: K, 2 or more. The counts see the K occasions on each side. It is 4 by default, but for JSh
            `"auto"`: the K from 2 to 20 with the least estimated error, which a bootstrap holds. Static.
        model: `"Mh"` lets animals differ in catchability, and `"Mt"` does not. `"JS"` is Mt with every
            count taken over the whole study: a smoothed Jolly-Seber estimate. `"JSh"` lets animals
            differ without taking births and deaths for that. It holds if their chances are beta, and
            survival depends on neither age nor catchability. JS and JSh are jaxcap's own. The default is JSh,
            or for the published variant Mh.
        variant: `"published"` follows the paper's equations. `"default"` repairs their avoidable bias,
            and is the only one for JS and JSh.
        kernel: `"quartic"`, `"epanechnikov"` or `"gaussian"`.
        at: The times at which to estimate. By default, those of the occasions.
        smooth: The bandwidth of a second smoothing (eq. 9), in the unit of the times. The paper's is 1.5.
        transients: Whether JSh allows for animals that are there on one occasion only. N counts them. Static.

    Returns:
        An `Estimate` over `time`. `params` has the `support`, which is the weighted number of recaptures,
        and the mean chance of capture `p` (eq. 7). Mh adds the `cv` of catchability, and the window's sample
        `coverage` (eq. 3). JSh adds its `window`, and for the whole study the `cv` and the share of
        `transients`. Its interval takes in those of the curves `N_low` and `N_high`. Where `capped` is 1, the
        CV is at its limit of 1: use only the interval, as `fit` does. Only the published Mh has an `se`, that
        of eq. 10.

    Examples:
        >>> import jaxcap as jc
        >>> birds = jc.datasets.load("simulated-birds")
        >>> estimate = jc.openpop.local(birds, model="Mh", at=[5, 10, 15, 25])
        >>> print(estimate.N.round(), estimate.ok)
        [371. 500. 364.  nan] [ True  True  True False]
    """
    model = usual_model(variant) if model is None else model
    window = usual_window(model) if window is None else window
    check_choice("model", model, MODELS)
    check_choice("variant", variant, VARIANTS)
    check_choice("kernel", kernel, KERNELS)
    if model in ("JS", "JSh") and variant == "published":
        raise DataError(f'{model} has only the variant "default".')
    if not (isinstance(window, str) and window == AUTO):
        window = check_whole("The window", window, 2, 2**20)
    elif model != "JSh":
        raise DataError(f'The window "auto" is for the model JSh. {model} needs a whole number, such as 4.')
    given = open_study(data, "openpop.local"), _times_asked(at), _bandwidth(smooth)
    if model == "JSh":
        held = {name: data.held(name) for name in _OF_THE_STUDY}
        return _by_moments(*given, held, window=window, kernel=kernel, transients=bool(transients))
    return _local(*given, window=window, model=model, variant=variant, kernel=kernel)


def _times_asked(at: Any) -> Any:
    if at is None:
        return None
    times = as_numbers(at, "time to estimate at", "entry")
    if times.ndim > 1 or not times.size or not (is_traced(times) or np.isfinite(times).all()):
        raise DataError("The times to estimate at must be a list of finite numbers.")
    return times.reshape(-1)


def _bandwidth(smooth: Any) -> Any:
    if smooth is None:
        return None
    width = as_numbers(smooth, "smoothing bandwidth", "entry")
    if width.ndim or not (is_traced(width) or 0 < width < np.inf):
        raise DataError(f"The smoothing bandwidth must be one positive number, such as 1.5; got {smooth!r}.")
    return width
