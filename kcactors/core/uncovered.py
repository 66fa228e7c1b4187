"""Finds the points of a bootstrap that its first centers serve worse than any row of the core."""

import math
from collections.abc import Generator

import numpy as np

from kcactors.core.table import DistanceTable
from kcactors.native import Floats, kernel, lanes
from kcactors.native.lanes import LANES
from kcactors.space.store import NONE

_LEAST_UNCOVERED = 16
_FETCH_UNITS = 64


@kernel
def _measure_unseen(
    table: DistanceTable, first: int, count: int, reach: float, out: Floats
) -> None:
    """For consecutive slots: the distance to the centers, or 0 for a row or one within reach."""
    centers, fixed = table.center_points, table.fixed_points
    for index in range(count):
        least = math.inf if table.find_row(first + index) == NONE else 0.0
        if table.fixed_count and least > reach:
            fixed.set_query(first + index)
            least = fixed.measure(table.fixed_count, True)
            table.meter.charge(table.fixed_count)
        centers.set_query(first + index)
        start = 0
        while start < table.k and least > reach:
            centers.measure_range(start, min(table.k, start + LANES), True)
            apart = max(lanes.load(centers.distances, start), lanes.load(table.vacancies, start))
            if start < table.first_chosen:
                apart = lanes.put(apart, 0, math.inf)
            least = min(least, lanes.least(apart))
            start = start + LANES
        out[index] = least if least > reach else 0.0
        table.meter.charge(start + _FETCH_UNITS)


def find_uncovered(
    table: DistanceTable, points: int, units: int
) -> Generator[None, None, list[int]]:
    """Of the points in the first slots, a few of those that are farther out than any row.

    The summary hides them in its clusters. Where k is large and distances are alike, they decide
    the radius, so the search should know of them. It pauses after at most about `units`.
    """
    most = _LEAST_UNCOVERED + table.size // 8
    piece = max(1, units // (table.k + _FETCH_UNITS))
    slots = np.zeros(0, np.int64)
    distances = np.zeros(0)
    reach = table.cost
    found = np.empty(piece)
    for first in range(0, points, piece):
        count = min(piece, points - first)
        _measure_unseen(table, first, count, reach, found)
        if len(far := np.flatnonzero(found[:count])):
            slots = np.append(slots, first + far)
            distances = np.append(distances, found[far])
        if len(slots) > 2 * most:
            kept = np.argpartition(distances, -most)[-most:]
            slots, distances, reach = slots[kept], distances[kept], float(distances[kept].min())
        yield
    uncovered: list[int] = slots.tolist()
    return uncovered
