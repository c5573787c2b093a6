"""What is said of a user's own estimator: how its search ended, and what its errors leave out."""

from typing import Any

import jax
import numpy as np

from jaxcap.core.estimate import Estimate
from jaxcap.core.status import Status, has_value
from jaxcap.results.fit import named_values

_MOST_NAMED = 8
_ENOUGH = 100  # replicates, for the tails to say anything


def _listed(marks: Any, without: str = "") -> tuple[str, bool]:
    """The names of the marked parameters, and whether there are several."""
    names = [name for name, marked in named_values(marks) if marked and name != without]
    names = names if len(names) <= _MOST_NAMED else [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])), len(names) > 1


def about_search(estimate: Estimate) -> list[str]:
    """What the status alone does not say."""
    if (solver := estimate.solver) is None or estimate.status == Status.INVALID_DATA or estimate.seen <= 0:
        return []
    notes = []
    if (found := _listed(solver.rough))[0]:
        notes.append(
            f"The equations have no slope in {found[0]}, though they change with a longer move. They must be "
            "smooth in the parameters, which a median's steps are not. If they are, start nearer the root."
        )
    if (found := _listed(solver.ridge))[0]:
        notes.append(
            f"Only a combination of {found[0]} can be known: other values fit as well. Fix one with "
            "jaxcap.fixed, or estimate the combination."
            if found[1]
            else f"The data say nothing of {found[0]}. Fix it with jaxcap.fixed, or leave it out."
        )
    if (found := _listed(solver.ran_away))[0]:
        notes.append(f"The search found no end for {found[0]}, which kept moving.")
        if (
            "loglik" in (estimate.overall or {}) and not solver.residual < 1
        ):  # on the way to a true limit it fades
            notes.append("The function is maximised. If it is minus a log-likelihood, change its sign.")
    if (
        has_value(estimate.status)
        and (found := _listed(solver.at_limit, "N" * bool(estimate.N == estimate.seen)))[0]
    ):
        subject, them = ("are each", "them") if found[1] else ("is", "it")
        notes.append(
            f"The estimate of {found[0]} {subject} at a limit of its range. The errors by formula take "
            f"{them} as known, and so may be too small."
        )
    if estimate.status == Status.NOT_CONVERGED and not notes and np.isfinite(solver.residual):
        notes.append(
            f"After {int(solver.steps)} steps the largest equation was still {solver.residual:.3g}. "
            "solver.point has the parameters there."
        )
    return notes


def about_formula(estimate: Estimate) -> list[str]:
    if estimate.solver is None or estimate.status != Status.OK:
        return []
    if np.isnan(estimate.cov).all():
        return ["The sandwich needs more independent units than these data have, so it gives no errors."]
    if estimate.sized and np.isnan(estimate.se):
        return [
            "N has no standard error by formula: size= does not show how much of it comes from the chance in "
            "who was seen. If N is a sum of 1/chance over the animals seen, give that chance as detection=."
        ]
    return []


def about_spread(estimate: Estimate, replicates: Any) -> list[str]:
    """`replicates` has their N and their parameters. It shows a wrong scheme that nothing else did."""
    if replicates is None or len(replicates[0]) < _ENOUGH:
        return []

    def is_outside(value: Any, samples: np.ndarray) -> Any:
        slack, count = 1e-6 * np.abs(value), np.isfinite(samples).sum(axis=0)
        with np.errstate(invalid="ignore"):
            side = np.maximum(*(x.sum(axis=0) for x in (samples > value + slack, samples < value - slack)))
        return (count >= _ENOUGH) & (side > 0.975 * count)

    N, params = jax.tree.map(is_outside, (estimate.N, estimate.params), tuple(replicates))
    names = _listed(params | {"N": N} if isinstance(params, dict) else params)[0] or "N" * bool(N)
    return [
        f"The replicates' interval for {names} misses the estimate itself, so do not rely on the bootstrap. "
        "It may redraw the wrong thing: scheme= says what to redraw."
    ] * bool(names)
