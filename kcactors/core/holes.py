"""The move of polish that gives a deleted center's seat to a row beside it.

Only the *orphans*, the rows that were nearest to that center, can end farther from a center than
before. So the candidates are measured against those alone, and only the winner against all rows.
"""

import numpy as np

from kcactors.budget.core_costs import HOLE_CANDIDATES
from kcactors.core.polish import Polish
from kcactors.core.table import DistanceTable
from kcactors.native import Floats, Ints, Struct, lanes, routine, struct
from kcactors.native.lanes import LANES
from kcactors.space.block import PointBlock
from kcactors.space.store import NONE


@routine
def list_candidates(table: DistanceTable, orphans: int, apart: float, chosen: Ints) -> int:
    """List the few orphans that were nearest to their center, and return how many.

    The table must have just listed the orphans. Those few are more than `apart` from the other
    centers, and after them comes the one that is farthest from those.
    """
    least, second = table.least, table.second
    count = 0
    farthest = NONE
    for orphan in range(orphans):
        row = table.affected[orphan]
        if second[row] <= apart:
            continue
        if farthest == NONE or second[row] > second[farthest]:
            farthest = row
        index = count
        while index > 0 and least[chosen[index - 1]] > least[row]:
            chosen[index] = chosen[index - 1]
            index -= 1
        chosen[index] = row
        count += count < HOLE_CANDIDATES
    chosen[count] = farthest
    table.meter.charge_scans(2 * table.size)
    return count


@struct
class HoleFiller(Struct):
    """Working space. The core owns it."""

    polish: Polish
    candidates: Ints  # See `list_candidates`.
    costs: Floats  # By candidate: how far an orphan would be from a center, at most.
    orphans: PointBlock  # One tile of them at a time.
    to_other_centers: Floats  # For each of those.

    def __init__(self, polish: Polish) -> None:
        self.polish = polish
        self.candidates = np.zeros(HOLE_CANDIDATES + 1, np.int64)
        self.costs = np.zeros(HOLE_CANDIDATES + 1)
        self.to_other_centers = np.zeros(LANES)
        self.orphans = PointBlock(polish.table.points.space, LANES)

    @routine
    def _measure_tile(self, orphans: int, candidates: int) -> None:
        table = self.polish.table
        block = self.orphans
        for index in range(candidates):
            block.set_query_from(table.points, self.candidates[index])
            block.measure(orphans, True)
            after = min(lanes.load(block.distances, 0), lanes.load(self.to_other_centers, 0))
            cost = lanes.greatest(lanes.pad(after, orphans, 0.0))
            self.costs[index] = max(self.costs[index], cost)
        table.meter.charge((1 + candidates) * orphans * (1 + table.meter.scan_cost))

    @routine
    def _find_costs(self, orphans: int, candidates: int) -> None:
        table = self.polish.table
        block = self.orphans
        for index in range(candidates):
            self.costs[index] = 0.0
        for first in range(0, orphans, LANES):
            count = min(LANES, orphans - first)
            for lane in range(count):
                row = table.affected[first + lane]
                block.set_query_from(table.points, row)
                block.set_row(lane, block.query)
                self.to_other_centers[lane] = table.second[row]
            self._measure_tile(count, candidates)
        table.meter.charge_scans(table.size)

    @routine
    def fill(self, seat: int, cost_before: float) -> bool:
        """Give a removed center's seat to one of its neighbours, and say if one was good enough."""
        polish = self.polish
        table = self.polish.table
        costs = self.costs
        orphans = table.list_served_by(seat)
        count = list_candidates(table, orphans, polish.separation(), self.candidates)
        best = 0
        if count == 0:
            return False
        self._find_costs(orphans, count + 1)
        for index in range(count):
            best = index if costs[index] < costs[best] else best
        # If the cost grows much, it must beat the farthest orphan, which is much like F's choice.
        if costs[best] > (1 + polish.gain) * cost_before and costs[count] <= costs[best]:
            return False
        row = self.candidates[best]
        if not polish.is_safe(seat, row, max(costs[best], cost_before)):
            return False
        table.fill_column(row)
        polish.seat_candidate(seat, row)
        return True
