"""Algorithm F (section 6): k centers and a radius r, with at most one swap per operation.

It is Forster and Skarlatos's algorithm, with the paper's faster search. *Gap* is the least distance
between two centers, and *cost* the greatest from a row to its nearest center.

Invariants: gap > r/5 and cost > r/5, or else cost = r = 0; cost ≤ 5r; and a seat is vacant only if
cost = 0. The centers and the farthest row are k + 1 points, two of which share an optimal center,
so min(gap, cost)/2 is a lower bound on the optimum. The cost is therefore within 50 times of it.
"""

from collections import Counter
from collections.abc import Callable

from kcactors.core import clustering as passes
from kcactors.core.clustering import EXTENDED, REGULAR, ZOMBIE, Clustering
from kcactors.core.distances import find_farthest
from kcactors.core.gaps import smallest_gap, uncharged_gap
from kcactors.core.ranking import first_seat_near
from kcactors.core.seats import Seats
from kcactors.space.store import NONE

MAX_COST_IN_GAPS = 5  # Any state with cost < 5·gap meets the invariants once r is set to the cost.
_ALL_MEMBERS = -1.0  # A distance that every member is beyond.


class AlgorithmF:
    """F's operations. Polish has moves of its own, which end by setting r to the cost.

    The core calls it for each change of the summary that the quick kernel could not settle.
    """

    def __init__(self, clustering: Clustering, seats: Seats, full_decrease: bool) -> None:
        self.clustering, self.table = clustering, clustering.table
        self._full_decrease = full_decrease
        self._seats = seats
        self.cases: Counter[str] = Counter()  # How often each was taken, so tests can reach all.

    def decrease(self) -> None:
        """The Decreasing Operation. The invariants need only its first task."""
        passes.decrease(self.clustering)
        if self._full_decrease and self.clustering.has_irregular:
            passes.regularize(self.clustering)

    def insert(self, try_first: Callable[[], bool] | None = None) -> None:
        """Add the newcomer. Before two clusters are merged, `try_first` may add it instead."""
        clustering, table = self.clustering, self.table
        self.decrease()  # Earlier operations of this update may have left theirs until its end.
        if passes.try_join(clustering):
            return
        row, vacant = table.size, table.vacant_seat()
        if vacant != NONE:
            self.cases["vacancy"] += 1
            passes.add_newcomer(clustering, vacant)
            self.seat(vacant, row)
        elif try_first is not None and try_first():
            return
        else:
            gap = smallest_gap(table)
            if gap > clustering.radius:
                # The Increasing Operation: raise r until it reaches the gap, or every row.
                self.cases["increase"] += 1
                passes.reset(clustering, max(table.cost, min(gap, table.least.item(row))))
                if passes.try_join(clustering):
                    return
            self._merge_clusters_for(row)
        table.meter.count_swap()
        self.decrease()

    def must_merge(self) -> bool:
        """Whether the newcomer is beyond the gap, so that raising r cannot reach it."""
        return bool(self.table.least[self.table.size] > smallest_gap(self.table))

    def _merge_clusters_for(self, newcomer: int) -> None:
        """Free a seat by letting one center take over the cluster of another within r."""
        clustering, table, radius = self.clustering, self.table, self.clustering.radius
        keeper, freed = self.close_pair(radius)
        leaving = table.slots.item(table.centers[freed])
        # The newcomer could not join a cluster, so any center within r of it is a zombie.
        zombie = table.nearest.item(newcomer) if table.least[newcomer] <= radius else NONE
        passes.move_members(clustering, freed, keeper, _ALL_MEMBERS)
        clustering.states[keeper], clustering.has_irregular = EXTENDED, True
        passes.add_newcomer(clustering, freed if zombie == NONE else zombie)
        if zombie == NONE:
            # The newcomer becomes a regular center.
            self.cases["merge"] += 1
            clustering.states[freed] = REGULAR
            self.seat(freed, newcomer)
        else:
            # The zombie's center becomes regular, for the newcomer and its own members within r.
            # Its far members go to the freed seat, and need a center as if theirs were deleted.
            self.cases["zombie split"] += 1
            passes.move_members(clustering, zombie, freed, radius)
            clustering.states[zombie] = REGULAR
            self.refill(freed)
        self.discard_if_kept(leaving)

    def close_pair(self, distance: float) -> tuple[int, int]:
        """The lexicographically first two seats whose centers are within `distance`.

        This order ensures that an extended cluster is never taken over, which would exceed 2r.
        Nor is the seat of the fixed centers, which is therefore never a zombie.
        """
        table = self.table
        close = (table.second[table.centers] <= distance) & (table.centers != NONE)
        first = int(close.argmax())
        return first, first_seat_near(table, first, distance)

    def refill(self, seat: int) -> None:
        """Find a new center for a cluster that has lost its own, and so becomes a zombie."""
        clustering, table = self.clustering, self.table
        self._seats.vacate(seat)
        clustering.states[seat], clustering.has_irregular = ZOMBIE, True
        found = passes.find_sequence(clustering, seat)
        if found == NONE:
            # Case C2b: every row that was reached has another center within r. The seat is then
            # not needed for them, and goes to the farthest row.
            self.cases["C2b"] += 1
            passes.reassign_points(clustering)
            find_farthest(table)
            if table.cost > 0:
                self.seat(seat, table.farthest)
        elif (last := clustering.cluster_of.item(found)) == seat:
            # Case C1: a member is more than r from every center, and takes the seat.
            self.cases["C1"] += 1
            self.seat(seat, found)
        else:
            # Case C2a: a sequence of zombies leads to such a row. Each zombie on the way takes
            # over the cluster before it, and that row takes over the last.
            self.cases["C2a"] += 1
            passes.shift_sequence(clustering, seat, last)
            self.seat(seat, found)

    def seat(self, seat: int, row: int, is_measured: bool = False) -> None:
        """Make a row the center of a seat. If it `is_measured`, it is the column's candidate."""
        self._seats.give(seat, row, is_measured)
        self.clustering.cluster_of[row] = seat

    def add_outside_rules(self, seat: int) -> None:
        """Add the newcomer to a cluster, however far that is. `reset_to_cost` must follow."""
        passes.add_newcomer(self.clustering, seat)

    def reset_to_cost(self) -> None:
        """Set r to the cost, which restores the invariants in any state with cost < 5·gap."""
        find_farthest(self.table)
        passes.reset(self.clustering, self.table.cost)

    def discard_if_kept(self, slot: int) -> None:
        """Remove a point that was outside the summary and is no longer a center."""
        row = self.table.row_of(slot)
        if self.table.is_kept[row] and self.table.seat_held[row] == NONE:
            passes.remove_row(self.clustering, row)

    def lower_bound(self) -> float:
        return min(uncharged_gap(self.table), self.table.cost) / 2
