"""The simulated populations of `answer_coverage.py`.

Time effects and responses multiply the hazard, so the answer's logit model is never exactly true.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import fsolve
from scipy.special import expit, logit

import jaxcap as jc


def alike(p):
    return lambda rng, N: np.full(N, p)


def beta(mean, cv):
    size = (1 - mean) / (mean * cv**2) - 1
    return lambda rng, N: rng.beta(mean * size, (1 - mean) * size, N)


def classes(low, high, share_low=0.5):
    return lambda rng, N: np.where(rng.random(N) < share_low, low, high)


def logit_normal(median, sd):
    return lambda rng, N: expit(rng.normal(logit(median), sd, N))


class Design(NamedTuple):
    family: str
    name: str
    N: int
    chances: Callable
    hazards: Sequence[float]  # a factor for each pass or occasion
    response: float = 1
    recorded: bool = False  # whether a removal's effort is known
    lost: float = 0  # the chance that a capture is an animal's last
    most_width: float = np.inf  # the median, in percent of N, that a prototype of the method reached

    def caught(self, rng):
        """A row for each animal seen; and whether it was not released."""
        missed, gone = 1 - self.chances(rng, self.N), np.zeros(self.N, bool)
        caught = np.zeros((self.N, len(self.hazards)), bool)
        for j, hazard in enumerate(self.hazards):
            caught[:, j] = ~gone & (
                rng.random(self.N) > missed ** (hazard * self.response ** caught.any(axis=1))
            )
            gone |= caught[:, j] & (rng.random(self.N) < self.lost) if self.lost else False
        return caught[caught.any(axis=1)], gone[caught.any(axis=1)]

    def draw(self, rng):
        if self.family == "continuous":  # the chances are then rates, and the hazards lengths of time
            times = rng.poisson(self.chances(rng, self.N) * np.sum(self.hazards))
            return jc.Frequencies(np.bincount(times, minlength=2)[1:])
        caught, gone = self.caught(rng)
        if self.family == "removal":
            catch = np.bincount(caught.argmax(axis=1), minlength=len(self.hazards))
            return jc.Removals(catch, self.hazards if self.recorded else None)
        rows, counts = np.unique(np.c_[1 * caught, gone], axis=0, return_counts=True)
        data = jc.Histories(rows[:, :-1], counts, lost=rows[:, -1] if self.lost else None)
        return data.occasion_counts() if self.family == "counts" else data


def removal(name, N, chances, passes, **rest):
    hazards = [1] * passes if isinstance(passes, int) else passes
    return Design("removal", f"{N:,} animals, {len(hazards)} passes, {name}", N, chances, hazards, **rest)


def closed(name, N, chances, occasions=6, family="closed", **rest):
    hazards = [1] * occasions if isinstance(occasions, int) else occasions
    return Design(family, f"{N:,} animals, {len(hazards)} occasions, {name}", N, chances, hazards, **rest)


def _with_moments(mean, cv):
    """The logit-normal that has them."""
    z, weights = np.polynomial.hermite_e.hermegauss(40)

    def gaps(x):
        p = expit(x[0] + x[1] * z)
        first, second = (np.average(y, weights=weights) for y in (p, p**2))
        return first - mean, np.sqrt(max(second - first**2, 0)) / first - cv

    centre, sd = fsolve(gaps, [logit(mean), cv])
    return logit_normal(expit(centre), abs(sd))


def _chances_at_random(rng, p):
    """A fifth are alike. The rest are beta, logit-normal or of two classes, with a CV of 0.1 to 0.8."""
    cv, kind = min(rng.uniform(0.1, 0.8), np.sqrt((1 - p) / (2 * p))), rng.random()
    if rng.random() < 0.2:
        return alike(p)
    if kind < 0.7:
        return beta(p, cv) if kind < 0.4 else _with_moments(p, cv)
    shy = rng.uniform(0.3, 0.7)
    low = max(p * (1 - cv * np.sqrt((1 - shy) / shy)), 0.3 * p)
    return classes(low, min((p - shy * low) / (1 - shy), 0.99), shy)


def at_random(family, rng):
    """One design of a mix, with 30 to 2,000 animals."""
    N, is_removal = round(np.exp(rng.uniform(np.log(30), np.log(2000)))), family == "removal"
    t = rng.choice([2, 3, 4, 6] if is_removal else [3, 4, 6, 8])
    p = 1 - (1 - rng.uniform(*((0.6, 0.97) if is_removal else (0.4, 0.95)))) ** (1 / t)
    chances, kind = _chances_at_random(rng, p), rng.random()
    if is_removal:
        hazards = rng.lognormal(0, 0.3 if kind < 0.3 else 0.1 if kind < 0.6 else 0, t)
        return Design(family, "", N, chances, hazards / hazards.mean(), recorded=kind < 0.3)
    if family == "continuous":  # for as long as catches the same share of equal animals
        return Design(family, "", N, chances, [-t * np.log1p(-p) / p])
    hazards = rng.lognormal(0, rng.uniform(0.1, 0.5) * (kind < 0.6), t)
    response = np.exp(rng.uniform(-1, 1)) if rng.random() < 0.3 else 1
    return Design(family, "", N, chances, hazards / hazards.mean(), response)


EFFORT, TIME = [1, 1.5, 0.5, 1.3, 0.7], [0.7, 1.3, 1, 1.4, 0.6, 1]

# A CV up to 0.6, and a shape that is one of the method's own.
INSIDE = [
    removal("p 0.5", 50, alike(0.5), 3),
    removal("p 0.3", 400, alike(0.3), 5),
    removal("p 0.35, effort varies unrecorded", 300, alike(0.35), [1.1, 0.85, 1.15, 0.9]),
    removal("p 0.4, CV 0.3", 200, beta(0.4, 0.3), 4),
    removal("p 0.45, CV 0.55", 100, beta(0.45, 0.55), 3),
    removal("p 0.3, CV 0.55", 400, beta(0.3, 0.55), 5),
    removal("p 0.3, CV 0.55, unequal effort", 500, beta(0.3, 0.55), EFFORT, recorded=True),
    removal("halves at p 0.15 and 0.5", 400, classes(0.15, 0.5), 5),
    removal("p 0.6", 15, alike(0.6), 3, most_width=127),
    removal("p 0.7", 60, alike(0.7), 2, most_width=92),
    removal("p 0.55, CV 0.5", 150, beta(0.55, 0.5), 2, most_width=66),
    removal("p 0.75, CV 0.2", 30, beta(0.75, 0.2), 4),
    removal("p 0.15, CV 0.4", 250, beta(0.15, 0.4), 4, most_width=224),
    removal("p 0.35", 5000, alike(0.35), 6, most_width=7),
    closed("p 0.3", 50, alike(0.3)),
    closed("p 0.2, time", 400, alike(0.2), TIME),
    closed("p 0.25, response 1.8", 200, alike(0.25), response=1.8),
    closed("p 0.25, CV 0.3", 200, beta(0.25, 0.3)),
    closed("p 0.25, CV 0.55", 400, beta(0.25, 0.55)),
    closed("p 0.25, CV 0.55, time", 300, beta(0.25, 0.55), TIME),
    closed("p 0.25, CV 0.55, response 1.8", 300, beta(0.25, 0.55), response=1.8),
    closed("p 0.3, CV 0.55, time, response 0.6", 300, beta(0.3, 0.55), TIME, response=0.6),
    closed("p 0.4, CV 0.4", 20, beta(0.4, 0.4), 4, most_width=70),
    closed("p 0.3, CV 0.5", 200, beta(0.3, 0.5), 2),
    closed("p 0.35, CV 0.6, time", 500, beta(0.35, 0.6), [0.3, 2, 0.7], most_width=64),
    closed("p 0.08, CV 0.5", 150, beta(0.08, 0.5), 4),
    closed("p 0.6, CV 0.3", 60, beta(0.6, 0.3), 4),
    closed("p 0.15, time, response 3", 400, alike(0.15), TIME, response=3, most_width=62),
    closed("halves at p 0.2 and 0.5, time", 120, classes(0.2, 0.5), TIME),
]

# These were drawn up after the method was fixed, to differ from the rest in size, length and kind.
FRESH = [
    removal("p 0.8", 8, alike(0.8), 2),
    removal("p 0.45, CV 0.6", 25, beta(0.45, 0.6), 3),
    removal("p 0.05, CV 0.5", 900, beta(0.05, 0.5), 20),
    removal("p 0.25, CV 0.45, rising effort", 350, beta(0.25, 0.45), [0.3, 0.6, 1, 2.1], recorded=True),
    removal("40% at p 0.25, the rest at 0.55", 1200, classes(0.25, 0.55, 0.4), 4),
    removal("p 0.35, CV 0.6", 2500, beta(0.35, 0.6), 3),
    removal("p 0.65, CV 0.45", 800, beta(0.65, 0.45), 3),
    removal("p 0.3, CV 0.4", 50_000, beta(0.3, 0.4), 5),
    removal("p 0.2, CV 0.2", 120, beta(0.2, 0.2), 3),
    removal("p 0.55", 1500, alike(0.55), 2),
    closed("p 0.5", 12, alike(0.5), 3),
    closed("p 0.06, CV 0.6", 80, beta(0.06, 0.6), 20),
    closed("p 0.1, CV 0.3", 20_000, beta(0.1, 0.3), 3),
    closed("p 0.2", 600, alike(0.2), 2),
    closed("p 0.01, CV 0.3", 300_000, beta(0.01, 0.3), 2),
    closed("p 0.03, CV 0.6", 150, beta(0.03, 0.6), 40),
    closed("p 0.45, CV 0.6, response 0.5", 700, beta(0.45, 0.6), 5, response=0.5),
    closed("40% at p 0.1, the rest at 0.3, time", 900, classes(0.1, 0.3, 0.4), TIME),
    closed("p 0.3, CV 0.4, one with no catch", 250, beta(0.3, 0.4), [1, 1, 0, 1, 1]),
    closed("p 0.3, CV 0.5, a tenth lost", 300, beta(0.3, 0.5), 5, lost=0.1),
    closed("p 0.25, time, a third lost", 150, alike(0.25), TIME, lost=1 / 3),
    closed("p 0.3, CV 0.6, counts alone", 400, beta(0.3, 0.6), 5, "counts"),
    closed("p 0.2, time, response 2, counts alone", 200, alike(0.2), TIME, "counts", response=2),
    Design("continuous", "60 animals, 1.5 captures each", 60, alike(0.25), [1] * 6),
    Design("continuous", "1,500 animals, 0.8 captures each, CV 0.6", 1500, beta(0.05, 0.6), [1] * 16),
]

# A higher CV, another shape, or a drift in catchability.
BEYOND = [
    removal("p 0.3, a stronger first pass", 300, alike(0.3), [1.6, 1, 1, 1, 1]),
    removal("p 0.3, CV 0.8", 1000, beta(0.3, 0.8), 5),
    removal("p 0.5, CV 0.8", 80, beta(0.5, 0.8), 3),
    removal("p 0.62, CV 0.7", 700, beta(0.62, 0.7), 4, most_width=18),
    removal("p 0.4, CV 0.7, falling effort", 600, beta(0.4, 0.7), [1.6, 1.2, 0.7, 0.5], recorded=True),
    removal("halves at p 0.2 and 0.8", 200, classes(0.2, 0.8), 3),
    removal("p 0.2, CV 0.75", 3000, beta(0.2, 0.75), 8, most_width=33),
    removal("logit-normal about p 0.3, s.d. 0.8", 400, logit_normal(0.3, 0.8), 5),
    removal("30% at p 0.04, the rest at 0.4", 400, classes(0.04, 0.4, 0.3), 5),
    removal("p 0.3, CV 1.1", 1000, beta(0.3, 1.1), 5),
    removal("p 0.4, 20% never catchable", 1000, classes(0, 0.4, 0.2), 6),
    removal("p 0.3, each pass easier than the last", 1000, alike(0.3), [0.7, 0.9, 1.1, 1.3]),
    closed("p 0.25, CV 0.8", 1000, beta(0.25, 0.8)),
    closed("halves at p 0.12 and 0.48", 300, classes(0.12, 0.48)),
    closed("p 0.3, CV 0.7, response 0.4", 250, beta(0.3, 0.7), 4, response=0.4),
    closed("p 0.2, CV 0.7, strong time", 2000, beta(0.2, 0.7), [0.2, 2.2, 0.4, 1.2]),
    closed("p 0.12, CV 0.75", 100, beta(0.12, 0.75), 10),
    closed("p 0.5, CV 0.8", 90, beta(0.5, 0.8), 4, most_width=37),
    closed("p 0.5, CV 0.8", 400, beta(0.5, 0.8), 4),
    closed("logit-normal about p 0.25, s.d. 0.8", 300, logit_normal(0.25, 0.8)),
    closed("30% at p 0.03, the rest at 0.3", 400, classes(0.03, 0.3, 0.3)),
    closed("p 0.25, CV 1.1", 400, beta(0.25, 1.1)),
]
