"""Rerun Tables 2 and 3 of Chao and Lee (1993)."""

import dataclasses
from functools import partial

import jax
import numpy as np
from ledger import main, printed

import jaxcap as jc

# Table 1: the rates of four groups of 25. Trial 12's first is printed as 0.2, which gives neither its
# mean of 0.4 nor its CV of 1.
TRIALS = [
    [0.2] * 4, [0.15, 0.174, 0.226, 0.25], [0.1, 0.147, 0.253, 0.3],
    [0.05, 0.12, 0.28, 0.35], [0.04, 0.08, 0.235, 0.445], [0.055, 0.1, 0.1, 0.545],
    [0.4] * 4, [0.34, 0.34, 0.38, 0.54], [0.28, 0.28, 0.37, 0.67],
    [0.22, 0.22, 0.356, 0.804], [0.2, 0.2, 0.24, 0.96], [0.11, 0.2, 0.2, 1.09],
    [0.6] * 4, [0.45, 0.522, 0.678, 0.75], [0.3, 0.441, 0.759, 0.9],
    [0.15, 0.36, 0.84, 1.05], [0.12, 0.24, 0.705, 1.335], [0.165, 0.3, 0.3, 1.636],
]  # fmt: skip
EFFORT = {2: 3, 3: 4.5}  # the integral to t = 3 of beta(t) = 1, and of beta(t) = t
# The mean numbers seen, where the scan has them.
SEEN = {
    2: {1: 45, 2: 45, 10: 63, 11: 59, 12: 54, 13: 83, 14: 83, 15: 79, 16: 72, 17: 67, 18: 64},
    3: {1: 59, 2: 59, 3: 57, 11: 71, 12: 64, 13: 93, 14: 92, 15: 89, 16: 82, 17: 76, 18: 71},
}
MISPRINTS = {
    "table 3 trial 18 seen": ("75.2", "a misprint: the expected number is"),
    "table 3 trial 2 becker sd": ("14.2", "a misprint: its RMSE gives"),
}
METHODS = {name: getattr(jc.continuous, name) for name in ("coverage", "coverage_h", "becker", "becker_h")}
METHODS["mle"] = lambda data: jc.continuous.mle(data.frequencies())  # the tables use the variance of eq. 2.5


def captures(rates, effort, key):
    return jc.simulate.continuous(key, np.repeat(rates, 25), effort, room=448)


def compare(ledger, label, row, result):
    for name in ("mean", "mean_se", "sd", "rmse"):
        options = {"meant": MISPRINTS.get(f"{label} {name}")}
        if row["method"].startswith("becker_h"):
            options = {"unjudged": "too heavy-tailed"}
        elif row["method"] == "becker" and name == "mean_se":
            options = {"unjudged": "Becker's own formula"}
        elif name == "sd":
            # The printed s.d. follows from the RMSE and the bias in whole animals, and has that rounding.
            squares = float(row["rmse"]) ** 2 - (float(row["mean"]) - 100 + np.array([-0.5, 0, 0.5])) ** 2
            spreads = np.sqrt(np.maximum(squares, 0))
            options["rounding"] = np.abs(spreads - spreads[1]).max()
        ledger.summary(f"{label} {name}", row[name], result, name, 1000, **options)


def chao_lee(ledger):
    """Chao and Lee (1993)"""
    runs, methods = (1000, ["coverage_h", "becker"]) if ledger.small else (5000, METHODS)
    rows = printed("chao_lee_2_3")
    for table, effort in EFFORT.items():
        ledger.section(f"Chao and Lee, Table {table}: their 1,000 runs and our {runs:,}")
        for number in [12, 18] if ledger.small else range(1, 19):
            study = dict(
                jc.study(
                    partial(captures, TRIALS[number - 1], effort),
                    {method: METHODS[method] for method in methods},
                    key=jax.random.key(100 * table + number),
                    runs=runs,
                    truth=100,
                    interval="wald",  # the tables have none, and this is the quickest
                )
            )
            if erratic := study.get("becker_h"):
                positive = np.where(erratic.estimates > 0, erratic.estimates, np.nan)
                study["becker_h+"] = dataclasses.replace(erratic, estimates=positive)
            label, seen = f"table {table} trial {number}", study["becker"].seen
            ledger.compare(
                f"{label} seen",
                str(SEEN[table].get(number, "")),
                seen.mean(),
                seen.std() * np.sqrt(1 / 1000 + 1 / runs),
                meant=MISPRINTS.get(f"{label} seen"),
            )
            for row in rows:
                if (row["table"], row["trial"]) == (str(table), str(number)) and row["method"] in study:
                    compare(ledger, f"{label} {row['method']}", row, study[row["method"]])


if __name__ == "__main__":
    main(chao_lee)
