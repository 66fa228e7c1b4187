"""The engine that keeps k centers over the centers of the shards.

A live point is near a center of its shard, and that one is near a center chosen here, so the
two engines' approximation factors add up. An update to a shard brings and takes at most 3 of
its centers; that makes at most 6 updates here, of at most 3 swaps each.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import attrs

from kcactors.dask.errors import admitted
from kcactors.dask.messages import Bounds, Report
from kcactors.options import Options
from kcactors.records import Delete, Receipt, Solution, Upsert
from kcactors.runtime.direct import KCenter


class Coordinator:
    def __init__(self, options: Options, shards: int) -> None:
        self.options, self.shards = options, shards
        self.engine = KCenter(options.k, metric=options.metric, seed=options.seed)
        self.dimension: int | None = None
        self.size = self.updates = 0
        self._sizes = [0] * shards
        self._forwarded: list[dict[Hashable, Upsert]] = [{} for _ in range(shards)]
        self._announced = self.engine._scheduler.centers

    def absorb(self, reports: Iterable[tuple[int, Report]]) -> None:
        """Take in reports, each shard's in the order in which it made them."""
        coming: dict[Hashable, Upsert] = {}
        going: dict[Hashable, Delete] = {}
        for shard, report in reports:
            self._sizes[shard], self.dimension = report.size, self.dimension or report.dimension
            forwarded = self._forwarded[shard]
            added = dict(zip(report.added, map(Upsert, report.added, report.points), strict=True))
            for point_id in list(forwarded) if report.removed is None else report.removed:
                if point_id not in added:
                    del forwarded[point_id]
                    coming.pop(point_id, None)
                    going[point_id] = Delete(point_id, missing_ok=True)
            for point_id, upsert in added.items():
                if forwarded.get(point_id) != upsert:
                    forwarded[point_id] = coming[point_id] = upsert
                    going.pop(point_id, None)
        self.size = sum(self._sizes)
        with admitted():
            if len(self.engine):
                # Arrivals go first, so that a center that leaves has its stand-in at hand.
                self.engine.apply([*coming.values(), *going.values()])
            elif coming:
                self.engine.bootstrap(list(coming), [upsert.point for upsert in coming.values()])

    def receipt(self, updates: int, reports: Sequence[Report]) -> Receipt:
        """Name the centers that came and went since the last receipt."""
        centers = self.engine._scheduler.centers
        change, self._announced = centers.since(self._announced), centers
        work, budget = max(((report.work, report.budget) for report in reports), default=(0, 0))
        changes = max((report.summary_changes for report in reports), default=0)
        return Receipt(updates, change.added, change.removed, (), work, budget, changes)

    def center_points(self) -> Any:
        centers = self.engine._scheduler.centers
        return centers.points(centers.seats)

    def solution(self, bounds: Sequence[Bounds]) -> Solution:
        """Each lower bound rests on more than k live points that lie apart, so all of them hold."""
        own = self.engine.solution()
        return attrs.evolve(
            own,
            upper_bound=max(shard.upper for shard in bounds),
            lower_bound=max(own.lower_bound, *(shard.lower for shard in bounds)),
            update=self.updates,
        )
