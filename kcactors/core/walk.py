"""Walks to the background search's alternative, one swap in each quiet update.

Each step is a move of polish, and so keeps F's invariants.
"""

import numpy as np

from kcactors.core.polish import Polish
from kcactors.native import Ints, Struct, kernel, routine, struct
from kcactors.space.store import NONE


@struct
class Walk(Struct):
    """The alternative centers that have yet to take a seat. The core owns it.

    No step lets the cost exceed what it was when the walk began.
    """

    polish: Polish
    # A queue, in two rings that are as long as the alternative.
    slots: Ints
    arrivals: Ints
    first: int
    waiting: int
    sought: Ints  # All the alternative's arrival numbers, in order. Slots may have been reused.
    length: int
    most_cost: float
    failures: int  # In a row.

    def __init__(self, polish: Polish) -> None:
        self.polish = polish
        table = polish.table
        self.length = table.k - table.first_chosen
        self.slots, self.arrivals, self.sought = (np.zeros(self.length, np.int64) for _ in range(3))

    @kernel
    def begin(self, slots: Ints, arrivals: Ints) -> None:
        for index in range(self.length):
            self.slots[index] = slots[index]
            self.arrivals[index] = self.sought[index] = arrivals[index]
        self._sort_sought()
        self.first = 0
        self.waiting = self.length
        self.failures = 0
        self.most_cost = self.polish.table.cost

    @routine
    def _sort_sought(self) -> None:
        """Shell's sort. NumPy's would be the slowest part of its update, as it is seldom used."""
        sought = self.sought
        gap = self.length
        while gap > 1:
            gap = gap // 3 + 1 if gap > 2 else 1
            for last in range(gap, self.length):
                index = last
                while index >= gap and sought[index - gap] > sought[index]:
                    sought[index - gap], sought[index] = sought[index], sought[index - gap]
                    index -= gap

    def end(self) -> None:
        self.waiting = 0

    @routine
    def _is_sought(self, arrival: int) -> bool:
        low = 0
        high = self.length - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.sought[middle] < arrival else (low, middle)
        return bool(self.sought[low] == arrival)

    @routine
    def _try_seat(self, row: int) -> bool:
        """Give a row the seat that is missed least, of those that the alternative does not keep."""
        table = self.polish.table
        harms = self.polish.harms
        best = NONE
        table.fill_column(row)
        self.polish.find_harms()
        for seat in range(table.first_chosen, table.k):
            is_better = harms[seat] <= self.most_cost and (
                best == NONE or harms[seat] < harms[best]
            )
            if is_better and not self._is_sought(table.arrivals[table.centers[seat]]):
                best = seat
        if best == NONE:
            return False
        cost = table.cost_with(best)
        if cost > self.most_cost or not self.polish.is_safe(best, row, cost):
            return False
        self.polish.seat_candidate(best, row)
        return True

    @routine
    def take_step(self) -> None:
        """Try the next alternative center.

        The walk ends after a whole round in which none did, or if a seat has fallen vacant.
        """
        table = self.polish.table
        if table.vacant_seat() != NONE:
            self.waiting = 0
        while self.waiting:
            slot, arrival = self.slots[self.first], self.arrivals[self.first]
            self.first = (self.first + 1) % self.length
            self.waiting = self.waiting - 1
            row = table.row_if_present(slot, arrival)
            if row == NONE or table.least[row] == 0:  # It has left, or a center is at its place.
                continue
            if self._try_seat(row):
                self.failures = 0
                return
            last = (self.first + self.waiting) % self.length
            self.slots[last], self.arrivals[last] = slot, arrival
            self.failures += 1
            self.waiting = 0 if self.failures > self.waiting else self.waiting + 1
            break
