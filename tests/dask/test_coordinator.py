"""Shards and their coordinator, joined by direct calls."""

import numpy as np
import pytest

from kcactors.dask import batches
from kcactors.dask.coordinator import Coordinator
from kcactors.dask.layout import ShardLayout
from kcactors.dask.messages import Decision, EngineOptions
from kcactors.dask.shard import Shard
from kcactors.options import check_options


class Joined:
    def __init__(self, k, shards=2, shard_k=None):
        self.layout = ShardLayout(k=k, shards=shards, shard_k=shard_k, seed=0, metric="euclidean")
        self.shards = [Shard() for _ in range(shards)]
        self.coordinator = Coordinator(check_options(k, seed=0), shards)
        self.coordinator.apply_reports([(n, self.open(n)) for n in range(shards)])

    def open(self, number):
        return (
            self.shards[number].open(self.layout, number, EngineOptions("euclidean"), None).report
        )

    def commit(self, parts):
        reports, centers = [], self.coordinator.engine.centers.chosen_ids
        for number, part in parts.items():
            self.shards[number].prepare(part)
            reports.append((number, self.shards[number].commit(Decision(part.batch, centers))))
        return reports

    def upsert(self, ids, points):
        return self._forward(batches.insertions(self.coordinator, ids, points, True))

    def delete(self, ids):
        return self._forward(batches.deletions(self.coordinator, ids, False))

    def _forward(self, parts):
        """Returns the number of the coordinator's updates."""
        before = self.coordinator.engine.updates
        self.coordinator.apply_reports(self.commit(parts))
        return self.coordinator.engine.updates - before

    def held(self):
        ids, points = self.coordinator.engine.public.items()
        return dict(zip(ids, points.tolist(), strict=True))

    def of_shards(self, query):
        return {i for shard in self.shards for i in query(shard._engine.public).ids}


def test_the_coordinator_holds_the_summaries_and_its_own_centers_where_they_are_now():
    random, joined, live = np.random.default_rng(0), Joined(5), {}
    for step in range(12):
        centers = set(joined.coordinator.engine.centers.ids)
        if step % 3 == 2:
            ids = random.permutation(list(live))[:2500].tolist()
            joined.delete(ids)
            live = {i: live[i] for i in live.keys() - set(ids)}
        else:
            ids, points = random.integers(9000, size=4000), random.normal(step, 1, (4000, 2))
            joined.upsert(ids, points)
            live.update(zip(ids.tolist(), points.tolist(), strict=True))
        wanted = joined.of_shards(lambda x: x.coreset()) | joined.of_shards(lambda x: x.solution())
        assert joined.held() == {i: live[i] for i in wanted | (centers & live.keys())}
    assert len(wanted) < len(live) / 2


def test_with_shard_k_only_centers_are_forwarded():
    joined = Joined(5, shard_k=12)
    joined.upsert(range(3000), np.random.default_rng(0).random((3000, 2)))
    assert joined.held().keys() == joined.of_shards(lambda x: x.solution())
    assert len(joined.held()) == 24


def test_one_update_makes_at_most_six_in_the_coordinator_and_the_rest_follow():
    random, joined = np.random.default_rng(0), Joined(3, shards=1)
    joined.upsert(range(1200), random.random((1200, 2)))
    counts, lags = [], []
    for step in range(500):
        counts.append(joined.delete([step]))
        counts.append(joined.upsert([1200 + step], random.normal(step, 1, (1, 2))))
        held = joined.held().keys()
        assert joined.of_shards(lambda x: x.solution()) <= held
        assert min(held) > step
        lags.append(len(joined.of_shards(lambda x: x.coreset()) - held))
    assert max(counts) == 6
    assert 0 in lags[np.argmax(lags) :]
    assert max(lags) > 6


@pytest.mark.parametrize("name", [int, lambda n: (n, "x")])
def test_a_restored_shards_reports_replace_all_that_it_forwarded_before(name):
    joined, points = Joined(3), np.random.default_rng(0).random((60, 2))
    joined.upsert([name(n) for n in range(40)], points[:40])
    others = set(joined.shards[1]._engine.ids())
    emptied = 0, joined.open(0)
    parts = batches.insertions(
        joined.coordinator, list(map(name, range(20, 60))), points[20:], True
    )
    joined.coordinator.apply_reports([emptied, *joined.commit({0: parts[0]})])
    assert joined.held().keys() == others | set(parts[0].ids.tolist())
