"""Centers that exist already."""

import collections
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from kcactors import DuplicateId, InvalidPoint, KCenter, Tuning, UnknownId, open_engine
from tests.core.cases import observe
from tests.core.streams import hostile
from tests.support import truth
from tests.support.budget import budget
from tests.support.witness import Witness

DEPOTS = {"north": (0.5, 1.0), "south": (0.5, 0.0)}
POINTS = np.random.default_rng(0).random((2000, 2))


def test_they_come_first_and_serve_points_but_are_not_live():
    model = KCenter(1, fixed=DEPOTS)
    assert (model.solution().ids, len(model), "north" in model) == (("north", "south"), 0, False)
    assert model.assign([(0.5, 0.1)]).labels.tolist() == [1]
    assert model.insert("at a depot", (0.5, 1.0)).added == ()
    assert model.insert("far", (9, 9)).added == ("far",)
    assert model.solution().ids == ("north", "south", "far")
    assert (model.audit(), model.clusters().sizes.tolist()) == (0, [1, 0, 1])
    assert model.delete_many(["far", "at a depot"]).removed == ("far",)
    assert np.array_equal(model.solution().points, list(DEPOTS.values()))


async def test_the_first_change_has_them_and_later_ones_do_not():
    async with open_engine(1, fixed=DEPOTS) as engine:
        changes = engine.changes()
        assert (await anext(changes)).added == ("north", "south")
        await engine.insert("far", (9, 9))
        assert (await anext(changes)).added == ("far",)


@pytest.mark.parametrize("tuning", [Tuning(sparsify=False, polish=0), Tuning(sparsify=False)])
def test_f_keeps_its_invariants_and_its_bound_with_one_swap_per_operation(tuning):
    fixed, random = {"a": (0.0,), "b": (1.0,), "c": (7.0,)}, np.random.default_rng(1)
    witness, cases = Witness(3, fixed=fixed, tuning=tuning), Counter()
    for step, update in enumerate(hostile(witness, random, 1500, 24, dimension=1)):
        receipt, case = observe(witness.model, witness.apply, update)
        cases[case] += 1
        assert max(len(receipt.added), len(receipt.removed)) <= 1
        witness.check(exhaustive=step % 10 == 0)
    assert min(cases["C1"], cases["merge" if tuning.polish == 0 else "hole filled"]) > 5


@pytest.mark.parametrize("metric", ["euclidean", "haversine", "cosine", "manhattan", math.dist])
def test_the_radius_is_near_that_of_farthest_first_from_the_same_centers(metric):
    points, depots = POINTS[:600] + 0.1, [tuple(row) for row in POINTS[-4:]]
    model = KCenter(5, metric=metric, fixed=dict(zip("abcd", depots, strict=True)), seed=0)
    model.bootstrap(range(300), points[:300])
    model.insert_many(range(300, 600), points[300:])
    assert model.audit() == pytest.approx(truth.radius(points, model.solution().points, metric))
    assert model.audit() <= 1.15 * truth.gonzalez(points, 5, metric, depots)


def test_the_budget_is_that_of_as_many_chosen_centers():
    model = KCenter(4, fixed=DEPOTS, seed=0)
    model.insert_many(range(1999), POINTS[:1999])
    expected = budget(6, model.stats().levels, model.stats().summary_size)
    assert model.insert(1999, POINTS[1999]).budget == expected


def test_a_solutions_ids_can_be_given_to_bootstrap():
    first, second = KCenter(3, fixed=DEPOTS, seed=0), KCenter(3, fixed=DEPOTS)
    first.bootstrap(range(2000), POINTS)
    second.bootstrap(*first.items(), centers=first.solution().ids)
    assert second.solution().ids == first.solution().ids


def test_named_coordinates_are_matched():
    place = collections.namedtuple("place", "lon lat")
    model = KCenter(1, metric="haversine", fixed={"oslo": place(10.7, 59.9)})
    assert model.solution().points.tolist() == [[59.9, 10.7]]
    model = KCenter(1, fixed={"a": pd.Series({"x": 1, "y": 5})})
    assert model.assign(pd.DataFrame({"y": [5], "x": [1]})).distances.tolist() == [0]


def test_a_stray_longitude_is_reported_with_the_first_call():
    model = KCenter(1, metric="haversine", fixed={"unknown": (0, -999)})
    with pytest.warns(UserWarning, match="'unknown' has longitude -999"):
        model.insert(1, (0, 0))


def test_a_fixed_id_cannot_be_inserted_or_deleted():
    model = KCenter(2, fixed=DEPOTS, window=2)
    with pytest.raises(DuplicateId, match="'north' is a fixed center's"):
        model.bootstrap([1, "north"], POINTS[:2])
    model.insert_many([1, 2], POINTS[:2])
    before = model.solution()
    for call in (model.insert, model.upsert):
        with pytest.raises(DuplicateId, match="'north' is a fixed center's"):
            call("north", (0, 0))
    with pytest.raises(DuplicateId, match="fixed"):
        model.upsert_many([3, "south"], POINTS[:2])
    with pytest.raises(UnknownId):
        model.delete("north")
    with pytest.raises(InvalidPoint, match="3 coordinates; give 2"):
        KCenter(2, fixed=DEPOTS).insert(1, (0, 0, 0))
    assert (model.solution(), model.items()[0]) == (before, (1, 2))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fixed": {"a": (0, 0), "b": (0, 0, 0)}}, InvalidPoint, "'b' has 3 coordinates; give 2"),
        ({"fixed": {"a": (0, 0)}, "dimension": 3}, InvalidPoint, "'a' has 2 coordinates; give 3"),
        ({"fixed": {"a": (0, math.nan)}}, InvalidPoint, "'a' has the coordinate nan"),
        ({"fixed": {"a": (99, 0)}, "metric": "haversine"}, InvalidPoint, "latitude 99"),
        (
            {"fixed": {"a": (1e-60, 0)}, "metric": "cosine", "dtype": "float32"},
            InvalidPoint,
            "zero",
        ),
        ({"fixed": {"a": "text"}}, InvalidPoint, "'a' is 'text'"),
        ({"fixed": {"a": 1, "b": None}, "metric": lambda a, b: abs(a - b)}, InvalidPoint, "failed"),
        ({"fixed": {math.nan: (0, 0)}}, ValueError, "missing value"),
        ({"fixed": [(0, 0)]}, TypeError, r"dict\(zip"),
        ({"fixed": dict.fromkeys(range(9999), 0)}, ValueError, "at most 10,000 in all"),
    ],
)
def test_bad_fixed_centers_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        KCenter(2, **options)
