"""Random points that suit each metric."""

import math

import numba
import numpy as np


@numba.njit
def compiled(a, b):
    return np.abs(a - b).sum()


# A metric, and a dimension.
SPACES = [
    *[("euclidean", dimension) for dimension in (1, 2, 3, 6, 7, 40)],
    *[("manhattan", 2), ("chebyshev", 5), ("cosine", 3), ("cosine", 20), ("haversine", 2)],
    *[("jaccard", 70), ("hamming", 128), (math.dist, 2), (compiled, 3)],
]
SPACE_NAMES = [f"{getattr(metric, '__name__', metric)}-{size}" for metric, size in SPACES]


def points_for(metric, dimension, count, seed=0):
    random = np.random.default_rng(seed)
    if metric in ("jaccard", "hamming"):
        return random.random((count, dimension)) < 0.3
    if metric == "haversine":
        return random.uniform((-90, -180), (90, 180), (count, 2))
    return random.normal(size=(count, dimension))
