"""The calls that `gpu.py` makes on the card and on the CPU, and how far their answers lie apart."""

import contextlib
import itertools
import os
from functools import partial
from unittest import mock

import jax
import numpy as np
from shortcuts import LIKELIHOOD, QUASI

import jaxcap as jc

TOLERANCE = {"float64": 1e-6, "float32": 2e-3}  # relative
DARTERS, MICE, RABBITS, BIRDS, WRENS, VOLES = map(
    jc.datasets.load,
    ["darters", "deer-mice", "cottontails", "simulated-birds", "simulated-wrens", "simulated-voles"],
)
KEY = np.array([0, 7], np.uint32)  # an array of JAX's would belong to one device

_rng = np.random.RandomState(0)
CATCHES = _rng.multinomial(150, [0.5, 0.25, 0.125, 0.125], 400)[:, :3].astype(float)
_mass = _rng.normal(size=500)
_caught = _rng.random_sample((500, 6)) < 1 / (1 + np.exp(1 - _mass[:, None]))
HARES = jc.Histories(_caught[_caught.any(axis=1)], covariates={"mass": _mass[_caught.any(axis=1)]})


TRAPPED = jc.datasets.load("simulated-mice")
GRID = TRAPPED.traps[0]


def fit(estimator, **options):
    def numbers(data):
        estimate = estimator(data, **options)
        return estimate.N, estimate.se

    return numbers


def gradient(catch):
    return jax.grad(lambda u: jc.removal.mqle(jc.Removals(u)).N)(catch)


def bootstrap(estimator, data, key, **options):
    """Summaries, since in float32 another device's rounding moves a rare draw by one animal."""
    boot = jc.bootstrap(partial(estimator, **options), data, key=key, replicates=20_000)
    return boot.se, boot.interval(kind="percentile")


def study(key):
    def stream(key):
        return jc.simulate.removal(key, np.full(900, 0.175), np.ones(7))

    found = jc.study(stream, {"mqle": jc.removal.mqle}, key=key, runs=200, truth=900, bootstrap=200)["mqle"]
    return found.mean, found.sd, found.mean_se


def everyday_sites():
    sites = jc.Sites({str(i): jc.Removals(catch) for i, catch in enumerate(CATCHES)})
    return np.array([[x.N, x.se] for x in jc.fit(sites, "mqle", bootstrap=200).values()])


# A function and its arguments. Those that are slow to compile come first, so that the workers end together.
CHECKS = {
    "a study": (study, KEY),
    "bootstrap of five-line equations": (partial(bootstrap, QUASI), DARTERS, KEY),
    "bootstrap of removal.mqle": (partial(bootstrap, jc.removal.mqle), DARTERS, KEY),
    "openpop.robust": (fit(jc.openpop.robust, periods=(4,) * 6, emigration="random"), VOLES),
    "openpop.popan": (fit(jc.openpop.popan), WRENS),
    "openpop.cjs": (fit(jc.openpop.cjs, survival="~ frost", capture="~ sex"), WRENS),
    "spatial.secr": (fit(jc.spatial.secr, mask=jc.spatial.make_mask(GRID, 60, 12), sigma="~ sex"), TRAPPED),
    "removal.pooled": (fit(jc.removal.pooled), jc.SiteRemovals(CATCHES[:40])),
    "plausible_range": (lambda data: jc.plausible_range(data).ci, jc.Removals(CATCHES[:40])),
    "ml_estimator": (fit(LIKELIHOOD), DARTERS),
    "closed.huggins": (fit(jc.closed.huggins, covariates="mass"), HARES),
    "closed.loglinear": (fit(jc.closed.loglinear, model="Mh"), HARES),
    "closed.mqle": (fit(jc.closed.mqle, model="Mtb"), MICE),
    "openpop.local": (fit(jc.openpop.local), BIRDS),
    "openpop.jolly_seber": (fit(jc.openpop.jolly_seber), BIRDS),
    "continuous.coverage_h": (fit(jc.continuous.coverage_h), RABBITS),
    "removal.mqle_h": (fit(jc.removal.mqle_h), DARTERS),
    "removal.carle_strub": (fit(jc.removal.carle_strub), DARTERS),
    "a gradient": (gradient, DARTERS.catch),
    "many sites": (fit(jc.removal.cmle), jc.Removals(CATCHES)),
}
EVERYDAY = {"many sites, by jc.fit": (everyday_sites,)}  # which always computes in float64, and is not traced
TASKS = [(name, "float64") for name in EVERYDAY] + [(name, x) for name in CHECKS for x in TOLERANCE]
SMALL_TASKS = TASKS[: len(EVERYDAY)] + list(zip(CHECKS, itertools.cycle(TOLERANCE)))  # in one precision each


@contextlib.contextmanager
def on(place):
    """`"card"` or `"cpu"`. With no card, the CPU stands in for one, in an accelerator's layout."""
    device, layout = (jax.devices()[0], "accelerator") if place == "card" else (jax.devices("cpu")[0], "cpu")
    with jax.default_device(device), mock.patch.dict(os.environ, JAXCAP_LAYOUT=layout):
        yield device


def numbers_on(place, precision, fn, *args):
    with on(place) as device, jax.enable_x64(precision == "float64"):
        leaves = jax.tree.leaves(fn(*args))
    for x in leaves:
        if isinstance(x, jax.Array) and (x.devices() != {device} or x.dtype != precision):
            raise AssertionError(f"Wanted {precision} on {device}; got {x.dtype} on {x.devices()}.")
    return np.concatenate([np.ravel(np.asarray(x, float)) for x in leaves])


def relative_gap(ours, reference):
    """The largest. It is infinite if they differ in which numbers they have, or have none."""
    known = np.isfinite(reference)
    if not known.any() or not np.array_equal(ours[~known], reference[~known], equal_nan=True):
        return np.inf
    gaps = np.abs(ours[known] - reference[known]) / np.maximum(np.abs(reference[known]), 1)
    return float(gaps.max()) if np.isfinite(gaps).all() else np.inf


def gap(task):
    name, precision = task
    return relative_gap(
        *(numbers_on(place, precision, *(CHECKS | EVERYDAY)[name]) for place in ("card", "cpu"))
    )
