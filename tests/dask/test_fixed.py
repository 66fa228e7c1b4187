import itertools

import numpy as np
import pandas as pd
import pytest

from kcactors import DuplicateId, InvalidPoint
from kcactors.dask import ShardedKCenter
from kcactors.errors import OptionMismatch
from tests.support.truth import distances

DEPOTS = {"west": (-40.0, 0.0), "east": (40.0, 0.0), "east too": (40.0, 0.0)}


def taxi(a, b):
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


@pytest.mark.parametrize(("metric", "name"), [("haversine", "haversine"), (taxi, "manhattan")])
def test_the_bounds_enclose_the_best_that_k_more_centers_can_do(client, metric, name):
    random, live = np.random.default_rng(0), {}
    with ShardedKCenter(client, 2, shards=3, metric=metric, fixed=DEPOTS, seed=0) as model:
        assert (model.solution().ids, model.audit(), len(model)) == (tuple(DEPOTS), 0, 0)
        for step in range(6):
            ids, points = random.integers(30, size=8).tolist(), random.uniform(-60, 60, (8, 2))
            receipt = model.upsert_many(ids, list(map(tuple, points)))
            assert not DEPOTS.keys() & {*receipt.added, *receipt.removed}
            live.update(zip(ids, points, strict=True))
            if step % 2:
                del live[(doomed := model.solution().ids[-1])]
                model.delete_many([doomed])
            solution, points = model.solution(), np.array(list(live.values()))
            assert solution.ids[:3] == tuple(DEPOTS)
            assert len(live.keys() & set(solution.ids)) == 2
            radius = distances(points, np.array(solution.points), name).min(axis=1).max()
            to_depots = distances(points, np.array(list(DEPOTS.values())), name).min(axis=1)
            table = np.minimum(distances(points, points, name), to_depots)
            best = min(np.minimum(a, b).max() for a, b in itertools.combinations(table, 2))
            assert model.audit() == pytest.approx(radius)
            assert 0 < solution.lower_bound <= best <= radius + 1e-9
            assert model.audit() <= solution.upper_bound
        assert model.assign([(-40, 1)]).ids[:3] == tuple(DEPOTS)


def test_fixed_centers_keep_their_ids_and_settle_the_axes(client):
    depots = {"depot": pd.Series({"x": 0, "y": 9})}
    with ShardedKCenter(client, 1, shards=2, fixed=depots) as model:
        with pytest.raises(DuplicateId, match="depot"):
            model.insert_many([1, 2, "depot"], np.ones((3, 2)))
        with pytest.raises(InvalidPoint, match="give 2"):
            model.insert_many([1], [(1, 2, 3)])
        assert len(model) == 0
        model.insert_many([1, 2], pd.DataFrame({"y": [9, 5], "x": [0, 50]}))
        assert model.solution().points.tolist() == [[0, 9], [50, 5]]


def test_a_folder_keeps_its_fixed_centers(client, tmp_path):
    with ShardedKCenter(client, 1, shards=2, fixed=DEPOTS, state=tmp_path) as model:
        model.insert_many(range(3), [(-41, 0), (0, 0), (42, 0)])
    for given in (None, DEPOTS):
        with ShardedKCenter(client, 1, fixed=given, state=tmp_path) as model:
            assert (model.solution().ids, model.audit()) == ((*DEPOTS, 1), 2)
    for other in ({}, DEPOTS | {"west": (0, 0)}):
        with pytest.raises(OptionMismatch, match="the fixed center 'west'"):
            ShardedKCenter(client, 1, fixed=other, state=tmp_path)
