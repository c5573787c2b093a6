"""Rerun Tables 3 and 5 of Chao and Chang (1999). The lobsters need the folder JAXCAP_DATA."""

import os
from collections import defaultdict
from functools import partial
from pathlib import Path

import jax
import numpy as np
from ledger import main, printed

import jaxcap as jc

# Table 3: each method's N and s.e. for the darters, and for the lobsters in 1,000 lb.
TABLE_3 = {
    "leslie": (("858", "70"), ("120.5", "8.92")),
    "ricker": (("933", "68"), ("119.1", "6.72")),
    "delury": (("856", "70"), ("115.2", "6.83")),
    "cmle": (("904", "56"), ("125.5", "1.54")),
    "mqle": (("900", "53"), ("123.3", "1.48")),
    "coverage": (("909", "64"), ("130.2", "2.65")),
    "generalized": (("1025", "105"), None),
    "coverage_h": (("1339", "234"), ("192.0", "26.2")),
    "jackknife": (("1026", "50"), None),
    "mqle_h": (("1219", "168"), ("211.1", "26.6")),
}
BOOTSTRAPPED = ["cmle", "mqle", "coverage", "coverage_h", "mqle_h"]
# Printed values that do not follow from the paper's equations, and what an independent SciPy solution gives.
RECOMPUTED = {
    "darters leslie": ("857.4076", "69.543"),
    "darters generalized": ("1026.53", "105.15"),
    "lobsters mqle": ("125.31397", None),
    "lobsters ricker": ("115.64869", "6.8197"),
}

EFFORT = [1.0, 1.5, 0.5, 1.5, 0.5]
# Table 4: the catchabilities of four groups of 100, and then the shapes of four gammas.
TRIALS = [
    [0.25] * 4, [0.3] * 4, [0.35] * 4,
    [0.15, 0.2, 0.3, 0.35], [0.18, 0.24, 0.36, 0.42], [0.21, 0.28, 0.42, 0.49],
    [0.125, 0.15, 0.25, 0.475], [0.15, 0.18, 0.3, 0.57], [0.175, 0.21, 0.35, 0.665],
    [0.1, 0.15, 0.2, 0.55], [0.12, 0.18, 0.24, 0.66], [0.08, 0.138, 0.517, 0.665],
    8, 5, 4, 3,
]  # fmt: skip


def studies(ledger):
    yield "darters", jc.datasets.load("darters"), 1
    if ledger.small:
        return
    if "JAXCAP_DATA" not in os.environ:
        print("The lobsters are left out, as JAXCAP_DATA is not set.")
        return
    days = np.genfromtxt(Path(os.environ["JAXCAP_DATA"]) / "lobster.csv", delimiter=",", names=True)[16:33]
    yield "lobsters", jc.Removals(days["catch"], days["effort"]), 1000


def table_3(ledger):
    ledger.section("Chao and Chang, Table 3")
    for column, (animals, data, unit) in enumerate(studies(ledger)):
        for method in ["leslie", "mqle_h"] if ledger.small else TABLE_3:
            if TABLE_3[method][column] is None:
                continue
            label, estimator, (N, se) = (
                f"{animals} {method}",
                getattr(jc.removal, method),
                TABLE_3[method][column],
            )
            estimate, (true_N, true_se) = estimator(data), RECOMPUTED.get(label, (None, None))
            ledger.exact(f"{label} N", N, estimate.N / unit, true_N)
            if method not in BOOTSTRAPPED:
                ledger.exact(f"{label} s.e.", se, estimate.se / unit, true_se)
                continue
            boot = jc.bootstrap(estimator, data, key=jax.random.key(0), replicates=100_000)
            ledger.replicates(f"{label} bootstrap s.e.", se, boot.samples / unit, np.nanstd, 1000)


def stream(trial, key):
    if isinstance(trial, list):
        return jc.simulate.removal(key, np.repeat(trial, 100), EFFORT)
    animals, catches = jax.random.split(key)
    gammas = jax.random.exponential(animals, (trial, 400)).sum(axis=0)
    return jc.simulate.removal(catches, gammas / (1.5 * gammas.max()), EFFORT)


def simulated(number, methods, runs, drop_above=None):
    return jc.study(
        partial(stream, TRIALS[number - 1]),
        {method: getattr(jc.removal, method) for method in methods},
        key=jax.random.key(number),
        runs=runs,
        truth=400,
        bootstrap=1000,
        interval="wald",  # the table has none, and this is the quickest
        drop_above=drop_above,
    )


def table_5(ledger):
    runs, methods = (200, ["mqle", "mqle_h"]) if ledger.small else (2000, BOOTSTRAPPED)
    ledger.section(f"Chao and Chang, Table 5: their 200 runs and our {runs:,}, of 1,000 replicates each")
    rows, gaps = printed("chao_chang_5"), defaultdict(list)
    for number in [2, 9] if ledger.small else range(1, 17):
        study = simulated(number, methods, runs)
        theirs = {row["method"]: row for row in rows if row["trial"] == str(number)}
        seen = study["mqle"].seen
        error = seen.std() * np.sqrt(1 / 200 + 1 / runs)
        ledger.compare(f"trial {number} seen", theirs["mqle"]["seen"], seen.mean(), error)
        for method, result in study.items():
            for name in ("mean", "mean_se", "sd", "rmse"):
                gap = ledger.summary(
                    f"trial {number} {method} {name}", theirs[method][name], result, name, 200
                )
                gaps[f"{method} {name}"].append(gap)
        # A few wild replicates decide these trials' mean s.e. The paper gives no rule for dropping any.
        for method, result in simulated(number, methods, runs, 10).items() if number >= 14 else ():
            label, figure = f"trial {number} {method} mean_se, to 10 D", theirs[method]["mean_se"]
            ledger.summary(label, figure, result, "mean_se", 200, unjudged="we chose the limit")
    for column, found in gaps.items():
        ledger.pooled(f"all trials {column}", found)


def chao_chang(ledger):
    """Chao and Chang (1999)"""
    table_3(ledger)
    table_5(ledger)


if __name__ == "__main__":
    main(chao_chang)
