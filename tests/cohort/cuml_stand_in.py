"""A strict stand-in for cuML 26.10, computed by scikit-learn.

It keeps the habits of the real classes that could hurt: arguments are keyword-only and few, results
stay on the device unless `output_type` is set, and neighbours are found in float32 by expanding the
square.
"""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

import numpy as np
from sklearn import cluster, svm


class KMeans:
    def __init__(self, *, n_clusters, init, n_init, max_iter, tol, random_state, output_type):
        assert output_type == "numpy" and isinstance(random_state, int)
        self._model = cluster.KMeans(
            n_clusters, init=init, n_init=n_init, max_iter=max_iter, tol=tol
        )

    def fit(self, points):
        assert points.dtype in (np.float32, np.float64)
        self.cluster_centers_ = self._model.fit(points).cluster_centers_
        return self


class NearestNeighbors:
    def __init__(self, *, n_neighbors, algorithm, output_type):
        assert output_type == "numpy" and algorithm == "brute"
        self._count = n_neighbors

    def fit(self, points):
        self._points = points.astype(np.float32)
        return self

    def kneighbors(self, queries, *, return_distance):
        assert not return_distance and self._count <= len(self._points)
        queries = queries.astype(np.float32)
        squared = (queries**2).sum(axis=1)[:, None] - 2 * queries @ self._points.T
        return (squared + (self._points**2).sum(axis=1)).argsort(axis=1)[:, : self._count]


class SVC:
    def __init__(self, *, kernel, C, gamma, class_weight, output_type):
        assert output_type == "numpy"
        self._model = svm.SVC(kernel=kernel, C=C, gamma=gamma, class_weight=class_weight)

    def fit(self, points, labels):
        self._model.fit(points, labels)
        for name in ("support_vectors_", "dual_coef_", "intercept_"):
            setattr(self, name, getattr(self._model, name))
        return self


def install(monkeypatch):
    classes = {".cluster": KMeans, ".neighbors": NearestNeighbors, ".svm": SVC, "": None}
    for suffix, estimator in classes.items():
        module = ModuleType(f"cuml{suffix}")
        module.__spec__ = ModuleSpec(module.__name__, None)
        if estimator:
            setattr(module, estimator.__name__, estimator)
        monkeypatch.setitem(sys.modules, module.__name__, module)
