"""Optional swaps that make the radius good in practice. The paper has none.

Any one swap that ends with cost < 5·gap, followed by reset(cost), keeps F's invariants. So does
that reset alone. The moves here reject any other result, and any candidate at a center's place.
"""

import math

import numpy as np

from kcactors.core.rows import (
    OUTDATED,
    RESTED,
    TRYING,
    Rows,
    accept_newcomer,
    gap_without,
    measure_column,
    to_seat,
)
from kcactors.core.seating import Seating
from kcactors.core.tariff import HOLE_CANDIDATES
from kcactors.native import Floats, Ints, kernel
from kcactors.space.store import NONE, born

CANDIDATES = 32


@kernel
def _spread_within(rows: Rows, reach: float, chosen: Ints) -> int:
    """Spread candidates over the rows within `reach` in the last column, farthest first.

    The reach is cut into CANDIDATES rings, and each gives its outermost row.
    """
    distances, count = rows.points.distances, 0
    for ring in range(CANDIDATES):
        chosen[ring] = NONE
    for row in range(rows.size):
        if distances[row] <= reach and rows.least[row] > 0:
            share = distances[row] / reach
            ring = int((1 - share * share) * (CANDIDATES - 0.001))
            if chosen[ring] == NONE or distances[row] > distances[chosen[ring]]:
                chosen[ring] = row
    for ring in range(CANDIDATES):
        if chosen[ring] != NONE:
            chosen[count] = rows.slots[chosen[ring]]
            count += 1
    rows.spent += rows.size * rows.scan_price
    return count


@kernel
def _spare_seat(rows: Rows, target: float, harms: Floats) -> int:
    """A seat that the last column's row can take, leaving no row worse off and above `target`."""
    distances = rows.points.distances
    for seat in range(rows.k):
        harms[seat] = 0.0
    for row in range(rows.size):
        after = distances[row] if distances[row] < rows.second[row] else rows.second[row]
        if after > harms[rows.nearest[row]] and after > rows.least[row]:
            harms[rows.nearest[row]] = after
    rows.spent += 2 * rows.size * rows.scan_price
    best = 0
    for seat in range(rows.k):
        if harms[seat] < harms[best]:
            best = seat
    return best if harms[best] <= target else NONE


@kernel
def _cost_after(rows: Rows, seat: int) -> float:
    """The cost if the last column's row took `seat`."""
    distances, cost = rows.points.distances, 0.0
    for row in range(rows.size):
        other = rows.second[row] if rows.nearest[row] == seat else rows.least[row]
        after = distances[row] if distances[row] < other else other
        cost = after if after > cost else cost
    rows.spent += 2 * rows.size * rows.scan_price
    return cost


@kernel
def _farthest_without(rows: Rows, seat: int) -> int:
    farthest, most = NONE, 0.0
    for row in range(rows.size):
        distance = rows.second[row] if rows.nearest[row] == seat else rows.least[row]
        if distance > most:
            farthest, most = row, distance
    rows.spent += 2 * rows.size * rows.scan_price
    return farthest


@kernel
def _nearest_to_hole(rows: Rows, seat: int, chosen: Ints) -> int:
    count = 0
    for row in range(rows.size):
        # Only a seat's own catchment has its distance to the seat at hand.
        if rows.nearest[row] != seat or rows.second[row] == 0:
            continue
        place = count
        while place > 0 and to_seat(rows, chosen[place - 1], seat) > rows.least[row]:
            chosen[place] = chosen[place - 1]
            place -= 1
        chosen[place] = row
        count += count < HOLE_CANDIDATES
    rows.spent += 2 * rows.size * rows.scan_price
    return count


class Polisher:
    def __init__(self, seating: Seating, gain: float) -> None:
        self._seating, self._rows, self._gain = seating, seating.rows, gain
        self._chosen = np.zeros(CANDIDATES, np.int64)
        self._harms = np.zeros(self._rows.k)
        self._candidates: list[tuple[int, int]] = []  # Slots with their arrival numbers.

    def improve(self) -> None:
        """Try one candidate for bringing the farthest point within (1 − gain)·cost."""
        rows, seating = self._rows, self._seating
        store, target = rows.points.space.store, (1 - self._gain) * rows.cost
        if rows.polish == OUTDATED:
            self._candidates.clear()
            if target > 0:
                measure_column(rows, rows.farthest)
                count = _spread_within(rows, target, self._chosen)
                slots = self._chosen[:count].tolist()
                self._candidates = [(slot, born(store, slot)) for slot in reversed(slots)]
        row = NONE
        if self._candidates:
            slot, arrival = self._candidates.pop()
            row = rows.places[slot] - 1 if born(store, slot) == arrival else NONE
        rows.polish = TRYING if self._candidates else RESTED
        if row < 0:
            return
        measure_column(rows, row)
        seat = _spare_seat(rows, target, self._harms)
        if seat != NONE and self._keeps_invariants(seat, row, _cost_after(rows, seat)):
            seating.branches["polish"] += 1
            self._replace(seat, row)

    def greet(self) -> bool:
        """Place a newcomer beyond r: in the seat that is missed least, or in none if that gains
        too little. F would merge the first close pair, whatever that does to the cost.
        """
        rows, seating = self._rows, self._seating
        row, unseated = rows.size, max(rows.cost, rows.least.item(rows.size))
        measure_column(rows, row)
        seat = _spare_seat(rows, math.inf, self._harms)
        cost = _cost_after(rows, seat)
        if cost <= (1 - self._gain) * unseated and self._keeps_invariants(seat, row, cost):
            seating.branches["greeted"] += 1
            rows.points.distances[row] = 0.0
            accept_newcomer(rows, seat)
            self._replace(seat, row)
            return True
        if unseated < 5 * gap_without(rows, NONE):
            seating.branches["stretched"] += 1
            accept_newcomer(rows, rows.nearest.item(row))
            seating.start_afresh()
            return True
        return False

    def fill_hole(self, seat: int, cost_before: float) -> bool:
        """Give a withdrawn center's seat to a point beside it, if the cost grows little."""
        rows = self._rows
        best, best_cost = NONE, math.inf
        for row in self._chosen[: _nearest_to_hole(rows, seat, self._chosen)].tolist():
            measure_column(rows, row)
            cost = _cost_after(rows, seat)
            if cost < best_cost:
                best, best_cost = row, cost
        if best_cost > (1 + self._gain) * cost_before:
            # It must then beat the farthest point, which is about what F would choose.
            farthest = _farthest_without(rows, seat)
            if best == NONE or farthest == NONE:
                return False
            measure_column(rows, farthest)
            if _cost_after(rows, seat) <= best_cost:
                return False
        if not self._keeps_invariants(seat, best, best_cost):
            return False
        self._seating.branches["hole"] += 1
        measure_column(rows, best)
        self._swap(seat, best)
        return True

    def _keeps_invariants(self, seat: int, row: int, cost: float) -> bool:
        rows = self._rows
        to_others = rows.second[row] if rows.nearest[row] == seat else rows.least[row]
        return bool(cost < 5 * min(to_others, gap_without(rows, seat)))

    def _replace(self, seat: int, row: int) -> None:
        """Swap out a center that lives on."""
        rows = self._rows
        leaving = rows.slots.item(rows.centers[seat])
        self._swap(seat, row)
        rows.swaps += 1
        self._seating.discard_if_kept(leaving)
        self._seating.decrease()

    def _swap(self, seat: int, row: int) -> None:
        self._seating.seat(seat, row, measured=True)
        self._seating.start_afresh()
