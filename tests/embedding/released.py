"""A synthetic embedding, laid out as commit e9827c8 saved it, and epochs to project on to it."""

import numpy as np
import xarray as xr

NAMES = ["delta", "cpei", "alpha_peak", "low_fraction", "high_fraction"]


def saved_embedding():
    # RandomState's stream is frozen, so the numbers that the tests hold stay valid.
    random = np.random.RandomState(0)
    points = random.uniform(0.5, 1.5, (636, 5))
    variables = {
        "divisor": ("feature", [1.1, 1.0, 0.9, 1.0, 1.05]),
        "point_features": (("point", "feature"), points),
        "point_y1": ("point", points[:, 0] - points[:, 4] ** 2),
        "point_y2": ("point", points[:, 2] * points[:, 3]),
        "point_rejected": ("point", np.arange(636) < 3),
        "point_reach": ("point", np.where(np.arange(636) < 3, np.nan, 0.17)),
        "point_grid": ("point", np.maximum(np.arange(-300, 336), -1).astype(np.int16)),
        "point_landmark": ("point", np.arange(636) >= 3),
    }
    return xr.Dataset(variables, {"feature": NAMES}, {"neighbours": 14, "regularisation": 1e-3})


def epochs():
    return np.random.RandomState(1).uniform(0.5, 1.5, (12, 17))
