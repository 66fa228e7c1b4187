"""The move of polish that gives a deleted center's seat to a row beside it.

Only the *orphans*, the rows that were nearest to that center, can end farther from a center than
before. So the candidates are measured against those alone, and only the winner against all rows.
"""

import numpy as np

from kcactors.budget.core_costs import HOLE_CANDIDATES
from kcactors.core.distances import fill_column
from kcactors.core.meter import charge, charge_scans
from kcactors.core.polish import Polish, is_safe, seat_candidate
from kcactors.core.table import DistanceTable
from kcactors.native import Floats, Ints, Struct, export, lanes, routine, struct
from kcactors.native.lanes import LANES
from kcactors.space.block import PointBlock, set_query_from, set_row
from kcactors.space.measuring import measure
from kcactors.space.store import NONE


@struct
class HoleFiller(Struct):
    """Working space. The core owns it."""

    polish: Polish
    candidates: Ints  # See `list_candidates`.
    costs: Floats  # By candidate: how far an orphan would be from a center, at most.
    orphans: PointBlock  # One tile of them at a time.
    to_other_centers: Floats  # For each of those.
    filled: int  # How many holes have been, ever.

    def __init__(self, polish: Polish) -> None:
        self.polish, self.candidates = polish, np.zeros(HOLE_CANDIDATES + 1, np.int64)
        self.costs, self.to_other_centers = np.zeros(HOLE_CANDIDATES + 1), np.zeros(LANES)
        self.orphans = PointBlock(polish.clustering.table.points.space, LANES)


@routine
def list_candidates(table: DistanceTable, seat: int, chosen: Ints) -> int:
    """List the few orphans that were nearest to the seat's center, and return how many.

    After them comes the orphan that is farthest from the other centers.
    """
    nearest, least, second = table.nearest, table.least, table.second
    count, farthest = 0, NONE
    for row in range(table.size):
        if nearest[row] != seat or second[row] == 0:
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
    charge_scans(table.meter, 2 * table.size)
    return count


nearest_to_hole = export(list_candidates)


@routine
def _measure_tile(filler: HoleFiller, orphans: int, candidates: int) -> None:
    table, block = filler.polish.clustering.table, filler.orphans
    for index in range(candidates):
        set_query_from(block, table.points, filler.candidates[index])
        measure(block, orphans, True)
        after = lanes.minimum(
            lanes.load(block.distances, 0), lanes.load(filler.to_other_centers, 0)
        )
        cost = lanes.greatest(lanes.pad(after, orphans, 0.0))
        filler.costs[index] = max(filler.costs[index], cost)
    charge(table.meter, (1 + candidates) * orphans * (1 + table.meter.scan_cost))


@routine
def _find_costs(filler: HoleFiller, seat: int, candidates: int) -> None:
    table, block, held = filler.polish.clustering.table, filler.orphans, 0
    for index in range(candidates):
        filler.costs[index] = 0.0
    nearest = table.nearest
    for row in range(table.size):
        if nearest[row] == seat:
            set_query_from(block, table.points, row)
            set_row(block, held, block.query)
            filler.to_other_centers[held] = table.second[row]
            held = (held + 1) % LANES
            if held == 0:
                _measure_tile(filler, LANES, candidates)
    if held:
        _measure_tile(filler, held, candidates)
    charge_scans(table.meter, table.size)


@routine
def fill_hole(filler: HoleFiller, seat: int, cost_before: float) -> bool:
    """Give a removed center's seat to one of its neighbours, and say if one was good enough."""
    polish, table, costs = filler.polish, filler.polish.clustering.table, filler.costs
    count, best = list_candidates(table, seat, filler.candidates), 0
    if count == 0:
        return False
    _find_costs(filler, seat, count + 1)
    for index in range(count):
        best = index if costs[index] < costs[best] else best
    # If the cost grows much, it must beat the farthest orphan, which is about what F would choose.
    if costs[best] > (1 + polish.gain) * cost_before and costs[count] <= costs[best]:
        return False
    row = filler.candidates[best]
    if not is_safe(table, seat, row, max(costs[best], cost_before)):
        return False
    fill_column(table, row)
    seat_candidate(polish, seat, row)
    filler.filled += 1
    return True


try_fill_hole = export(fill_hole)
