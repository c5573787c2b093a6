"""Redraw Figures 1 and 2 of Huggins and Chao (2002), and check the theory against simulation.

The figures print no numbers, so they are judged by what the text says of them.
"""

from functools import partial

import jax
import numpy as np
from ledger import LIMIT, main
from matplotlib.figure import Figure
from scipy.special import betaincinv, betaln

import jaxcap as jc


def surfaces(least):
    """The theory in both forms, on a grid with a row for each beta and a column for each alpha."""
    grid = np.linspace(least, 5, 50)
    forms = ("published", "exact")
    return grid, {form: jc.closed.mh_theory(grid[None], grid[:, None], 5, form=form) for form in forms}


def draw(grid, values, levels, title):
    figure = Figure(figsize=(8, 3.9), layout="constrained")
    for axes, (form, z) in zip(figure.subplots(1, 2, sharey=True), values.items(), strict=True):
        axes.pcolormesh(grid, grid, z, cmap="Blues", vmin=0, vmax=1.4 * levels[-1], shading="gouraud")
        axes.clabel(axes.contour(grid, grid, z, levels, colors="black", linewidths=0.7), fmt="%g", fontsize=8)
        axes.set(xlabel="alpha", ylabel="beta" if form == "published" else "", title=f'form="{form}"')
    figure.suptitle(title)
    return figure


def theorem_3(alpha, beta, t=5):
    """P(alpha, beta) as printed, in beta functions. The library takes another way to it."""

    def E(hits, misses):
        return np.exp(betaln(alpha + hits, beta + misses) - betaln(alpha, beta))

    j, mean = np.arange(2, t + 1), E(1, 0)
    C = 1 - E(1, j - 1) / mean
    a = mean * (1 - E(0, t)) / (mean - E(1, t))
    d = E(0, j - 1) - (1 - C) - a * beta / (alpha * (alpha + beta + 1)) * (j - 1) * E(1, j - 2)
    return np.sum(d / (1 - C)) / np.sum(C / (1 - C))


def figures(ledger):
    ledger.section("Huggins and Chao, Figures 1 and 2")
    grid, theory = surfaces(0.1)
    low = {form: -np.asarray(x.bias) for form, x in theory.items()}
    ours = low["published"]
    most = np.abs(ours[:, grid > 2]).max()
    ledger.claim(f"for alpha > 2 the bias is under 10% (at most {most:.1%})", most < 0.1)
    ledger.claim("it is greatest at alpha = 0.1", ours.max() == ours[:, 0].max())
    ledger.exact("the greatest bias, %", "90", 100 * ours.max(), f"{100 * theorem_3(0.1, 5):.4f}")
    title = "Figure 1. How far the Mh estimate falls short, as a share of N (five occasions)"
    ledger.save(draw(grid, low, [0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8], title), "huggins-chao-1")

    grid, theory = surfaces(0.5)
    low = {form: -np.asarray(x.bootstrap_bias) for form, x in theory.items()}
    ours = low["published"]
    ledger.claim("the bootstrap's variance is everywhere too small", (ours > 0).all())
    ledger.claim(f"most so at small alpha and large beta ({ours.max():.2f} N)", ours[-1, 0] == ours.max())
    ledger.claim(f"and little where both are large ({ours[-1, -1]:.2f} N)", ours[-1, -1] < ours.max() / 10)
    title = "Figure 2. How far the conditional bootstrap's variance falls short, divided by N"
    ledger.save(draw(grid, low, [0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6], title), "huggins-chao-2")


def population(alpha, beta, N, key):
    """Each run draws its chances from a long list of the beta's quantiles, which is quick."""
    animals, captures = jax.random.split(key)
    quantiles = betaincinv(alpha, beta, (np.arange(2**14) + 0.5) / 2**14)
    return jc.simulate.closed(captures, jax.random.choice(animals, quantiles, (N,)), np.ones(5))


def simulation(ledger):
    N, runs = (5000, 200) if ledger.small else (20_000, 1000)
    print(f"\nThe exact theory against {runs:,} runs at N = {N:,}")
    for alpha, beta in [(1, 1)] if ledger.small else [(10, 10), (3, 5), (1, 1), (0.5, 0.5)]:
        theory, estimators = jc.closed.mh_theory(alpha, beta, 5), {"Mh": partial(jc.closed.mqle, model="Mh")}
        simulator = partial(population, alpha, beta, N)
        result = jc.study(simulator, estimators, key=jax.random.key(0), runs=runs, truth=N)["Mh"]
        for name, limit in {"bias": N * theory.bias, "sd": np.sqrt(N * theory.variance)}.items():
            ours = getattr(result, name)
            gap = (ours - limit) / result.mc_error[name]
            ledger.claim(
                f"beta({alpha}, {beta}) {name} {ours:.1f}, in theory {limit:.1f}; gap {gap:.1f}",
                abs(gap) <= LIMIT,
            )


def huggins_chao(ledger):
    """Huggins and Chao (2002)"""
    figures(ledger)
    simulation(ledger)


if __name__ == "__main__":
    main(huggins_chao)
