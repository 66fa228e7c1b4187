"""With outliers, the search reaches a small radius, and then leaves the centers alone."""

import numpy as np
import pytest

from bench import settling
from kcactors import KCenter
from tests.support import inner


def glitches_and_groups(random, glitches, groups, size):
    scattered = random.uniform(-1000, 1000, (glitches, 2))
    places = random.uniform(-1000, 1000, (groups, 2))
    return np.concatenate([scattered, *(place + random.random((size, 2)) for place in places)])


CASES = {
    "a glitch": ({"k": 1, "outliers": 10}, (1, 0, 0)),
    "a group": ({"k": 1, "outliers": 10, "fixed": {"depot": (0.5, 0.5)}}, (0, 1, 500)),
    "groups among glitches": ({"k": 5, "outliers": 100}, (95, 4, 10)),
    "larger groups": ({"k": 5, "outliers": 100}, (95, 4, 40)),
}


@pytest.mark.parametrize("order", ["first", "last", "mixed", "unsearched", "after a storm"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.bounds_checked
def test_the_search_leaves_a_radius_that_far_points_set(case, order):
    for seed in range(3):
        (options, shape), random = CASES[case], np.random.default_rng(seed)
        far, model = glitches_and_groups(random, *shape), KCenter(**options, seed=seed)
        points = np.concatenate([random.random((1500, 2)), far])
        ids = {"first": np.roll(np.arange(len(points)), len(far)), "last": np.arange(len(points))}
        ids = ids.get(order, random.permutation(len(points)))
        if order == "unsearched":
            model.bootstrap(ids, points[ids], centers=[])
        else:
            model.insert_many(ids, points[ids])
        if order == "after a storm":  # For a while, no small radius can be reached.
            model.insert_many(range(-300, 0), glitches_and_groups(random, 300, 0, 0))
            model.upsert_many(range(500), points[:500])
            model.delete_many(range(-300, 0))
        model.upsert_many(range(1000), random.random((1000, 2)))
        assert model.audit() < 1.1
        inner.check_core(model)


@pytest.mark.parametrize("distance", [10, 1e3, 1e9])
def test_the_far_point_that_passes_the_allowance_brings_a_center_at_once(distance):
    random, model = np.random.default_rng(0), KCenter(5, outliers=100, seed=0)
    model.insert_many(range(1500), random.random((1500, 2)))
    directions = np.exp(2j * np.pi * random.random(95)) * distance * random.uniform(1, 2, 95)
    model.insert_many(range(-95, 0), np.column_stack([directions.real, directions.imag]))
    for group, place in enumerate([(3, 0), (0, 3), (-3, 0)]):
        for member in range(10):
            model.insert((group, member), distance * np.array(place) + random.random(2) / 2)
            assert model.audit() < 1.5


@pytest.mark.parametrize("shape", [(170, 1, 30), (110, 4, 10), (300, 0, 0)])
def test_the_centers_settle_where_no_small_radius_can_be_reached(shape):
    random, model = np.random.default_rng(0), KCenter(5, outliers=100, seed=0)
    points = np.concatenate([random.random((1500, 2)), glitches_and_groups(random, *shape)])
    model.insert_many(range(len(points)), points)
    model.upsert_many(range(1500), points[:1500])
    swaps = model.stats().swaps
    for _ in range(3):
        model.upsert_many(range(1500), points[:1500])
    assert model.stats().swaps == swaps


@pytest.mark.parametrize(
    ("case", "most"),
    [
        ("parked", 0.5),
        pytest.param("moving 50 m", 1, marks=pytest.mark.soak),
        ("moving 50 m, 0.1% glitches", 2.5),
    ],
)
def test_the_hubs_of_a_fleet_settle(case, most):
    swaps, radius = settling.measure(*settling.CASES[case], seed=0, rounds=6)
    assert swaps <= most
    assert radius <= 0.9
