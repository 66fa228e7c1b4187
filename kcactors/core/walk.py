"""Walks to the background search's plan, one swap in each quiet update.

Each step is a move of polish, and so keeps F's invariants.
"""

from collections import deque

import numpy as np

from kcactors.core.distances import DistanceTable, measure_column
from kcactors.core.polish import Polisher, cost_after, harms_by_seat, keeps_invariants
from kcactors.space.store import arrival_of


class Walk:
    """The planned centers that have yet to take a seat. The core owns it.

    No step lets the cost exceed what it was when the walk began.
    """

    def __init__(self, table: DistanceTable, polisher: Polisher) -> None:
        self._table, self._polisher = table, polisher
        self.waiting: deque[tuple[int, int]] = deque()  # Slots with their arrival numbers.
        self._plan = np.zeros((0, 2), np.int64)
        self._most_cost, self._failures = 0.0, 0
        self._harms = np.zeros(table.k)

    def begin(self, plan: list[tuple[int, int]]) -> None:
        """With no plan, this ends any walk."""
        self.waiting, self._plan = deque(plan), np.array(plan, np.int64).reshape(-1, 2)
        self._most_cost, self._failures = self._table.cost, 0

    def step(self) -> None:
        """Try the next planned center. A whole round in which none takes a seat ends the walk."""
        table = self._table
        while self.waiting:
            slot, arrival = planned = self.waiting.popleft()
            row = table.row_of(slot)
            # It is passed over if it has left the core, or if a center is at its place.
            is_there = row >= 0 and arrival_of(table.points.space.store, slot) == arrival
            if is_there and table.least[row] > 0:
                break
        else:
            return
        if self._try_seat(row):
            self._failures = 0
            return
        self.waiting.append(planned)
        self._failures += 1
        if self._failures >= len(self.waiting):
            self.waiting.clear()

    def _try_seat(self, row: int) -> bool:
        """Give a row the seat that is missed least, of those that the plan does not keep."""
        table, harms = self._table, self._harms
        measure_column(table, row)
        harms_by_seat(table, harms)
        harms[: table.first_chosen] = np.inf
        # Slots would do, but which of them are reused depends on the batching.
        store, slots = table.points.space.store, table.slots[table.centers[table.first_chosen :]]
        arrivals = [arrival_of(store, slot) for slot in slots.tolist()]
        harms[table.first_chosen :][np.isin(arrivals, self._plan[:, 1])] = np.inf
        seat = int(harms.argmin())
        if harms[seat] > self._most_cost:
            return False
        cost = cost_after(table, seat)
        if cost > self._most_cost or not keeps_invariants(table, seat, row, cost):
            return False
        self._polisher.replace_live_center(seat, row, case="walked")
        return True
