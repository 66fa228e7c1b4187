"""The state of algorithm F, and each of its passes over the rows. `algorithm_f` has the cases."""

import numpy as np

from kcactors.core.distances import append_row, delete_row, refresh_cost, release_center
from kcactors.core.meter import charge_scans
from kcactors.core.ranking import is_beyond
from kcactors.core.table import DistanceTable
from kcactors.native import Int32s, Struct, export, kernel, routine, struct
from kcactors.space.store import NONE

REGULAR, EXTENDED, ZOMBIE = range(3)
_UNVISITED = -2


@struct
class Clustering(Struct):
    """F's radius r, and its partition of the rows into a cluster for each seat.

    A cluster is *regular* if its members are within r of its center, and *extended* if it has taken
    over another's and they are within 2r. A *zombie* has lost its first center; its members are
    within 5r of the present one, which is more than r from all other centers.

    `AlgorithmF` writes it, through the kernels here. Rows come and go through them too, so that
    the table and the partition stay in step.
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
def add_member(clustering: Clustering, seat: int) -> None:
    clustering.cluster_of[clustering.table.size] = seat
    append_row(clustering.table)


@routine
def remove_member(clustering: Clustering, row: int) -> None:
    """Remove a row that is not a center."""
    clustering.cluster_of[row] = clustering.cluster_of[clustering.table.size - 1]
    delete_row(clustering.table, row)


@routine
def remove_seated(clustering: Clustering, seat: int) -> None:
    """Begin a center's deletion by removing its row. The seat must then be filled again."""
    remove_member(clustering, release_center(clustering.table, seat))


@routine
def regroup(clustering: Clustering, radius: float) -> None:
    """Set r, put each row in its nearest seat's cluster, and make all clusters regular."""
    table, cluster_of, nearest = clustering.table, clustering.cluster_of, clustering.table.nearest
    for row in range(table.size):
        cluster_of[row] = nearest[row]
    for seat in range(table.k):
        clustering.states[seat] = REGULAR
        if table.centers[seat] != NONE:  # Only a metric that breaks its rules makes this matter.
            cluster_of[table.centers[seat]] = seat
    clustering.radius, clustering.has_irregular = radius, False
    charge_scans(table.meter, table.size)


@routine
def lower_radius(clustering: Clustering) -> None:
    """The Decreasing Operation's first task: if every row is within r, lower r to the cost."""
    table, radius = clustering.table, clustering.radius
    refresh_cost(table)
    if table.cost < radius or (table.cost == radius and clustering.has_irregular):
        regroup(clustering, table.cost)


@routine
def _non_zombie_within_radius(clustering: Clustering, row: int) -> int:
    """The seat of a center within r of `row` that is not a zombie, or NONE."""
    table, states, radius = clustering.table, clustering.states, clustering.radius
    if table.least[row] > radius:
        return NONE
    if states[table.nearest[row]] != ZOMBIE:
        return int(table.nearest[row])
    if table.second[row] <= radius:
        for seat in range(table.k):
            if states[seat] != ZOMBIE and not is_beyond(table, row, seat, radius):
                return seat
    return NONE


@routine
def join_if_near(clustering: Clustering) -> bool:
    """An insertion's first case: add the newcomer to a cluster within r that is not a zombie."""
    seat = _non_zombie_within_radius(clustering, clustering.table.size)
    if seat != NONE:
        add_member(clustering, seat)
    return seat != NONE


add_newcomer, remove_row, reset = export(add_member), export(remove_member), export(regroup)
decrease, try_join = export(lower_radius), export(join_if_near)
remove_center = export(remove_seated)


@kernel
def regularize(clustering: Clustering) -> None:
    """The Decreasing Operation's other two tasks.

    A row beyond r moves to a center within r that is not a zombie, if there is one. A cluster with
    no such row left becomes regular.
    """
    table, cluster_of, radius = clustering.table, clustering.cluster_of, clustering.radius
    far_member, searches = clustering.first_far_member, 0
    for seat in range(table.k):
        far_member[seat] = NONE
    for row in range(table.size):
        own = cluster_of[row]
        if table.centers[own] != NONE and is_beyond(table, row, own, radius):
            searches += table.second[row] <= radius
            seat = _non_zombie_within_radius(clustering, row)
            if seat == NONE:
                far_member[own] = row
            else:
                cluster_of[row] = seat
    for seat in range(table.k):
        if far_member[seat] == NONE:
            clustering.states[seat] = REGULAR
    charge_scans(table.meter, 3 * table.size + searches * table.k)


@kernel
def move_members(clustering: Clustering, source: int, target: int, beyond: float) -> None:
    """Move the members of `source` that are more than `beyond` from its center."""
    table, cluster_of = clustering.table, clustering.cluster_of
    for row in range(table.size):
        if cluster_of[row] == source and is_beyond(table, row, source, beyond):
            cluster_of[row] = target
    charge_scans(table.meter, table.size)


@routine
def _list_far_members(clustering: Clustering) -> None:
    """For each zombie, list the members that are beyond r from its center: the paper's edges E2."""
    table, first = clustering.table, clustering.first_far_member
    for seat in range(table.k):
        first[seat] = NONE
    for index in range(table.size):
        row = table.size - 1 - index
        seat = clustering.cluster_of[row]
        if clustering.states[seat] == ZOMBIE and is_beyond(table, row, seat, clustering.radius):
            clustering.next_far_member[row], first[seat] = first[seat], row


@kernel
def find_sequence(clustering: Clustering, vacant: int) -> int:
    """FindSequence, breadth first: return a row more than r from every center, or NONE.

    It starts from the vacant seat, a zombie that is infinitely far from all its members. A far
    member within r of another zombie leads on to that one: the paper's edges E1. Afterwards,
    `parents` leads from each visited seat back to the vacant one.
    """
    table, parents, queue = clustering.table, clustering.parents, clustering.queue
    _list_far_members(clustering)
    charge_scans(table.meter, 3 * table.size)
    for seat in range(table.k):
        parents[seat] = _UNVISITED
    parents[vacant], queue[0] = NONE, vacant
    visited, queued = 0, 1
    while visited < queued:
        seat = queue[visited]
        visited += 1
        row, best = clustering.first_far_member[seat], NONE
        while row != NONE:
            blocker = table.nearest[row]
            if table.least[row] > clustering.radius:
                if best == NONE or table.least[row] > table.least[best]:
                    best = row
            elif clustering.states[blocker] == ZOMBIE and parents[blocker] == _UNVISITED:
                parents[blocker], queue[queued] = seat, blocker
                queued += 1
            row = clustering.next_far_member[row]
        if best != NONE:
            return best
    return NONE


@kernel
def shift_sequence(clustering: Clustering, vacant: int, last: int) -> None:
    """ShiftSequence, along the path that `find_sequence` found from `vacant` to `last`.

    The paper moves each center one step towards the vacant seat. Here each cluster's other members
    move one step the other way, which gives the same clusters and lets centers keep their seats.
    """
    table, parents, heirs = clustering.table, clustering.parents, clustering.queue
    for seat in range(table.k):
        heirs[seat] = seat
    heirs[last] = vacant
    while last != vacant:
        heirs[parents[last]] = last
        last = parents[last]
    for row in range(table.size):
        if table.seat_held[row] == NONE:
            clustering.cluster_of[row] = heirs[clustering.cluster_of[row]]
    charge_scans(table.meter, table.size)


@kernel
def reassign_points(clustering: Clustering) -> None:
    """ReassignPoints, after `find_sequence` found nothing.

    Each far member of a visited cluster goes to its nearest seat, and the cluster becomes regular.
    """
    table, parents, cluster_of = clustering.table, clustering.parents, clustering.cluster_of
    for row in range(table.size):
        seat = cluster_of[row]
        if parents[seat] != _UNVISITED and is_beyond(table, row, seat, clustering.radius):
            cluster_of[row] = table.nearest[row]
    for seat in range(table.k):
        if parents[seat] != _UNVISITED:
            clustering.states[seat] = REGULAR
    charge_scans(table.meter, table.size)
