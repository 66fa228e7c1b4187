"""Radius and center changes on the GeoNames places, taken as plain 2-D points."""

import time

import numpy as np

import kcactors
from bench import baselines, data
from bench.report import duration, table

CASES = {"shuffled": (True, 100_000), "by geonameid": (False, 20_000)}
TUNINGS = {
    "the default": kcactors.Tuning(),
    "`reuse=True`": kcactors.Tuning(reuse=True),
    "`reuse=True, search=0.07`": kcactors.Tuning(reuse=True, search=0.07),
}


def measure(points, window, seed, k=50):
    """Ratios to a fresh Gonzalez run after every 1,000 insertions, and the final stats."""
    model, ratios = kcactors.KCenter(k, window=window, seed=seed), []
    for start in range(0, len(points), 1000):
        stop = min(len(points), start + 1000)
        model.insert_many(range(start, stop), points[start:stop])
        live = points[max(0, stop - window) : stop]
        ratios.append(model.audit() / baselines.gonzalez_radius(live, k))
    return np.array(ratios), model.stats()


def section(quick=False):
    rows = []
    for name, (shuffled, window) in CASES.items():
        points = data.places(shuffled)
        if quick:
            points, window = points[:6000], 3000
        for seed in range(1 if quick else 3):
            ratios, stats = measure(points, window, seed)
            rows.append(
                [
                    name,
                    f"{window:,}",
                    seed,
                    f"{ratios.mean():.3f}",
                    f"{ratios.max():.3f}",
                    f"{1000 * stats.swaps / stats.updates:.2f}",
                    duration(stats.update_latency.mean),
                    duration(stats.update_latency.max),
                ]
            )
        changes = baselines.recompute_changes(points, window, 50)
        rows.append([f"{name}, recomputed", f"{window:,}", "", 1, 1, f"{changes:.2f}", "", ""])
    heads = ["Order", "Window", "Seed", "Mean radius", "Worst radius", "Swaps per 1,000"]
    return table([*heads, "Mean update", "Worst update"], rows)


def _with_a_full_window(points, window, tuning, k=50):
    model, ratios, seconds = kcactors.KCenter(k, window=window, seed=0, tuning=tuning), [], 0
    model.insert_many(range(window), points[:window])
    before, work_before = model.stats(), model.work_done()
    for batch, stop in enumerate(range(window + 1000, len(points) + 1, 1000)):
        started = time.thread_time()
        model.insert_many(range(stop - 1000, stop), points[stop - 1000 : stop])
        seconds += time.thread_time() - started
        if batch % 5 == 0:
            live = points[stop - window : stop]
            ratios.append(model.audit() / baselines.gonzalez_radius(live, k))
    after = model.stats()
    updates = after.updates - before.updates
    return [
        f"{np.mean(ratios):.3f}",
        f"{1000 * (after.swaps - before.swaps) / updates:.2f}",
        f"{(model.work_done().levels - work_before.levels) / updates:,.0f}",
        duration(seconds / updates),
    ]


def tunings(quick=False):
    rows = []
    for order, (shuffled, window) in CASES.items():
        points = data.places(shuffled)
        if quick:
            points, window = points[:6000], 3000
        for name, tuning in TUNINGS.items():
            rows.append([order, name, *_with_a_full_window(points, window, tuning)])
    heads = ["Order", "Tuning", "Mean radius", "Swaps per 1,000", "Levels' work per update"]
    return table([*heads, "Mean update"], rows)


if __name__ == "__main__":
    print(section())
