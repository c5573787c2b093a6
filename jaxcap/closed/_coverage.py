"""Lee and Chao's (1994) sample coverage estimators, for animals that differ in catchability."""

import jax
import jax.numpy as jnp

from jaxcap.closed._tally import Captures, Tally, study_for
from jaxcap.core.errors import check_choice
from jaxcap.core.estimate import Estimate, Params
from jaxcap.core.formula import compiled, from_cells
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.special import positive_part, ratio, safe_sqrt
from jaxcap.core.status import Status


@compiled
def _coverage(data: Captures, *, corrected: bool) -> Estimate:
    def formula(counts: jax.Array) -> Params:
        tally = Tally.of(data.redrawn(counts))
        f, n, k, t = tally.f, tally.n, tally.k[1:], len(tally.f)
        D, T = tally.seen, n.sum()
        lone = f[0] - 2 * f[1:2].sum() / max(t - 1, 1) if corrected else f[0]
        C = 1 - jnp.where(lone > 0, lone, 0) / T
        # V counts the pairs of captures on different occasions. Without a time effect each has T/t.
        V = T**2 - (jnp.sum(n**2) if n.ndim else T**2 / t)
        gamma_squared = positive_part(ratio(D * jnp.sum(k * (k - 1) * f), C * V) - 1)
        return {"N": (D + f[0] * gamma_squared) / C, "coverage": C, "cv": safe_sqrt(gamma_squared)}

    f = Tally.of(data).f
    failures = (len(f) < 2, Status.NOT_IDENTIFIABLE), (f[1:].sum() <= 0, Status.UNBOUNDED)
    return from_cells(formula, as_floats(data.cells), *failures)


def coverage(
    data: Captures, *, model: str = "Mth", corrected: bool = False, occasions: int | None = None
) -> Estimate:
    """The sample coverage estimator of Lee and Chao (1994), as the program CARE-2 has it.

    With T captures of D animals, n_j of them on occasion j, and f_k animals caught k times,

        N = (D + f_1 gamma^2) / C,    C = 1 - f_1/T,    gamma^2 = max(D/C sum k (k - 1) f_k / V - 1, 0),

    where V = T^2 - sum n_j^2 for Mth, and T^2 (t - 1)/t for Mh.

    Args:
        data: Histories; or for Mh, frequencies with `occasions`.
        model: `"Mth"`, in which the chance of capture depends on the animal and the occasion, or `"Mh"`.
        corrected: Use C = min(1 - (f_1 - 2 f_2/(t - 1))/T, 1). That is CARE-2's SC2, and the other its SC1.
        occasions: t, for frequencies.

    Returns:
        An `Estimate` with `N`, `coverage` and `cv`. The variance is by the delta method.

    Examples:
        >>> import jaxcap as jc
        >>> estimate = jc.closed.coverage(jc.datasets.load("cottontails"), model="Mh", occasions=18)
        >>> print(f"{estimate.N:.1f}")
        137.0
    """
    check_choice("model", model, ("Mh", "Mth"))
    study = study_for(data, model == "Mth", occasions, f"The coverage estimator for {model}")
    return _coverage(study, corrected=bool(corrected))
