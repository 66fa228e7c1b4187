"""Recomputing from scratch: Gonzalez's farthest-first traversal, as fast as we can make it."""

import time

import fpsample
import numba
import numpy as np

_BLOCK = 2048
_fast = numba.njit(fastmath={"reassoc", "contract"}, cache=True)


@_fast
def _relax_plane(xs, ys, nearest, x, y):
    """Squares are not negative, so their bits order as integers, whose maximum vectorises."""
    for i in range(len(xs)):
        square = (xs[i] - x) ** 2 + (ys[i] - y) ** 2
        nearest[i] = square if square < nearest[i] else nearest[i]
    bits, most = nearest.view(np.int64), 0
    for i in range(len(bits)):
        most = max(most, bits[i])
    return most


@_fast
def _traverse_plane(xs, ys, k, start, nearest):
    picks, radii = np.empty(k, np.int64), np.empty(k)
    nearest[:] = np.inf
    for turn in range(k):
        picks[turn], most, where = start, -1, 0
        for low in range(0, len(xs), _BLOCK):
            high = low + _BLOCK
            found = _relax_plane(
                xs[low:high], ys[low:high], nearest[low:high], xs[start], ys[start]
            )
            if found > most:
                most, where = found, low
        start = where + nearest[where : where + _BLOCK].argmax()
        radii[turn] = np.sqrt(nearest[start])
    return picks, radii


@_fast
def _traverse_rows(points, k, start, nearest):
    picks, radii = np.empty(k, np.int64), np.empty(k)
    nearest[:] = np.inf
    for turn in range(k):
        picks[turn], center = start, points[start]
        for i in range(len(points)):
            row, square = points[i], 0.0
            for axis in range(len(center)):
                square += (row[axis] - center[axis]) ** 2
            nearest[i] = min(nearest[i], square)
        start = nearest.argmax()
        radii[turn] = np.sqrt(nearest[start])
    return picks, radii


def _prepared(points, k, start=0):
    """The traversal as a call, with layout and scratch space settled beforehand."""
    nearest = np.empty(len(points))
    if points.shape[1] == 2:
        xs, ys = np.ascontiguousarray(points.T)
        return lambda: _traverse_plane(xs, ys, k, start, nearest)
    return lambda: _traverse_rows(points, k, start, nearest)


def gonzalez_radius(points, k):
    return _prepared(np.ascontiguousarray(points), k)()[1][-1]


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
    singles = np.asfortranarray(points, np.float32)
    ways = {
        "numba": _prepared(points, k),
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


def recompute_changes(points, window, k):
    """New centers per 1,000 updates, were a sliding window recomputed after each.

    The traversal keeps its starting point while that lives, and then starts from the newest. It
    is rerun only after an update that changes its result, which gives the same count.
    """
    picks, radii, changes = np.array([window - 1]), None, 0

    def rerun(low, high):
        nonlocal picks, radii
        start = picks[0] if picks[0] >= low else high - 1
        old = set(picks.tolist())
        picks, radii = _prepared(points[low:high], k, start - low)()
        picks += low
        return len(set(picks.tolist()) - old)

    rerun(0, window)
    for new in range(window, len(points)):
        if new - window in picks:
            changes += rerun(new - window + 1, new)
        reach = np.minimum.accumulate(np.linalg.norm(points[picks] - points[new], axis=1))
        if (reach[:-1] > radii[:-1]).any():
            changes += rerun(new - window + 1, new + 1)
    return 1000 * changes / (2 * (len(points) - window))
