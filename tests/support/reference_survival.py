"""The survival models' likelihoods in NumPy, by a forward pass over each history, and a search by SciPy.

They share no step with the package's: no statistics, no chi and no m-array.
"""

import numpy as np
from scipy import optimize
from scipy.special import expit, softmax


def distinct(data):
    """The histories, whether each was lost, and their counts."""
    lost = np.zeros(len(data.counts)) if data.lost is None else data.lost
    rows, which = np.unique(np.c_[data.matrix, lost], axis=0, return_inverse=True)
    counts = np.bincount(which.ravel(), np.asarray(data.cells))
    return rows[counts > 0, :-1] == 1, rows[counts > 0, -1] == 1, counts[counts > 0]


def after_release(caught, lost, phi, p, leave=0.0, stay_away=0.0):
    """Each history's log chance, given its first capture. The rates have a column for each time."""
    s = caught.shape[1]
    phi, p, leave, stay_away = (np.broadcast_to(x, caught.shape) for x in (phi, p, leave, stay_away))
    first, last = caught.argmax(axis=1), s - 1 - caught[:, ::-1].argmax(axis=1)
    here, away, dead = np.ones(len(caught)), 0.0, 0.0
    for j in range(1, s):
        G, H, lives, seen = leave[:, j - 1], stay_away[:, j - 1], phi[:, j - 1], caught[:, j]
        moved = (
            lives * (here * (1 - G) + away * (1 - H)) * np.where(seen, p[:, j], 1 - p[:, j]),
            lives * (here * G + away * H) * ~seen,
            (dead + (1 - lives) * (here + away)) * ~seen,
        )
        followed = (j > first) & ~(lost & (j > last))
        here, away, dead = (np.where(followed, a, b) for a, b in zip(moved, (here, away, dead), strict=True))
    return np.log(here + away + dead + 1e-300)


def staying(b, chance):
    """The share that came by each time, and stayed with this chance in every interval since."""
    return np.array([sum(b[i] * np.prod(chance[i:j]) for i in range(j + 1)) for j in range(len(b))])


def within_periods(caught, lost, periods, p, c):
    """Each history's log chance within the periods, who was caught in each, and p*."""
    total, by_period, star, start = 0, [], [], 0
    last = caught.shape[1] - 1 - caught[:, ::-1].argmax(axis=1)
    for length in periods:
        j = np.arange(start, start := start + length)
        own = caught[:, j]
        chance = np.where(own.cumsum(axis=1) - own > 0, c[j], p[j])
        terms = np.log(np.where(own, chance, 1 - chance) + 1e-300) * ~(lost[:, None] & (j > last[:, None]))
        by_period.append(own.any(axis=1))
        star.append(1 - np.prod(1 - p[j]))
        total = total + by_period[-1] * (terms.sum(axis=1) - np.log(star[-1] + 1e-300))
    return total, np.transpose(by_period), np.array(star)


class Model:
    """One group's model, with each rate constant or by time. `values` gives what jaxcap reports."""

    def __init__(
        self, data, method, survival="~ 1", capture="~ 1", entry="~ time", periods=None, emigration=""
    ):
        self.method, self.periods, self.emigration = method, periods, emigration
        self.caught, self.lost, self.counts = distinct(data)
        s = self.s = len(periods) if periods else data.occasions
        self.sizes = [s - 1 if "time" in survival else 1, s if "time" in capture else 1]
        self.sizes += [(s - 1 if "time" in entry else 1) * (method == "popan"), "behaviour" in capture]
        self.sizes += [{"random": 1, "markov": 2}.get(emigration, 0)]

    def values(self, x):
        phi, p, entry, response, away = np.split(x, np.cumsum(self.sizes)[:-1])
        phi, logit = np.append(expit(phi) * np.ones(self.s - 1), 0), p * np.ones(self.s)
        caught, p, terms, moves = self.caught, expit(logit), 0, [*expit(away), *expit(away)][:2]
        found = dict(zip(["leave", "stay_away"], np.outer(expit(away), np.ones(self.s)), strict=False))
        if self.method == "robust":
            each = np.repeat(logit, self.periods)
            chances = expit(each), expit(each + response.sum())
            terms, caught, p = within_periods(caught, self.lost, self.periods, *chances)
        N = self.counts @ caught / (p + 1e-300)
        if self.method == "popan":
            b = softmax(np.append(0, entry * np.ones(self.s - 1)))
            first = p * staying(b, phi * (1 - p)) + 1e-300
            terms, total = np.log(first / first.sum())[caught.argmax(axis=1)], self.counts.sum() / first.sum()
            N, found["recruits"] = total * staying(b, phi), total * np.roll(b, -1)
        terms = terms + after_release(caught, self.lost, phi, p, *moves)
        return found | {"loglik": self.counts @ terms, "survival": phi, "capture": p, "N": N}

    def searches(self, starts, seed=0):
        """The values at the end of each search, the best first."""
        rng, size = np.random.default_rng(seed), sum(self.sizes)

        def search(start):
            limits, options = [(-16, 16)] * size, {"ftol": 1e-13, "gtol": 1e-7, "maxfun": 50_000}
            with np.errstate(all="ignore"):
                end = optimize.minimize(
                    lambda x: -self.values(x)["loglik"], start, bounds=limits, options=options
                )
                return self.values(end.x)

        return sorted(map(search, rng.normal(0, 1.2, (starts, size))), key=lambda found: -found["loglik"])
