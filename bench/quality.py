"""Radius and center changes on the GeoNames places, taken as plain 2-D points."""

import numpy as np

import kcactors
from bench import baselines, data
from bench.report import duration, table

CASES = {"shuffled": (True, 100_000), "by geonameid": (False, 20_000)}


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


if __name__ == "__main__":
    print(section())
