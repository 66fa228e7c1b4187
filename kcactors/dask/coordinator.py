"""The engine that keeps k centers over the points that the shards forward.

A live point is near a center of its shard, and that one is near a center chosen here, so the
two engines' approximation factors add up. An update to a shard makes at most 6 updates here, of at
most 3 swaps each.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from kcactors.dask.errors import after_admission
from kcactors.dask.local_engine import LocalEngine
from kcactors.dask.messages import Bounds, ShardReport
from kcactors.dask.routing import id_array, route
from kcactors.inputs.proposals import Bootstrap, Deletions, Insertions
from kcactors.options import Options
from kcactors.records import Receipt, Solution


class Coordinator:
    """Holds that engine, each shard's size, and the centers of the last receipt.

    After `apply_reports`, the engine's live points are exactly those that the shards have
    forwarded. It lives in the client's process, where `Session` calls it, one call at a time.
    """

    def __init__(self, options: Options, shards: int) -> None:
        self.options, self.shards = options, shards
        self.engine = LocalEngine.create(
            k=options.k, metric=options.metric, seed=options.seed, fixed=options.fixed
        )
        self.size = 0  # The live points of all the shards.
        self._updates = 0
        self._shard_sizes = [0] * shards
        self._receipt_centers = self.engine.centers

    def count_updates(self, count: int) -> None:
        self._updates += count

    def apply_reports(self, reports: Iterable[tuple[int, ShardReport]]) -> None:
        """Each shard's reports must be in the order that it made them."""
        by_shard: dict[int, list[tuple[int, ShardReport]]] = {}
        for shard, report in reports:
            by_shard.setdefault(shard, []).append((shard, report))
            self._shard_sizes[shard] = report.size
            self.engine.adopt_axes(report.dimension, report.columns)
            for cause, warning in report.warnings.items():
                self.engine.warnings.note(cause, warning)
        self.size = sum(self._shard_sizes)
        # Only a shard that was restored has more than one.
        for one_each in itertools.zip_longest(*by_shard.values()):
            self._apply(dict(filter(None, one_each)))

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
    def _apply(self, reports: dict[int, ShardReport]) -> None:
        engine = self.engine
        removed = np.concatenate([self._removed_by(*item) for item in reports.items()])
        # Insertions go first, so that a deleted center's replacement is already there.
        if adding := [report for report in reports.values() if len(report.added)]:
            ids = np.concatenate([report.added for report in adding])
            blocks = [report.points for report in adding]
            has_objects = callable(self.options.metric)
            points = list(itertools.chain(*blocks)) if has_objects else np.concatenate(blocks)
            upserts = Insertions(ids, points, replace=True)
            engine.submit(upserts if len(engine) else Bootstrap(ids, points))
        if len(removed):
            engine.submit(Deletions(removed))

    def _removed_by(self, shard: int, report: ShardReport) -> NDArray[Any]:
        if report.removed is not None:
            return report.removed
        held = self.engine.ids()
        earlier = held[route(id_array(held), self.shards) == shard]
        slots_of = self.engine.live.id_table.slots_of
        gone: NDArray[Any] = earlier[~np.isin(slots_of(earlier), slots_of(report.added))]
        return gone
