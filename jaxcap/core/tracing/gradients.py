"""Refuse a derivative that would miss part of the truth, as one through a simulator's whole numbers does."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr, Literal

from jaxcap.core.errors import DataError
from jaxcap.core.tracing.fingerprint import fingerprint
from jaxcap.core.tracing.settings import is_traced
from jaxcap.core.tracing.traced import Traced

_COMPARISONS = frozenset(["lt", "le", "gt", "ge", "lt_to", "le_to", "argmax", "argmin", "top_k"])
_STEPS = _COMPARISONS | {"floor", "ceil", "round", "sign", "random_poisson", "random_binomial"}
_KEY = -1
Sources = frozenset[int]  # the inputs that a value depends on


def _is_step(equation: Any) -> bool:
    def any_of(kind: Any, atoms: Any) -> bool:
        return any(jnp.issubdtype(x.aval.dtype, kind) for x in atoms if hasattr(x.aval, "dtype"))

    if any_of(jnp.floating, equation.invars) and any_of(jnp.integer, equation.outvars):
        return True
    inner = [getattr(x, "jaxpr", x) for x in jax.tree.leaves(equation.params)]
    within = [fingerprint(x).primitives for x in inner if isinstance(x, Jaxpr)]
    by_rank = equation.primitive.name == "sort" and len(equation.invars) > 1
    return by_rank or bool(_STEPS & frozenset([equation.primitive.name]).union(*within))


def _follow(jaxpr: Jaxpr, inputs: list[Sources], stepped: set[int]) -> list[Sources]:
    """Each output's sources. `stepped` gains the inputs that meet the key in a function with steps."""
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def sources(atom: Any) -> Sources:
        return frozenset() if isinstance(atom, Literal) else known.get(atom, frozenset())

    for equation in jaxpr.eqns:
        given = list(map(sources, equation.invars))
        if equation.primitive.name == "jit":
            results = _follow(equation.params["jaxpr"].jaxpr, given, stepped)
        else:  # within a loop or a branch, anything may meet anything
            results = [every := frozenset().union(*given)] * len(equation.outvars)
            stepped |= every if _KEY in every and _is_step(equation) else set()
        known |= zip(equation.outvars, results, strict=True)
    return list(map(sources, jaxpr.outvars))


@jax.custom_jvp
def _without_derivative(x: jax.Array) -> jax.Array:
    return x


@_without_derivative.defjvp
def _refuse(*_: Any) -> Any:
    raise DataError(
        "A study or a bootstrap has no gradient in a value that decides which animals are drawn: the counts "
        "move by whole steps, which a derivative does not see. Take the difference of two runs with the same "
        "key, or differentiate an estimator's se or profile interval at the expected counts."
    )


def without_derivative(tree: Any) -> Any:
    """The same values, which raise an error if they are differentiated."""
    return jax.tree.map(
        lambda x: _without_derivative(x) if is_traced(x) and jnp.issubdtype(x.dtype, jnp.inexact) else x, tree
    )


def guarded(sampler: Traced, args: Any = ()) -> tuple[Traced, Any]:
    """A function of a key, and its other arguments, with no derivative in what decides a discrete draw."""
    if not is_traced((sampler, args)):
        return sampler, args
    leaves, structure = jax.tree.flatten(args)
    jaxpr, stepped = sampler.code.jaxpr, set[int]()
    key = len(jaxpr.invars) - len(leaves) - 1
    _follow(jaxpr, [frozenset([_KEY if i == key else i]) for i in range(len(jaxpr.invars))], stepped)

    def guard(values: list[Any], first: int) -> list[Any]:
        return [without_derivative(x) if i in stepped else x for i, x in enumerate(values, first)]

    arrays, leaves = guard(sampler.arrays, 0), guard(leaves, key + 1)
    return dataclasses.replace(sampler, arrays=arrays), jax.tree.unflatten(structure, leaves)
