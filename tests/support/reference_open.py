"""The default local estimate, one time at a time and straight from its definitions. No jaxcap here."""

import numpy as np


def local(x, counts, t, K, model):
    """For a boolean matrix whose occasions are at the times 1, 2, 3, ..."""
    s = x.shape[1]
    if not 1 <= t <= s:
        return np.nan
    k = int(t + 0.5)
    j = np.arange(1, s + 1) if model == "JS" else np.arange(max(k - K, 1), min(k + K, s) + 1)
    x = x[:, j[0] - 1 : j[-1]]
    so_far = x.cumsum(axis=1)
    c = so_far[:, -1]
    earlier, later = so_far > x, so_far < c[:, None]
    n, m, r, z, A = (counts @ y for y in (x, x & earlier, x & later, ~x & earlier & later, earlier))
    W = np.maximum(1 - ((t - j) / K) ** 2, 0) ** 2 * (abs(j - k) < K) * (j > 1) * (j < s)
    if W @ m <= 1e-9:
        return np.nan
    M = np.minimum(m + z * (n + 1) / (r + 1), A)
    if model == "Mh":
        f, T, L = counts @ (so_far == 1), n.sum(), len(j)
        gamma2 = max(L / (L - 1) * (counts @ (c > 0)) * (counts @ (c * (c - 1))) / (T * (T - f[-1])) - 1, 0)
        M = M + gamma2 * np.append(0, f[:-1]) * M / np.where(A > 0, A, 1)
        W = W * np.maximum(n.cumsum(), 1) / np.maximum(f, 1)
    return W @ (n * M) / (W @ m)


def simulate(rng, first, s, p, rows, survival=0.85):
    """Histories of `rows` animals: `first` at the start, and the rest born later. `p` may add batch axes."""
    shape = (*np.shape(p)[:-2], rows, 1)
    age = np.arange(s) - np.where(np.arange(rows)[:, None] < first, 0, rng.integers(1, s, shape))
    alive = (age >= 0) & (age < rng.geometric(1 - survival, shape))
    return alive & (rng.random(alive.shape) < p)
