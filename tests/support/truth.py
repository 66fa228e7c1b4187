"""Brute force, written without any of the engine's code."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy.spatial.distance import cdist

EARTH_KM = 6371.0088


def distances(a, b, metric="euclidean"):
    if callable(metric):
        return np.array([[metric(p, q) for q in b] for p in a], float).reshape(len(a), len(b))
    a, b = np.asarray(a, float), np.asarray(b, float)
    if metric == "haversine":
        (lat, lon), (lat2, lon2) = np.radians(a.T)[:, :, None], np.radians(b.T)[:, None, :]
        across = np.cos(lat) * np.cos(lat2) * np.sin((lon - lon2) / 2) ** 2
        sine = np.sqrt(np.sin((lat - lat2) / 2) ** 2 + across)
        return 2 * EARTH_KM * np.arcsin(np.minimum(sine, 1))
    if metric == "cosine":
        a, b = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (a, b))
        return 2 * np.arctan2(cdist(a, b), cdist(a, -b))
    if metric == "jaccard":
        return cdist(a != 0, b != 0, metric)
    return cdist(a, b, {"hamming": "cityblock", "manhattan": "cityblock"}.get(metric, metric))


def radius(points, centers, metric="euclidean", outliers=0):
    if len(points) <= outliers:
        return 0.0
    return np.sort(distances(points, centers, metric).min(axis=1))[-1 - outliers]


def allowed_outliers(option, count):
    return math.floor(Fraction(str(option)) * count) if isinstance(option, float) else option or 0


def can_cover(within, k):
    """Whether k columns of a boolean matrix cover all its rows, by exhaustive branching."""
    if len(within) == 0:
        return True
    if k == 0:
        return False
    hardest = within[within.sum(axis=1).argmin()]
    options = np.unique(within[:, hardest], axis=1).T
    return any(can_cover(within[~column], k - 1) for column in options)


def optimum(matrix, k):
    """The least radius with k centers among the points."""
    radii = np.unique(matrix)
    low, high = 0, len(radii) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if can_cover(matrix <= radii[middle], k) else (middle + 1, high)
    return radii[low]


def gonzalez(points, k, metric="euclidean", fixed=()):
    return farthest_first(points, k, metric, fixed)[2]


def farthest_first(points, k, metric="euclidean", fixed=(), first=0):
    """The picks, each one's distance from those before it, and the radius."""
    least = distances(points, fixed, metric).min(axis=1) if len(fixed) else None
    picks, reaches = [], []
    while len(picks) < k and (least is None or least.max() > 0):
        picks.append(first if least is None else int(least.argmax()))
        reaches.append(math.inf if least is None else least.max())
        new = distances(points, [points[picks[-1]]], metric)[:, 0]
        least = new if least is None else np.minimum(least, new)
    return picks, reaches, least.max()


def optimum_by_trying_all(points, k, metric="euclidean", fixed=(), outliers=0):
    matrix = distances(points, points, metric)
    if len(fixed):
        matrix = np.minimum(matrix, distances(points, fixed, metric).min(axis=1))
    choices = np.array(list(itertools.combinations(range(len(points)), min(k, len(points)))))
    return np.sort(matrix[choices].min(axis=1), axis=1)[:, -1 - outliers].min()
