"""Rerun Table 1 and Figures 3 to 6 of Huggins, Yang, Chao and Yip (2003).

Most of the table differs from ours by about three animals, for no cause that we found. Its "Mean s.e." is
read as the s.d. of one run's errors over time. Eq. 10 gives far less, as the last lines of the table show.
"""

from functools import partial

import jax
import numpy as np
from ledger import main, printed
from matplotlib.figure import Figure

import jaxcap as jc

TIMES = np.linspace(1, 20, 40)
TRUTH = 400 * 0.9 ** (np.floor(TIMES) - 1)
FIGURES = {3: ("10", "10"), 4: ("5", "5"), 5: ("3", "5"), 6: ("0.5", "0.5")}


def birds(alpha, beta, key):
    animals, captures = jax.random.split(key)
    chances = jax.random.beta(animals, alpha, beta, (400,))
    return jc.simulate.open_population(captures, chances, np.ones(20), survival=0.9)


def draw(curves):
    figure = Figure(figsize=(8, 6), layout="constrained")
    for axes, (number, shape) in zip(
        figure.subplots(2, 2, sharex=True, sharey=True).flat, FIGURES.items(), strict=True
    ):
        axes.plot(TIMES, TRUTH, color="black", linewidth=1, label="True size")
        axes.plot(TIMES, curves[shape]["Mh5"].mean, color="#0072B2", label="Mean estimate, Mh")
        axes.plot(TIMES, curves[shape]["Mt5"].mean, "--", color="#D55E00", label="Mean estimate, Mt")
        axes.set(
            title=f"Figure {number}. beta({', '.join(shape)})",
            xlabel="Time",
            ylabel="Animals",
            ylim=(0, 450),
            xticks=[1, 5, 10, 15, 20],
        )
        axes.label_outer()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def huggins_yang_chao_yip(ledger):
    """Huggins, Yang, Chao and Yip (2003)"""
    runs, windows = (200, [5]) if ledger.small else (2000, [3, 4, 5])
    ledger.section(f"Huggins, Yang, Chao and Yip, Table 1: their 500 runs and our {runs:,}")
    local = partial(jc.openpop.local, variant="published", smooth=1.5, at=TIMES)
    estimators = {
        f"{model}{K}": partial(local, model=model, window=K) for K in windows for model in ("Mt", "Mh")
    }
    studies, gaps = {}, {"error": [], "s.e.": [], "RMSE": []}
    for row in printed("huggins_1"):
        shape, name = (row["alpha"], row["beta"]), row["figure"]
        if ledger.small and shape not in FIGURES.values():
            continue
        if shape not in studies:
            simulator, key = partial(birds, *map(float, shape)), jax.random.key(len(studies))
            studies[shape] = jc.study(simulator, estimators, key=key, runs=runs, truth=TRUTH)
        for column, result in studies[shape].items():
            # Each figure is taken over one run's last 35 times, and then averaged over the runs.
            errors = (result.estimates - TRUTH)[:, 5:]
            each = {
                "error": np.nanmean(errors, axis=1),
                "s.e.": np.nanstd(errors, axis=1, ddof=1),
                "RMSE": np.sqrt(np.nanmean(errors**2, axis=1)),
            }[name]
            gaps[name].append(each.mean() - float(row[column]))
            ledger.compare(
                f"beta({', '.join(shape)}) {column[:2]} K={column[2]} mean {name}",
                row[column],
                each.mean(),
                each.std() * np.sqrt(1 / 500 + 1 / runs),
            )
    for name, found in gaps.items():
        rms = np.sqrt(np.mean(np.square(found)))
        print(f"The mean {name}'s gaps have an RMS of {rms:.1f}, and reach {np.abs(found).max():.1f}.")
    mh = studies["10", "10"]["Mh5"]
    ledger.compare(
        "beta(10, 10) Mh K=5 mean s.e. by eq. 10", "8.5", mh.mean_se[5:].mean(), unjudged="another reading"
    )
    print(f"There the estimates' s.d. is {mh.sd[5:].mean():.1f}.")

    print("\nFigures 3 to 6")
    bias = {
        shape: {m: studies[shape][f"{m}5"].bias[5:].mean() for m in ("Mt", "Mh")}
        for shape in FIGURES.values()
    }
    ledger.claim(
        "Mt is too low, and Mh is nearer the truth", all(x["Mt"] < -abs(x["Mh"]) for x in bias.values())
    )
    ledger.claim(
        "for beta(0.5, 0.5) Mh too is over 10% low", bias[FIGURES[6]]["Mh"] < -0.1 * TRUTH[5:].mean()
    )
    ledger.save(draw(studies), "huggins-3-to-6")


if __name__ == "__main__":
    main(huggins_yang_chao_yip)
