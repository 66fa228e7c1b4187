import numpy as np

from kcactors import KCenter


def test_storage_follows_the_live_points():
    model, random, sizes = KCenter(3, seed=0, window=8000), np.random.default_rng(0), []
    for turn in range(8):
        model.insert_many(range(8000 * turn, 8000 * (turn + 1)), random.random((8000, 2)))
        store, membership = model._scheduler.live.store, model._scheduler.pipeline.builds.membership
        assert len(store.arrival_log._pages) <= 6
        assert sum(map(len, membership.pool.pages.bundles)) <= 50
        sizes.append((store.slots_used, membership.nodes_used, len(membership.pool.layers)))
    assert sizes[-1][0] < 1.1 * 8000
    assert (np.array(sizes[-1]) <= 1.3 * np.array(sizes[3])).all()
