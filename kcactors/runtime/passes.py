"""The queries that read many live points. Each yields often, so that other tasks can run."""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from kcactors.errors import UnknownId, brief
from kcactors.inputs.ids import plain_ids, sought_ids
from kcactors.native import Floats, Ints, Objects
from kcactors.records import Assignment, Clusters
from kcactors.runtime import queries
from kcactors.runtime.assignment import Centers, NearestCenters
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Scheduler
from kcactors.space.live_points import LivePoints
from kcactors.space.object_column import object_array
from kcactors.space.quantile import radius_without
from kcactors.space.store import NONE

_PIECE_NUMBERS = 1 << 13  # For a NumPy pass over plain numbers.
_PROBES_EACH = 2  # Most slots may be empty, but a sample looks at only a few for each point.


def _slots_of(live: LivePoints, ids: Any, piece: int) -> Iterator[Ints]:
    for start in range(0, len(ids), piece):
        some = plain_ids(ids[start : start + piece])
        slots = live.id_table.slots_of(some)
        if slots.min() == NONE:
            raise UnknownId(f"id {brief(some[slots.argmin()])} is not live; give one that is")
        yield slots


def _fill(whole: Any, pieces: Iterator[Ints], read: Callable[[Ints], Any]) -> Operation[Any]:
    done = 0
    for slots in pieces:
        yield None
        whole[done : done + len(slots)] = read(slots)
        done += len(slots)
    return whole


def _read_points(scheduler: Scheduler, pieces: Iterator[Ints], count: int) -> Operation[Any]:
    live = scheduler.live
    if live.holds_objects:
        return tuple((yield from _fill([], pieces, live.points_at)))
    like = scheduler.centers.current.no_points
    return (yield from _fill(np.empty((count, like.shape[1]), like.dtype), pieces, live.points_at))


def ids_by_age(live: LivePoints) -> Operation[Objects]:
    """The garbage collector would walk a list, but not an array."""
    ids = np.empty(live.size, object)
    return _fill(ids, live.by_age(live.piece), lambda slots: object_array(live.ids_at(slots)))


def points_by_age(scheduler: Scheduler) -> Operation[Any]:
    live = scheduler.live
    return _read_points(scheduler, live.by_age(live.piece), live.size)


def sample(scheduler: Scheduler, most: int) -> Operation[tuple[Any, int, Centers]]:
    """Its work follows `most`, and not the live points. Those that stay, stay in later samples."""
    live = scheduler.live
    if live.size <= most:
        points = yield from points_by_age(scheduler)
    else:
        stride = max(math.ceil(live.size / most), live.store.slots_used // (_PROBES_EACH * most))
        slots = np.arange(0, live.store.slots_used, stride, dtype=np.int64)
        slots = slots[: min(most, live.store.keep_live(slots, len(slots)))]
        pieces = (slots[start : start + live.piece] for start in range(0, len(slots), live.piece))
        points = yield from _read_points(scheduler, pieces, len(slots))
    return points, live.size, queries.centers(scheduler)


def _read_ids(live: LivePoints) -> Operation[tuple[Hashable, ...]]:
    """Only a tuple cannot be made in pieces. That step has a turn to itself."""
    ids: list[Hashable] = []
    for slots in live.by_age(live.piece):
        ids += live.ids_at(slots)
        yield None
    whole = tuple(ids)
    while ids:
        yield None
        del ids[-_PIECE_NUMBERS:]
    return whole


def items(scheduler: Scheduler) -> Operation[tuple[tuple[Hashable, ...], Any]]:
    points = yield from points_by_age(scheduler)
    return (yield from _read_ids(scheduler.live)), points


def points_of(scheduler: Scheduler, ids: Any) -> Operation[Any]:
    live = scheduler.live
    ids = sought_ids(ids, scheduler.live)
    return (yield from _read_points(scheduler, _slots_of(live, ids, live.piece), len(ids)))


def times(scheduler: Scheduler) -> Operation[Floats | None]:
    """The times that go with `items`, under max_age."""
    if scheduler.options.max_age is None:
        return None
    live = scheduler.live
    times: Floats = yield from _fill(np.empty(live.size), live.by_age(live.piece), live.times_at)
    return times


def _assign_live(scheduler: Scheduler, ids: Any = None) -> Operation[tuple[Ints, Floats]]:
    """The labels and distances of the given ids or, with None, of all live points by age."""
    live = scheduler.live
    done = 0
    nearest = NearestCenters(scheduler.options, scheduler.centers.current)
    count = live.size if ids is None else len(ids)
    labels = np.empty(count, np.int64)
    distances = np.empty(count)
    for slots in live.by_age(nearest.piece) if ids is None else _slots_of(live, ids, nearest.piece):
        cut = slice(done, done + len(slots))
        labels[cut], distances[cut] = nearest.of_live(live, slots)
        done = cut.stop
        yield None
    return labels, distances


def assign_ids(scheduler: Scheduler, ids: Any) -> Operation[Assignment]:
    labels, distances = yield from _assign_live(scheduler, sought_ids(ids, scheduler.live))
    return Assignment(labels, distances, scheduler.centers.current.ids)


def audit(scheduler: Scheduler) -> Operation[float]:
    live = scheduler.live
    options = scheduler.options
    radius = 0.0
    if options.outliers:
        _, distances = yield from _assign_live(scheduler)
        return (yield from radius_without(distances, options.outliers))
    nearest = NearestCenters(options, scheduler.centers.current)
    for slots in live.by_age(nearest.piece):
        radius = max(radius, float(nearest.of_live(live, slots)[1].max()))
        yield None
    return radius


def clusters(scheduler: Scheduler) -> Operation[Clusters]:
    ids = yield from _read_ids(scheduler.live)
    labels, distances = yield from _assign_live(scheduler)
    outliers = scheduler.options.outliers
    centers = scheduler.centers.current.ids
    radius = (yield from radius_without(distances, outliers)) if outliers else np.inf
    sizes = np.zeros(len(centers), np.int64)
    radii = np.zeros(len(centers))
    for start in range(0, len(ids), _PIECE_NUMBERS):
        cut = slice(start, start + _PIECE_NUMBERS)
        is_member = distances[cut] <= radius
        sizes += np.bincount(labels[cut][is_member], minlength=len(centers))
        np.maximum.at(radii, labels[cut][is_member], distances[cut][is_member])
        labels[cut][~is_member] = -1
        yield None
    return Clusters(ids, labels, distances, centers, sizes, radii)
