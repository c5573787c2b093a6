"""The methods and the simulated studies of `interval_coverage.py`. A design gives data and their true N."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv

import jaxcap as jc


class Case(NamedTuple):
    family: str
    label: str
    estimator: Callable
    truth: str
    designs: dict[str, Callable]
    judged: bool = True  # whether it should cover 93-97%
    replicates: int = 1000
    share: float = 1  # of the runs, for a slow case


def middles(N):
    return (np.arange(N) + 0.5) / N


def spread(mean, cv, N):
    """N chances of capture with about this mean and CV: the quantiles of a beta."""
    size = (1 - mean) / (mean * max(cv, 1e-3) ** 2) - 1
    return betaincinv(mean * size, (1 - mean) * size, middles(N)) if cv else np.full(N, mean)


def padded(x, length):
    """So that a method's designs share its compiled code."""
    return np.pad(np.asarray(x, float), (0, length - len(x)))


def removal(N, p, effort, cv=0):
    rates = padded(spread(p, cv, N), 2000)
    return lambda key: (jc.simulate.removal(key, rates, padded(effort, 5)), N)


def closed(N, p, effort=(1,) * 5, phi=1, cv=0):
    rates = padded(spread(p, cv, N), 400)
    return lambda key: (jc.simulate.closed(key, rates, effort, phi=phi), N)


def by_weight(p, key):
    weight = np.linspace(-1.7, 1.7, 100)
    logits = np.log(p / (1 - p)) + 0.5 * weight
    return jc.simulate.closed(
        key, logits, np.ones(5), "logistic", slope=0, covariates={"weight": weight}
    ), 100


def continuous(N, captures, cv=0):
    rates = padded(captures * (gammaincinv(cv**-2, middles(N)) * cv**2 if cv else np.ones(N)), 400)
    return lambda key: (jc.Frequencies(jc.simulate.continuous(key, rates, room=1536).frequencies().f[:24]), N)


def birds(p, births, cv=0):
    rates = np.random.default_rng(0).permutation(spread(p, cv, 200 + 11 * births))

    def design(key):
        data = jc.simulate.open_population(key, rates, np.ones(12), survival=0.9, births=births)
        return data, data.occasion_covariates["true_N"]

    return design


# N, p and the number of passes. In the last five the catch is nearly complete.
PASSES = [
    (30, 0.5, 3), (50, 0.3, 3), (50, 0.6, 3), (100, 0.4, 3), (100, 0.2, 5), (400, 0.25, 5), (400, 0.5, 3),
    (400, 0.15, 4), (2000, 0.3, 3), (30, 0.7, 3), (30, 0.5, 5), (60, 0.65, 4), (100, 0.7, 4), (200, 0.7, 3),
]  # fmt: skip
STREAMS = {f"{N}/{p}/{t}": removal(N, p, [1] * t) for N, p, t in PASSES}
STREAMS |= {f"{N}/0.3/uneven": removal(N, 0.3, [1, 1.5, 0.5, 1.5, 0.5]) for N in (100, 400)}
SIZES = [(50, 0.3), (50, 0.5), (100, 0.15), (100, 0.3), (400, 0.15), (400, 0.3)]
UNEVEN = (0.7, 1.2, 1, 1.3, 0.8)
MODELS = {"M0": {}, "Mt": {"effort": UNEVEN}, "Mb": {"phi": 1.5}, "Mtb": {"effort": UNEVEN, "phi": 1.5}}
SEASONS = {f"{N}/{k}": continuous(N, k) for N in (50, 100, 400) for k in (0.6, 1.2, 2.5)}
CVS = (0, 0.3, 0.6)


def _cases():
    for name in ("mqle", "cmle", "umle", "coverage", "leslie", "delury", "ricker"):
        yield Case("removal", f"`{name}`", getattr(jc.removal, name), "equal", STREAMS, name.endswith("le"))
    even = {name: design for name, design in STREAMS.items() if "uneven" not in name}
    for name, designs in {"zippin": even, "carle_strub": even, "schnute": STREAMS}.items():
        yield Case("removal", f"`{name}`", getattr(jc.removal, name), "equal", designs, False)
    for name in ("mqle_h", "coverage_h", "jackknife", "generalized"):
        for cv in CVS:
            designs = {
                f"{N}/{p}/5/CV {cv}": removal(N, p, [1] * 5, cv) for N in (100, 400) for p in (0.25, 0.4)
            }
            share = 0.25 if name == "generalized" else 1
            yield Case(
                "removal", f"`{name}`", getattr(jc.removal, name), f"CV {cv}", designs, False, share=share
            )
    for name in ("mqle", "cmle", "umle"):
        for model, options in MODELS.items():
            designs = {f"{N}/{p}": closed(N, p, **options) for N, p in SIZES}
            estimator, judged = (
                partial(getattr(jc.closed, name), model=model),
                model != "Mtb" or name == "cmle",
            )
            yield Case("closed", f"`{name}` {model}", estimator, model, designs, judged)
    huggins = partial(jc.closed.huggins, model="M0", covariates=("weight",))
    designs = {f"100/{p}": partial(by_weight, p) for p in (0.15, 0.3)}
    yield Case("closed", "`huggins` M0", huggins, "by weight", designs, share=0.25)
    for name in ("petersen", "chapman", "schnabel", "schumacher"):
        designs = {f"{N}/{p}": closed(N, p, UNEVEN) for N, p in SIZES}
        yield Case("closed", f"`{name}`", getattr(jc.closed, name), "Mt", designs, False)
    unequal = {"`mqle` Mh": partial(jc.closed.mqle, model="Mh")}
    unequal |= {f"`{name}`": getattr(jc.closed, name) for name in ("chao", "jackknife", "ice")}
    unequal |= {
        "`coverage`": jc.closed.coverage,
        "`coverage` corrected": partial(jc.closed.coverage, corrected=True),
    }
    unequal |= {"`loglinear` darroch": partial(jc.closed.loglinear, heterogeneity="darroch")}
    for label, estimator in (unequal | {"`mixture`": jc.closed.mixture}).items():
        for cv in CVS:
            designs = {f"{N}/{p}/CV {cv}": closed(N, p, cv=cv) for N in (100, 400) for p in (0.2, 0.4)}
            slow = (200, 0.2) if label == "`mixture`" else (1000, 0.25) if "loglinear" in label else ()
            yield Case("closed", label, estimator, f"CV {cv}", designs, False, *slow)
    for name in ("mle", "coverage"):
        yield Case("continuous", f"`{name}`", getattr(jc.continuous, name), "equal", SEASONS)
    for cv in CVS:
        designs = {f"{N}/{k}/CV {cv}": continuous(N, k, cv) for N in (100, 400) for k in (1.2, 2.5)}
        yield Case("continuous", "`coverage_h`", jc.continuous.coverage_h, f"CV {cv}", designs, False)
    curves = {f"`local` {model}": partial(jc.openpop.local, model=model) for model in ("Mt", "JS", "Mh")}
    for label, estimator in (curves | {"`jolly_seber`": jc.openpop.jolly_seber}).items():
        for cv in (0, 0.4):
            designs = {
                f"{p}/{births} born/CV {cv}": birds(p, births, cv) for p in (0.2, 0.4) for births in (0, 20)
            }
            yield Case("open", label, estimator, f"CV {cv}", designs, False, 200, 0.25)


CASES = list(_cases())
