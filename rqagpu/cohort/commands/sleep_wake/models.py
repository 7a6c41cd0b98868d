"""What the sleep-wake methods learn from scored recordings: two thresholds and an SVM."""

from typing import NamedTuple

import numpy as np

from rqagpu.cohort import learners
from rqagpu.sleep_wake.evaluation import best_threshold
from rqagpu.sleep_wake.poincare import ENERGIES

# Scores are pooled as counts in this many bins, so memory does not grow with the cohort.
BINS = 2**14
_DECADES = (-8, 4)
_BIN_CENTRES = 10 ** (_DECADES[0] + (np.arange(BINS) + 0.5) * np.ptp(_DECADES) / BINS)
# The most epochs of each class that an SVM is fitted to.
SVM_EPOCHS = 1000
# Standardised log powers are clipped to this, and the SVM's decision is tabulated within it.
_LIMIT, _NODES = 8.0, 641


def ecf_bins(values: np.ndarray) -> np.ndarray:
    """The bin of each ECF."""
    return _bins(np.log10(np.maximum(values, 1e-30)), *_DECADES)


def decision_bins(values: np.ndarray) -> np.ndarray:
    """The bin of each SVM decision."""
    return _bins(values, -8, 8)


def _bins(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.clip((values - low) * (BINS / (high - low)), 0, BINS - 1).astype(np.int64)


def relative_powers(powers: np.ndarray) -> np.ndarray:
    """The log of a recording's (epoch, band) powers over their median sum, which has no unit."""
    if not len(powers):
        return powers
    return np.log10(np.maximum(powers / np.median(powers.sum(axis=1)), 1e-30))


class BandSvm(NamedTuple):
    """The two-band SVM, as a table of its decision: a look-up is what scales to 3 s epochs."""

    # The `relative_powers` that the table's rows, and its columns, stand for: (2, nodes).
    nodes: np.ndarray
    table: np.ndarray

    def decision(self, powers: np.ndarray) -> np.ndarray:
        """A score for each row of `relative_powers`; wake if it is at least 0."""
        from scipy.ndimage import map_coordinates

        places = (powers - self.nodes[:, 0]) / (self.nodes[:, 1] - self.nodes[:, 0])
        return map_coordinates(self.table, places.T, order=1, mode="nearest")


def fit_svm(powers: np.ndarray, wake: np.ndarray, sigma: float, backend: str) -> BandSvm:
    """Fit exp(-distance² / sigma²) to standardised `relative_powers`, weighing classes equally."""
    middle, spread = powers.mean(axis=0), np.maximum(powers.std(axis=0), 1e-6)
    points = np.clip((powers - middle) / spread, -_LIMIT, _LIMIT)
    machine = learners.fit_rbf_svc(points, wake, gamma=sigma**-2, balanced=True, backend=backend)
    axis = np.linspace(-_LIMIT, _LIMIT, _NODES)
    # The kernel is a product over the two bands.
    low, high = np.exp(-machine.gamma * (axis[:, None] - machine.support_vectors.T[:, None]) ** 2)
    table = (low * machine.weights) @ high.T + machine.intercept
    return BandSvm(middle[:, None] + spread[:, None] * axis, table.astype(np.float32))


class Model(NamedTuple):
    """What was learnt from some people; NaN and None if they lacked wake or sleep."""

    # One for each of ENERGIES.
    thresholds: tuple[float, ...]
    svm: BandSvm | None


class Lessons:
    """Gathers the scored epochs of each fold of people, in bounded memory."""

    def __init__(self, folds: int, recordings: int, seed: int) -> None:
        self._counts = np.zeros((folds, len(ENERGIES), 2 * BINS), dtype=np.int64)
        self._quota = -(-2 * SVM_EPOCHS // max(1, recordings))
        self._random = np.random.default_rng(seed)
        # Rows of: fold, class, and the two relative powers.
        self._samples = [np.empty((0, 4))]

    def add(self, fold: int, ecfs: np.ndarray, powers: np.ndarray, wake: np.ndarray) -> None:
        """Take in the scored epochs of one recording."""
        for counts, values in zip(self._counts[fold], ecfs.T, strict=True):
            np.add.at(counts, wake.astype(np.int64) * BINS + ecf_bins(values), 1)
        rows = self._draw(wake, self._quota)
        self._samples.append(np.column_stack([np.full(len(rows), fold), wake[rows], powers[rows]]))

    def learn(self, without: int, sigma: float, backend: str) -> Model:
        """Fit to every fold but that one."""
        counts = self._counts[np.arange(len(self._counts)) != without].sum(axis=0)
        thresholds = tuple(best_threshold(_BIN_CENTRES, row.reshape(2, BINS)) for row in counts)
        sample = np.concatenate(self._samples)
        sample = sample[sample[:, 0] != without]
        sample = sample[self._draw(sample[:, 1], SVM_EPOCHS)]
        if len(np.unique(sample[:, 1])) < 2:
            return Model(thresholds, None)
        return Model(thresholds, fit_svm(sample[:, 2:], sample[:, 1] == 1, sigma, backend))

    def _draw(self, wake: np.ndarray, most: int) -> np.ndarray:
        classes = (np.flatnonzero(wake == code) for code in (0, 1))
        return np.concatenate(
            [self._random.choice(rows, min(most, len(rows)), replace=False) for rows in classes]
        )
