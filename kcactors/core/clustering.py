"""The state of algorithm F, and each of its passes over the rows. `algorithm_f` has the cases."""

import numpy as np

from kcactors.core.table import DistanceTable
from kcactors.native import Int32s, Struct, kernel, routine, struct
from kcactors.space.store import NONE

REGULAR, EXTENDED, ZOMBIE = range(3)
_UNVISITED = -2


@struct
class Clustering(Struct):
    """F's radius r, and its partition of the rows into a cluster for each seat.

    A cluster is *regular* if its members are within r of its center, and *extended* if it has taken
    over another's and they are within 2r. A *zombie* has lost its first center; its members are
    within 5r of the present one, which is more than r from all other centers.

    Rows come and go through its methods, so that the table and the partition stay in step.
    """

    table: DistanceTable
    radius: float
    cluster_of: Int32s  # By row: a seat, which need not be the nearest.
    states: Int32s  # By seat.
    has_irregular: bool  # False only if every cluster is regular.
    # Working space: FindSequence's search tree, its queue, and its lists of rows by seat.
    parents: Int32s
    queue: Int32s
    first_far_member: Int32s
    next_far_member: Int32s

    def __init__(self, table: DistanceTable) -> None:
        self.table = table
        self.states, self.parents, self.queue, self.first_far_member = (
            np.zeros(table.k, np.int32) for _ in range(4)
        )
        self.cluster_of, self.next_far_member = (np.zeros_like(table.slots) for _ in range(2))

    def reserve(self, count: int) -> None:
        """Provide for `count` rows and a newcomer."""
        self.table.reserve(count)
        if missing := len(self.table.slots) - len(self.cluster_of):
            self.cluster_of = np.pad(self.cluster_of, (0, missing))
            self.next_far_member = np.zeros_like(self.cluster_of)

    @routine
    def set_state(self, seat: int, state: int) -> None:
        assert state != ZOMBIE or seat >= self.table.first_chosen
        self.states[seat] = state
        self.has_irregular |= state != REGULAR

    @routine
    def assign(self, row: int, seat: int) -> None:
        self.cluster_of[row] = seat

    @routine
    def add_member(self, seat: int) -> None:
        self.cluster_of[self.table.size] = seat
        self.table.append_row()

    @routine
    def remove_member(self, row: int) -> None:
        """Remove a row that is not a center."""
        self.cluster_of[row] = self.cluster_of[self.table.size - 1]
        self.table.delete_row(row)

    @routine
    def remove_seated(self, seat: int) -> None:
        """Begin a center's deletion by removing its row. The seat must then be filled again."""
        self.remove_member(self.table.release_center(seat))

    @routine
    def regroup(self, radius: float) -> None:
        """Set r, put each row in its nearest seat's cluster, and make all clusters regular."""
        table = self.table
        cluster_of = self.cluster_of
        nearest = self.table.nearest
        for row in range(table.size):
            cluster_of[row] = nearest[row]
        for seat in range(table.k):
            self.states[seat] = REGULAR
            if (
                table.centers[seat] != NONE
            ):  # Only a metric that breaks its rules makes this matter.
                cluster_of[table.centers[seat]] = seat
        self.radius = radius
        self.has_irregular = False
        table.meter.charge_scans(table.size)

    @kernel
    def reset_to_cost(self) -> None:
        """Set r to the cost, which restores F's invariants in any state with cost < 5·gap."""
        self.table.refresh_cost()
        self.regroup(self.table.cost)

    @routine
    def lower_radius(self) -> None:
        """The Decreasing Operation's first task: if every row is within r, lower r to the cost."""
        table = self.table
        radius = self.radius
        table.refresh_cost()
        if table.cost < radius or (table.cost == radius and self.has_irregular):
            self.regroup(table.cost)

    @routine
    def _non_zombie_within_radius(self, row: int) -> int:
        """The seat of a center within r of `row` that is not a zombie, or NONE."""
        table = self.table
        states = self.states
        radius = self.radius
        if table.least[row] > radius:
            return NONE
        if states[table.nearest[row]] != ZOMBIE:
            return int(table.nearest[row])
        if table.second[row] <= radius:
            for seat in range(table.k):
                if states[seat] != ZOMBIE and not table.is_beyond(row, seat, radius):
                    return seat
        return NONE

    @routine
    def join_if_near(self) -> bool:
        """An insertion's first case: add the newcomer to a cluster within r, but no zombie."""
        seat = self._non_zombie_within_radius(self.table.size)
        if seat != NONE:
            self.add_member(seat)
        return seat != NONE

    @routine
    def regularize(self) -> None:
        """The Decreasing Operation's other two tasks.

        A row beyond r moves to a center within r that is not a zombie, if there is one. A cluster
        with no such row left becomes regular.
        """
        table = self.table
        cluster_of = self.cluster_of
        radius = self.radius
        far_member = self.first_far_member
        searches = 0
        for seat in range(table.k):
            far_member[seat] = NONE
        for row in range(table.size):
            own = cluster_of[row]
            if table.centers[own] != NONE and table.is_beyond(row, own, radius):
                searches += table.second[row] <= radius
                seat = self._non_zombie_within_radius(row)
                if seat == NONE:
                    far_member[own] = row
                else:
                    cluster_of[row] = seat
        for seat in range(table.k):
            if far_member[seat] == NONE:
                self.states[seat] = REGULAR
        table.meter.charge_scans(3 * table.size + searches * table.k)

    @routine
    def move_members(self, source: int, target: int, beyond: float) -> None:
        """Move the members of `source` that are more than `beyond` from its center."""
        table = self.table
        cluster_of = self.cluster_of
        for row in range(table.size):
            if cluster_of[row] == source and table.is_beyond(row, source, beyond):
                cluster_of[row] = target
        table.meter.charge_scans(table.size)

    @routine
    def _list_far_members(self) -> None:
        """For each zombie, list the members beyond r from its center: the paper's edges E2."""
        table = self.table
        first = self.first_far_member
        for seat in range(table.k):
            first[seat] = NONE
        for index in range(table.size):
            row = table.size - 1 - index
            seat = self.cluster_of[row]
            if self.states[seat] == ZOMBIE and table.is_beyond(row, seat, self.radius):
                self.next_far_member[row] = first[seat]
                first[seat] = row

    @routine
    def find_sequence(self, vacant: int) -> int:
        """FindSequence, breadth first: return a row more than r from every center, or NONE.

        It starts from the vacant seat, a zombie that is infinitely far from all its members. A far
        member within r of another zombie leads on to that one: the paper's edges E1. Afterwards,
        `parents` leads from each visited seat back to the vacant one.
        """
        table = self.table
        parents = self.parents
        queue = self.queue
        self._list_far_members()
        table.meter.charge_scans(3 * table.size)
        for seat in range(table.k):
            parents[seat] = _UNVISITED
        parents[vacant] = NONE
        queue[0] = vacant
        visited = 0
        queued = 1
        while visited < queued:
            seat = queue[visited]
            visited += 1
            row = self.first_far_member[seat]
            best = NONE
            while row != NONE:
                blocker = table.nearest[row]
                if table.least[row] > self.radius:
                    if best == NONE or table.least[row] > table.least[best]:
                        best = row
                elif self.states[blocker] == ZOMBIE and parents[blocker] == _UNVISITED:
                    parents[blocker] = seat
                    queue[queued] = blocker
                    queued += 1
                row = self.next_far_member[row]
            if best != NONE:
                return best
        return NONE

    @routine
    def shift_sequence(self, vacant: int, last: int) -> None:
        """ShiftSequence, along the path that `find_sequence` found from `vacant` to `last`.

        The paper moves each center one step towards the vacant seat. Here each cluster's other
        members move one step the other way, which gives the same clusters and lets centers keep
        their seats.
        """
        table = self.table
        parents = self.parents
        heirs = self.queue
        for seat in range(table.k):
            heirs[seat] = seat
        heirs[last] = vacant
        while last != vacant:
            heirs[parents[last]] = last
            last = parents[last]
        for row in range(table.size):
            if table.seat_held[row] == NONE:
                self.cluster_of[row] = heirs[self.cluster_of[row]]
        table.meter.charge_scans(table.size)

    @routine
    def reassign_points(self) -> None:
        """ReassignPoints, after `find_sequence` found nothing.

        Each far member of a visited cluster goes to its nearest seat, and the cluster becomes
        regular.
        """
        table = self.table
        parents = self.parents
        cluster_of = self.cluster_of
        for row in range(table.size):
            seat = cluster_of[row]
            if parents[seat] != _UNVISITED and table.is_beyond(row, seat, self.radius):
                cluster_of[row] = table.nearest[row]
        for seat in range(table.k):
            if parents[seat] != _UNVISITED:
                self.states[seat] = REGULAR
        table.meter.charge_scans(table.size)
