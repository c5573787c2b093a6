"""Special functions against SciPy's."""

import jax
import numpy as np
from scipy import special, stats

from jaxcap.core.numerics.special import log_falling, small_chi_square_tail


def test_the_chi_square_tail_as_a_finite_sum():
    statistic, df = np.meshgrid([0, 1e-3, 0.7, 5, 12, 60, 3000], np.arange(1.0, 12))
    np.testing.assert_allclose(
        small_chi_square_tail(statistic, df, 11), stats.chi2.sf(statistic, df), rtol=1e-12
    )


def test_log_falling_and_its_slope():
    x, gap = (a.ravel() for a in np.meshgrid([-0.9, 0, 0.3, 15.9, 16, 400], [0.0, 1, 7.5, 900]))
    value, slope = jax.vmap(jax.value_and_grad(log_falling))(x, gap)
    np.testing.assert_allclose(value, special.gammaln(x + gap + 1) - special.gammaln(x + 1), atol=1e-11)
    np.testing.assert_allclose(slope, special.digamma(x + gap + 1) - special.digamma(x + 1), atol=1e-12)
