"""Estimators for unequal catchability that use the capture frequencies, and assume no distribution."""

from fractions import Fraction
from math import comb, factorial

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

from jaxcap.closed._tally import Captures, on_occasions
from jaxcap.continuous.lower_bound import lower_bound
from jaxcap.core.errors import DataError, check_whole
from jaxcap.core.estimate import Estimate, Params
from jaxcap.core.formula import closed_form, compiled, from_cells
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.linalg import matvec
from jaxcap.core.numerics.special import positive_part, ratio, safe_sqrt
from jaxcap.core.status import Status
from jaxcap.data import Frequencies

_ORDERS = range(1, 6)
_LEVEL = 0.05


def _too_little(f: jax.Array) -> list[tuple[jax.typing.ArrayLike, Status]]:
    return [(len(f) < 2, Status.NOT_IDENTIFIABLE), (f[1:].sum() <= 0, Status.UNBOUNDED)]


@compiled
def _chao(data: Frequencies, *, corrected: bool) -> Estimate:
    f = as_floats(data.f)
    return lower_bound(f, 1 - 1 / len(f), corrected, (len(f) < 2, Status.NOT_IDENTIFIABLE))


def chao(data: Captures, *, corrected: bool = False, occasions: int | None = None) -> Estimate:
    """Chao's (1987, 1989) lower bound for Mh and Mth: N = D + (t - 1)/t f_1^2 / (2 f_2). SpadeR's Chao2.

    Args:
        data: Histories, or frequencies with `occasions`.
        corrected: Use f_1 (f_1 - 1) / (2 (f_2 + 1)), which is finite when f_2 = 0.
        occasions: t, for frequencies.

    Examples:
        >>> import jaxcap as jc
        >>> estimate = jc.closed.chao(jc.datasets.load("cottontails"), occasions=18)
        >>> print(f"{estimate.N:.1f} {estimate.se:.1f}")
        130.6 22.8
    """
    return _chao(on_occasions(data, occasions, "Chao's estimator"), corrected=bool(corrected))


def _coefficients(order: int, t: int) -> list[float]:
    """Of f_1 to f_t, in sum_i (-1)^i C(k, i) (t - i)^k S_i / k!.

    S_i is the mean number seen when i occasions are left out.
    """

    def of(r: int) -> Fraction:
        kept = [1 - Fraction(comb(i, r), comb(t, r)) for i in range(order + 1)]
        return sum(
            ((-1) ** i * comb(order, i) * (t - i) ** order * x for i, x in enumerate(kept)), Fraction()
        )

    return [float(of(r) / factorial(order)) if r <= order else 1.0 for r in range(1, t + 1)]


@compiled
def _jackknife(data: Frequencies, *, order: int | None, interpolated: bool) -> Estimate:
    f = as_floats(data.f)
    t, D = len(f), f.sum()
    orders = [order] if order else [k for k in _ORDERS if k < max(t, 2)]
    a = jnp.asarray([_coefficients(min(k, t), t) for k in orders], f.dtype)
    # Each order is tested against the next, given the number seen. The last has none to fail against.
    b = a[1:] - a[:-1]
    step = matvec(b, f)
    P = jnp.append(
        2 * ndtr(-jnp.abs(ratio(step, safe_sqrt((matvec(b**2, f) - step**2 / D) * D / (D - 1))))), 1
    )
    choice = jnp.argmax(~(P <= _LEVEL) | (f[0] == 0))
    chosen, k = a[choice], jnp.asarray(orders, f.dtype)[choice]
    if interpolated:
        between = (choice > 0) & (choice < len(orders) - 1)
        c = jnp.where(between, ratio(_LEVEL - P[choice - 1], P[choice] - P[choice - 1]), 1)
        chosen, k = c * chosen + (1 - c) * a[choice - 1], k - 1 + c
    N = jnp.sum(chosen * f)
    variance = jnp.sum(chosen * (chosen - 1) * f)
    failures = [(orders[-1] >= t, Status.NOT_IDENTIFIABLE), *_too_little(f)]
    cov = jnp.zeros((2, 2), f.dtype).at[0, 0].set(variance)
    return closed_form(D, {"N": N, "order": k}, *failures, se=safe_sqrt(variance), cov=cov)


def jackknife(
    data: Captures, *, order: int | None = None, interpolated: bool = False, occasions: int | None = None
) -> Estimate:
    """Burnham and Overton's (1978, 1979) jackknife for Mh. The first order is N = D + (t - 1)/t f_1.

    N = sum a_k f_k has the variance sum a_k^2 f_k - N, which unlike the bootstrap takes the order as known.
    The parameters are `N` and `order`.

    Args:
        data: Histories, or frequencies with `occasions`.
        order: 1 to 5, and under t. By default, the first that the next does not differ from at the 5% level.
        interpolated: Mix that order with the one before, by their P-values, as Program CAPTURE does.
        occasions: t, for frequencies.

    Examples:
        >>> import jaxcap as jc
        >>> estimate = jc.closed.jackknife(jc.datasets.load("cottontails"), occasions=18)
        >>> print(f"{estimate.N:.1f} {estimate.se:.1f} {estimate.params['order']:.0f}")
        158.5 21.9 3
    """
    if order is not None and (order not in _ORDERS or interpolated):
        raise DataError(
            f"The jackknife's order is 1 to 5, and one that is given is not interpolated; got {order!r}."
        )
    frequencies = on_occasions(data, occasions, "The jackknife")
    return _jackknife(frequencies, order=order and int(order), interpolated=bool(interpolated))


@compiled
def _ice(data: Frequencies, *, cutoff: int) -> Estimate:
    t = len(data.f)
    k = jnp.arange(1, t + 1, dtype=as_floats(data.f).dtype)

    def formula(f: jax.Array) -> Params:
        rare, f_1, f_2 = jnp.where(k <= cutoff, f, 0), f[0], f[1:2].sum()
        captures = jnp.sum(k * rare)
        lone = (t - 1) * jnp.where(f_2 > 0, f_1, jnp.maximum(f_1 - 1, 0))
        C = 1 - ratio(f_1, captures) * lone / (lone + 2 * jnp.where(f_2 > 0, f_2, 1))
        pairs = ratio(jnp.sum(k * (k - 1) * rare), captures * jnp.maximum(captures - 1, 0))
        gamma_squared = positive_part(rare.sum() / C * t / max(t - 1, 1) * pairs - 1)
        N = f.sum() - rare.sum() + (rare.sum() + f_1 * gamma_squared) / C
        return {"N": N, "coverage": C, "cv": safe_sqrt(gamma_squared)}

    f = as_floats(data.f)
    return from_cells(formula, f, *_too_little(f))


def ice(data: Captures, *, cutoff: int = 10, occasions: int | None = None) -> Estimate:
    """The incidence-based coverage estimator for Mh and Mth (Lee and Chao 1994), as SpadeR has it.

    Among the D_r animals caught at most `cutoff` times, with coverage C and CV gamma, it is
    (D_r + f_1 gamma^2) / C; the others are added as they are. The parameters are `N`, `coverage` and `cv`,
    and the variance is by the delta method.

    Args:
        data: Histories, or frequencies with `occasions`.
        cutoff: The most captures of an animal that counts as rarely caught.
        occasions: t, for frequencies.

    Examples:
        >>> import jaxcap as jc
        >>> print(f"{jc.closed.ice(jc.datasets.load('cottontails'), occasions=18).N:.1f}")
        133.6
    """
    cutoff = check_whole("The cutoff", cutoff, 2)
    return _ice(on_occasions(data, occasions, "The coverage estimator"), cutoff=cutoff)
