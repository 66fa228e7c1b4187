"""Optional swaps that make the radius good in practice. The paper has none.

Any one swap that ends with cost < 5·gap keeps F's invariants, if r is then set to the cost. So does
setting r alone. The moves here reject any other result, and any candidate at a center's place. The
core calls them when the budget allows.

A swap must lower the radius by the share `polish`. Where over 3% of the rows are beyond 0.9 of the
cost, no swap can gain so much, and polish asks for less in proportion; from 10%, if it also looks
for far points. A center that moves is offered its own seat, and keeps it if the cost grows by at
most 10%.
"""

import numpy as np

from kcactors.budget.core_costs import CoreCosts
from kcactors.core.algorithm_f import MAX_COST_IN_GAPS
from kcactors.core.clustering import Clustering
from kcactors.core.seats import Seats
from kcactors.core.table import DistanceTable
from kcactors.native import Floats, Ints, Struct, kernel, routine, struct
from kcactors.space.crowding import NEARLY, SEPARATION, are_alike_compiled
from kcactors.space.store import NONE

_CANDIDATES = 32
# In the plane, at most this share of the rows, and a few more, are crowded.
_USUAL_SHARE, _FEW_ROWS = 0.03, 4
_ALIKE_SHARE = 0.1  # A smaller gain would mostly be lost on points that the sweep has yet to find.


@struct
class Polish(Struct):
    """What the moves work on. The core owns it."""

    table: DistanceTable
    clustering: Clustering
    seats: Seats
    gain: float  # The least share by which a swap must lower the cost; 0 turns polish off.
    may_be_alike: bool
    is_alike: bool  # Whether distances were alike when it last looked; see `space.crowding`.
    harms: Floats  # By seat; see `find_harms`.
    hardest: Ints  # Working space; see `_find_hardest_rows`.
    # The candidates of `try_candidate`. They may leave the core before their turn.
    version: int  # Of the table, when they were chosen.
    far_slot: int  # The row that they are to cover, which was then the farthest.
    far_arrival: int
    target_share: float  # They must bring it within this share of the cost.
    slots: Ints
    arrivals: Ints
    next_candidate: int
    candidates: int

    def __init__(self, clustering: Clustering, seats: Seats, gain: float, costs: CoreCosts) -> None:
        self.may_be_alike = costs.far_rows > 0
        self.clustering = clustering
        self.seats = seats
        self.gain = gain
        self.table = clustering.table
        self.harms = np.zeros(clustering.table.k)
        self.hardest = np.zeros(clustering.table.k, np.int64)
        self.slots, self.arrivals = np.zeros(_CANDIDATES, np.int64), np.zeros(_CANDIDATES, np.int64)

    def rest(self) -> None:
        """Wait for the table to change, as `optimize` has tried more than polish would.

        The sweep for far points does not wait, and needs to know whether distances are alike.
        """
        self.version = self.table.version
        self.candidates = self.next_candidate = 0
        self._gain_to_ask()

    @routine
    def wants_turn(self) -> bool:
        """Whether `try_candidate` has work to do."""
        is_stale = self.version != self.table.version
        return self.gain > 0 and (is_stale or self.next_candidate < self.candidates)

    @kernel
    def _gain_to_ask(self) -> float:
        """Less than `gain` if many rows are nearly as far as the farthest.

        In many dimensions that is the rule, and no swap could then gain as much as in the plane.
        This also renews `is_alike`.
        """
        table = self.table
        least = table.least
        is_kept = table.is_kept
        near_cost = NEARLY * table.cost
        crowded = outside = 0
        for row in range(table.size):
            crowded += (least[row] > near_cost) & (is_kept[row] == 0)
            outside += is_kept[row]
        self.is_alike = self.may_be_alike and are_alike_compiled(crowded, table.size - outside)
        table.meter.charge_scans(table.size)
        usual = (_ALIKE_SHARE if self.is_alike else _USUAL_SHARE) * table.size + _FEW_ROWS
        return self.gain * min(1.0, usual / max(1, crowded))

    @routine
    def find_harms(self) -> None:
        """For each seat, the greatest distance of any row that its loss to the candidate harms."""
        table = self.table
        harms = self.harms
        column = table.points.distances
        nearest, least, second = table.nearest, table.least, table.second
        for seat in range(table.k):
            harms[seat] = 0.0
        for row in range(table.size):
            after = column[row] if column[row] < second[row] else second[row]
            if after > harms[nearest[row]] and after > least[row]:
                harms[nearest[row]] = after
        table.meter.charge_scans(2 * table.size)

    @routine
    def is_safe(self, seat: int, row: int, cost: float) -> bool:
        """Whether cost < 5·gap would hold with `row` in `seat`, and the update has room."""
        table = self.table
        if not table.can_afford(seat):
            return False
        gap = min(self._to_other_centers(seat, row), table.gap_without(seat))
        return bool(cost < MAX_COST_IN_GAPS * gap)

    @routine
    def _to_other_centers(self, seat: int, row: int) -> float:
        table = self.table
        return float(table.second[row] if table.nearest[row] == seat else table.least[row])

    @routine
    def is_apart(self, seat: int, row: int) -> bool:
        return self._to_other_centers(seat, row) > self.separation()

    @routine
    def separation(self) -> float:
        """A row that is no farther than this from another center should take no seat."""
        return SEPARATION * self.table.cost if self.is_alike else 0.0

    @routine
    def _least_missed_seat(self, row: int) -> int:
        """The seat whose loss to the column's candidate does least harm, of those it may take."""
        table = self.table
        harms = self.harms
        self.find_harms()
        if 0 < table.least[row] <= self.separation() and table.nearest[row] >= table.first_chosen:
            return int(table.nearest[row])
        best = table.first_chosen
        for seat in range(best, table.k):
            if harms[seat] < harms[best]:
                best = seat
        return best

    @routine
    def seat_candidate(self, seat: int, row: int) -> None:
        """Swap in the column's candidate, which is known to be safe, and set r to the cost."""
        clustering = self.clustering
        table = self.table
        leaving = table.centers[seat]
        self.seats.give_measured(seat, row)
        table.meter.count_swap(is_move=False)
        if leaving != NONE and table.is_kept[leaving]:
            clustering.remove_member(leaving)
        clustering.reset_to_cost()

    @routine
    def _find_hardest_rows(self, reach: float) -> int:
        """For each seat, find the row that its loss leaves farthest. A candidate must cover one.

        It lists those that a point within `reach` of the column's origin could cover, and returns
        how many there are. NONE means that some seat can be spared in any case, or that there are
        too many.
        """
        table = self.table
        hardest = self.hardest
        losses = self.harms
        count = 0
        nearest, second = table.nearest, table.second
        for seat in range(table.k):
            losses[seat] = 0.0
        for row in range(table.size):
            if second[row] > losses[nearest[row]] and second[row] > table.least[row]:
                losses[nearest[row]], hardest[nearest[row]] = second[row], row
        table.meter.charge_scans(table.size + 2 * table.k)
        for seat in range(table.first_chosen, table.k):
            if losses[seat] <= reach:
                return NONE
            if table.points.distances[hardest[seat]] <= 2 * reach:
                hardest[count] = hardest[seat]
                count += 1
        return count if count * _CANDIDATES <= table.size else NONE

    @routine
    def _covers_one(self, candidate: int, hardest: int, reach: float) -> bool:
        table = self.table
        table.points.set_query_from(table.points, candidate)
        table.meter.charge(hardest * (1 + table.meter.scan_cost))
        for index in range(hardest):
            if table.points.measure_one(self.hardest[index]) <= reach:
                return True
        return False

    @routine
    def _choose_candidates(self, reach: float) -> None:
        """List some rows whose entries in the column are within `reach`, farthest first.

        The disc of that radius is cut into rings of equal area, and each gives its outermost row.
        Most of those could take no seat, which a few distances show, and so they are spared a
        trial.
        """
        table = self.table
        by_ring = self.slots
        column = table.points.distances
        apart = self.separation()
        for ring in range(_CANDIDATES):
            by_ring[ring] = NONE
        for row in range(table.size):
            if column[row] <= reach and table.least[row] > 0 and table.second[row] > apart:
                share = column[row] / reach
                ring = int((1 - share * share) * (_CANDIDATES - 0.001))
                if by_ring[ring] == NONE or column[row] > column[by_ring[ring]]:
                    by_ring[ring] = row
        hardest = self._find_hardest_rows(reach)
        for ring in range(_CANDIDATES):
            row = by_ring[ring]
            index = self.candidates
            if row != NONE and (hardest == NONE or self._covers_one(row, hardest, reach)):
                self.slots[index], self.arrivals[index] = table.slots[row], table.arrivals[row]
                self.candidates += 1
        table.meter.charge_scans(table.size)

    @routine
    def _list_candidates(self) -> None:
        table = self.table
        self.version = table.version
        self.candidates = 0
        self.next_candidate = 0
        self.target_share = 1 - self._gain_to_ask()
        if self.target_share * table.cost > 0:
            self.far_slot = table.slots[table.farthest]
            self.far_arrival = table.arrivals[table.farthest]
            table.fill_column(table.farthest)
            self._choose_candidates(self.target_share * table.cost)

    @routine
    def _row_to_cover(self, target: float) -> int:
        """The row that the waiting candidates are for, or NONE if it no longer needs them."""
        table = self.table
        if self.next_candidate == self.candidates:
            return NONE
        row = table.row_if_present(self.far_slot, self.far_arrival)
        return row if row != NONE and table.least[row] > target else NONE

    @routine
    def try_candidate(self) -> None:
        """In a quiet update, try the next candidate to cover the farthest row better, or list some.

        A list outlasts changes of the table. Otherwise, centers that keep moving would have every
        quiet update spent on listing.
        """
        table = self.table
        target = self.target_share * table.cost
        far_row = self._row_to_cover(target)
        if far_row == NONE:
            self._list_candidates()
            return
        index = self.next_candidate
        self.next_candidate += 1
        row = table.row_if_present(self.slots[index], self.arrivals[index])
        if row == NONE:
            return
        table.fill_column(row)
        seat = self._least_missed_seat(row)
        is_gain = max(self.harms[seat], table.points.distances[far_row]) <= target
        if is_gain and self.is_apart(seat, row) and self.is_safe(seat, row, table.cost_with(seat)):
            self.seat_candidate(seat, row)

    @routine
    def try_add_newcomer(self) -> bool:
        """Add a newcomer that is beyond r, if that is safe.

        F would merge the first close pair, whatever that does to the cost. Here the newcomer takes
        the seat that is missed least. If that gains too little, r is raised to reach it instead.
        """
        clustering = self.clustering
        table = self.table
        row = table.size
        cost_unseated = max(table.cost, table.least[table.size])
        table.fill_column(row)
        seat = self._least_missed_seat(row)
        cost = table.cost_with(seat)
        gain = self._gain_to_ask()
        if cost <= (1 - gain) * cost_unseated and self.is_safe(seat, row, cost):
            clustering.add_member(seat)
            self.seat_candidate(seat, row)
            return True
        if cost_unseated >= MAX_COST_IN_GAPS * table.measure_gap():
            return False
        clustering.add_member(table.nearest[row])
        clustering.reset_to_cost()
        return True
