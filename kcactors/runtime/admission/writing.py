"""Writes a segment of a plan to the live points, in one kernel."""

from kcactors.native import Floats, Ints, Objects, kernel
from kcactors.runtime.admission.plan import MOVING, REMOVING, Segment
from kcactors.space.id_table import find_id
from kcactors.space.live_points import LivePoints, LiveTables, add_point, remove_point
from kcactors.space.object_column import object_array


def write_segment(live: LivePoints, segment: Segment) -> None:
    ids, keys, rows, points = segment
    objects = object_array(points.objects or ())
    _write(live.tables, ids, keys, rows, len(ids), points.row_array(), points.time_array(), objects)


@kernel
def _write(
    live: LiveTables,
    ids: Objects,
    keys: Ints,
    rows: Ints,
    count: int,
    coordinates: Floats,
    times: Floats,
    objects: Objects,
) -> None:
    for index in range(count):
        key, point_id, row = keys[index], ids[index], rows[index]
        if row in (REMOVING, MOVING):
            remove_point(live, find_id(live.ids, key, point_id))
            continue
        time = times[row] if live.has_times else 0.0
        is_move = index > 0 and rows[index - 1] == MOVING
        slot = add_point(live, key, point_id, coordinates, row, time, is_move)
        if live.holds_objects:
            live.objects[slot] = objects[row]
