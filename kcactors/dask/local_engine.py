"""What shards and the coordinator need of a `KCenter` beyond its public methods.

No other module of this package touches an engine's private members.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

import numpy as np

from kcactors.inputs.columns import Names
from kcactors.dask.errors import with_sharded_remedy
from kcactors.dask.messages import BatchPart, FinalCenters
from kcactors.native import Floats, Ints
from kcactors.inputs.pending_warnings import PendingWarnings
from kcactors.records import Assignment, Receipt, Solution, Update
from kcactors.runtime import queries, staging
from kcactors.runtime.batches import Reader
from kcactors.runtime.centers import Centers
from kcactors.runtime.kcenter import KCenter
from kcactors.runtime.messages import CONTROLLER, Message, Operation
from kcactors.runtime.rehearsal import Plan, Rehearsal
from kcactors.storage import Snapshot
from kcactors.summary.transition import Controller

_COORDINATES_PER_PASS = 1 << 17
# Between antipodes an angle keeps only half the digits of its chord, so bounds allow for this.
_RELATIVE_ROUNDING = 1e-7


class LocalEngine:
    """One `KCenter` in this process. Each `Shard` has one, and so has the `Coordinator`.

    Its calls issue no warnings. They leave them in `warnings`, to be sent on to the thread that
    called the sharded engine.
    """

    def __init__(self, model: KCenter) -> None:
        self._model, self._scheduler = model, model._scheduler

    @classmethod
    def create(cls, **options: Any) -> Self:
        return cls(KCenter(**options))

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        return cls(KCenter._from_snapshot(snapshot))

    def __len__(self) -> int:
        return len(self._model)

    def __contains__(self, point_id: Hashable) -> bool:
        return point_id in self._model

    @property
    def dimension(self) -> int | None:
        return self._scheduler.reader().dimension

    @property
    def columns(self) -> Names | None:
        return self._scheduler.columns

    @property
    def centers(self) -> Centers:
        return self._scheduler.centers

    @property
    def warnings(self) -> PendingWarnings:
        return self._scheduler.warnings

    def final_centers(self) -> FinalCenters:
        centers = self.centers
        return FinalCenters(centers.ids, centers.points(centers.seats))

    def raise_if_broken(self) -> None:
        if self._scheduler.failure is not None:
            raise with_sharded_remedy(self._scheduler.breakage())

    def adopt_axes(self, dimension: int | None, columns: Names | None) -> None:
        """Take the dimension and the columns' names from another engine, where they are unknown."""
        self._scheduler.intake.required_dimension = self.dimension or dimension
        self._scheduler.columns = self.columns or columns

    def solution(self) -> Solution:
        return self._model.solution()

    def assign(self, points: Any) -> Assignment:
        return self._model._call(queries.assign(self._scheduler, points))

    def apply(self, updates: Sequence[Update]) -> None:
        self._model._call(self._scheduler.apply(updates))

    def bootstrap(self, ids: Any, points: Any, centers: Any = None) -> None:
        self._model._call(self._scheduler.bootstrap(ids, points, centers, None))

    def plan(self, part: BatchPart) -> Plan:
        """Check a part against the live points, changing none. A bad part raises its error."""

        def propose(rehearsal: Rehearsal, reader: Reader) -> Operation[Plan]:
            if part.points is None:
                return rehearsal.plan(reader.deletions(part.ids, part.missing_ok))
            return rehearsal.plan(reader.insertions(part.ids, part.points, None))

        (outcome,) = self._model._call(staging.prepare(self._scheduler, [propose]))
        if isinstance(outcome, Exception):
            raise outcome
        outcome.columns = part.columns
        return outcome

    def commit(self, plan: Plan) -> Receipt:
        """Apply the latest plan."""
        (receipt,) = self._model._call(staging.commit(self._scheduler, [plan]))
        return receipt

    def radius(self, centers: FinalCenters) -> float:
        """The distance of the farthest live point from `centers`. The engine must have points."""
        population, distances = self._scheduler.live, self._distance_function(centers)
        pieces = population.by_age(max(1, _COORDINATES_PER_PASS // population.store.dimension))
        return max(float(distances(slots).max()) for slots in pieces)

    def radius_bound(self, centers: FinalCenters) -> float:
        """An upper bound on `radius`, from the summary alone, by the triangle inequality."""
        slots, reaches, _ = self._model._call(_summary_cover())
        distances = self._distance_function(centers)(slots)
        space, widest = self._scheduler.live.space, float(reaches.max())
        rounding = space.report_bound(widest, +1) - space.report(widest)
        farthest = (distances + space.report(reaches)).max()
        return float(farthest * (1 + _RELATIVE_ROUNDING) + rounding)

    def _distance_function(self, centers: FinalCenters) -> Callable[[Ints], Floats]:
        """A function from slots to their points' distances from the nearest of `centers`."""
        population, metric = self._scheduler.live, self._scheduler.options.metric
        if callable(metric):
            center_slots = set(map(population.index.get, centers.ids))
            distance = self._scheduler.intake.distance

            def nearest(slot: int) -> float:
                # A user's formula may fail on a point and itself, or round that distance above 0.
                if slot in center_slots:
                    return 0.0
                point_id, point = population.ids[slot], population.space.objects[slot]
                return min(distance(point_id, point, center) for center in centers.points)

            return lambda slots: np.array(list(map(nearest, slots.tolist())))
        # An engine that holds just these centers rounds exactly as every other engine does.
        numbers = range(len(centers.points))
        engine = self.create(k=len(numbers), metric=metric, seed=0)
        engine.bootstrap(numbers, centers.points, numbers)
        return lambda slots: engine.assign(population.points_at(slots)).distances


def count_updates(plan: Plan) -> int:
    return sum(len(steps.ids) for steps in plan.steps)


def _summary_cover() -> Operation[Any]:
    return (yield Message(CONTROLLER, Controller.cover))
