"""Likelihoods as a textbook writes them, through `ml_estimator`, against the built-in estimators.

    python experiments/peers/textbook.py [--sets 10000]

Each simulated data set gets its own start, with every parameter up to five times too large or too small.
"""

import argparse
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

import jaxcap as jc


def removal(params, data):
    N, p, D = params["N"], params["p"], data.catch.sum()
    missed = (N - jnp.cumsum(data.catch)).sum()
    return gammaln(N + 1) - gammaln(N - D + 1) + D * jnp.log(p) + missed * jnp.log1p(-p)


def mtb(params, data):
    """A marked animal's chance is phi times an unmarked one's."""
    N, p, u, m = params["N"], params["p"], data.unmarked, data.caught - data.unmarked
    marked, c = (jnp.cumsum(u) - u)[1:], params["phi"] * p[1:]
    first = u * jnp.log(p) + (N - jnp.cumsum(u)) * jnp.log1p(-p)
    again = m[1:] * jnp.log(c) + (marked - m[1:]) * jnp.log1p(-c)
    return gammaln(N + 1) - gammaln(N - u.sum() + 1) + first.sum() + again.sum()


def seen_at_all(params, data):
    return 1 - (1 - params["p"]) ** len(data.caught)


def truncated(params, data):
    """Each animal's captures are binomial, given that there is at least one."""
    p, D, captures = params["p"], data.seen, data.caught.sum()
    missed = len(data.caught) * D - captures
    return captures * jnp.log(p) + missed * jnp.log(1 - p) - D * jnp.log(seen_at_all(params, data))


def occasion_counts(rng, N, p, phi):
    marked, caught, unmarked = np.zeros_like(N), [], []
    for p_j in p:
        unmarked.append(rng.binomial(N - marked, p_j))
        caught.append(unmarked[-1] + rng.binomial(marked, phi * p_j))
        marked = marked + unmarked[-1]
    return jc.OccasionCounts(np.transpose(caught), np.transpose(unmarked))


def chance(p, factor):
    return jc.probability(jnp.minimum(p * factor, 0.9))


def size(data, N, factor):
    return jc.above(data.seen, jnp.maximum(N * factor, 1.01 * data.seen))


def removal_study(rng, sets):
    N, p = rng.choice([30, 180, 1000], sets), rng.choice([0.1, 0.25, 0.45, 0.7], sets)
    cells = p[:, None] * (1 - p[:, None]) ** np.arange(3)[None]
    catch = rng.multinomial(N, np.c_[cells, 1 - cells.sum(axis=1)])[:, :3]

    def fit(data, N, p, off):
        return jc.ml_estimator(removal, {"N": size(data, N, off[0]), "p": chance(p, off[1])})(data)

    return jc.Removals(catch), fit, (N, p), jc.removal.umle


def mtb_study(rng, sets):
    N, phi = rng.choice([200, 400], sets), rng.choice([0.7, 1.0, 1.4], sets)
    p = np.array([0.3, 0.4, 0.2, 0.35, 0.25])

    def fit(data, N, phi, off):
        start = chance(p, off[1])
        inside = jnp.minimum(phi * off[2], 0.95 / start.start.max())  # so that a marked animal has a chance
        return jc.ml_estimator(mtb, {"N": size(data, N, off[0]), "p": start, "phi": jc.positive(inside)})(
            data
        )

    return occasion_counts(rng, N, p, phi), fit, (N, phi), partial(jc.closed.umle, model="Mtb")


def truncated_study(rng, sets):
    N, p = rng.choice([20, 100, 500], sets), rng.choice([0.05, 0.2, 0.6], sets)

    def fit(data, p, off):
        return jc.ml_estimator(truncated, {"p": chance(p, off[0])}, detection=seen_at_all)(data)

    return occasion_counts(rng, N, [p] * 5, 1), fit, (p,), partial(jc.closed.cmle, model="M0")


STUDIES = {"removal": removal_study, "Mtb": mtb_study, "zero-truncated": truncated_study}


def both_fits(name, sets):
    """The textbook's estimates and the built-in ones."""
    rng = np.random.default_rng(0)
    data, fit, truths, built_in = STUDIES[name](rng, sets)
    return jax.vmap(fit)(data, *truths, 5 ** rng.uniform(-1, 1, (sets, 3))), built_in(data)


def disagree(ours, theirs):
    return (ours.status != theirs.status) | ~np.isclose(ours.N, theirs.N, rtol=1e-5, equal_nan=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=10_000)
    sets = parser.parse_args().sets
    jax.config.update("jax_enable_x64", True)
    for name in STUDIES:
        ours, theirs = both_fits(name, sets)
        codes, counts = np.unique(theirs.status, return_counts=True)
        statuses = ", ".join(f"{n:,} {jc.Status(code)}" for code, n in zip(codes, counts, strict=True))
        steps = f"{np.median(ours.solver.steps):.0f} steps, at most {ours.solver.steps.max()}"
        print(f"{name}: {disagree(ours, theirs).sum()} of {sets:,} disagree ({statuses}; {steps})")


if __name__ == "__main__":
    main()
