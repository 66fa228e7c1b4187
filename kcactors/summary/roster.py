"""Layers, and who is live in each of their clusters.

There is a node per (point, layer). It is linked in a ring with its cluster's other live members,
and chained to the point's other nodes. So a deletion unlinks a point everywhere in one short
walk, and a stand-in is always one step away. A layer is retired by voiding its serial number;
each of its nodes is reclaimed when its point is next linked, or dies.

Levels add nodes and the transition controller removes them; the scheduler gives them turns.
"""

import numpy as np

from kcactors.native import Int32, Int32s, Paged, PagePool, Struct, Table, lanes, routine, struct
from kcactors.space.store import Moment, Store

NO_NODE = 0
_INDEX_BITS = 24
INDEX_MASK = (1 << _INDEX_BITS) - 1


@struct
class Node(Struct):
    serial: int
    slot: Int32
    cluster: Int32
    key: Int32  # The distance to the cluster's anchor; see `key_of`.
    before: Int32
    after: Int32
    chain: Int32


@struct
class Layer(Struct):
    """One round of Mettu–Plaxton on a fixed set. A tail is a fixed set with no clusters."""

    serial: int  # The low bits are its index in the roster.
    depth: int
    members: Paged[Int32]
    size: int
    arrivals: int  # With `departures`, the moment at which the set was fixed.
    departures: int
    clusters: int
    rings: Int32s  # By cluster: a node of its ring.
    counts: Int32s
    radii: Int32s
    # The rest belongs to the transition controller.
    representatives: Int32s  # By cluster: the node that is in the summary.
    spared: int  # Later deletions that are known to have missed the fixed set.
    touched: int
    judged: int

    def __init__(self, index: int, pool: PagePool) -> None:
        self.index, self.holders, self.width = index, 0, 0
        self.members = Paged(Int32, pool)

    def widen(self, width: int) -> None:
        if width > self.width:
            self.width = width
            self.rings, self.counts, self.radii, self.representatives = (
                np.zeros(width, np.int32) for _ in range(4)
            )

    def lost(self, departures: int) -> int:
        """At least as many as the fixed set has lost."""
        return departures - self.departures - self.spared


Snapshot = tuple[Layer, ...]  # Layers by depth, then the tail.


@struct
class Roster(Struct):
    store: Store
    layers: Table[Layer]
    nodes: Paged[Node]
    chains: Paged[Int32]  # By slot: the point's first node.
    free: int
    extent: int

    def __init__(self, store: Store) -> None:
        self.store, self.layers = store, Table()
        self.nodes, self.chains = Paged(Node), store.column(Int32)
        self.extent = NO_NODE + 1
        self.nodes.reserve(self.extent)
        self.nodes[NO_NODE].chain = NO_NODE
        self.pool = PagePool()
        self._retired: list[Layer] = []
        self._opened = 0

    def stock(self, count: int, width: int) -> None:
        """Have `count` spare layers ready."""
        while len(self._retired) < count:
            layer = Layer(len(self.layers), self.pool)
            layer.widen(width)
            self.layers[layer.index] = layer
            self._retired.append(layer)

    def open_layer(self, depth: int, fixed: Moment) -> Layer:
        """An empty layer, held once."""
        self.stock(1, 0)
        layer = self._retired.pop()
        self._opened += 1
        layer.serial, layer.holders = self._opened << _INDEX_BITS | layer.index, 1
        layer.depth, layer.size, layer.clusters, layer.spared = depth, 0, 0, 0
        layer.arrivals, layer.departures = fixed
        return layer

    def hold(self, layers: Snapshot) -> None:
        for layer in layers:
            layer.holders += 1

    def release(self, layers: Snapshot) -> None:
        for layer in layers:
            layer.holders -= 1
            if layer.holders == 0:
                layer.serial = 0
                layer.members.release()
                self._retired.append(layer)

    def oldest_arrival(self) -> int:
        """The first entry of the arrival log that a build or a transition may yet read."""
        layers = (self.layers[index] for index in range(len(self.layers)))
        return min(layer.arrivals for layer in layers if layer.holders)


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
def layer_of(roster: Roster, serial: int) -> Layer:
    return roster.layers[serial & INDEX_MASK]


@routine
def link(roster: Roster, layer: Layer, cluster: int, slot: int, key: int) -> None:
    nodes = roster.nodes
    kept, index = NO_NODE, roster.chains[slot]
    while index != NO_NODE:
        node = nodes[index]
        following = node.chain
        if layer_of(roster, node.serial).serial == node.serial:
            node.chain, kept = kept, index
        else:
            node.chain, roster.free = roster.free, index
        index = following
    index = roster.free
    if index == NO_NODE:
        index = roster.extent
        roster.extent += 1
    else:
        roster.free = nodes[index].chain
        lanes.prefetch(nodes, roster.free)
    node = nodes[index]
    node.serial, node.slot, node.cluster, node.key = layer.serial, slot, cluster, key
    node.chain, roster.chains[slot] = kept, index
    first = layer.rings[cluster]
    if first == NO_NODE:
        node.before = node.after = index
    else:
        node.before, node.after = nodes[first].before, first
        nodes[node.before].after = nodes[first].before = index
    if first == NO_NODE or key == 0:
        layer.rings[cluster] = index
    layer.counts[cluster] += 1


@routine
def unlink(roster: Roster, layer: Layer, index: int) -> None:
    """Take a node out of its cluster's ring."""
    node = roster.nodes[index]
    roster.nodes[node.before].after = node.after
    roster.nodes[node.after].before = node.before
    layer.counts[node.cluster] -= 1
    if layer.rings[node.cluster] == index:
        layer.rings[node.cluster] = NO_NODE if node.after == index else node.after


@routine
def elect(roster: Roster, layer: Layer, cluster: int) -> int:
    """Choose a cluster's representative, and return its slot or −1.

    The anchor reaches least. Failing that, the newest member outlasts the rest in a window.
    """
    index = layer.rings[cluster]
    if index != NO_NODE and roster.nodes[index].key != 0:
        index = roster.nodes[index].before
    layer.representatives[cluster] = index
    return -1 if index == NO_NODE else roster.nodes[index].slot
