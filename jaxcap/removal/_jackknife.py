"""The jackknife estimator for removal data."""

from jaxcap.core.estimate import Estimate
from jaxcap.core.formula import with_variance
from jaxcap.core.status import Status
from jaxcap.data import Removals
from jaxcap.removal.passes import Passes, removal_estimator


@removal_estimator
def jackknife(data: Removals) -> Estimate:
    """Pollock and Otto's (1983) jackknife for unequal catchability: N = D_(t-1) + t u_t.

    Its variance is t (t - 1) u_t. Unequal efforts give `NOT_IDENTIFIABLE`.

    Args:
        data: The catches u_k and efforts e_k. Histories or counts by occasion give their first captures.

    Examples:
        >>> import jaxcap as jc
        >>> estimate = jc.removal.jackknife(jc.datasets.load("darters"))
        >>> print(f"{estimate.N:.0f} {estimate.se:.1f}")
        1026 50.2
    """
    passes = Passes.packed(data)
    last = passes.made.sum() - 1
    t, u_t = (last + 1).astype(passes.catch.dtype), passes.catch[last]
    N, variance = passes.before[last] + t * u_t, t * (t - 1) * u_t
    return with_variance(passes.seen, N, variance, (~passes.equal_effort, Status.NOT_IDENTIFIABLE))
