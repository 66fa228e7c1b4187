"""Which live points are in each cluster of each layer."""

from kcactors.native import Int32, Paged, Struct, lanes, routine, struct
from kcactors.space.store import NONE, PointStore
from kcactors.summary.arrivals import ROOM, ArrivalLogs
from kcactors.summary.layers import Layer, LayerPool, layer_of

NO_NODE = 0  # Node 0 is never used, so that a fresh page of zeros says that points have none.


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
class ClusterMembership(Struct):
    """All nodes. Each is in its cluster's ring, and in the list of its point's nodes.

    So a deletion unlinks a point everywhere in one short walk, and a stand-in is always one step
    away. A retired layer's node is reclaimed when its point is next linked, or is deleted.

    The levels and the transition controller share it, and never run at the same time. Both call
    `link`, and the controller alone calls `unlink`, `free_node` and `choose_representative`.
    """

    store: PointStore
    pool: LayerPool
    logs: ArrivalLogs
    nodes: Paged[Node]
    first_node: Paged[Int32]  # By slot.
    first_free: int
    nodes_used: int

    def __init__(self, store: PointStore) -> None:
        self.store, self.pool, self.logs = store, LayerPool(), ArrivalLogs(store)
        self.nodes, self.first_node = Paged(Node), store.column(Int32)
        self.nodes_used = NO_NODE + 1
        self.nodes.reserve(self.nodes_used)
        self.nodes[NO_NODE].next_of_point = NO_NODE  # Prefetching reads it.

    def make_room(self, count: int) -> None:
        """Provide for `count` more calls of `link` by a level, and for the controller's joins."""
        self.nodes.reserve(self.nodes_used + count + ROOM)


@routine
def key_of(distance: float) -> int:
    """The top half of a distance's bits, rounded up. Keys order as distances do, and 0 is exact."""
    bits: int = lanes.bits_of(abs(distance))
    return (bits + 0xFFFFFFFF) >> 32


@routine
def distance_of(key: int) -> float:
    distance: float = lanes.from_bits(key << 32)
    return distance


@routine
def free_node(membership: ClusterMembership, index: int) -> None:
    membership.nodes[index].next_of_point, membership.first_free = membership.first_free, index


@routine
def _reclaim_retired(membership: ClusterMembership, slot: int) -> int:
    """Free a point's nodes in retired layers, and return the first of its others."""
    kept, index = NO_NODE, membership.first_node[slot]
    while index != NO_NODE:
        node = membership.nodes[index]
        following = node.next_of_point
        if layer_of(membership.pool, node.serial).serial == node.serial:
            node.next_of_point, kept = kept, index
        else:
            free_node(membership, index)
        index = following
    return kept


@routine
def link(membership: ClusterMembership, layer: Layer, cluster: int, slot: int, key: int) -> None:
    """Make a point a member of a cluster: the ring's last or, if it is the anchor, its first."""
    nodes, others = membership.nodes, _reclaim_retired(membership, slot)
    index = membership.first_free
    if index == NO_NODE:
        index = membership.nodes_used
        membership.nodes_used += 1
    else:
        membership.first_free = nodes[index].next_of_point
        lanes.prefetch(nodes, membership.first_free)
    node = nodes[index]
    node.serial, node.slot, node.cluster, node.key = layer.serial, slot, cluster, key
    node.next_of_point, membership.first_node[slot] = others, index
    first = layer.rings[cluster]
    if first == NO_NODE:
        node.previous_member = node.next_member = index
    else:
        node.previous_member, node.next_member = nodes[first].previous_member, first
        nodes[node.previous_member].next_member = nodes[first].previous_member = index
    if first == NO_NODE or key == 0:
        layer.rings[cluster] = index
    layer.counts[cluster] += 1


@routine
def unlink(membership: ClusterMembership, layer: Layer, index: int) -> None:
    """Take a node out of its cluster's ring."""
    node = membership.nodes[index]
    membership.nodes[node.previous_member].next_member = node.next_member
    membership.nodes[node.next_member].previous_member = node.previous_member
    layer.counts[node.cluster] -= 1
    if layer.rings[node.cluster] == index:
        layer.rings[node.cluster] = NO_NODE if node.next_member == index else node.next_member


@routine
def choose_representative(membership: ClusterMembership, layer: Layer, cluster: int) -> int:
    """Choose a live member to represent a cluster, and return its slot, or NONE if there is none.

    After a representative's deletion, this is the paper's ApplyPointReplacement. The anchor is
    best, as every member is within one radius of it. Failing that, the newest member is taken,
    because in a sliding window it outlasts the others.
    """
    index = layer.rings[cluster]
    if index != NO_NODE and membership.nodes[index].key != 0:
        index = membership.nodes[index].previous_member
    layer.representatives[cluster] = index
    return NONE if index == NO_NODE else membership.nodes[index].slot
