"""Walks to the background search's plan, one swap in each quiet update.

Each step is a move of polish, and so keeps F's invariants.
"""

import numpy as np

from kcactors.core.distances import fill_column
from kcactors.core.polish import (
    Polish,
    cost_with,
    find_harms,
    is_safe,
    seat_candidate,
)
from kcactors.core.table import row_if_present
from kcactors.native import Ints, Struct, kernel, routine, struct
from kcactors.space.store import NONE


@struct
class Walk(Struct):
    """The planned centers that have yet to take a seat. The core owns it.

    No step lets the cost exceed what it was when the walk began.
    """

    polish: Polish
    # A queue, in two rings that are as long as the plan.
    slots: Ints
    arrivals: Ints
    first: int
    waiting: int
    planned: Ints  # All the plan's arrival numbers, in order. Slots may have been reused.
    length: int
    most_cost: float
    failures: int  # In a row.

    def __init__(self, polish: Polish) -> None:
        self.polish = polish
        table = polish.clustering.table
        self.length = table.k - table.first_chosen
        self.slots, self.arrivals, self.planned = (
            np.zeros(self.length, np.int64) for _ in range(3)
        )

    def begin(self, slots: Ints, arrivals: Ints) -> None:
        self.slots[:], self.arrivals[:], self.planned[:] = slots, arrivals, arrivals
        self.planned.sort()
        self.first, self.waiting, self.failures = 0, self.length, 0
        self.most_cost = self.polish.clustering.table.cost

    def end(self) -> None:
        self.waiting = 0


@routine
def _is_planned(walk: Walk, arrival: int) -> bool:
    low, high = 0, walk.length - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if walk.planned[middle] < arrival else (low, middle)
    return bool(walk.planned[low] == arrival)


@routine
def _try_seat(walk: Walk, row: int) -> bool:
    """Give a row the seat that is missed least, of those that the plan does not keep."""
    table, harms, best = walk.polish.clustering.table, walk.polish.harms, NONE
    fill_column(table, row)
    find_harms(table, harms)
    for seat in range(table.first_chosen, table.k):
        is_better = harms[seat] <= walk.most_cost and (best == NONE or harms[seat] < harms[best])
        if is_better and not _is_planned(walk, table.arrivals[table.centers[seat]]):
            best = seat
    if best == NONE:
        return False
    cost = cost_with(table, best)
    if cost > walk.most_cost or not is_safe(table, best, row, cost):
        return False
    seat_candidate(walk.polish, best, row)
    return True


@kernel
def take_step(walk: Walk) -> bool:
    """Try the next planned center, and say whether it took a seat.

    The walk ends after a whole round in which none did, or if a seat has fallen vacant.
    """
    table = walk.polish.clustering.table
    for seat in range(table.k):
        if table.centers[seat] == NONE:
            walk.waiting = 0
    while walk.waiting:
        slot, arrival = walk.slots[walk.first], walk.arrivals[walk.first]
        walk.first, walk.waiting = (walk.first + 1) % walk.length, walk.waiting - 1
        row = row_if_present(table, slot, arrival)
        if row == NONE or table.least[row] == 0:  # It has left, or a center is at its place.
            continue
        if _try_seat(walk, row):
            walk.failures = 0
            return True
        last = (walk.first + walk.waiting) % walk.length
        walk.slots[last], walk.arrivals[last] = slot, arrival
        walk.failures += 1
        walk.waiting = 0 if walk.failures > walk.waiting else walk.waiting + 1
        break
    return False
