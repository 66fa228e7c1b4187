"""Diverse samples of molecules and embeddings in a window, and a compiled metric."""

import time

import numba
import numpy as np

import kcactors
from bench import baselines, data
from bench.report import duration, table

K, SEEDS = 100, range(3)


def _seconds(call, *arguments):
    started = time.process_time()
    call(*arguments)
    return time.process_time() - started


def _insert_each(model, points, first=0):
    for number, point in enumerate(points, first):
        model.insert(number, point)


def sets(embeddings, count):
    """Real data in which distances are alike, as far as it is at hand."""
    if embeddings:
        yield "sentences", "cosine", np.load(embeddings, allow_pickle=False)[:count]
    if data.has_rdkit():
        yield "molecules", "jaccard", data.molecules()[:count]


def _references(window, metric, random):
    """The radius of random picks and of farthest-first, and the latter's closest pair."""
    drawn = [window[random.choice(len(window), K, replace=False)] for _ in range(4)]
    picks = [window[baselines.numpy_loop(window, K, metric, first)] for first in range(3)]
    return (
        np.mean([baselines.distances(window, one, metric).min(axis=1).max() for one in drawn]),
        np.mean([baselines.distances(window, one, metric).min(axis=1).max() for one in picks]),
        np.mean([baselines.closest_pair(one, metric) for one in picks]),
    )


def streams(quick, embeddings):
    window, rows = 300 if quick else 10_000, []
    stops = range(window + window // 10, 3 * window + 1, window // 10)
    for name, metric, points in sets(embeddings, 3 * window):
        points, random = np.resize(points, (3 * window, points.shape[1])), np.random.default_rng(0)
        looks = [_references(points[stop - window : stop], metric, random) for stop in stops]
        chance, theirs, their_pair = np.mean(looks, axis=0)
        radii, pairs, swaps, seconds = [], [], 0, 0
        for seed in SEEDS:
            model = kcactors.KCenter(K, metric=metric, window=window, seed=seed)
            model.insert_many(range(window), points[:window])
            swaps -= model.stats().swaps
            for stop in stops:
                start = stop - stops.step
                seconds += _seconds(_insert_each, model, points[start:stop], start)
                radii.append(model.audit())
                pairs.append(baselines.closest_pair(model.solution().points, metric))
            swaps += model.stats().swaps
        updates, share = 4 * window * len(SEEDS), (chance - np.mean(radii)) / (chance - theirs)
        figures = (f"{one:.2f}" for one in (share, np.mean(pairs) / their_pair))
        again = _seconds(baselines.numpy_loop, points[:window], K, metric)
        times = duration(seconds / updates), duration(again)
        rows.append([name, *figures, f"{1000 * swaps / updates:.0f}", *times])
    heads = ["Share of the gain", "Closest pair", "Swaps per 1,000", "Mean update", "A NumPy loop"]
    return table(["Points", *heads], rows)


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
