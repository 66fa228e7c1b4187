"""Optional swaps that make the radius good in practice. The paper has none.

Any one swap that ends with cost < 5·gap keeps F's invariants, if r is then set to the cost. So does
setting r alone. The moves here reject any other result, and any candidate at a center's place.
"""

import math

import numpy as np

from kcactors.budget.core_costs import HOLE_CANDIDATES
from kcactors.core.algorithm_f import MAX_COST_IN_GAPS, AlgorithmF
from kcactors.core.distances import DistanceTable, measure_column, to_seat
from kcactors.core.gaps import gap_without, smallest_gap
from kcactors.core.meter import charge_scans
from kcactors.native import Floats, Ints, Struct, export, kernel, routine, struct
from kcactors.space.store import NONE, arrival_of

IMPROVE_TRIALS = 3  # What one call of `improve` costs at most before it swaps, in trials.
_CANDIDATES = 32


@struct
class PolishState(Struct):
    """What the core's quick kernel needs, to tell whether `Polisher.improve` has work to do."""

    is_enabled: bool
    version: int  # Of the table, when the candidates were chosen.
    has_candidates: bool


@routine
def wants_turn(state: PolishState, table: DistanceTable) -> bool:
    return state.is_enabled and (state.has_candidates or state.version != table.version)


@kernel
def _spread_within(table: DistanceTable, reach: float, chosen: Ints) -> int:
    """List the slots of some rows whose entries in the column are within `reach`, farthest first.

    The disc of that radius is cut into rings of equal area, and each gives its outermost row.
    """
    column, count = table.points.distances, 0
    for ring in range(_CANDIDATES):
        chosen[ring] = NONE
    for row in range(table.size):
        if column[row] <= reach and table.least[row] > 0:
            share = column[row] / reach
            ring = int((1 - share * share) * (_CANDIDATES - 0.001))
            if chosen[ring] == NONE or column[row] > column[chosen[ring]]:
                chosen[ring] = row
    for ring in range(_CANDIDATES):
        if chosen[ring] != NONE:
            chosen[count] = table.slots[chosen[ring]]
            count += 1
    charge_scans(table.meter, table.size)
    return count


@routine
def _find_harms(table: DistanceTable, harms: Floats) -> None:
    """For each seat, the greatest distance of any row that its loss to the candidate harms."""
    column = table.points.distances
    for seat in range(table.k):
        harms[seat] = 0.0
    for row in range(table.size):
        after = column[row] if column[row] < table.second[row] else table.second[row]
        if after > harms[table.nearest[row]] and after > table.least[row]:
            harms[table.nearest[row]] = after
    charge_scans(table.meter, 2 * table.size)


harms_by_seat = export(_find_harms)


@kernel
def _least_missed_seat(table: DistanceTable, limit: float, harms: Floats) -> int:
    """The seat whose loss to the column's candidate does least harm, if that is within `limit`."""
    _find_harms(table, harms)
    best = table.first_chosen
    for seat in range(best, table.k):
        if harms[seat] < harms[best]:
            best = seat
    return best if harms[best] <= limit else NONE


@kernel
def cost_after(table: DistanceTable, seat: int) -> float:
    """The cost if the column's candidate took `seat`."""
    column, cost = table.points.distances, 0.0
    for row in range(table.size):
        other = table.second[row] if table.nearest[row] == seat else table.least[row]
        after = column[row] if column[row] < other else other
        cost = after if after > cost else cost
    charge_scans(table.meter, 2 * table.size)
    return cost


@kernel
def _farthest_without(table: DistanceTable, seat: int) -> int:
    farthest, most = NONE, 0.0
    for row in range(table.size):
        distance = table.second[row] if table.nearest[row] == seat else table.least[row]
        if distance > most:
            farthest, most = row, distance
    charge_scans(table.meter, 2 * table.size)
    return farthest


@kernel
def nearest_to_hole(table: DistanceTable, seat: int, chosen: Ints) -> int:
    """List the few rows nearest to a seat's former center, of those that were nearest to it."""
    count = 0
    for row in range(table.size):
        if table.nearest[row] != seat or table.second[row] == 0:
            continue
        index = count
        while index > 0 and to_seat(table, chosen[index - 1], seat) > table.least[row]:
            chosen[index] = chosen[index - 1]
            index -= 1
        chosen[index] = row
        count += count < HOLE_CANDIDATES
    charge_scans(table.meter, 2 * table.size)
    return count


def keeps_invariants(table: DistanceTable, seat: int, row: int, cost: float) -> bool:
    """Whether cost < 5·gap would hold with `row` in `seat`."""
    to_others = table.second[row] if table.nearest[row] == seat else table.least[row]
    return bool(cost < MAX_COST_IN_GAPS * min(to_others, gap_without(table, seat)))


class Polisher:
    """Proposes swaps, and has `AlgorithmF` make them. The core calls it when the budget allows.

    `gain` is the least share by which a swap must lower the cost.
    """

    def __init__(self, algorithm: AlgorithmF, gain: float) -> None:
        self._algorithm, self._table, self._gain = algorithm, algorithm.table, gain
        self.state = PolishState()
        self.state.is_enabled = gain > 0
        self._candidates: list[tuple[int, int]] = []  # Slots with their arrival numbers.
        self._chosen, self._harms = np.zeros(_CANDIDATES, np.int64), np.zeros(self._table.k)

    def wants_turn(self) -> bool:
        state = self.state
        return state.is_enabled and (state.has_candidates or state.version != self._table.version)

    def improve(self) -> None:
        """In a quiet update, try one candidate for bringing the farthest row within the target."""
        table, state = self._table, self.state
        store, target = table.points.space.store, (1 - self._gain) * table.cost
        if state.version != table.version:
            self._candidates.clear()
            if target > 0:
                measure_column(table, table.farthest)
                slots = self._chosen[: _spread_within(table, target, self._chosen)].tolist()
                self._candidates = [(slot, arrival_of(store, slot)) for slot in reversed(slots)]
        row = NONE
        if self._candidates:
            slot, arrival = self._candidates.pop()
            row = table.row_of(slot) if arrival_of(store, slot) == arrival else NONE
        state.version, state.has_candidates = table.version, bool(self._candidates)
        if row < 0:  # It has left the core since it was chosen.
            return
        measure_column(table, row)
        seat = _least_missed_seat(table, target, self._harms)
        if seat != NONE and keeps_invariants(table, seat, row, cost_after(table, seat)):
            self.replace_live_center(seat, row, case="improved")

    def try_add_newcomer(self) -> bool:
        """Add a newcomer that is beyond r, and say whether that was possible.

        F would merge the first close pair, whatever that does to the cost. Here the newcomer takes
        the seat that is missed least. If that gains too little, r is raised to reach it instead.
        """
        table, algorithm = self._table, self._algorithm
        row, cost_unseated = table.size, max(table.cost, table.least.item(table.size))
        measure_column(table, row)
        seat = _least_missed_seat(table, math.inf, self._harms)
        cost = cost_after(table, seat)
        if cost <= (1 - self._gain) * cost_unseated and keeps_invariants(table, seat, row, cost):
            algorithm.add_outside_rules(seat)
            self.replace_live_center(seat, row, case="newcomer seated")
            return True
        if cost_unseated < MAX_COST_IN_GAPS * smallest_gap(table):
            algorithm.cases["radius raised"] += 1
            algorithm.add_outside_rules(table.nearest.item(row))
            algorithm.reset_to_cost()
            return True
        return False

    def try_fill_hole(self, seat: int, cost_before: float) -> bool:
        """Give a removed center's seat to a row beside it, and say whether one was good enough."""
        table = self._table
        best, best_cost = NONE, math.inf
        for row in self._chosen[: nearest_to_hole(table, seat, self._chosen)].tolist():
            measure_column(table, row)
            cost = cost_after(table, seat)
            if cost < best_cost:
                best, best_cost = row, cost
        if best_cost > (1 + self._gain) * cost_before:
            # It must then beat the farthest row, which is about what F would choose.
            farthest = _farthest_without(table, seat)
            if best == NONE or farthest == NONE:
                return False
            measure_column(table, farthest)
            if cost_after(table, seat) <= best_cost:
                return False
        if not keeps_invariants(table, seat, best, best_cost):
            return False
        self._algorithm.cases["hole filled"] += 1
        measure_column(table, best)
        self._seat_candidate(seat, best)
        return True

    def replace_live_center(self, seat: int, row: int, case: str) -> None:
        """Swap in the column's candidate, which is known to keep the invariants."""
        table = self._table
        self._algorithm.cases[case] += 1
        leaving = table.slots.item(table.centers[seat])
        self._seat_candidate(seat, row)
        table.meter.count_swap()
        self._algorithm.discard_if_kept(leaving)
        self._algorithm.decrease()

    def _seat_candidate(self, seat: int, row: int) -> None:
        self._algorithm.seat(seat, row, is_measured=True)
        self._algorithm.reset_to_cost()
