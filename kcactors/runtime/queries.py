"""The calls that change nothing. A pass over the data yields often, so other tasks can run."""

import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from kcactors.native import Floats, Ints
from kcactors.records import Assignment, Coreset, Solution, Stats
from kcactors.runtime.accounting.ledger import NO_CEILING
from kcactors.runtime.messages import GetBounds, GetCover, GetSummaryStats, Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.space.block import PointBlock, copy_from_store, find_nearest
from kcactors.space.metrics import checked_distance
from kcactors.space.store import NONE
from kcactors.summary.controller import SummaryStats

_PIECE_POINTS = 1024
_PIECE_COORDINATES = 1 << 17


def solution(scheduler: Scheduler) -> Operation[Solution]:
    lower = upper = 0.0
    if scheduler.committed.size:
        space = scheduler.live.space
        lower, upper = yield GetBounds()
        # The lower bound is half of a distance. On a sphere, only the whole can be converted.
        lower = space.bound_in_user_units(2 * lower, -1) / 2
        upper = space.bound_in_user_units(upper, +1)
    centers, update = scheduler.centers.current, scheduler.committed.updates
    return Solution(centers.ids, centers.points(centers.seats), upper, lower, update)


def coreset(scheduler: Scheduler) -> Operation[Coreset]:
    if not scheduler.committed.size:
        return Coreset((), scheduler.centers.current.points(()), np.zeros(0, np.int64))
    slots, _, weights = yield GetCover()
    return Coreset(tuple(scheduler.live.ids_at(slots)), scheduler.live.points_at(slots), weights)


def _live_slots(scheduler: Scheduler) -> Iterator[Ints]:
    live = scheduler.live
    return live.by_age(min(_PIECE_POINTS, max(1, _PIECE_COORDINATES // live.store.dimension)))


def items(scheduler: Scheduler) -> Operation[tuple[tuple[Hashable, ...], Any]]:
    live, points = scheduler.live, scheduler.centers.current.no_points
    points = [] if live.holds_objects else np.empty((live.size, points.shape[1]), points.dtype)
    ids: list[Hashable] = []
    for slots in _live_slots(scheduler):
        points[len(ids) : len(ids) + len(slots)] = live.points_at(slots)
        ids += live.ids_at(slots)
        yield None
    return tuple(ids), tuple(points) if live.holds_objects else points


def times(scheduler: Scheduler) -> Operation[Floats | None]:
    """The times that go with `items`, under max_age."""
    if scheduler.options.max_age is None:
        return None
    found = [np.zeros(0)]
    for slots in _live_slots(scheduler):
        found.append(scheduler.live.times_at(slots))
        yield None
    return np.concatenate(found)


class _NearestCenters:
    """Finds nearest centers under a named metric."""

    def __init__(self, scheduler: Scheduler) -> None:
        seats = scheduler.centers.current.seats
        self._space, self._count = scheduler.live.space, len(seats)
        self._block = PointBlock(self._space, self._count)
        for index, center in enumerate(seats):
            copy_from_store(self._block, index, center.slot)

    def find(self, slots: Ints, rows: Floats) -> tuple[Ints, Floats]:
        """The labels and distances of the slots or, where they are NONE, of the rows."""
        labels, distances = np.empty(len(slots), np.int64), np.empty(len(slots))
        find_nearest(self._block, self._count, slots, rows, len(slots), labels, distances)
        return labels, self._space.to_user_units(distances)


def _points_per_yield(scheduler: Scheduler) -> int:
    """How many points can be matched to the centers before the host needs a turn."""
    costs = scheduler.pipeline.costs
    return max(1, costs.units_per_yield // (scheduler.options.k + 2 * costs.cache_miss))


def audit(scheduler: Scheduler) -> Operation[float]:
    live, radius = scheduler.live, 0.0
    if not live.size:
        return radius
    nearest = None if live.holds_objects else _NearestCenters(scheduler)
    for slots in live.by_age(_points_per_yield(scheduler)):
        if nearest is not None:
            radius = max(radius, float(nearest.find(slots, np.zeros(0))[1].max()))
        else:
            radius = max(radius, _farthest_object(scheduler, slots))
        yield None
    return radius


def _farthest_object(scheduler: Scheduler, slots: Ints) -> float:
    live, centers = scheduler.live, scheduler.centers.current.seats
    metric = scheduler.options.metric
    assert callable(metric)
    # A center is at distance 0 from itself, whatever rounding would make of that.
    others = slots[~np.isin(slots, [center.slot for center in centers])]
    try:
        distances = (
            min(checked_distance(metric, point, center.point) for center in centers)
            for point in live.points_at(others)
        )
        return max(distances, default=0.0)
    except Exception as error:
        live.space.note_failure(error)
        raise


def assign(scheduler: Scheduler, points: Any) -> Operation[Assignment]:
    live, centers = scheduler.live, scheduler.centers.current
    reader, validator = scheduler.admission.reader(live), scheduler.admission.validator
    points = reader.points(points)
    labels, distances = np.full(len(points), NONE, np.int64), np.full(len(points), math.inf)
    nearest = _NearestCenters(scheduler) if centers.seats and not live.holds_objects else None
    # Converting a list costs more than measuring it, so pieces stay small even for a small k.
    piece = min(_points_per_yield(scheduler), _PIECE_POINTS) if centers.seats else _PIECE_POINTS
    for start in range(0, len(points), piece):
        cut = slice(start, start + piece)
        numbers = range(len(points))[cut]
        if not live.holds_objects:
            rows = reader.rows(numbers, points[cut])
            if nearest is not None:
                labels[cut], distances[cut] = nearest.find(labels[cut], rows)
        elif centers.seats:
            for number in numbers:
                row = [validator.distance(number, points[number], c.point) for c in centers.seats]
                labels[number], distances[number] = row.index(min(row)), min(row)
        if start + piece < len(points):
            yield None
    return Assignment(labels, distances, centers.ids)


def stats(scheduler: Scheduler) -> Operation[Stats]:
    ledger, options, ceiling = scheduler.ledger, scheduler.options, scheduler.ceiling
    summary, levels, required, required_time = SummaryStats(0, 0.0, 0.0), 0, 0, math.nan
    if scheduler.has_actors:
        summary = yield GetSummaryStats()
        levels = len(scheduler.pipeline.builds.chain.layers)
        next_update = int(ledger.reserves.required.at(summary.size + options.k))
        required = max(ledger.max_required, next_update)
        required_time = ceiling.seconds_for(required, scheduler.live.store.dimension)
    clock = scheduler.admission.clock
    return Stats(
        points=scheduler.committed.size,
        updates=scheduler.committed.updates,
        summary_size=summary.size,
        levels=levels,
        staleness=summary.staleness,
        max_staleness=summary.max_staleness,
        max_work=ledger.max_work,
        max_swaps=ledger.max_swaps,
        max_summary_changes=ledger.max_recourse,
        swaps=ledger.swaps,
        overruns=ledger.overruns,
        late=scheduler.late,
        seed=options.seed,
        work_budget=None if ceiling.units == NO_CEILING else ceiling.units,
        required_budget=required,
        required_time=required_time,
        update_latency=ledger.latency.summary(),
        call_latency=scheduler.call_latency.summary(),
        clock=clock if clock > -math.inf else None,
        overdue=clock - scheduler.live.earliest_time() >= (options.max_age or math.inf),
    )
