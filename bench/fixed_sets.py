"""`select`, `bootstrap` and `certify` on points that stay, beside the tools that people use.

Times are by the wall clock, and the least of a few runs, with `OPENBLAS_CORETYPE` and
`OPENBLAS_L2_SIZE` unset. The NumPy loop has one product of `float32` for each pick, on vectors that
are normalized already. RDKit has its own fingerprints ready, and fpsample the best of three heights
of its tree. `select` checks its input, and measures in doubles on one thread.
"""

import time
import tracemalloc
from functools import partial

import fpsample
import numpy as np
from threadpoolctl import threadpool_limits

import kcactors
from bench import baselines, data, samples
from bench.report import duration, table


def _timed(call, runs=5):
    """The least wall time of a few runs, and the result."""
    times = []
    while len(times) < runs and (len(times) < 2 or sum(times) < 3):
        started = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - started)
    return min(times), result


def _usual_tools(points, k, metric):
    """The name of each, with its time and its picks."""
    if metric == "jaccard":
        from rdkit.SimDivFilters import MaxMinPicker

        own = data.fingerprints()[: len(points)]
        pick = partial(MaxMinPicker().LazyBitVectorPick, own, len(own), k, firstPicks=[0])
        yield "RDKit's MaxMinPicker", *_timed(lambda: list(pick()))
    elif metric == "cosine":
        loop = partial(baselines.numpy_loop, points, k, metric)
        with threadpool_limits(1):
            alone = _timed(loop)
        yield "NumPy, one thread", *alone
        yield "NumPy, all threads", *_timed(loop)
    else:
        sample = partial(fpsample.bucket_fps_kdline_sampling, points, k, start_idx=0)
        runs = [_timed(partial(sample, h=height), runs=2) for height in (5, 7, 9)[k > 10_000 :]]
        yield "fpsample's buckets", *min(runs, key=lambda run: run[0])


def _peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def select(quick, embeddings):
    cases = [
        (name, metric, points, k)
        for name, metric, points in samples.sets(embeddings, 500 if quick else 20_000)
        for k in ([10] if quick else [10, 100, 1000])
    ]
    for count, k in [(2000, 10)] if quick else [(10**5, 100), (10**5, 10**4), (10**6, 10**4)]:
        cloud = np.random.default_rng(0).random((count, 3), np.float32)
        cases.append(("uniform, 3-D", "euclidean", cloud, k))
    rows = []
    for name, metric, points, k in cases:
        call = partial(kcactors.select, points, k, metric=metric)
        ours = duration(_timed(call)[0])
        tools = "; ".join(
            f"{tool}: {duration(t)}" for tool, t, _ in _usual_tools(points, k, metric)
        )
        memory = f"{_peak_bytes(call) / points.nbytes:.2f}"
        rows.append([f"{len(points):,} {name}", f"{k:,}", ours, tools, memory])
    return table(["Points", "k", "`select`", "The usual tool", "Memory"], rows)


def _bootstrapped(points, k, metric, seed=0):
    model = kcactors.KCenter(k, metric=metric, seed=seed)
    model.bootstrap(range(len(points)), points)
    return model


def bootstrap(quick, embeddings):
    rows = []
    for name, metric, points in samples.sets(embeddings, 500 if quick else 20_000):
        for k in [10] if quick else [100, 1000]:
            seconds, model = _timed(partial(_bootstrapped, points, k, metric), runs=2)
            tool, their_seconds, picks = next(_usual_tools(points, k, metric))
            theirs = baselines.distances(points, points[picks], metric).min(axis=1).max()
            pairs = [model.solution().points, points[picks]]
            pairs = [baselines.closest_pair(one, metric) for one in pairs]
            figures = (f"{a:.3f}, {b:.3f}" for a, b in ((model.audit(), theirs), pairs))
            times = f"{duration(seconds)}, {duration(their_seconds)}"
            rows.append([f"{len(points):,} {name}", f"{k:,}", tool, *figures, times])
    return table(["Points", "k", "Beside", "Radius", "Closest pair", "Time"], rows)


def certify(quick):
    places, count = data.places(), 2000 if quick else 100_000
    cases = [("places", metric, k) for metric in ("euclidean", "haversine") for k in (10, 50)]
    rows = []
    for name, metric, k in cases[:1] if quick else [*cases, ("German towns", "haversine", 150)]:
        figures = []
        for seed in range(1 if quick else 5):
            points = np.random.default_rng(seed).permutation(places)[:count]
            points = points if name == "places" else data.german_towns()
            seconds, model = _timed(partial(_bootstrapped, points, k, metric, seed), runs=2)
            found, theirs = model.certify(), kcactors.select(points, k, metric=metric).radius
            figures.append((seconds, found.radius, theirs, found.gap))
        seconds, radius, theirs, gap = np.mean(figures, axis=0)
        gaps = f"{gap:.1%}", f"{np.max(figures, axis=0)[3]:.1%}"
        radii = f"{radius:.4g}", f"{theirs:.4g}"
        rows.append([f"{len(points):,} {name}", f"`{metric}`", k, duration(seconds), *radii, *gaps])
    heads = ["`bootstrap`", "Radius", "Farthest-first's", "Mean gap", "Worst gap"]
    return table(["Points", "Metric", "k", *heads], rows)
