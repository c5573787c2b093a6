"""Student's t, by SciPy for plain numbers and arrays, and by JAX for its own."""

from typing import Any

import numpy as np

_HALVINGS = 50


def _is_plain(x: Any) -> bool:
    return isinstance(x, int | float | np.ndarray | np.generic)


def two_tails(t: Any, df: Any) -> Any:
    """The chance of a value further from 0. It has no derivative in `df`."""
    if _is_plain(t):
        from scipy.special import stdtr

        return 2 * stdtr(df, -abs(t))
    import jax

    df = jax.numpy.minimum(jax.lax.stop_gradient(df), 1 / jax.numpy.finfo(t.dtype).eps ** 0.4)
    return jax.scipy.special.betainc(df / 2, 0.5, df / (df + t**2))


def student(level: float, df: Any) -> Any:
    """The quantile for a central interval. It has no derivative."""
    if _is_plain(df):
        from scipy.special import stdtrit

        return float(stdtrit(df, (1 + level) / 2))
    import jax

    from jaxcap.core.numerics import loops

    def halve(log_t: Any, step: Any) -> tuple[Any, None]:
        return log_t + jax.numpy.where(two_tails(jax.numpy.exp(log_t), df) > 1 - level, step, -step), None

    df = jax.lax.stop_gradient(df)
    return jax.numpy.exp(loops.scan(halve, 0 * df, (16 * 0.5 ** np.arange(_HALVINGS)).astype(df.dtype))[0])
