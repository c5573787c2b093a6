"""M-estimators: a sum of scores set to zero, with the sandwich variance (Stefanski and Boos 2002)."""

import dataclasses
import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from jaxcap.builders.builder import Amount, Builder, Column, Init, OfParams
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimator, Params
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.linalg import invert, without_held
from jaxcap.core.problem import FromFree, Problem, sandwich


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Scores(Problem):
    """A row of scores for each unit, whose sum is set to zero."""

    def scores(self, params: Params) -> jax.Array:
        """An equation to a row, and a unit to a column."""
        parts = jax.tree.leaves(as_floats(self.fn(params, self.data)))
        scores = jnp.concatenate([part.reshape(len(part), -1).T for part in parts])
        return scores.astype(jax.tree.leaves(params)[0].dtype)

    def rows(self, params: Params) -> int:
        return self.scores(params).shape[1]

    def equations(self, params: FromFree, x: jax.Array) -> jax.Array:
        return self.weighting.add_up(self.scores(params(x)), self.data)

    def spread(self, params: FromFree, x: jax.Array) -> tuple[jax.Array, Any]:
        return self.meat(params, x, lambda: self.scores(params(x)))

    def covariance(self, params: FromFree, x: jax.Array, held: jax.Array) -> jax.Array:
        bread = invert(without_held(self.differentiate(partial(self.equations, params))(x), held, 1))[0]
        return sandwich(bread, *self.spread(params, x), held).astype(x.dtype)


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class MEstimator(Builder):
    __name__ = "m_estimator"
    call = "psi(params, data)"

    def fits(self, equations: int, parameters: int) -> bool:
        return equations == parameters

    def check(self, shapes: Any, parameters: int) -> None:
        shapes = [x.shape for x in jax.tree.leaves(shapes)]
        if len({shape[:1] for shape in shapes}) != 1 or () in shapes:
            raise DataError(
                f"{self.call} must return a row for each unit, not their sum; got the shapes {shapes}."
            )
        scores, rows = sum(math.prod(shape[1:]) for shape in shapes), shapes[0][0]
        is_turned = len(shapes) == 1 and len(shapes[0]) == 2 and scores > rows and self.fits(rows, parameters)
        if is_turned or not self.fits(scores, parameters):
            more = " For more equations than parameters, use gmm_estimator." * (scores > parameters)
            more = " It seems to have a row for each equation, so transpose it." if is_turned else more
            raise DataError(
                f"{self.call} returned the shapes {shapes}, which is {scores} scores a unit for {parameters} "
                f"parameters. It needs a row for each unit and a column for each parameter.{more}"
            )

    def problem(self, start: Params, **fields: Any) -> Problem:
        return Scores(**fields)


def m_estimator(
    psi: OfParams,
    init: Init,
    *,
    size: OfParams | None = None,
    detection: OfParams | None = None,
    amount: Amount = None,
    weights: Column = None,
    counts: Column | bool = None,
    clusters: Column = None,
    fixed_rows: bool = False,
) -> Estimator:
    """Build an estimator from each unit's scores. It solves sum_i psi_i = 0, with the sandwich covariance.

    Args:
        psi: `psi(params, data)` gives a row for each unit and a column for each parameter. A tuple or dict of
            columns will do.
        init: The starting parameters, or `init(data)` that gives them: a dict, or any pytree. Wrap one in
            `positive`, `probability` or `above` to keep it in range.
        size: `size(params, data)` gives N, if that is not `params["N"]`. With neither, there is no N.
        detection: `detection(params, data)` gives an animal's chance of being seen: one for all, or one for
            each row. N is then Horvitz and Thompson's sum of 1/chance, with its whole variance. A row of
            plain data is one animal.
        amount: With `detection`, a value for each row, such as a herd's size, a weight, or 1 within a
            stratum. N is then the sum of amount/chance. An array, or a function of the data. With a dict of
            those, each total is among the `params` under its name, beside N, which counts the rows.
        weights: Sampling weights, which multiply each unit's scores, and its part of N. An array, or a
            function of the data.
        counts: In the same way, how many independent units share each row. For `Histories` and `Frequencies`
            they are their own, so `psi` gives the scores of one animal. If `psi` uses those counts too, say
            `True` to have its rows multiplied by them, or `False` if they are multiplied already.
        clusters: In the same way, a number or a word that names each row's cluster. Rows in one cluster need
            not be independent, and the bootstrap draws whole clusters.
        fixed_rows: Says that the design set the number of rows of plain data, as with sites or passes.
            Without it, an N that depends on that number is refused, since its error would be too small.

    Examples:
        >>> import jaxcap as jc, numpy as np
        >>> mean = jc.m_estimator(lambda params, y: y - params["mean"], {"mean": 0.0})
        >>> estimate = mean(np.array([1.0, 2, 4, 9]))
        >>> print(f"{estimate.params['mean']:.2f} {estimate.params_se['mean']:.2f}")
        4.00 1.54
    """
    columns: Any = {"amount": amount, "weights": weights, "counts": counts, "clusters": clusters}
    return MEstimator(fn=psi, init=init, size=size, detection=detection, fixed_rows=fixed_rows, **columns)
