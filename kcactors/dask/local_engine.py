"""The engine that each shard, and the coordinator, has in its own process."""

from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import NDArray

from kcactors.dask.errors import with_sharded_remedy
from kcactors.dask.messages import BatchPart, FinalCenters
from kcactors.inputs.proposals import Deletions, Insertions, Proposal
from kcactors.runtime.inner import Center, CenterSet, InnerKCenter, NearestCenters, Plan

_COORDINATES_PER_PASS = 1 << 17
# Between antipodes an angle keeps only half the digits of its chord, so bounds allow for this.
_RELATIVE_ROUNDING = 1e-7


class LocalEngine(InnerKCenter):
    """An engine that takes parts of batches, and measures its points against others' centers.

    Its warnings wait in `warnings`, to be sent on to the thread that called the sharded engine.
    """

    def __len__(self) -> int:
        return len(self.public)

    def __contains__(self, point_id: Hashable) -> bool:
        return point_id in self.public

    def final_centers(self) -> FinalCenters:
        centers = self.centers
        return FinalCenters(centers.ids, centers.points(centers.seats))

    def raise_if_broken(self) -> None:
        if (error := self.breakage()) is not None:
            raise with_sharded_remedy(error)

    def plan(self, part: BatchPart) -> Plan:
        """Check a part against the live points, changing none. A bad part raises its error."""
        proposal: Proposal = Insertions(part.ids, part.points, replace=part.replace)
        if part.points is None:
            proposal = Deletions(part.ids, part.missing_ok)
        plan = self.prepare(proposal)
        plan.columns = part.columns
        return plan

    def has_applied(self, part: BatchPart) -> bool:
        """Whether the live points are known to include a stored part that has points."""
        if not part.replace:
            return part.ids[0] in self  # A folder commits a part whole, so one id tells.
        # A user's own points may not be comparable. Upserting them again does no harm.
        if callable(self.options.metric) or not all(point_id in self for point_id in part.ids):
            return False
        return np.array_equal(self.public.points_of(part.ids), part.points)

    def radius(self, centers: FinalCenters) -> float:
        """The distance of the farthest live point from `centers`. The engine must have points."""
        distances = self._distance_function(centers)
        pieces = self.live.by_age(max(1, _COORDINATES_PER_PASS // self.live.store.dimension))
        return max(float(distances(slots).max()) for slots in pieces)

    def radius_bound(self, centers: FinalCenters) -> float:
        """An upper bound on `radius`, from the summary alone, by the triangle inequality."""
        slots, reaches, _ = self.cover()
        distances = self._distance_function(centers)(slots)
        space, widest = self.live.space, float(reaches.max())
        rounding = space.bound_in_user_units(widest, +1) - space.metric.to_user_units(widest)
        farthest = (distances + space.metric.to_user_units(reaches)).max()
        return min(float(farthest * (1 + _RELATIVE_ROUNDING) + rounding), space.greatest_distance)

    def _distance_function(
        self, centers: FinalCenters
    ) -> Callable[[NDArray[np.int64]], NDArray[np.float64]]:
        """A function from slots to their points' distances from the nearest of `centers`."""
        live, metric = self.live, self.options.metric
        if callable(metric):
            center_slots = set(map(live.id_table.get, centers.ids))
            distance = self.new_reader().validator.distance

            def nearest(slot: int) -> float:
                # A user's formula may fail on a point and itself, or round that distance above 0.
                if slot in center_slots:
                    return 0.0
                point_id, point = live.id_at(slot), live.space.objects[slot]
                return min(distance(point_id, point, center) for center in centers.points)

            return lambda slots: np.array(list(map(nearest, slots.tolist())))
        seats = [Center(0, *center) for center in zip(centers.ids, centers.points, strict=True)]
        nearest_centers = NearestCenters(self.options, CenterSet(0, seats, centers.points[:0]))
        return lambda slots: nearest_centers.of_live(live, slots)[1]
