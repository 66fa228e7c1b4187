"""Outliers and fixed centers on the GeoNames places, against their static baselines."""

import time

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

import kcactors
from bench import data
from bench.quality import CASES
from bench.report import table

SHARE, K = 0.01, 50
FIXED, CHOSEN = 30, 20
_SAMPLED_EVERY = 10_000


def radius_without(points, centers, outliers):
    distances = cKDTree(centers).query(points)[0]
    return np.partition(distances, -1 - outliers)[-1 - outliers]


def greedy_coverage(coreset, k, outliers):
    """Charikar et al.'s greedy choice with one radius, the least that a bisection finds."""
    matrix, weights = cdist(coreset.points, coreset.points), coreset.weights.astype(np.float32)

    def centers_within(radius):
        covers, left, chosen = (matrix <= radius).astype(np.float32), weights.copy(), []
        for _ in range(k):
            chosen.append(int((covers @ left).argmax()))
            left[covers[chosen[-1]] > 0] = 0
        return chosen if left.sum() <= outliers else None

    low, high, best = 0.0, matrix.max(), [0]
    while high - low > 0.005 * high:
        middle = (low + high) / 2
        found = centers_within(middle)
        low, high, best = (middle, high, best) if found is None else (low, middle, found)
    return coreset.points[best]


def farthest_first_radius(points, start, k):
    nearest = cKDTree(start).query(points)[0]
    for _ in range(k):
        nearest = np.minimum(nearest, np.linalg.norm(points - points[nearest.argmax()], axis=1))
    return nearest.max()


def _stream(model, points, window, baseline):
    """The mean of the radius over `baseline(live points)`, and the swaps per 1,000 updates."""
    ratios = []
    for start in range(0, len(points), _SAMPLED_EVERY):
        stop = min(len(points), start + _SAMPLED_EVERY)
        model.insert_many(range(start, stop), points[start:stop])
        ratios.append(model.audit() / baseline(points[max(0, stop - window) : stop]))
    stats = model.stats()
    return np.mean(ratios), 1000 * stats.swaps / stats.updates


def _call_time_ratio(points, window):
    """The two engines take turns, so that a change in the machine's speed affects both."""
    models = [kcactors.KCenter(K, window=window, outliers=z, seed=0) for z in (SHARE, None)]
    seconds = [0.0, 0.0]
    for start in range(0, len(points), 1000):
        for index, model in enumerate(models):
            began = time.thread_time()
            for row, point in enumerate(points[start : start + 1000], start):
                model.insert(row, point)
            seconds[index] += time.thread_time() - began
    return seconds[0] / seconds[1]


def _streams(quick):
    for name, (shuffled, window) in CASES.items():
        points = data.places(shuffled)
        yield (name, points[:3000], 1500) if quick else (name, points, window)


def outliers(quick=False):
    rows = []
    for name, points, window in _streams(quick):
        model = kcactors.KCenter(K, window=window, outliers=SHARE, seed=0)

        def greedy(live, model=model):
            allowed = int(SHARE * len(live))
            return radius_without(live, greedy_coverage(model.coreset(), K, allowed), allowed)

        ratio, swaps = _stream(model, points, window, greedy)
        slowdown = _call_time_ratio(points, window)
        rows.append([name, f"{window:,}", f"{ratio:.3f}", f"{swaps:.2f}", f"{slowdown:.2f}"])
    heads = ["Order", "Window", "Mean radius ÷ greedy's", "Swaps per 1,000"]
    return table([*heads, "Time of a call ÷ the plain engine's"], rows)


def fixed(quick=False):
    rows = []
    for name, points, window in _streams(quick):
        found = []
        for seed in range(1 if quick else 2):
            depots = np.random.default_rng(seed).choice(points, FIXED, replace=False)
            named = {f"depot {number}": depot for number, depot in enumerate(depots)}
            model = kcactors.KCenter(CHOSEN, window=window, fixed=named, seed=seed)

            def baseline(live, depots=depots):
                return farthest_first_radius(live, depots, CHOSEN)

            found.append(_stream(model, points, window, baseline))
        ratio, swaps = np.mean(found, axis=0)
        rows.append([name, f"{window:,}", f"{ratio:.3f}", f"{swaps:.2f}"])
    return table(["Order", "Window", "Mean radius ÷ farthest-first's", "Swaps per 1,000"], rows)


if __name__ == "__main__":
    print(outliers(), fixed(), sep="\n\n")
