"""Diverse samples of molecules and embeddings, a compiled metric, and `bootstrap` at a large k."""

import time

import numba
import numpy as np

import kcactors
from bench import baselines, data
from bench.report import duration, table

K, SEEDS = 100, range(5)


def _seconds(call, *arguments):
    started = time.process_time()
    call(*arguments)
    return time.process_time() - started


def _insert_each(model, points, first=0):
    for number, point in enumerate(points, first):
        model.insert(number, point)


def _farthest_first(points, metric, start):
    """The radius, by matrix products that share nothing with the engine."""
    points = points.astype(float)
    sizes = (points**2).sum(axis=1)

    def distances(row):
        common = points @ points[row]
        if metric == "jaccard":
            return 1 - common / (sizes + sizes[row] - common)
        return np.arccos(np.clip(common / np.sqrt(sizes * sizes[row]), -1, 1))

    nearest = distances(start)
    for _ in range(K - 1):
        nearest = np.minimum(nearest, distances(nearest.argmax()))
    return nearest.max()


def streams(quick, embeddings):
    sets = []
    if data.has_rdkit():
        sets.append(("molecules", "jaccard", data.molecules()))
    if embeddings:
        sets.append(("sentences", "cosine", np.load(embeddings, allow_pickle=False)))
    rows = []
    for name, metric, points in sets:
        points = points[:300] if quick else points
        baseline = np.mean([_farthest_first(points, metric, seed) for seed in SEEDS])
        models = [kcactors.KCenter(K, metric=metric, seed=seed) for seed in SEEDS]
        seconds = np.median([_seconds(_insert_each, model, points) for model in models])
        ratios = [model.audit() / baseline for model in models]
        swaps = np.mean([model.stats().swaps for model in models])
        radii = f"{np.mean(ratios):.3f}", f"{max(ratios):.3f}"
        rows.append([f"{len(points):,} {name}", duration(seconds), *radii, f"{swaps:.0f}"])
    return table(["Points", "Time", "Mean radius", "Worst radius", "Swaps"], rows)


@numba.njit
def _manhattan(a, b):
    total = 0.0
    for axis in range(len(a)):
        total += abs(a[axis] - b[axis])
    return total


def _slide(metric, points, window, batch):
    """Seconds per update."""
    model = kcactors.KCenter(50, metric=metric, window=window, seed=0)
    model.bootstrap(range(window), points[:window])
    if batch == 1:
        seconds = _seconds(_insert_each, model, points[window:], window)
    else:
        cuts = [range(len(points))[at : at + batch] for at in range(window, len(points), batch)]
        seconds = sum(
            _seconds(model.insert_many, cut, points[cut.start : cut.stop]) for cut in cuts
        )
    return seconds / (2 * (len(points) - window))


def compiled_metric(quick):
    window, rows = 1000 if quick else 20_000, []
    for name, points in (
        ("places", data.places()[: 2 * window]),
        ("mixture, 32-D", data.mixture(2 * window)[:, :32].copy()),
    ):
        for calls, batch in (("single", 1), ("batches of 1,000", 1000)):
            runs = [
                [_slide(metric, points, window, batch) for metric in ("manhattan", _manhattan)]
                for _ in range(1 if quick else 2)
            ]
            named, compiled = np.min(runs, axis=0)
            rows.append(
                [name, calls, duration(named), duration(compiled), f"{compiled / named:.1f}"]
            )
    return table(["Points", "Calls", "Named", "Compiled", "Ratio"], rows)


def large_bootstrap(quick, embeddings):
    count, k = (600, 30) if quick else (20_000, 1000)
    sets, rows = {"mixture": data.mixture(count)}, []
    if embeddings:
        sets["sentences"] = data.load(embeddings, count)
    for name, points in sets.items():
        points, model = points[:, :192].copy(), kcactors.KCenter(k, seed=0)
        baselines.gonzalez_radius(points[:k], 1)  # This compiles it.
        started = time.process_time()
        radius = baselines.gonzalez_radius(points, k)
        theirs, ours = (
            time.process_time() - started,
            _seconds(model.bootstrap, range(count), points),
        )
        times = duration(theirs), duration(ours), f"{ours / theirs:.1f}"
        rows.append([name, *times, f"{model.audit() / radius:.3f}"])
    return table(["Points", "Farthest-first", "`bootstrap`", "Ratio", "Radius"], rows)
