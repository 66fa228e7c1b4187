"""Hubs over a fleet: vehicles that stand in German towns, and report their positions."""

import numpy as np

import kcactors
from bench import baselines, data
from bench.report import table

VEHICLES, REPORTS, K = 5000, 50_000, 20
EARTH_KM = 6371.0088
# The metres moved between two reports, the share of wrong fixes, and the outliers allowed.
CASES = {
    "standing still": (0, 0, None),
    "moving 5 m": (5, 0, None),
    "moving 1 km": (1000, 0, None),
    "moving 5 m, 0.1% glitches": (5, 0.001, None),
    "the same, `outliers=20`": (5, 0.001, 20),
}


def towns(count, random):
    german = [city for city in data.place_records() if city["countrycode"] == "DE"]
    chosen = random.choice(len(german), count, replace=False)
    return np.array([(german[row]["latitude"], german[row]["longitude"]) for row in chosen])


def unit_vectors(points):
    latitude, longitude = np.radians(points.T)
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def chord_km(chord):
    return 2 * EARTH_KM * np.arcsin(chord / 2)


def gonzalez_km(points, k=K):
    return chord_km(baselines.gonzalez_radius(unit_vectors(points), k))


def displacements(count, metres, latitude, random):
    """Steps of about that length in random directions, in degrees."""
    headings = random.uniform(0, 2 * np.pi, count)
    north, east = np.cos(headings), np.sin(headings) / np.cos(np.radians(latitude))
    return np.degrees(metres / 1000 / EARTH_KM) * np.column_stack([north, east])


def measure(metres, glitch_share, outliers, seed, vehicles=VEHICLES, reports=REPORTS):
    """Stream in the fleet, and then the reports of vehicles drawn at random.

    Returns the new hub ids per 1,000 reports; the radius over Gonzalez's on the true positions,
    every 500 reports; and the number of hubs that are glitches, at the same moments.
    """
    random = np.random.default_rng(seed)
    true = towns(vehicles, random)
    model = kcactors.KCenter(K, metric="haversine", outliers=outliers, seed=seed)
    model.upsert_many(range(vehicles), true)
    new_hubs, ratios, glitch_hubs, is_glitch = 0, [], [], np.zeros(vehicles, bool)
    reporting = random.integers(vehicles, size=reports)
    steps = displacements(reports, metres, true[reporting, 0], random)
    are_wrong = (random.random(reports) < glitch_share).tolist()
    for report, vehicle in enumerate(reporting.tolist()):
        true[vehicle] += steps[report]
        is_glitch[vehicle] = are_wrong[report]
        fix = random.uniform((-60, -180), (60, 180)) if are_wrong[report] else true[vehicle]
        receipt = model.upsert(vehicle, fix)
        new_hubs += len(set(receipt.added) - set(receipt.removed))
        if report % 500 == 499:
            ratios.append(model.audit() / gonzalez_km(true))
            glitch_hubs.append(is_glitch[list(model.solution().ids)].sum())
    return 1000 * new_hubs / reports, np.array(ratios), np.array(glitch_hubs)


def section(quick=False):
    rows, sizes = [], (500, 1000) if quick else ()
    for name, case in CASES.items():
        new_hubs, ratios, glitches = zip(
            *(measure(*case, seed, *sizes) for seed in range(1 if quick else 3)), strict=True
        )
        figures = [f"{np.mean(new_hubs):.2f}", f"{np.mean(ratios):.3f}", f"{np.max(ratios):.3f}"]
        rows.append([name, *figures, np.max(glitches) if case[1] else ""])
    heads = ["Vehicles", "New hub ids per 1,000 reports", "Mean radius", "Worst radius"]
    return table([*heads, "Most hubs that were glitches"], rows)


if __name__ == "__main__":
    print(section())
