"""Checks a bootstrap's points, and works out which of them the windows let in."""

from collections import deque
from collections.abc import Hashable, Iterable
from typing import Any

import attrs
import numpy as np

from kcactors.errors import DuplicateId, UnknownId, brief
from kcactors.inputs.ids import id_sequence, plain_ids
from kcactors.options import Options
from kcactors.runtime.admission.clock import check_jumps
from kcactors.runtime.admission.planner import fixed_id
from kcactors.runtime.admission.reader import BatchPiece
from kcactors.runtime.messages import Operation
from kcactors.space.id_map import IdMap
from kcactors.space.id_table import IdTable
from kcactors.space.live_points import NewPoints
from kcactors.space.object_column import object_array

PIECE_ITEMS = 1024  # No Python runs for each point of a bootstrap, so its pieces can be larger.


@attrs.define(eq=False)
class Preload:
    """A bootstrap that was accepted. Its points will take the slots from 0 on, in order."""

    pieces: deque[NewPoints]
    id_table: IdTable
    evicted: list[Hashable]
    clock: float
    late: int
    centers: list[int] | None = None  # The slots of the centers that the caller named.


def plan_preload(
    options: Options, clock: float, pieces: Iterable[BatchPiece], centers: Any, is_restoring: bool
) -> Operation[Preload]:
    """Plan a bootstrap. If it `is_restoring` saved points, those were admitted once already."""
    if is_restoring:
        options = attrs.evolve(options, max_age=None)  # Overdue points are still live.
    # First, read everything, since the latest time decides what is too old.
    unsorted: deque[tuple[Any, NewPoints]] = deque()
    for ids, _, points, _ in pieces:
        # The garbage collector would walk lists of ids, and does not walk arrays.
        unsorted.append((object_array(ids), points))
        if points.times is not None and options.max_age is not None:
            clock = check_jumps(options, clock, points.time_array(), ids)
        yield None

    def is_young(points: NewPoints) -> Any:
        if points.times is None or options.max_age is None:
            return np.ones(len(points.rows), bool)
        return clock - np.array(points.times) < options.max_age

    # Second, count those that are young enough, of which `window` drops the first few.
    young = 0
    for _, points in unsorted:
        young += int(is_young(points).sum())
        yield None
    excess = max(0, young - (options.window or young))
    late = sum(len(ids) for ids, _ in unsorted) - young

    # Third, index the rest. No id may repeat, whether it is let in or dropped.
    preload, dropped = Preload(deque(), IdTable(), [], clock, late), IdMap()
    while unsorted:
        ids, points = unsorted.popleft()
        keep = is_young(points)
        if excess:
            oldest = np.flatnonzero(keep)[:excess]
            keep[oldest], excess = False, excess - len(oldest)
        if not keep.all():
            for point_id in ids[~keep]:
                preload.evicted.append(point_id)
                was_dropped = dropped.put(point_id, 0) is not None
                if was_dropped or preload.id_table.get(point_id) is not None:
                    raise _repeated(point_id)
            ids, points = ids[keep], _select(points, keep)
        if (repeat := preload.id_table.extend(ids)) is not None:
            raise _repeated(ids[repeat])
        for point_id in ids if dropped.size else ():
            if dropped.get(point_id) is not None:
                raise _repeated(point_id)
        if len(ids):
            preload.pieces.append(points)
        yield None
    fixed_ids = options.fixed.ids if options.fixed else ()
    for point_id in fixed_ids:
        if preload.id_table.get(point_id) is not None or dropped.get(point_id) is not None:
            raise fixed_id(point_id)
    if centers is not None:
        # The fixed ids are passed over, so that all of a solution's ids may be given.
        named = dict.fromkeys(plain_ids(id_sequence(centers, "centers")))
        for point_id in fixed_ids:
            named.pop(point_id, None)
        # A state folder may hold the centers from just before k was lowered.
        if len(named) > options.k and not is_restoring:
            raise ValueError(f"{len(named)} centers were given; give at most k={options.k}")
        preload.centers = _find_centers(list(named), preload.id_table, dropped)
    yield from dropped.free_gradually()
    return preload


def _repeated(point_id: Hashable) -> DuplicateId:
    return DuplicateId(f"id {brief(point_id)} is given twice; give each point an id of its own")


def _select(points: NewPoints, keep: Any) -> NewPoints:
    def kept(values: list[Any] | None) -> list[Any] | None:
        return values and [value for value, stays in zip(values, keep, strict=True) if stays]

    return NewPoints(points.rows[keep], kept(points.objects), kept(points.times))


def _find_centers(ids: list[Hashable], id_table: IdTable, dropped: IdMap) -> list[int]:
    for point_id in ids:
        if id_table.get(point_id) is None and dropped.get(point_id) is None:
            raise UnknownId(f"center {brief(point_id)} is not among the ids; give one that is")
    return [slot for slot in map(id_table.get, ids) if slot is not None]
