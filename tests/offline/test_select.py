"""`select`, against a traversal by brute force."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from kcactors import InvalidPoint, select
from tests.support import truth
from tests.support.samples import SPACE_NAMES, SPACES, points_for

pytestmark = pytest.mark.bounds_checked
POINTS = points_for("euclidean", 2, 500)


def check(points, k, **options):
    found = select(points, k, **options)
    picks, reaches, radius = truth.farthest_first(points, k, **options)
    assert found.indices.tolist() == picks
    assert found.distances == pytest.approx(reaches, rel=1e-9)
    assert found.radius == pytest.approx(radius, rel=1e-9)


@pytest.mark.parametrize(("metric", "dimension"), SPACES, ids=SPACE_NAMES)
def test_every_metric_gives_the_picks_of_brute_force(metric, dimension):
    points = points_for(metric, dimension, 200 if callable(metric) else 1100)
    check(points, 5, metric=metric, first=7)
    check(points, 70, metric=metric, first=7)
    check(points, 40, metric=metric, fixed=points_for(metric, dimension, 45, seed=1))


@pytest.mark.parametrize("count", [1, 2, 31, 32, 33, 1024, 1025, 33_000])
def test_ties_go_to_the_first_row_and_no_place_is_picked_twice(count):
    grid = np.random.default_rng(count).integers(9, size=(count, 2)).astype(float)
    for points in (grid, np.pad(grid, ((0, 0), (0, 6)))):
        check(points, 100)
        assert len(select(points).indices) == len(np.unique(grid, axis=0))


@pytest.mark.parametrize("scale", [1e-140, 1e140])
def test_extreme_scales_and_one_far_point(scale):
    check(np.vstack([POINTS, [[1e8, 0]]]) * scale, 50)


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_it_stops_at_whichever_limit_comes_first(metric):
    points = points_for(metric, 2, 2000)
    whole = select(points, metric=metric)
    for picks in (1, 30, 700):
        radius = whole.distances[picks]
        assert select(points, radius=radius, metric=metric) == select(points, picks, metric=metric)
        assert len(select(points, 20, radius=radius, metric=metric).indices) == min(20, picks)
        assert len(select(points, radius=radius * 0.999999, metric=metric).indices) > picks


def test_nothing_to_pick():
    assert (len(select([], 3).indices), select([], 3).radius) == (0, 0)
    assert (len(select(POINTS, 0).indices), select(POINTS, 0).radius) == (0, math.inf)
    covered = select(POINTS, radius=100, fixed=[(0, 0)])
    assert len(covered.indices) == 0
    assert covered.radius == pytest.approx(np.linalg.norm(POINTS, axis=1).max())
    assert select(POINTS, 9, fixed=[]) == select(POINTS, 9)


def test_k_and_fixed_may_pass_an_engines_cap():
    points = points_for("euclidean", 3, 24_000)
    whole = select(points, 23_000)
    rest = select(points, 11_000, fixed=points[whole.indices[:12_000]])
    assert np.array_equal(rest.indices, whole.indices[12_000:])


def test_any_container_gives_the_same_picks():
    expected, frame = select(POINTS, 20), pd.DataFrame(POINTS, columns=["x", "y"])
    frozen = POINTS.copy()
    frozen.setflags(write=False)
    others = [POINTS.tolist(), iter(POINTS), frame, frozen, np.asfortranarray(POINTS)]
    for points in (*others, POINTS.astype(">f8"), np.repeat(POINTS, 2, axis=0)[::2]):
        assert select(points, 20) == expected
    singles = POINTS.astype(np.float32)
    assert select(singles, 20) == select(singles.astype(float), 20)
    assert select(frame, 9, fixed=frame[["y", "x"]][:3]) == select(POINTS, 9, fixed=POINTS[:3])
    assert select([0, 9, 4], 3).indices.tolist() == [0, 1, 2]


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine"])
@pytest.mark.parametrize("dimension", [1, 2, 3, 6])
def test_singles_are_measured_in_doubles(metric, dimension):
    singles = points_for(metric, dimension, 1100).astype(np.float32)
    ours, exact = (select(one, 70, metric=metric) for one in (singles, singles.astype(float)))
    assert ours.indices.tolist() == exact.indices.tolist()
    assert ours.distances.tolist() == exact.distances.tolist()


@pytest.mark.parametrize(
    ("metric", "shape", "copies"), [("cosine", (4000, 384), 0.2), ("euclidean", (200_000, 3), 1.3)]
)
def test_it_holds_at_most_one_copy_and_12_bytes_a_point(metric, shape, copies):
    points = np.random.default_rng(0).random(shape, np.float32)
    tracemalloc.start()
    select(points, 20, metric=metric)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < copies * points.nbytes + 12 * len(points)


def test_a_users_metric_is_spared_most_pairs():
    calls, points = [], points_for("euclidean", 30, 1000).tolist()
    select(points, 200, metric=lambda a, b: (calls.append(1), math.dist(a, b))[1])
    assert len(calls) < 1000 * 200 / 2


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"k": -1}, ValueError, "k=-1"),
        ({"k": 2.5}, TypeError, "k=2.5"),
        ({"radius": -1}, ValueError, "radius=-1"),
        ({"radius": math.nan}, ValueError, "radius=nan"),
        ({"first": 500}, ValueError, "first=500"),
        ({"metric": "euclid"}, ValueError, "metric='euclid'"),
        ({"progress": "yes"}, TypeError, "progress='yes'"),
        ({"fixed": [(1, 2, 3)]}, InvalidPoint, "in fixed, point 0 has 3 coordinates"),
        ({"fixed": {"depot": (1, 2)}}, TypeError, "fixed="),
        ({"points": np.vstack([POINTS, [[0, np.inf]]])}, InvalidPoint, "point 500 has"),
        ({"points": np.eye(40, dtype="u1") * 2, "metric": "jaccard"}, InvalidPoint, "0 and 1"),
        ({"points": np.diag([1] * 39 + [2]).astype("u1"), "metric": "hamming"}, InvalidPoint, "39"),
        ({"points": np.zeros((3, 9), "f4"), "metric": "cosine"}, InvalidPoint, "zero vector"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        select(**{"points": POINTS} | options)


def test_a_warning_points_at_the_caller():
    with pytest.warns(UserWarning, match="longitude -999") as caught:
        select([(0, 0), (1, -999)], metric="haversine")
    assert caught[0].filename == __file__
