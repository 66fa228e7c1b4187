"""The *gap*: the least distance between two centers. All fixed centers count as one."""

import math

from kcactors.core.meter import charge_scans
from kcactors.core.ranking import relies_on, second_without
from kcactors.core.table import DistanceTable
from kcactors.native import export, routine
from kcactors.space.store import NONE


@routine
def _gap(table: DistanceTable) -> float:
    gap = math.inf
    for seat in range(table.k):
        row = table.centers[seat]
        if row != NONE and table.second[row] < gap:
            gap = table.second[row]
    return gap


uncharged_gap = export(_gap)  # For queries, which are not part of any update.


@routine
def measure_gap(table: DistanceTable) -> float:
    """The least distance between two centers."""
    charge_scans(table.meter, table.k)
    return _gap(table)


smallest_gap = export(measure_gap)


@routine
def gap_without(table: DistanceTable, absent: int) -> float:
    """The least distance between two centers, leaving out the seat `absent`."""
    gap = math.inf
    for seat in range(table.k):
        row = table.centers[seat]
        if row != NONE and seat != absent and table.second[row] < gap:
            is_affected = relies_on(table, row, absent)
            gap = min(gap, second_without(table, row, absent) if is_affected else table.second[row])
    charge_scans(table.meter, table.k)
    return gap
