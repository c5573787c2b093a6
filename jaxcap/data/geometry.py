"""Distances among traps and cells, in NumPy."""

import numpy as np

TOO_CLOSE = 0.1  # metres, for traps. Theirs are some other units
_SAMPLE, _AROUND_IT = 200, 1500  # points


def nearest(points: np.ndarray, among: np.ndarray, apart: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the position of the nearest and its distance. One that is `apart` is elsewhere."""
    found, step = [], max(2**20 // len(among), 1)
    for some in np.split(points, range(step, len(points), step)):
        squares = (some[:, :1] - among[:, 0]) ** 2 + (some[:, 1:] - among[:, 1]) ** 2
        squares[(squares == 0) & apart] = np.inf
        found.append((squares.argmin(axis=1), np.sqrt(squares.min(axis=1))))
    return np.concatenate([x[0] for x in found]), np.concatenate([x[1] for x in found])


def usual_gap(traps: np.ndarray) -> float:
    """From a trap to the next. Infinite if all are at one place."""
    traps = np.unique(traps, axis=0)
    return float(np.median(nearest(traps[:: -(-len(traps) // 1000)], traps, apart=True)[1]))


def lattice_spacing(points: np.ndarray) -> float | None:
    """The side of a square with a cell's area, or None if the points are on no lattice.

    The least distance would be too short where positions are rounded, or where a lattice in degrees has
    oblong cells. So this takes the mean step to a neighbour, in each of two directions.
    """
    middle = points[nearest(np.median(points, axis=0)[None], points)[0]]
    points = (points - middle)[np.argsort(np.hypot(*(points - middle).T))[:_AROUND_IT]]
    sample = points[:_SAMPLE]

    def typical(steps: np.ndarray) -> np.ndarray:
        return steps[np.argsort(np.hypot(*steps.T))[len(steps) // 2]]

    def mean_step(step: np.ndarray) -> np.ndarray | None:
        found = []
        for sign in (1, -1):
            end, off = nearest(sample + sign * step, points)
            found.append(sign * (points[end] - sample)[off < 0.2 * np.hypot(*step)])
        return np.vstack(found).mean(axis=0) if sum(map(len, found)) >= len(sample) else None

    along = typical(points[nearest(sample, points, apart=True)[0]] - sample)
    turned, sides = along[::-1] * [1, -1], []
    for others in (points - point for point in sample[:20]):
        others = others[np.abs(others @ turned) > along @ along / 2]
        sides += [others[np.hypot(*others.T).argmin()]] if len(others) else []
    first, second = mean_step(along), mean_step(typical(np.array(sides))) if sides else turned
    if first is None or second is None:
        return None
    return float(abs(first[0] * second[1] - first[1] * second[0]) ** 0.5)
