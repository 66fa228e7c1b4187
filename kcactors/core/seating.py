"""Algorithm F: k seats and a radius r, with at most one swap per operation.

It is Forster and Skarlatos's algorithm with section 6's search. Every point belongs to a seat. A
seat is *regular* (members within r), *extended* (2r) or a *zombie* (5r; its center is more than
r from all others). `gap` is the least distance between centers, and `cost` the greatest from a
point to its nearest center.

Invariants: gap > r/5 and cost > r/5, or cost = r = 0; a seat is vacant only if cost = 0. So the
cost is at most 50 times the optimum, and min(gap, cost)/2 is a lower bound on it.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from kcactors.core import operations as ops
from kcactors.core.rows import (
    EXTENDED,
    OUTDATED,
    REGULAR,
    ZOMBIE,
    Rows,
    accept_newcomer,
    change_center,
    find_farthest,
    gap_without,
    measure_column,
    remove_row,
)
from kcactors.space.store import NONE


class Seating:
    def __init__(self, rows: Rows, full_decrease: bool) -> None:
        self.rows = rows
        self._full_decrease = full_decrease
        self._parents, self._order, self._heads = (np.zeros(rows.k, np.int32) for _ in range(3))
        self.moves: list[tuple[int, int]] = []  # Each seat that changed, with its slot or NONE.
        self.branches: Counter[str] = Counter()

    def decrease(self) -> None:
        ops.decrease(self.rows)
        if self._full_decrease and self.rows.irregular:
            ops.tidy(self.rows, self._heads)

    def insert(self, shortcut: Callable[[], bool] | None = None) -> None:
        """Place the measured newcomer, which found no center to join, unless `shortcut` does."""
        rows = self.rows
        self.decrease()  # Earlier operations of this update may have put theirs off.
        if ops.join(rows):
            return
        row, vacant = rows.size, self.vacant_seat()
        if vacant != NONE:
            self.branches["vacancy"] += 1
            accept_newcomer(rows, vacant)
            self.seat(vacant, row)
        elif shortcut is not None and shortcut():
            return
        else:
            gap = gap_without(rows, NONE)
            if gap > rows.radius:
                self.branches["increase"] += 1
                ops.reset(rows, max(rows.cost, min(gap, rows.least.item(row))))
                if ops.join(rows):
                    return
            self._merge_for(row)
        rows.swaps += 1
        self.decrease()

    def _merge_for(self, row: int) -> None:
        """Free a seat for the newcomer by merging the first two centers within r."""
        rows = self.rows
        keeper, freed = self.close_pair(rows.radius)
        leaving = rows.slots.item(rows.centers[freed])
        zombie = rows.nearest.item(row) if rows.least[row] <= rows.radius else NONE
        ops.move_members(rows, freed, keeper, -1.0)
        rows.states[keeper], rows.irregular = EXTENDED, True
        accept_newcomer(rows, freed if zombie == NONE else zombie)
        if zombie == NONE:
            self.branches["merge"] += 1
            rows.states[freed] = REGULAR
            self.seat(freed, row)
        else:
            # The zombie's center stays, as a regular one; its far members need a new center.
            self.branches["moving zombie"] += 1
            ops.move_members(rows, zombie, freed, rows.radius)
            rows.states[zombie] = REGULAR
            self.unseat(freed)
            self.refill(freed)
        self.discard_if_kept(leaving)

    def close_pair(self, distance: float) -> tuple[int, int]:
        """The lexicographically first seats within `distance`; so no extended seat is absorbed."""
        rows = self.rows
        close = (rows.second[rows.centers] <= distance) & (rows.centers != NONE)
        first = int(close.argmax())
        close = rows.trees[rows.centers.item(first)][rows.first_leaf :][: rows.k] <= distance
        close[first] = False
        return first, int(close.argmax())

    def withdraw(self, seat: int) -> None:
        """Remove a seat's center from the core. Its distances stay until the seat changes."""
        row = self.rows.centers.item(seat)
        self.rows.centers[seat] = NONE
        remove_row(self.rows, row)

    def refill(self, seat: int) -> None:
        rows, parents = self.rows, self._parents
        rows.states[seat], rows.irregular = ZOMBIE, True
        found = ops.find_sequence(rows, seat, parents, self._order, self._heads)
        if found == NONE:
            self.branches["C2b"] += 1
            ops.reassign_points(rows, parents)
            find_farthest(rows)
            if rows.cost > 0:
                self.seat(seat, rows.farthest)
            return
        last = rows.seats.item(found)
        self.branches["C1" if last == seat else "C2a"] += 1
        if last != seat:
            heirs = np.arange(rows.k, dtype=np.int32)
            heirs[last] = seat
            while last != seat:
                heirs[parents[last]], last = last, parents.item(last)
            ops.shift_sequence(rows, heirs)
        self.seat(seat, found)

    def vacant_seat(self) -> int:
        seat = int(self.rows.centers.argmin())
        return seat if self.rows.centers[seat] == NONE else NONE

    def seat(self, seat: int, row: int, measured: bool = False) -> None:
        if not measured:
            measure_column(self.rows, row)
        change_center(self.rows, seat, row)
        self.moves.append((seat, self.rows.slots.item(row)))
        self.rows.polish = OUTDATED

    def unseat(self, seat: int) -> None:
        change_center(self.rows, seat, NONE)
        self.rows.seated.vacate(seat)
        self.moves.append((seat, NONE))

    def discard_if_kept(self, slot: int) -> None:
        """A point that left the summary goes once it ends an operation as a non-center."""
        rows = self.rows
        row = rows.places[slot] - 1
        if rows.kept[row] and rows.centers[rows.seats[row]] != row:
            remove_row(rows, row)

    def start_afresh(self) -> None:
        """reset(cost), which restores the invariants in any state with cost < 5·gap."""
        find_farthest(self.rows)
        ops.reset(self.rows, self.rows.cost)

    def lower_bound(self) -> float:
        """The centers and the farthest point are k + 1 points; two share an optimal center."""
        spent = self.rows.spent
        gap = gap_without(self.rows, NONE) if self.rows.cost > 0 else math.inf
        self.rows.spent = spent
        return min(gap, self.rows.cost) / 2
