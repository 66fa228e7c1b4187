"""The engine that keeps k centers over the centers of the shards.

A live point is near a center of its shard, and that one is near a center chosen here, so the
two engines' approximation factors add up. An update to a shard adds and removes at most 3 of
its centers; that makes at most 6 updates here, of at most 3 swaps each.
"""

from collections.abc import Hashable, Iterable, Sequence

import attrs

from kcactors.dask.errors import after_admission
from kcactors.dask.local_engine import LocalEngine
from kcactors.dask.messages import Bounds, ShardReport
from kcactors.inputs.hashing import id_hash
from kcactors.inputs.proposals import Bootstrap, Updates
from kcactors.options import Options
from kcactors.records import Delete, Receipt, Solution, Upsert

_IdKey = tuple[int, Hashable]


def _id_key(point_id: Hashable) -> _IdKey:
    """A dict key for an id. Ids that share a `hash()` would make a dict of them quadratic."""
    return id_hash(point_id), point_id


class Coordinator:
    """Holds that engine, each shard's size and centers, and the centers of the last receipt.

    After `apply_reports`, the engine's live points are exactly the centers that the shards last
    reported. It lives in the client's process, where `Session` calls it, one call at a time.
    """

    def __init__(self, options: Options, shards: int) -> None:
        self.options, self.shards = options, shards
        self.engine = LocalEngine.create(k=options.k, metric=options.metric, seed=options.seed)
        self.size = 0  # The live points of all the shards.
        self._updates = 0
        self._shard_sizes = [0] * shards
        self._shard_centers: list[dict[_IdKey, Upsert]] = [{} for _ in range(shards)]
        self._receipt_centers = self.engine.centers

    def count_updates(self, count: int) -> None:
        self._updates += count

    def apply_reports(self, reports: Iterable[tuple[int, ShardReport]]) -> None:
        """Apply the net effect of reports. Each shard's must be in the order that it made them."""
        upserts: dict[_IdKey, Upsert] = {}
        deletes: dict[_IdKey, Delete] = {}
        for shard, report in reports:
            self._shard_sizes[shard] = report.size
            self.engine.adopt_axes(report.dimension, report.columns)
            for cause, warning in report.warnings.items():
                self.engine.warnings.note(cause, warning)
            centers = self._shard_centers[shard]
            added = {
                _id_key(point_id): Upsert(point_id, point)
                for point_id, point in zip(report.added, report.points, strict=True)
            }
            for key in list(centers) if report.removed is None else map(_id_key, report.removed):
                if key not in added:
                    upserts.pop(key, None)
                    deletes[key] = Delete(centers.pop(key).id, missing_ok=True)
            for key, upsert in added.items():
                if centers.get(key) != upsert:
                    centers[key] = upserts[key] = upsert
                    deletes.pop(key, None)
        self.size = sum(self._shard_sizes)
        self._apply(list(upserts.values()), list(deletes.values()))

    def receipt(self, updates: int, reports: Sequence[ShardReport]) -> Receipt:
        """A receipt that names the centers added and removed since the last one."""
        centers = self.engine.centers
        change, self._receipt_centers = centers.since(self._receipt_centers), centers
        work, budget = max(((report.work, report.budget) for report in reports), default=(0, 0))
        changes = max((report.summary_changes for report in reports), default=0)
        return Receipt(updates, change.added, change.removed, (), work, budget, changes)

    def solution(self, bounds: Sequence[Bounds]) -> Solution:
        """The centers, with bounds for the whole set from those of the shards.

        Each engine's lower bound rests on more than k live points that lie apart, so the greatest
        of them holds for the whole set.
        """
        own = self.engine.solution()
        return attrs.evolve(
            own,
            upper_bound=max(shard.upper for shard in bounds),
            lower_bound=max(own.lower_bound, *(shard.lower for shard in bounds)),
            update=self._updates,
        )

    @after_admission()
    def _apply(self, upserts: list[Upsert], deletes: list[Delete]) -> None:
        if len(self.engine):
            # Insertions go first, so that a deleted center's replacement is already there.
            self.engine.submit(Updates([*upserts, *deletes]))
        elif upserts:
            ids, points = [one.id for one in upserts], [one.point for one in upserts]
            self.engine.submit(Bootstrap(ids, points))
