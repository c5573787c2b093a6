"""How biased and how variable are the open estimators? It gives the open figures of README.md.

    python experiments/coverage/open_limits.py [RUNS]        (a few minutes)

Every study has 400 animals at first, 20 occasions and a window of 4. An error is relative to the number then
alive, and unless a line says otherwise is taken over occasions 3 to 18.
"""

import sys
from functools import partial

import jax
import numpy as np

import jaxcap as jc

ESTIMATORS = {model: partial(jc.openpop.local, model=model) for model in ("Mt", "JS", "Mh")}
ESTIMATORS |= {
    f"published {m}": partial(jc.openpop.local, model=m, variant="published") for m in ("Mt", "Mh")
}
CHANCES = [0.05, 0.15, 0.3, (10, 20), (3, 5), (2, 10)]  # one for all, or the shapes of a beta
SURVIVALS = [0.95, 0.9, 0.8]
INNER = slice(2, -2)


def population(chance, survival, steady, key):
    births, (animals, captures) = round(400 * (1 - survival)) * steady, jax.random.split(key)
    size = 400 + 19 * births
    p = jax.random.beta(animals, *chance, (size,)) if isinstance(chance, tuple) else np.full(size, chance)
    return jc.simulate.open_population(captures, p, np.ones(20), survival=survival, births=births)


def measure(setting, runs):
    """Each estimator's relative errors, by run and occasion; and Mt's support."""
    data = jax.vmap(partial(population, *setting))(jax.random.split(jax.random.key(0), runs))
    fits = {name: estimator(data) for name, estimator in ESTIMATORS.items()}
    alive = data.occasion_covariates["true_N"]
    return {name: np.asarray(fit.N / alive - 1) for name, fit in fits.items()}, fits["Mt"].params["support"]


def bias(errors):
    return f"{np.nanmean(errors):+.0%}"


def rms(errors):
    return np.sqrt(np.nanmean(np.square(errors)))


def main(runs=200):
    jax.config.update("jax_enable_x64", True)
    settings = [(p, survival, steady) for p in CHANCES for survival in SURVIVALS for steady in (True, False)]
    errors, support = {}, {}
    for setting in settings:
        errors[setting], support[setting] = measure(setting, int(runs))

    print(
        "Mh, p = 0.3, steady:", *(f"{bias(errors[0.3, s, True]['Mh'][:, INNER])} at {s}" for s in SURVIVALS)
    )
    for chance in CHANCES[-2:]:
        for steady in (True, False):
            found = {name: bias(x[:, INNER]) for name, x in errors[chance, 0.9, steady].items()}
            print(f"beta{chance}, survival 0.9, {'steady' if steady else 'deaths only'}:", found)
    falling = errors[0.3, 0.9, False]["Mt"]
    print(f"Mt, p = 0.3, deaths only at 0.9: {bias(falling[:, 0])} at first, {bias(falling[:, -1])} at last")

    each = {name: np.array([rms(errors[x][name][:, INNER]) for x in settings]) for name in ESTIMATORS}
    print(
        f"JS has a lower RMS error than Mt in {np.sum(each['JS'] < each['Mt'])} of {len(settings)} settings"
    )
    print("Median RMS error over the settings:", {name: f"{np.median(x):.0%}" for name, x in each.items()})
    own = [
        i for i, (chance, *rest) in enumerate(settings) if isinstance(chance, tuple) and rest == [0.9, False]
    ]
    print("In the paper's design:", {name: f"{x[own].mean():.0%}" for name, x in each.items()})

    equal = [setting for setting in settings if not isinstance(setting[0], tuple)]
    error = np.concatenate([errors[x]["Mt"][:, INNER] for x in equal])
    weight = np.concatenate([support[x][:, INNER] for x in equal])
    for low, high in [(5, 10), (10, 20), (20, 50), (50, np.inf)]:
        print(
            f"Mt, equal chances, support {low} to {high}: {rms(error[(low <= weight) & (weight < high)]):.0%}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
