"""A plain record of what a sharded engine should hold, and ways to lose its workers."""

import os
import time

import numpy as np
import psutil
import pytest

from kcactors.dask.routing import id_array, route
from kcactors.storage import read_file
from tests.support.truth import distances, gonzalez

WORKERS = 2


def ids_on(shard, shards, count, start=0):
    candidates = np.arange(start, start + 20 * shards * count)
    return candidates[route(id_array(candidates), shards) == shard][:count].tolist()


class Mirror:
    """Makes each update on the engine and on a dict, and checks one against the other."""

    def __init__(self, model, k, metric="euclidean", seed=0):
        self.model, self.k, self.metric = model, k, metric
        self.live, self.random, self._next_id = {}, np.random.default_rng(seed), 0

    def fresh(self, count):
        ids = np.arange(self._next_id, self._next_id + count)
        self._next_id += count
        return ids, self.random.uniform(-80, 80, (count, 2))

    def insert(self, count):
        ids, points = self.fresh(count)
        receipt = self.model.insert_many(ids, points)
        self.note(ids, points)
        return receipt

    def moves(self, count):
        """A batch of upserts: live ids, new ones, and some of both a second time."""
        ids = self.some(count) + self.fresh(count)[0].tolist()
        return ids + ids[::5], self.random.uniform(-80, 80, (len(ids + ids[::5]), 2))

    def upsert(self, ids, points):
        receipt = self.model.upsert_many(ids, points)
        self.note(ids, points)
        return receipt

    def note(self, ids, points):
        self.live.update(zip(np.asarray(ids).tolist(), points, strict=True))

    def delete(self, ids):
        receipt = self.model.delete_many(ids)
        for point_id in ids:
            del self.live[point_id]
        return receipt

    def some(self, count):
        return self.random.permutation(list(self.live))[:count].tolist()

    def check(self):
        solution, points = self.model.solution(), np.array(list(self.live.values()))
        assert len(self.model) == len(self.live)
        assert len(set(solution.ids)) == min(self.k, len(self.live))
        if not self.live:
            assert solution.upper_bound == solution.lower_bound == self.model.audit() == 0
            return solution
        assert np.array_equal(solution.points, [self.live[center] for center in solution.ids])
        radius = distances(points, solution.points, self.metric).min(axis=1).max()
        audited = self.model.audit()
        assert audited == pytest.approx(radius, abs=1e-9)
        assert audited <= solution.upper_bound
        assert solution.lower_bound <= min(radius, gonzalez(points, self.k, self.metric))
        return solution

    def check_folder(self, state):
        """The shards' files hold every point at its latest place. The engine must be closed."""
        stored = {}
        for path in state.glob("shards/*/state.sqlite"):
            saved = read_file(path, {})
            stored.update(zip(saved.ids, map(tuple, saved.points), strict=True))
        assert stored == {point_id: tuple(point) for point_id, point in self.live.items()}

    def check_and_drain(self):
        """Deleting every id succeeds, and leaves nothing, only if just those were live."""
        self.check()
        self.delete(list(self.live))
        self.check()


def address_of(model, shard):
    return model._session.pool._handles[shard].address


def worker_process(client, address):
    return psutil.Process(client.run(os.getpid, workers=[address])[address])


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the cluster never came to the expected state"
        time.sleep(0.02)


def kill_worker(client, address):
    """Kill it, and wait until the scheduler knows."""
    worker_process(client, address).kill()
    wait_until(lambda: address not in client.nthreads())
