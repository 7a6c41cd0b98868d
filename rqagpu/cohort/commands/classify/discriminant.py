"""Two-group linear discriminant analysis with an exhaustive search over subsets of the markers.

The groups have equal priors, and accuracy is the mean of sensitivity and specificity, so that 50%
is chance whatever the sizes of the groups.
"""

from typing import NamedTuple

import numpy as np

from rqagpu.cohort.commands.classify import subset_kernel as kernel

MOST_MARKERS = 20
# Added to the variance of each standardised marker. It keeps a singular covariance solvable, as
# with a constant marker or more markers than subjects, and is too small to move any other.
_RIDGE = 1e-8


class Best(NamedTuple):
    """For each number of markers from 0: the best subset, as a bit mask, and its accuracy in %."""

    subsets: np.ndarray
    accuracy: np.ndarray


class Search:
    """The working memory for searches over this many markers. Each thread needs its own."""

    def __init__(self, markers: int) -> None:
        self._exact = np.zeros((3, 2 << markers))
        self._slopes, self._heap = np.zeros((2, 2 << markers), dtype=np.float32)
        self._counts = np.zeros((2, 1 << markers), dtype=np.int32)
        self._sizes = np.bitwise_count(np.arange(1 << markers))
        self._negated_distances = self._exact[0, 1 << markers :]

    def fit(self, values: np.ndarray, labels: np.ndarray) -> None:
        """Fit every subset. All that is learnt, the filling of gaps too, comes from these rows."""
        known = ~np.isnan(values)
        self._mean = np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        centred = np.where(known, values - self._mean, 0)
        spread = np.sqrt(np.square(centred).mean(axis=0))
        # A marker that is constant but for rounding, or never known, gets no weight.
        self._gain = 1 / np.where(spread > 1e-12 * np.abs(self._mean), spread, np.inf)
        scaled = centred * self._gain
        means = np.stack([scaled[~labels].mean(axis=0), scaled[labels].mean(axis=0)])
        self._middle = means.mean(axis=0)
        within = scaled - means[labels.astype(np.intp)]
        moments = np.zeros((len(spread) + 1,) * 2)
        # Not `@`: how BLAS orders a sum depends on the machine.
        moments[:-1, :-1] = np.einsum("ni,nj->ij", within, within) / max(len(labels) - 2, 1)
        moments[np.diag_indices(len(spread))] += _RIDGE
        moments[-1, :-1] = means[1] - means[0]
        kernel.fit(moments, *self._exact, self._slopes)

    def _score(self, values: np.ndarray, counts: np.ndarray, subsets: np.ndarray) -> np.ndarray:
        scaled = np.where(np.isnan(values), 0, values - self._mean) * self._gain
        subjects = np.ascontiguousarray(scaled - self._middle, dtype=np.float32)
        scores = np.empty((len(values), len(subsets)))
        kernel.score(subjects, self._slopes, self._heap, counts, subsets, scores)
        return scores

    def scores(self, values: np.ndarray, subsets: np.ndarray) -> np.ndarray:
        """(rows, subsets): distances from the last fit's boundary, in within-group deviations.

        Those above 0 stand for True. The unit makes the scores of different fits comparable.
        """
        scores = self._score(values, self._counts[0, :0], subsets)
        separation = np.sqrt(np.abs(self._negated_distances[subsets]))
        return scores / np.where(separation > 0, separation, 1)

    def _count(self, values: np.ndarray, labels: np.ndarray) -> None:
        for counts, members in zip(self._counts, (~labels, labels), strict=True):
            self._score(values[members], counts, np.empty(0, dtype=np.int64))

    def best(self, values: np.ndarray, labels: np.ndarray, folds: np.ndarray | None = None) -> Best:
        """The best subsets, cross-validated over `folds`, or else judged on the rows they fit.

        Afterwards the search is fitted to all the rows.
        """
        self._counts[:] = 0
        for fold in () if folds is None else np.unique(folds):
            held = folds == fold
            self.fit(values[~held], labels[~held])
            self._count(values[held], labels[held])
        self.fit(values, labels)
        if folds is None:
            self._count(values, labels)
        totals = np.bincount(labels, minlength=2).astype(np.int64)
        subsets, merits = np.full((2, values.shape[1] + 1), [[0], [-(2**62)]], dtype=np.int64)
        kernel.best_of_each_size(
            self._counts, totals, self._negated_distances, self._sizes, subsets, merits
        )
        return Best(subsets, 50 + 50 * merits / totals.prod())
