"""The three estimators, for each model."""

from dataclasses import replace

from jaxcap.closed._mh import mh
from jaxcap.closed._model import Model
from jaxcap.closed._no_response import M0, Mt
from jaxcap.closed._occasions import Occasions
from jaxcap.closed._response import Mb, Mtb
from jaxcap.core.errors import check_choice
from jaxcap.core.estimate import Estimate, Maximises
from jaxcap.core.formula import compiled
from jaxcap.data import Histories, OccasionCounts
from jaxcap.data.convert import all_released, as_histories, as_occasion_counts

MODELS: dict[str, Model] = {"M0": M0(), "Mt": Mt(), "Mb": Mb(), "Mtb": Mtb()}


@compiled
def _from_counts(data: OccasionCounts, *, method: str, model: str) -> Estimate:
    estimate = MODELS[model].fit(method, Occasions.of(data))
    return replace(estimate, maximises={"umle": Maximises.FULL, "cmle": Maximises.CONDITIONAL}.get(method))


def _fit(data: Histories | OccasionCounts, method: str, model: str) -> Estimate:
    check_choice("model", model, [*MODELS, "Mh"] if method == "mqle" else MODELS)
    who = f"Model {model}"
    if model == "Mh":
        return mh(all_released(as_histories(data, who), who).without_covariates)
    estimate = _from_counts(as_occasion_counts(data, who), method=method, model=model)
    return replace(estimate, scheme="model") if isinstance(data, OccasionCounts) else estimate


def mqle(data: Histories | OccasionCounts, *, model: str = "Mtb") -> Estimate:
    """The maximum quasi-likelihood estimator (Chao, Chu and Hsu 2000, eq. 2.8; Huggins and Chao 2002).

    With p_j and phi at their maximum likelihood for each N, it solves the optimal estimating equation

        sum_j (u_j - (N - M_j) p_j) / ((N - M_j) (1 - p_j)) = 0.

    For Mh, the sample coverage and the CV of catchability correct M_j, and the root has a closed form
    (Huggins and Chao 2002, eq. 2.1).

    Args:
        data: The histories, or the numbers caught and unmarked. Mh needs the histories.
        model: What the chance of capture depends on. `"M0"`, nothing; `"Mt"`, the occasion; `"Mb"`, whether
            the animal is marked; `"Mtb"`, both, which needs three occasions; `"Mh"`, the animal.

    Returns:
        An `Estimate` with `N`; `p`, the chance of a first capture, which Mt and Mtb have for each occasion;
        and for Mb and Mtb `phi`, the factor on it for a recapture. Mb also has their product, `recapture`.
        The variance is that of eq. 2.5. Mh has `coverage`, `cv` and the mean `p`, and uses the delta method.

    Examples:
        >>> import jaxcap as jc
        >>> estimate = jc.closed.mqle(jc.datasets.load("deer-mice"), model="Mtb")
        >>> print(f"{estimate.N:.1f} {estimate.se:.2f} {estimate.params['phi']:.2f}")
        152.0 32.87 2.87
    """
    return _fit(data, "mqle", model)


def cmle(data: Histories | OccasionCounts, *, model: str = "Mtb") -> Estimate:
    """The conditional maximum likelihood estimator (Chao, Chu and Hsu 2000, eq. 2.4).

    It solves 1 - D/N = prod_j (1 - p_j).

    Args:
        data: The histories, or the numbers caught and unmarked.
        model: What the chance of capture depends on. `"M0"`, nothing; `"Mt"`, the occasion; `"Mb"`, whether
            the animal is marked; `"Mtb"`, both, which needs three occasions.

    Returns:
        An `Estimate` with `N`; `p`, the chance of a first capture, which Mt and Mtb have for each occasion;
        and for Mb and Mtb `phi`, the factor on it for a recapture. Mb also has their product, `recapture`.
        The variance is that of eq. 2.5.

    Examples:
        >>> import jaxcap as jc
        >>> print(f"{jc.closed.cmle(jc.datasets.load('deer-mice'), model='Mtb').N:.1f}")
        173.7
    """
    return _fit(data, "cmle", model)


def umle(data: Histories | OccasionCounts, *, model: str = "Mtb") -> Estimate:
    """The unconditional maximum likelihood estimator (Chao, Chu and Hsu 2000, eq. 2.2).

    It solves digamma(N + 1) - digamma(N - D + 1) + sum_j log(1 - p_j) = 0, with N a real number.

    Args:
        data: The histories, or the numbers caught and unmarked.
        model: What the chance of capture depends on. `"M0"`, nothing; `"Mt"`, the occasion; `"Mb"`, whether
            the animal is marked; `"Mtb"`, both, which needs three occasions.

    Returns:
        An `Estimate` with `N`; `p`, the chance of a first capture, which Mt and Mtb have for each occasion;
        and for Mb and Mtb `phi`, the factor on it for a recapture. Mb also has their product, `recapture`.
        The variance is that of eq. 2.5.

    Examples:
        >>> import jaxcap as jc
        >>> print(f"{jc.closed.umle(jc.datasets.load('deer-mice'), model='Mt').N:.1f}")
        112.6
    """
    return _fit(data, "umle", model)
