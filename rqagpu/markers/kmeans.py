"""k-means for the thousand epochs of a night.

scikit-learn takes longer to import than a night takes to analyse, and its sums depend on the
threads and the BLAS. Here each sum has one order, and the random numbers are Python's, which
are promised not to change between versions.
"""

import random

import numpy as np

from rqagpu.loops import loop

_MOST_ROUNDS = 300


def spread(points: np.ndarray) -> np.ndarray:
    """The standard deviation of each column, or 1 where it is constant."""
    return np.array([x.std(dtype=np.float64) if np.ptp(x) else 1.0 for x in points.T])


def _squared_distances(columns: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(..., points), from `columns` of (features, points) and `centres` of (..., features)."""
    total = np.square(columns[0] - centres[..., :1])
    for feature in range(1, len(columns)):
        total += np.square(columns[feature] - centres[..., feature : feature + 1])
    return total


def nearest(columns: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the (..., k, features) `centres` each point is nearest to; the squared distance."""
    best = _squared_distances(columns, centres[..., 0, :])
    labels = np.zeros(best.shape, dtype=np.int8)
    for number in range(1, centres.shape[-2]):
        distances = _squared_distances(columns, centres[..., number, :])
        np.maximum(labels, (distances < best) * np.int8(number), out=labels)
        np.minimum(best, distances, out=best)
    return labels, best


@loop
def _starts(columns: tuple[np.ndarray, ...], chances: np.ndarray) -> np.ndarray:
    """k-means++: each centre is a point, drawn by its squared distance from the earlier ones."""
    size, k = len(columns[0]), len(chances)
    centres, weights = np.empty((k, len(columns))), np.ones(size)
    for number in range(k):
        totals = weights.cumsum()
        # If all weights are 0, this is the first point.
        drawn = np.searchsorted(totals, chances[number] * totals[-1], side="right") % size
        for feature in range(len(columns)):
            centres[number, feature] = columns[feature][drawn]
        for point in range(size):
            distance = 0.0
            for column in columns:
                distance += (column[point] - column[drawn]) * (column[point] - column[drawn])
            weights[point] = min(weights[point], distance) if number else distance
    return centres


def fit(points: np.ndarray, k: int, restarts: int, seed: int) -> np.ndarray | None:
    """The centres of the tightest of `restarts` runs; None if there are not `k` distinct points."""
    # The length of a tuple is known when compiling, which unrolls the loops over features.
    columns = tuple(np.array(points.T, dtype=np.float64, order="C"))
    draw = random.Random(seed).random
    centres = [_starts(columns, np.array([draw() for _ in range(k)])) for _ in range(restarts)]
    distances = np.empty((restarts, len(points)))
    filled = [_settle(columns, *run) for run in zip(centres, distances, strict=True)]
    # Equal points go to one centre, so with too few distinct ones some centre is left empty.
    if not any(filled):
        return None
    return centres[np.where(filled, distances.sum(axis=1), np.inf).argmin()]


@loop
def _settle(columns: tuple[np.ndarray, ...], centres: np.ndarray, best: np.ndarray) -> bool:
    """Move `centres` until they rest, and tell whether each has a point.

    `best` gets each point's squared distance from its centre.
    """
    features, size, k = len(columns), len(best), len(centres)
    labels = np.zeros(size, np.uint64)
    sums, counts = np.empty((k, features)), np.empty(k, np.int64)
    for _ in range(_MOST_ROUNDS):
        for number in range(k):
            for point in range(size):
                distance = 0.0
                for feature in range(features):
                    difference = columns[feature][point] - centres[number, feature]
                    distance += difference * difference
                nearer = (distance < best[point]) | (number == 0)
                labels[point] = np.uint64(number) if nearer else labels[point]
                best[point] = distance if nearer else best[point]
        sums[:], counts[:] = 0, 0
        for point in range(size):
            label = labels[point]
            counts[label] += 1
            for feature in range(features):
                sums[label, feature] += columns[feature][point]
        moved = False
        for number in range(k):
            for feature in range(features if counts[number] else 0):
                mean = sums[number, feature] / counts[number]
                moved |= mean != centres[number, feature]
                centres[number, feature] = mean
        if not moved:
            break
    return counts.min() > 0
