"""Chao and Lee (1993), section 2: estimators built on sample coverage.

There are Z captures of D animals, and f_k were caught k times.

    (2.7)   N_0 = D / C                                             `coverage`
    (2.16)  C = 1 - f_1 / Z
    (2.17)  gamma^2 = max(N_0 sum k (k - 1) f_k / Z^2 - 1, 0)
    (2.18)  N = N_0 + f_1 gamma^2 / C                               `coverage_h`

Their variance, 2.19, is the delta method over the f_k. Eqs. 2.1 and 2.2 are in `_becker.py`, and 2.3 to 2.5
in `_mle.py`.
"""

import jax
import jax.numpy as jnp

from jaxcap.core.estimate import Estimate, Params
from jaxcap.core.formula import compiled, from_cells
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.special import positive_part, safe_sqrt
from jaxcap.core.status import Status
from jaxcap.data import CaptureSequence, Frequencies, Histories
from jaxcap.data.convert import as_frequencies


@compiled
def _coverage(data: Frequencies, *, unequal: bool) -> Estimate:
    def formula(f: jax.Array) -> Params:
        k = jnp.arange(1, len(f) + 1, dtype=f.dtype)
        Z = jnp.sum(k * f)
        C = jnp.sum((k * f)[1:]) / Z  # (2.16)
        N_0 = f.sum() / C  # (2.7)
        if not unequal:
            return {"N": N_0, "coverage": C}
        excess = N_0 / Z * jnp.sum(k * (k - 1) * f) / Z - 1
        gamma_squared = positive_part(excess)  # (2.17)
        return {"N": N_0 + f[0] / C * gamma_squared, "coverage": C, "cv": safe_sqrt(gamma_squared)}  # (2.18)

    f = as_floats(data.f)
    return from_cells(formula, f, (f[1:].sum() <= 0, Status.UNBOUNDED))


def coverage(data: Frequencies | CaptureSequence | Histories) -> Estimate:
    """The sample coverage estimator for equal catchability (Chao and Lee 1993, eq. 2.7).

    N = D / C, where C = 1 - f_1 / Z is the share of the Z captures whose animal was caught again.
    The parameters are `N` and `coverage`, with the variance of eq. 2.19.

    Args:
        data: Any that hold the number of times that each animal was caught.

    Examples:
        >>> import jaxcap as jc
        >>> estimate = jc.continuous.coverage(jc.datasets.load("cottontails"))
        >>> print(f"{estimate.N:.1f} {estimate.se:.2f}")
        109.0 10.58
    """
    return _coverage(as_frequencies(data, "continuous.coverage"), unequal=False)


def coverage_h(data: Frequencies | CaptureSequence | Histories) -> Estimate:
    """The sample coverage estimator for unequal catchability (Chao and Lee 1993, eq. 2.18).

    N = (D + f_1 gamma^2) / C, where gamma is the coefficient of variation of the animals' rates (2.17).
    The parameters are those of `coverage`, and `cv`.

    Args:
        data: Any that hold the number of times that each animal was caught.

    Examples:
        >>> import jaxcap as jc
        >>> estimate = jc.continuous.coverage_h(jc.datasets.load("cottontails"))
        >>> print(f"{estimate.N:.1f} {estimate.se:.2f} {estimate.params['cv']:.2f}")
        132.0 20.09 0.61
    """
    return _coverage(as_frequencies(data, "continuous.coverage_h"), unequal=True)
