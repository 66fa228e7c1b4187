"""Recomputing from scratch: Gonzalez's farthest-first traversal, as fast as we can make it."""

import time

import fpsample
import numba
import numpy as np
from scipy.spatial.distance import cdist
from threadpoolctl import ThreadpoolController

_BLOCK = 2048
_blas = ThreadpoolController()
_fast = numba.njit(fastmath={"reassoc", "contract"}, cache=True)


@_fast
def _relax(xs, ys, zs, low, high, start, nearest):
    """Squares are not negative, so their bits order as integers, whose maximum vectorises."""
    x, y, some_xs, some_ys = xs[start], ys[start], xs[low:high], ys[low:high]
    if zs is not None:
        z, some_zs = zs[start], zs[low:high]
    for i in range(len(nearest)):
        square = (some_xs[i] - x) ** 2 + (some_ys[i] - y) ** 2
        if zs is not None:
            square += (some_zs[i] - z) ** 2
        nearest[i] = square if square < nearest[i] else nearest[i]
    bits, most = nearest.view(np.int64), 0
    for i in range(len(bits)):
        most = max(most, bits[i])
    return most


@_fast
def _traverse_columns(xs, ys, zs, k, start, first, stop, nearest):
    picks, radii = np.empty(k, np.int64), np.empty(k)
    nearest[first:stop] = np.inf
    for turn in range(k):
        picks[turn], most, where = start, -1, 0
        for low in range(first, stop, _BLOCK):
            high = min(low + _BLOCK, stop)
            found = _relax(xs, ys, zs, low, high, start, nearest[low:high])
            if found > most:
                most, where = found, low
        start = where + nearest[where : min(where + _BLOCK, stop)].argmax()
        radii[turn] = np.sqrt(nearest[start])
    return picks, radii


class Layout:
    """Points laid out beforehand: by axis for numba in 2 or 3 dimensions, and else for BLAS."""

    def __init__(self, points):
        self.name = "numba" if points.shape[1] in (2, 3) else "BLAS"
        if self.name == "numba":
            self.columns, self._nearest = points.T.copy(), np.empty(len(points))
        else:
            self._rows = points.astype(np.float32)
            self._squares = np.einsum("ij,ij->i", self._rows, self._rows)

    def traverse(self, k, start, low, high):
        """The picks among the rows from `low` to `high`, and the radius after each."""
        if self.name == "numba":
            xs, ys, zs = (*self.columns, None)[:3]
            return _traverse_columns(xs, ys, zs, k, start, low, high, self._nearest)
        rows, squares = self._rows[low:high], self._squares[low:high]
        picks, radii, at = np.empty(k, np.int64), np.empty(k), start - low
        nearest = np.full(len(rows), np.inf, np.float32)
        with _blas.limit(limits=1):  # The engine has one thread too.
            for turn in range(k):
                picks[turn] = low + at
                np.minimum(nearest, squares - rows @ (2 * rows[at]) + squares[at], out=nearest)
                at = nearest.argmax()
                radii[turn] = np.sqrt(max(0, nearest[at]))
        return picks, radii


def gonzalez_radius(points, k):
    return Layout(points).traverse(k, 0, 0, len(points))[1][-1]


def radius(points, centers):
    return cdist(points, centers).min(axis=1).max()


def distances(points, others, metric):
    """Under `cosine`, for unit vectors, or `jaccard`, by products that share nothing with ours."""
    points, others = np.asarray(points, np.float32), np.asarray(others, np.float32)
    common = points @ others.T
    if metric == "cosine":
        return np.arccos(np.clip(common, -1, 1))
    return 1 - common / (points.sum(axis=1)[:, None] + others.sum(axis=1) - common)


def closest_pair(points, metric):
    return distances(points, points, metric)[np.triu_indices(len(points), 1)].min()


def numpy_loop(points, k, metric, first=0):
    """The picks, as most people would find them: by one BLAS product for each."""
    points = np.asarray(points, np.float32)
    ones = points.sum(axis=1) if metric == "jaccard" else None
    picks, likeness = [first], np.full(len(points), -1, np.float32)
    for _ in range(k - 1):
        common = points @ points[picks[-1]]
        if ones is not None:
            common /= ones + ones[picks[-1]] - common
        picks.append(np.maximum(likeness, common, out=likeness).argmin())
    return picks


def recompute_seconds(points, k):
    """The best of several timings of each way to recompute."""
    singles, layout = np.asfortranarray(points, np.float32), Layout(points)
    ways = {
        layout.name: lambda: layout.traverse(k, 0, 0, len(points)),
        "fpsample": lambda: fpsample.fps_sampling(singles, k, start_idx=0),
    }
    if points.shape[1] == 2:
        ways["fpsample, buckets"] = lambda: fpsample.bucket_fps_kdline_sampling(singles, k, h=5)
    best = {}
    for name, way in ways.items():
        times = []
        while len(times) < 2 or (len(times) < 9 and sum(times) < 1):
            started = time.perf_counter()
            way()
            times.append(time.perf_counter() - started)
        best[name] = min(times)
    return best
