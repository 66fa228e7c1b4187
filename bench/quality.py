"""Radius, center changes and distances on the GeoNames places, taken as plain 2-D points."""

import math

import numpy as np

import kcactors
from bench import baselines, data, rerunning
from bench.report import table

CASES = {"shuffled": (True, 100_000), "by geonameid": (False, 20_000)}
TUNINGS = {
    "**kcactors**": kcactors.Tuning(),
    "`search=0`": kcactors.Tuning(search=0),
    "`reuse=False`": kcactors.Tuning(reuse=False),
}
_INSERTIONS, _SAMPLES = 125_000, 50


def measure(points, window, seed, tuning=None, k=50):
    """Once the window is full: the radii, the swaps per 1,000 updates, and the levels' work."""
    model, ratios = kcactors.KCenter(k, window=window, seed=seed, tuning=tuning), []
    model.insert_many(range(window), points[:window])
    before, work_before = model.stats(), model.work_done()
    for batch in np.array_split(np.arange(window, len(points)), _SAMPLES):
        model.insert_many(batch, points[batch])
        live = points[: batch[-1] + 1][-window:]
        ratios.append(model.audit() / baselines.gonzalez_radius(live, k))
    after = model.stats()
    updates = after.updates - before.updates
    work = model.work_done().levels - work_before.levels
    return np.array(ratios), 1000 * (after.swaps - before.swaps) / updates, work / updates


def _radii(ratios):
    return f"{ratios.mean():.3f}", f"{ratios.max():.3f}"


def section(quick=False):
    rows = []
    for order, (shuffled, window) in CASES.items():
        window = 3000 if quick else window
        points = data.places(shuffled)[: window + (3000 if quick else _INSERTIONS)]
        for name, tuning in TUNINGS.items():
            runs = [measure(points, window, seed, tuning) for seed in range(1 if quick else 3)]
            ratios, swaps, work = map(np.array, zip(*runs, strict=True))
            rows.append(
                [order, name, *_radii(ratios), f"{swaps.mean():.2f}", f"{work.mean():,.0f}"]
            )
        swaps = rerunning.slide_on_change(points, window, 50)[1]
        rows.append([order, rerunning.ON_CHANGE, 1, 1, f"{swaps:.2f}", ""])
        _, swaps, ratios = rerunning.slide_periodically(points, window, 50)
        rows.append([order, rerunning.PERIODIC, *_radii(ratios), f"{swaps:.2f}", ""])
    heads = ["Order", "Method", "Mean radius", "Worst radius", "Swaps per 1,000"]
    return table([*heads, "Levels' work per update"], rows)


def metric_calls(quick=False):
    """The bootstrap leaves out its own search, so that the background search starts at once."""
    window, insertions, calls = (1500, 300, 0) if quick else (100_000, 30_000, 0)
    points = list(map(tuple, data.places()[: window + insertions].tolist()))

    def metric(a, b):
        nonlocal calls
        calls += 1
        return math.dist(a, b)

    model = kcactors.KCenter(50, metric=metric, window=window, seed=0)
    model.bootstrap(range(window), points[:window], centers=[])
    calls = 0
    updates = model.insert_many(range(window, len(points)), points[window:]).updates
    return f"A user's metric is called {calls / updates:,.0f} times an update, over {updates:,}."
