"""What a traced function reads of its arguments. Nothing is run, so no value can change the answer."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal, jaxprs_in_params

from jaxcap.core.tracing.settings import is_traced
from jaxcap.core.tracing.traced import Code, Traced

SUMS = ("reduce_sum", "dot_general")


def _follow(jaxpr: Jaxpr, inputs: list[Any], harmless: Any) -> list[tuple[Any, bool]]:
    """For each output, and from the same for the inputs: how it is computed, and whether it is marked."""
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> tuple[Any, bool]:
        return (repr(atom.val), False) if isinstance(atom, Literal) else known.get(atom, (id(atom), False))

    for equation in jaxpr.eqns:
        given, name = list(map(read, equation.invars)), equation.primitive.name
        if name == "jit":
            results = _follow(equation.params["jaxpr"].jaxpr, given, harmless)
        else:
            step = hash((name, repr(equation.params) * (name in SUMS), *(how for how, _ in given)))
            is_marked = any(marked for _, marked in given)
            results = [((step, i), is_marked and (step, i) != harmless) for i in range(len(equation.outvars))]
        known |= zip(equation.outvars, results, strict=True)
    return list(map(read, jaxpr.outvars))


@functools.lru_cache(256)
def _reads(code: Code, marked: tuple[bool, ...], but: Code | None) -> bool:
    def outputs(code: Code, harmless: Any) -> list[tuple[Any, bool]]:
        own = [("closed over", False)] * (len(code.jaxpr.invars) - len(marked))
        return _follow(code.jaxpr, [*own, *enumerate(marked)], harmless)

    return any(is_marked for _, is_marked in outputs(code, but and outputs(but, None)[0][0]))


def reads(fn: Traced, marked: list[bool], but: Traced | None = None) -> bool:
    """Whether the result depends on the `marked` leaves of its arguments, other than through `but`."""
    return _reads(fn.code, tuple(marked), but and but.code)


def _equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from _equations(inner)


def holds_number(fn: Traced, number: int) -> bool:
    """Whether this number or its reciprocal is among the function's constants."""
    literals = [x.val for step in _equations(fn.code.jaxpr) for x in step.invars if isinstance(x, Literal)]
    numbers = [x for vector in fn.numbers.values() for x in vector]
    constants = [np.asarray(x) for x in [*literals, *numbers, *fn.arrays] if not is_traced(x)]
    sizes = [np.abs(x) for x in constants if x.size and x.dtype.kind in "iuf"]
    return any(np.allclose(x, wanted, rtol=1e-7, atol=0) for x in sizes for wanted in (number, 1 / number))


def sums_over(fn: Traced, length: int) -> bool:
    """Whether it adds up an axis of this length."""

    def axes(step: JaxprEqn) -> Any:
        return step.params["axes"] if "axes" in step.params else step.params["dimension_numbers"][0][0]

    sums = [step for step in _equations(fn.code.jaxpr) if step.primitive.name in SUMS]
    return any(step.invars[0].aval.shape[axis] == length for step in sums for axis in axes(step))  # type: ignore[attr-defined]
