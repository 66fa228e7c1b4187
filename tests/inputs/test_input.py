"""What is refused, and the awkward inputs that must come out right."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import kcactors
from kcactors import Delete, DuplicateId, Insert, InvalidPoint, KCenter, Tuning, UnknownId
from tests.support import truth
from tests.support.witness import SMALL, Witness

METRICS = ["euclidean", "manhattan", "chebyshev", "cosine", "haversine"]


def state(model):
    ids, points = model.items()
    return ids, points.tolist(), model.solution(), model.work_done()


@pytest.mark.parametrize(
    ("options", "point", "message"),
    [
        ({}, (math.nan, 0), "nan; give finite"),
        ({}, (0, -math.inf), "-inf; give finite"),
        ({}, (1, 2, 3), "3 coordinates; give 2"),
        ({}, 5, "1 coordinates; give 2"),
        ({}, (), "0 coordinates"),
        ({}, ("1", "2"), "real numbers"),
        ({}, "12", "real numbers"),
        ({}, (1, None), "real numbers"),
        ({}, (1j, 2), "real numbers"),
        ({}, [[1, 2]], "flat sequence"),
        ({}, [1, [2, 3]], "flat sequence"),
        ({}, (10**400, 1), "real numbers"),
        ({}, np.ma.array([1, 2], mask=[0, 1]), "nan"),
        ({}, (1e200, 0), "1e\\+200, which overflows"),
        ({"metric": "manhattan"}, (1.7e308, 0), "overflows"),
        ({"dtype": "float32"}, (1e39, 0), "overflows"),
        ({"metric": "haversine"}, (90.5, 0), "latitude 90.5"),
        ({"metric": "cosine"}, (0, 0), "zero vector"),
        ({"metric": "cosine", "dtype": "float32"}, (1e-60, 0), "zero vector"),
    ],
)
def test_a_bad_point_is_refused_by_every_call_with_nothing_changed(options, point, message):
    model = KCenter(2, window=2, **options)
    model.insert_many(["a", "b"], [(1, 2), (3, 1)])
    before = state(model)
    for call in (
        lambda: model.insert("bad", point),
        lambda: model.upsert("a", point),
        lambda: model.insert_many(["fine", "bad"], [(5, 5), point]),
        lambda: model.apply([Delete("a"), Insert("bad", point)]),
        lambda: model.assign([(5, 5), point]),
        lambda: KCenter(2, **options).bootstrap(["fine", "bad"], [(5, 5), point]),
    ):
        with pytest.raises(InvalidPoint, match=message):
            call()
    assert state(model) == before


def test_a_refused_first_call_does_not_settle_the_dimension():
    model = KCenter(1)
    with pytest.raises(DuplicateId):
        model.insert_many([1, 1], [(0, 0), (1, 1)])
    model.insert(1, (1, 2, 3))
    assert model.solution().points.tolist() == [[1, 2, 3]]


def test_ids_are_checked_throughout_a_long_batch():
    model, points = KCenter(3), np.random.default_rng(0).random((3000, 2))
    model.insert_many(range(1000), points[:1000])
    before = state(model)
    for call, error, message in [
        (lambda: model.insert(np.int32(7), (0, 0)), DuplicateId, "id 7 is already live; upsert"),
        (lambda: model.insert_many([*range(1000, 3999), 1000], points), DuplicateId, "1000"),
        (lambda: model.delete("x"), UnknownId, "^id 'x' is not live"),
        (lambda: model.delete_many([*range(1000), 0]), UnknownId, "id 0"),
        (lambda: model.insert([1], (0, 0)), TypeError, "not hashable"),
        (lambda: model.insert_many([-1], points), ValueError, "1 ids came with 3000 points"),
        (lambda: model.insert_many("ab", points[:2]), TypeError, "not a sequence"),
        (lambda: model.apply([(1, 2)]), TypeError, "not an update"),
        (lambda: model.bootstrap([-1], [(0, 0)]), kcactors.NotEmpty, "1000 points"),
        (lambda: model.expire(1), ValueError, "max_age"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert model.delete("x", missing_ok=True).updates == 0
    assert state(model) == before
    assert model.delete_many([1, "x", 1], missing_ok=True).updates == 1


@pytest.mark.parametrize(
    "options",
    [
        *({"k": k} for k in (0, -1, 2.5, True, "3", None, 10**6)),
        *({"k": 1, "window": window} for window in (0, 1.5)),
        *({"k": 1, "max_age": age} for age in (0, math.nan, math.inf, "7d")),
        {"k": 1, "metric": "minkowski"},
        {"k": 1, "seed": 0.5},
        {"k": 1, "dtype": "int8"},
        {"k": 1, "work_budget": 0},
        {"k": 1, "time_budget": -1},
        {"k": 1, "tuning": {"polish": 0}},
    ],
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises((ValueError, TypeError), match=f"^{list(options)[-1]}="):
        KCenter(**options)


def test_no_points():
    model = KCenter(3)
    for _ in range(2):
        solution = model.solution()
        assert (solution.ids, solution.lower_bound, solution.upper_bound) == ((), 0, 0)
        assert (model.audit(), model.items()[0], model.coreset().ids) == (0, (), ())
        assert model.assign([(1, 1)]).labels.tolist() == [-1]
        assert model.insert_many([], []).updates == model.bootstrap([], []).updates == 0
        assert model.optimize().added == ()
        model.insert(0, (1, 1))
        model.delete(0)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("dimension", [1, 2, 7, 70])
def test_each_metric_agrees_with_brute_force(metric, dimension, dtype):
    random = np.random.default_rng(dimension)
    points = random.normal(size=(400, dimension))
    if metric == "haversine":
        points = random.uniform((-90, -360), (90, 360), (400, 2))
    points = points.astype(dtype)
    witness = Witness(5, metric=metric, dtype=dtype, seed=0, tuning=Tuning(**SMALL))
    for index, point in enumerate(points):
        witness.apply(Insert(index, point))
        if index >= 200:
            witness.apply(Delete(index - 200))
        if index % 25 == 24:
            assert witness.model.audit() == pytest.approx(witness.check(), rel=1e-9)
    matrix = truth.distances(points, witness.model.solution().points, metric)
    assignment = witness.model.assign(points)
    assert assignment.ids == witness.model.solution().ids
    assert assignment.distances == pytest.approx(matrix.min(axis=1), rel=1e-7, abs=1e-9)
    assert (assignment.labels == matrix.argmin(axis=1)).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda random: np.array([0.1, 0.3]),
        lambda random: random.integers(0, 3, 2).astype(float),
        lambda random: np.eye(30)[random.integers(30)],
        lambda random: random.random(2) * 1e-9,
        lambda random: random.random(2) * 1e9,
        lambda random: random.random(2) * 1e149,
        lambda random: random.random(40) * 1e-3 + 1e9,
    ],
    ids=["copies", "grid", "all tied", "1e-9", "1e9", "1e149", "close and far out"],
)
def test_growing_shrinking_to_nothing_and_growing_back(make):
    witness, random = Witness(12, seed=0), np.random.default_rng(0)
    for _ in range(2):
        for index in [*range(2500), *range(2500)]:
            witness.apply(Delete(index) if index in witness.live else Insert(index, make(random)))
            if index % 250 == 0 or len(witness.live) < 15:
                witness.check()
        assert witness.model.stats().summary_size == 0


def test_a_layer_takes_every_copy_of_its_anchors():
    model = KCenter(4, seed=0)
    model.bootstrap(range(20_000), np.ones((20_000, 2)))
    assert (model.stats().levels, model.stats().summary_size) == (2, 1)
    assert model.solution().upper_bound == 0


def test_the_date_line_and_the_poles():
    model = KCenter(9, metric="haversine")
    points = [(90, 0), (90, 123), (-90, 5), (-90, -170), (10, 180), (10, -180), (10, 540)]
    with pytest.warns(UserWarning, match="longitude 540"):
        model.insert_many(range(7), points)
    assert len(model.solution().ids) == 3
    assert model.audit() == 0
    degree = truth.EARTH_KM * math.pi / 180
    for pair, degrees in [
        ([(0, 179.5), (0, -179.5)], 1),
        ([(89, 0), (89, 180)], 2),
        ([(90, 0), (-90, 0)], 180),
    ]:
        model = KCenter(1, metric="haversine")
        model.insert_many([0, 1], pair)
        assert model.audit() == pytest.approx(degrees * degree)
        assert model.solution().upper_bound >= model.audit()


def test_cosine_sees_directions_at_any_length():
    model = KCenter(3, metric="cosine")
    model.insert_many(range(4), [(1, 3), (3, 9), (2.0**-1000, 3 * 2.0**-1000), (-3e300, 1e300)])
    assert len(model.solution().ids) == 2
    assert model.assign([(-1, -3)]).distances == pytest.approx([math.pi / 2])


GRID = np.random.default_rng(0).integers(0, 100, (300, 3))
READ_ONLY = GRID.astype(float)
READ_ONLY.flags.writeable = False


@pytest.mark.parametrize(
    "points",
    [
        GRID.tolist(),
        [tuple(map(Decimal, row)) for row in GRID.tolist()],
        [list(map(Fraction, row)) for row in GRID.tolist()],
        *(GRID.astype(kind) for kind in (np.uint8, np.float16, np.longdouble, ">f8", object)),
        np.asfortranarray(GRID, float),
        np.repeat(GRID, 2, axis=1).astype(float)[:, ::2],
        GRID[::-1].astype(float)[::-1],
        READ_ONLY,
        pd.DataFrame(GRID, index=range(300, 0, -1)),
        pd.DataFrame(GRID).astype({0: "Int64", 1: "float32"}),
    ],
)
def test_any_container_gives_the_same_result(points):
    expected, batched, single = (KCenter(5, seed=0) for _ in range(3))
    expected.insert_many(range(300), GRID.astype(float))
    batched.insert_many(pd.Series(range(300)), points)
    rows = (row for _, row in points.iterrows()) if hasattr(points, "iterrows") else points
    for index, row in zip(np.arange(300), rows, strict=True):
        single.insert(index, row)
    assert state(batched) == state(single) == state(expected)
    assert {type(one) for one in single.items()[0] + batched.items()[0]} == {int}


@pytest.mark.parametrize("metric", ["euclidean", math.dist])
def test_no_writable_array_is_shared(metric):
    model, points = KCenter(2, metric=metric), np.array([[0.0, 0], [0, 1], [9, 9]])
    model.insert_many([0, 1], points[:2])
    model.insert(2, points[2])
    points[:] = 7
    for returned in (model.solution().points, model.items()[1], model.coreset().points):
        for row in returned:
            if row.flags.writeable:
                row[:] = 7
    assert np.array_equal(model.items()[1], [[0, 0], [0, 1], [9, 9]])
    assert [9, 9] in np.array(model.solution().points).tolist()


def test_any_hashable_is_an_id_and_a_moved_center_is_in_both_lists():
    model, ids = KCenter(9), [None, ("a", 1), "007", 7, 2.5, frozenset({1}), 2**80, -1, -2]
    model.insert_many(ids, [(x, 0) for x in range(9)])
    assert model.items()[0] == model.solution().ids == tuple(ids)
    receipt = model.upsert(np.int64(7), (50, 50))
    assert (receipt.updates, receipt.added, receipt.removed) == (2, (7,), (7,))
    assert model.solution().ids == tuple(ids)
    assert model.apply([Delete(7), Insert(8, (3, 3)), Delete(8)]).added == ()
