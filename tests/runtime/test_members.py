"""Asking for a point, its center, a center's members, and the centers themselves."""

import math
import pickle
import threading

import numpy as np
import pandas as pd
import polars as pl
import pytest
import trio

from kcactors import InvalidPoint, KCenter, UnknownId, open_engine
from tests.support import truth

POINTS = np.random.default_rng(0).random((3000, 2)) + 0.1
IDS = [f"van {number}" for number in range(3000)]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metric": "haversine", "fixed": {"depot": (0.5, 0.5), "idle": (50, 50)}},
        {"metric": "cosine", "dtype": "float32"},
        {"metric": math.dist, "outliers": 7},
        {"outliers": 0.1},
    ],
)
def test_clusters_and_look_ups_agree_with_brute_force(options):
    count, metric = (
        300 if options.get("metric") is math.dist else 3000,
        options.get("metric", "euclidean"),
    )
    model = KCenter(5, seed=0, **options)
    model.insert_many(IDS[:count], POINTS[:count])
    model.upsert(IDS[0], POINTS[0])
    (ids, points), solution, found = model.items(), model.solution(), model.clusters()
    matrix = truth.distances(points, solution.points, metric)
    assert (found.ids, found.centers) == (ids, solution.ids)
    assert np.allclose(found.distances, matrix.min(axis=1), atol=1e-9)
    is_outlier = found.distances > model.audit()
    assert is_outlier.sum() == truth.allowed_outliers(options.get("outliers"), count)
    assert np.array_equal(found.labels, np.where(is_outlier, -1, matrix.argmin(axis=1)))
    for label, center in enumerate(found.centers):
        rows = np.flatnonzero(found.labels == label)
        assert found.members(center) == tuple(ids[row] for row in rows)
        assert (found.sizes[label], found.radii[label]) == (
            len(rows),
            found.distances[rows].max(initial=0),
        )
    rows = [7, 0, 7, count - 1]
    assert np.array_equal(model.points_of(ids[row] for row in rows), [points[row] for row in rows])
    assert type(model.points_of([])) is type(points)
    by_id = model.assign_ids(ids)
    assert np.array_equal(by_id.labels, matrix.argmin(axis=1))
    assert np.array_equal(by_id.distances, found.distances)
    assert model.centers().assign(points) == model.assign(points)


def test_an_empty_engine_has_empty_clusters():
    model = KCenter(2, outliers=1)
    assert (model.clusters().ids, model.clusters().sizes.tolist(), model.audit()) == ((), [], 0)
    assert model.centers().assign([(0, 0)]).labels.tolist() == [-1]
    assert model.assign_ids([]).labels.tolist() == []


@pytest.mark.parametrize("first", [0, 2**60])
def test_columns_make_a_frame_and_ids_stay_exact(first):
    model = KCenter(1, outliers=1)
    model.bootstrap([first + 1, first + 2, first + 3], [0, 1, 99], centers=[first + 1])
    for frame in (
        pd.DataFrame(model.clusters().columns()),
        pl.DataFrame(model.clusters().columns()),
    ):
        assert list(frame.columns) == ["id", "center", "label", "distance"]
        assert [int(center) for center in list(frame["center"])[:2]] == [first + 1] * 2
        assert (list(frame["id"])[2], list(frame["label"])) == (first + 3, [0, 0, -1])


def test_unknown_ids_are_named():
    model = KCenter(1, fixed={"depot": (0, 0)})
    model.insert_many(IDS[:3], POINTS[:3])
    for call in (model.points_of, model.assign_ids):
        for bad in ("van 9", "depot"):
            with pytest.raises(UnknownId, match=f"'{bad}' is not live"):
                call(["van 1", bad])
        with pytest.raises(TypeError, match="not a sequence"):
            call("van 1")
    with pytest.raises(UnknownId, match="'van 9' is not a center"):
        model.clusters().members("van 9")


def test_upsert_many_is_all_or_nothing():
    model = KCenter(2)
    model.insert_many([1, 2], [0, 1])
    with pytest.raises(InvalidPoint):
        model.upsert_many([1, 3], [5, math.nan])
    assert model.upsert_many([1, 3, 3], [5, 6, 7]).updates == 5
    assert (model.items()[0], model.items()[1].tolist()) == ((2, 1, 3), [[1], [5], [7]])


def test_centers_never_wait_for_a_call_in_another_thread():
    is_measuring, may_go_on = threading.Event(), threading.Event()

    def metric(a, b):
        if 50 in (a, b):
            is_measuring.set()
            assert may_go_on.wait(60)
        return abs(a - b)

    model = KCenter(2, metric=metric)
    model.insert_many(["a", "b"], [0, 9])
    writer = threading.Thread(target=model.insert, args=("c", 50))
    writer.start()
    assert is_measuring.wait(60)
    centers = model.centers()
    assert (centers.ids, centers.update, centers.assign([8]).labels.tolist()) == (
        ("a", "b"),
        2,
        [1],
    )
    may_go_on.set()
    writer.join()
    assert ("c" in model.centers().ids, model.centers().update, centers.ids) == (
        True,
        3,
        ("a", "b"),
    )


def test_centers_outlive_their_engine_and_match_columns():
    model = KCenter(2)
    model.insert_many(["a", "c"], pd.DataFrame({"x": [0, 9], "y": [5, 0]}))
    centers = pickle.loads(pickle.dumps(model.centers()))
    assert centers == model.centers()
    model.delete("c")
    assert centers.assign(pd.DataFrame({"y": [0], "x": [9]})).distances.tolist() == [0]
    with pytest.raises(InvalidPoint, match="3 coordinates"):
        centers.assign([(0, 0, 0)])


async def test_passes_let_other_tasks_run_and_centers_need_no_await():
    points = np.random.default_rng(0).random((20_000, 2))
    async with open_engine(3, seed=0, outliers=5) as engine:
        await engine.bootstrap(range(20_000), points, centers=[])
        for call, arguments in [
            (engine.clusters, ()),
            (engine.assign_ids, (range(20_000),)),
            (engine.points_of, (range(20_000),)),
            (lambda: engine.reconfigure(k=4), ()),
        ]:
            seen = []
            async with trio.open_nursery() as nursery:
                nursery.start_soon(call, *arguments)
                while nursery.child_tasks:
                    seen.append((len(engine.centers().ids), len(engine), 7 in engine))
                    await trio.lowlevel.checkpoint()
            assert seen.count((3, 20_000, True)) >= max(15, len(seen) - 3)
        assert len(engine.centers().ids) == 4


async def test_repr_shows_the_options_the_size_and_the_bounds():
    model = KCenter(1, metric="manhattan", fixed={"a": (0, 0)})
    model.insert_many([1, 2], [(8, 0), (3, 0)])
    shown = "k=1 metric='manhattan' fixed=1 points=2 lower_bound=1.5 upper_bound=3>"
    assert repr(model) == f"<KCenter {shown}"
    async with open_engine(1, metric="manhattan", fixed={"a": (0, 0)}) as engine:
        await engine.insert_many([1, 2], [(8, 0), (3, 0)])
        assert repr(engine) == f"<Engine {shown}"
        assert (await trio.to_thread.run_sync(repr, engine)).endswith("points=2 busy>")
    inside = []
    model = KCenter(1, metric=lambda a, b: inside.append(repr(model)) or abs(a - b))
    model.insert(1, 0)
    assert inside[0] == "<KCenter k=1 metric=<lambda> points=0 busy>"


def test_results_that_grow_with_the_points_print_briefly():
    model = KCenter(20, window=900, seed=0)
    receipt = model.insert_many(range(5000), np.random.default_rng(0).random((5000, 2)))
    assert "ids=(4100, 4101, 4102, ... 900 in all)" in repr(model.clusters())
    for result in (receipt, model.clusters(), model.coreset(), model.assign_ids(range(4100, 5000))):
        assert len(repr(result)) < 600
