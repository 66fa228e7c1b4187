"""Whether hubs settle under `outliers`: a fleet round five cities, of which all report in turn."""

import numpy as np

import kcactors
from bench.fleet import displacements, gonzalez_km
from bench.report import table

VEHICLES, K = 20_000, 50
CITIES = np.array([(52.52, 13.40), (53.55, 9.99), (48.14, 11.58), (50.94, 6.96), (50.11, 8.68)])
_SPREAD = 0.1, 0.16  # In degrees, about 11 km each way.
UNCOUNTED_ROUNDS = 4
# The metres moved in a round, the share of wrong fixes, and the outliers allowed.
CASES = {
    "parked": (0, 0, 5),
    "moving 50 m": (50, 0, 5),
    "moving 50 m, 0.1% glitches": (50, 0.001, 50),
}


def around_cities(vehicles, random):
    return random.normal(CITIES[random.integers(len(CITIES), size=vehicles)], _SPREAD)


def measure(metres, glitch_share, outliers, seed, rounds=12, vehicles=VEHICLES):
    """The swaps in a round, and the mean radius over Gonzalez's on the true positions."""
    random = np.random.default_rng(seed)
    true = around_cities(vehicles, random)
    depots = {f"depot {number}": city for number, city in enumerate(CITIES)}
    model = kcactors.KCenter(K, metric="haversine", fixed=depots, outliers=outliers, seed=seed)
    model.upsert_many(range(vehicles), true)
    swaps, ratios = [], []
    for _ in range(UNCOUNTED_ROUNDS + rounds):
        true += displacements(vehicles, metres, true[:, 0], random)
        anywhere = random.uniform((-60, -180), (60, 180), true.shape)
        fixes = np.where(random.random((vehicles, 1)) < glitch_share, anywhere, true)
        before = model.stats().swaps
        model.upsert_many(range(vehicles), fixes)
        swaps.append(model.stats().swaps - before)
        ratios.append(model.audit() / gonzalez_km(true, K + len(CITIES)))
    return np.mean(swaps[UNCOUNTED_ROUNDS:]), np.mean(ratios[UNCOUNTED_ROUNDS:])


def section(quick=False):
    rows, sizes = [], (1, 600) if quick else ()
    for name, (metres, glitch_share, outliers) in CASES.items():
        row = [name, outliers]
        for allowed in (outliers, None):
            seeds = range(1 if quick else 6)
            found = [measure(metres, glitch_share, allowed, seed, *sizes) for seed in seeds]
            swaps, radius = np.mean(found, axis=0)
            row += [f"{swaps:.2f}", f"{radius:.3f}"]
        rows.append(row)
    heads = ["Vehicles", "`outliers`", "Swaps a round", "Radius"]
    return table([*heads, "Swaps a round without `outliers`", "Radius without"], rows)


if __name__ == "__main__":
    print(section())
