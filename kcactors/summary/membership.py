"""Which live points are in each cluster of each layer."""

from typing import Any

import numpy as np

from kcactors.native import Int32, Int32s, Paged, Struct, kernel, lanes, routine, struct
from kcactors.space.store import NONE, ROOM, PointStore
from kcactors.summary.arrivals import ArrivalLogs
from kcactors.summary.layers import NO_NODE, Layer, LayerPool, Snapshot

BALL_ROOM = 1024  # The most members that go to the controller in one message.

_AHEAD = 12  # How many members ahead to ask for memory that is likely to miss the cache.


@routine
def key_of(distance: float) -> int:
    """The top half of a distance's bits, rounded up. Keys order as distances do, and 0 is exact."""
    bits: int = lanes.bits_of(abs(distance))
    return (bits + 0xFFFFFFFF) >> 32


@routine
def distance_of(key: int) -> float:
    distance: float = lanes.from_bits(key << 32)
    return distance


@struct
class Node(Struct):
    """One point's membership of one layer's cluster."""

    serial: int  # Of the layer.
    slot: Int32
    cluster: Int32
    key: Int32  # The distance to the cluster's anchor; see `key_of`.
    previous_member: Int32  # The neighbours in the cluster's ring.
    next_member: Int32
    next_of_point: Int32  # The same point's node in another layer; or the next free node.


@struct
class BallMembers(Struct):
    """Members of a new layer's ball, on their way from its level to the controller."""

    layer: Layer
    slots: Int32s
    clusters: Int32s
    keys: Int32s
    count: int

    def __init__(self) -> None:
        self.slots, self.clusters, self.keys = (np.zeros(BALL_ROOM, np.int32) for _ in range(3))

    def begin_layer(self, layer: Layer) -> None:
        self.layer = layer

    @routine
    def clear(self) -> None:
        """The controller has linked them."""
        self.count = 0

    @routine
    def append(self, slot: int, cluster: int, key: int) -> None:
        index = self.count
        self.slots[index] = slot
        self.clusters[index] = cluster
        self.keys[index] = key
        self.count += 1


@struct
class ClusterMembership(Struct):
    """All nodes, which the controller owns.

    Each is in its cluster's ring, and in the list of its point's nodes. So a deletion unlinks a
    point everywhere in one short walk, and a stand-in is always one step away. A retired layer's
    node is reclaimed when its point is next linked, or is deleted.
    """

    store: PointStore
    pool: LayerPool
    logs: ArrivalLogs
    nodes: Paged[Node]
    first_node: Paged[Int32]  # By slot.
    first_free: int
    nodes_used: int

    def __init__(self, store: PointStore, pool: LayerPool) -> None:
        self.store = store
        self.pool = pool
        self.logs = ArrivalLogs(store)
        self.nodes = Paged(Node)
        self.nodes.skip_zeroing()
        self.first_node = store.column(Int32)
        self.nodes_used = NO_NODE + 1
        self.nodes.reserve(self.nodes_used)
        self.nodes.wipe_from(0)  # Prefetching reads the node that is never used.

    def __getstate__(self) -> dict[str, Any]:
        self.nodes.wipe_from(self.nodes_used)
        return super().__getstate__()

    def make_room(self, count: int) -> None:
        """Provide for `count` more members of a new ball, and for the joins of ROOM arrivals."""
        self.nodes.reserve(self.nodes_used + count + ROOM)

    @routine
    def _free_node(self, index: int) -> None:
        self.nodes[index].next_of_point = self.first_free
        self.first_free = index

    @routine
    def _reclaim_retired(self, slot: int) -> int:
        """Free a point's nodes in retired layers, and return the first of its others."""
        kept = NO_NODE
        index = self.first_node[slot]
        while index != NO_NODE:
            node = self.nodes[index]
            following = node.next_of_point
            if self.pool.layer_of(node.serial).serial == node.serial:
                node.next_of_point = kept
                kept = index
            else:
                self._free_node(index)
            index = following
        return kept

    @routine
    def link(self, layer: Layer, cluster: int, slot: int, key: int) -> None:
        """Add a point to a cluster: as the ring's last or, if it is the anchor, its first."""
        nodes = self.nodes
        others = self._reclaim_retired(slot)
        index = self.first_free
        if index == NO_NODE:
            index = self.nodes_used
            self.nodes_used += 1
        else:
            self.first_free = nodes[index].next_of_point
            lanes.prefetch(nodes, self.first_free)
        node = nodes[index]
        node.serial = layer.serial
        node.slot = slot
        node.cluster = cluster
        node.key = key
        node.next_of_point = others
        self.first_node[slot] = index
        first = layer.rings[cluster]
        if first == NO_NODE:
            node.previous_member = node.next_member = index
        else:
            node.previous_member = nodes[first].previous_member
            node.next_member = first
            nodes[node.previous_member].next_member = nodes[first].previous_member = index
        layer.change_ring(cluster, index if first == NO_NODE or key == 0 else first, +1)

    @kernel
    def link_ball(self, ball: BallMembers, update: int) -> None:
        """Link some members of a new layer's ball, less those that were deleted by `update`."""
        slots = ball.slots
        for index in range(ball.count):
            if index + 2 * _AHEAD < ball.count:
                lanes.prefetch(self.first_node, slots[index + 2 * _AHEAD])
                lanes.prefetch(self.store.points, slots[index + 2 * _AHEAD])
                lanes.prefetch(self.nodes, self.first_node[slots[index + _AHEAD]])
                first = self.nodes[self.first_node[slots[index + _AHEAD // 2]]]
                lanes.prefetch(self.nodes, first.next_of_point)
            ball.layer.widen(ball.clusters[index], ball.keys[index])
            if self.store.points[slots[index]].deleted_at > update:
                self.link(ball.layer, ball.clusters[index], slots[index], ball.keys[index])

    @routine
    def unlink_next(self, slot: int) -> int:
        """Take a deleted point out of one more cluster, and return its node there, or NO_NODE.

        The node is free, but keeps its layer and its cluster until the next `link`.
        """
        while self.first_node[slot] != NO_NODE:
            index = self.first_node[slot]
            node = self.nodes[index]
            self.first_node[slot] = node.next_of_point
            self._free_node(index)
            layer = self.pool.layer_of(node.serial)
            if layer.serial == node.serial:
                self.nodes[node.previous_member].next_member = node.next_member
                self.nodes[node.next_member].previous_member = node.previous_member
                first = layer.rings[node.cluster]
                if first == index:
                    first = NO_NODE if node.next_member == index else node.next_member
                layer.change_ring(node.cluster, first, -1)
                return index
        return NO_NODE

    @routine
    def choose_representative(self, layer: Layer, cluster: int) -> int:
        """Choose a live member to represent a cluster, and return its slot, or NONE.

        After a representative's deletion, this is the paper's ApplyPointReplacement. The anchor is
        best, as every member is within one radius of it. Failing that, the newest member is taken,
        because in a sliding window it outlasts the others.
        """
        index = layer.rings[cluster]
        if index != NO_NODE and self.nodes[index].key != 0:
            index = self.nodes[index].previous_member
        layer.represent(cluster, index)
        return NONE if index == NO_NODE else self.nodes[index].slot

    @routine
    def is_clustered(self, view: Snapshot, slot: int) -> bool:
        index = self.first_node[slot]
        while index != NO_NODE:
            node = self.nodes[index]
            layer = self.pool.layer_of(node.serial)
            if layer.serial == node.serial and view.includes(layer):
                return True
            index = node.next_of_point
        return False
