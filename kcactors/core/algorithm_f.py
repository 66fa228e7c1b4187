"""Algorithm F (section 6): k centers and a radius r, with at most one swap per operation.

It is Forster and Skarlatos's algorithm, with the paper's faster search. *Gap* is the least distance
between two centers, and *cost* the greatest from a row to its nearest center.

Invariants: gap > r/5 and cost > r/5, or else cost = r = 0; cost ≤ 5r; and a seat is vacant only if
cost = 0. The centers and the farthest row are k + 1 points, two of which share an optimal center,
so min(gap, cost)/2 is a lower bound on the optimum. The cost is therefore within 50 times of it.
"""

from kcactors.core.clustering import EXTENDED, REGULAR, ZOMBIE, Clustering
from kcactors.core.seats import Seats
from kcactors.core.table import DistanceTable
from kcactors.native import Struct, kernel, routine, struct
from kcactors.space.store import NONE

MAX_COST_IN_GAPS = 5  # Any state with cost < 5·gap meets the invariants once r is set to the cost.
_ALL_MEMBERS = -1.0  # A distance that every member is beyond.


@struct
class AlgorithmF(Struct):
    """F's operations, case by case. An insertion has two halves, for polish to come between."""

    table: DistanceTable
    clustering: Clustering
    seats: Seats
    has_full_decrease: bool

    def __init__(self, clustering: Clustering, seats: Seats, full_decrease: bool) -> None:
        self.table = clustering.table
        self.clustering = clustering
        self.seats = seats
        self.has_full_decrease = full_decrease

    @kernel
    def decrease(self) -> None:
        """The Decreasing Operation. The invariants need only its first task."""
        self.clustering.lower_radius()
        if self.has_full_decrease and self.clustering.has_irregular:
            self.clustering.regularize()

    @routine
    def try_join_or_seat(self) -> bool:
        """Add the newcomer to a cluster within r, or else give it a vacant seat."""
        self.decrease()  # Earlier operations of this update may have left theirs until its end.
        if self.clustering.join_if_near():
            return True
        newcomer = self.table.size
        vacant = self.table.vacant_seat()
        if vacant == NONE:
            return False
        self.clustering.add_member(vacant)
        self._seat(vacant, newcomer)
        self._end_swap()
        return True

    @routine
    def must_merge(self) -> bool:
        """Whether the newcomer is beyond the gap, so that raising r cannot reach it."""
        return bool(self.table.least[self.table.size] > self.table.measure_gap())

    @routine
    def increase_or_merge(self) -> None:
        """Add a newcomer that `try_join_or_seat` could not."""
        table = self.table
        newcomer = table.size
        gap = table.measure_gap()
        if gap > self.clustering.radius:
            # The Increasing Operation: raise r until it reaches the gap, or every row.
            self.clustering.regroup(max(table.cost, min(gap, table.least[newcomer])))
            if self.clustering.join_if_near():
                return
        self._merge_clusters_for(newcomer)
        self._end_swap()

    @routine
    def _merge_clusters_for(self, newcomer: int) -> None:
        """Free a seat by letting one center take over the cluster of another within r."""
        table = self.table
        clustering = self.clustering
        radius = clustering.radius
        keeper, freed = self.close_pair(radius)
        leaving = table.slots[table.centers[freed]]
        # The newcomer could not join a cluster, so any center within r of it is a zombie.
        zombie = table.nearest[newcomer] if table.least[newcomer] <= radius else NONE
        clustering.move_members(freed, keeper, _ALL_MEMBERS)
        clustering.set_state(keeper, EXTENDED)
        clustering.add_member(freed if zombie == NONE else zombie)
        if zombie == NONE:
            # The newcomer becomes a regular center.
            clustering.set_state(freed, REGULAR)
            self._seat(freed, newcomer)
        else:
            # The zombie's center becomes regular, for the newcomer and its own members within r.
            # Its far members go to the freed seat, and need a center as if theirs were deleted.
            clustering.move_members(zombie, freed, radius)
            clustering.set_state(zombie, REGULAR)
            self._find_center_for(freed)
        self.discard_if_kept(leaving)

    @kernel
    def close_pair(self, distance: float) -> tuple[int, int]:
        """The lexicographically first two seats whose centers are within `distance`.

        This order ensures that an extended cluster is never taken over, which would exceed 2r.
        Nor is the seat of the fixed centers, which is therefore never a zombie.
        """
        table = self.table
        first = 0  # Only a metric that breaks its rules leaves no such pair.
        for seat in range(table.k):
            if table.centers[seat] != NONE and table.second[table.centers[seat]] <= distance:
                first = seat
                break
        return first, table.first_seat_near(first, distance)

    @routine
    def refill(self, seat: int) -> None:
        """End a center's deletion, which `Clustering.remove_seated` began."""
        self._find_center_for(seat)
        self._end_swap()

    @routine
    def _find_center_for(self, seat: int) -> None:
        """Find a new center for a cluster that has lost its own, and so becomes a zombie."""
        table = self.table
        clustering = self.clustering
        self.seats.vacate(seat)
        clustering.set_state(seat, ZOMBIE)
        found = clustering.find_sequence(seat)
        if found == NONE:
            # Case C2b: every row that was reached has another center within r. The seat is then
            # not needed for them, and goes to the farthest row.
            clustering.reassign_points()
            table.refresh_cost()
            if table.cost > 0:
                self._seat(seat, table.farthest)
        elif clustering.cluster_of[found] == seat:
            # Case C1: a member is more than r from every center, and takes the seat.
            self._seat(seat, found)
        else:
            # Case C2a: a sequence of zombies leads to such a row. Each zombie on the way takes
            # over the cluster before it, and that row takes over the last.
            clustering.shift_sequence(seat, clustering.cluster_of[found])
            self._seat(seat, found)

    @routine
    def _seat(self, seat: int, row: int) -> None:
        self.seats.give(seat, row)
        self.clustering.assign(row, seat)

    @routine
    def _end_swap(self) -> None:
        self.table.meter.count_swap(is_move=False)
        self.decrease()

    @kernel
    def discard_if_kept(self, slot: int) -> None:
        """Remove a point that was outside the summary and is no longer a center."""
        row = self.table.find_row(slot)
        if self.table.is_kept[row] and self.table.seat_held[row] == NONE:
            self.clustering.remove_member(row)

    def lower_bound(self) -> float:
        return min(self.table.gap(), self.table.cost) / 2
