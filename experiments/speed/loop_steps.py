"""Count the loop steps that a traced program takes one after another. On a GPU, each costs a launch."""

from unittest import mock

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr

import jaxcap as jc

TURNS = 10  # that a `while` loop is taken to make


def steps(jaxpr):
    """A branch counts as its longest arm."""
    total = 0
    for equation in jaxpr.eqns:
        parts = [x for x in jax.tree.leaves(equation.params) if isinstance(x, ClosedJaxpr | Jaxpr)]
        inner = max((steps(x.jaxpr if isinstance(x, ClosedJaxpr) else x) for x in parts), default=0)
        turns = {"scan": equation.params.get("length"), "while": TURNS}.get(equation.primitive.name)
        total += inner if turns is None else turns * (1 + inner)
    return total


def study_against_bootstrap(runs=1000, replicates=1000):
    """The steps of a study of `mqle`, over those of one bootstrap with as many replicates in all."""

    def stream(key):
        return jc.simulate.removal(key, np.full(900, 0.175), np.ones(7))

    def study(key):
        return jc.study(
            stream, {"mqle": jc.removal.mqle}, key=key, runs=runs, truth=900, bootstrap=replicates
        )

    def bootstrap(key):
        return jc.bootstrap(
            jc.removal.mqle, jc.datasets.load("darters"), key=key, replicates=runs * replicates
        )

    # The stragglers' loops, which seldom turn, would swell the bootstrap's count.
    with mock.patch("jaxcap.resampling.shortcuts._MANY", np.inf):
        many, one = (steps(jax.make_jaxpr(fn)(jax.random.key(0)).jaxpr) for fn in (study, bootstrap))
    return many / one
