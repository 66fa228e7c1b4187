"""A user's numba function, which the kernels call without Python."""

import pickle

import numba
import numpy as np
import pytest

from kcactors import InvalidPoint, KCenter, MetricError, Tuning
from kcactors.space import metric_space
from tests.support import inner, truth
from tests.support.witness import SMALL

POINTS = np.random.default_rng(0).random((1500, 3))
OPTIONS = {"seed": 0, "tuning": Tuning(**SMALL)}


@numba.njit
def taxicab(a, b):
    total = 0.0
    for index in range(len(a)):
        total += abs(a[index] - b[index])
    return total


@numba.njit
def troubled(a, b):
    """A pair of points that have the same mark, in their second coordinate, fails by that mark."""
    if a[1] != b[1] or a[1] == 0:
        return abs(a[0] - b[0])
    if a[1] == 1:
        raise ArithmeticError("no such road")
    return np.nan if a[1] == 2 else -1.0 if a[1] == 3 else np.inf


@pytest.fixture
def python_calls(monkeypatch):
    calls, call_metric = [], metric_space.call_metric
    monkeypatch.setattr(
        metric_space, "call_metric", lambda *a: (calls.append(1), call_metric(*a))[1]
    )
    return calls


def check_against_brute_force(model, metric="manhattan"):
    points, solution = [np.array(point, float) for point in model.items()[1]], model.solution()
    radius = truth.radius(points, [np.array(point, float) for point in solution.points], metric)
    assert model.audit() == pytest.approx(radius)
    assert solution.lower_bound <= radius <= solution.upper_bound


@pytest.mark.bounds_checked
def test_python_measures_only_to_admit_a_single_point(python_calls):
    model = KCenter(5, metric=taxicab, window=600, fixed={"depot": np.ones(3)}, **OPTIONS)
    model.bootstrap(range(500), POINTS[:500])
    model.insert_many(range(500, 1000), POINTS[500:1000])
    model.reconfigure(k=6)
    model = pickle.loads(pickle.dumps(model))
    for number in range(1000, 1500):
        model.upsert(number, POINTS[number])
    model.optimize()
    check_against_brute_force(model)
    expected = truth.distances(POINTS, model.solution().points, "manhattan").min(axis=1)
    assert model.assign(POINTS).distances == pytest.approx(expected)
    # The rest are for the fixed center, and for the first pairs' symmetry.
    assert 500 <= len(python_calls) < 500 + 2 * 256 + 10
    inner.check_core(model)


def test_batching_changes_nothing():
    whole, singly = (KCenter(5, metric=taxicab, window=300, **OPTIONS) for _ in range(2))
    whole.insert_many(range(1500), POINTS)
    for number, point in enumerate(POINTS):
        singly.insert(number, point)
    assert (whole.solution(), whole.work_done()) == (singly.solution(), singly.work_done())


@pytest.mark.bounds_checked
@pytest.mark.parametrize("first", [0, 1])
def test_points_of_other_kinds_are_measured_by_python_and_come_back_as_they_were(first, tmp_path):
    kinds = [np.array, tuple, lambda row: row.astype(np.float32)]
    points = [kinds[(first + number) % 3](row) for number, row in enumerate(POINTS[:120])]
    model = KCenter(4, metric=taxicab, window=90, **OPTIONS)
    model.insert_many(range(120), points)
    model.save(tmp_path / "file")
    for engine in (model, KCenter.load(tmp_path / "file", metric=taxicab)):
        check_against_brute_force(engine)
        for found, given in zip(engine.items()[1], points[30:], strict=True):
            assert (type(found), np.array(found).dtype) == (type(given), np.array(given).dtype)
            assert np.array_equal(found, given)


def test_queries_that_are_laid_out_otherwise_are_not_misread():
    model = KCenter(4, metric=taxicab, seed=0)
    model.insert_many(range(50), POINTS[:50])
    expected = model.assign(POINTS[:9]).distances
    assert model.assign(np.asfortranarray(POINTS[:9])).distances == pytest.approx(expected)
    with pytest.raises(InvalidPoint):  # Numba takes no other byte order.
        model.assign(POINTS[:9].astype(POINTS.dtype.newbyteorder()))


def test_matrices_and_declared_types_suit_the_loop(python_calls):
    @numba.njit("int64(int16[:, ::1], int16[:, ::1])")
    def corners(a, b):
        return abs(a[0, 2] - b[0, 2]) + abs(a[1, 0] - b[1, 0])

    grids = np.random.default_rng(0).integers(0, 999, (400, 2, 3), np.int16)
    model = KCenter(3, metric=corners, **OPTIONS)
    model.insert_many(range(400), grids)
    assert len(python_calls) < 1000
    places = grids[:, [0, 1], [2, 0]]
    assert model.audit() == truth.radius(places, places[list(model.solution().ids)], "manhattan")


def test_arrays_of_other_lengths_suit_the_loop(python_calls):
    by_total = numba.njit(lambda a, b: abs(a.sum() - b.sum()))
    points = [row[: 1 + number % 3] for number, row in enumerate(POINTS[:400])]
    model = KCenter(3, metric=by_total, **OPTIONS)
    model.insert_many(range(400), points)
    assert len(python_calls) < 1000
    totals = np.array([[point.sum()] for point in points])
    assert model.audit() == pytest.approx(truth.radius(totals, totals[list(model.solution().ids)]))


@pytest.mark.parametrize("mark", [1, 2, 3, 4])
def test_failures_are_those_of_a_python_metric(mark):
    found = []
    for metric in (troubled, troubled.py_func):
        model = KCenter(3, metric=metric)
        model.insert_many(["a", "b"], np.array([[0.0, 0], [1, mark]]))
        with pytest.raises(InvalidPoint) as refused:
            model.insert("c", np.array([2.0, mark]))
        with pytest.raises(InvalidPoint) as unassigned:
            model.assign(np.array([[2.0, mark]]))
        model.insert("d", np.array([3.0, 0]))
        with pytest.raises(MetricError) as broken:
            model.insert("c", np.array([2.0, mark]))
        assert model.items()[0] == ("a", "b", "d", "c")
        found.append(
            [(str(e.value), repr(e.value.__cause__)) for e in (refused, unassigned, broken)]
        )
    assert found[0] == found[1]
