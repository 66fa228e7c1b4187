"""Layers, each of which is one round of Mettu–Plaxton, and the pool that recycles them."""

import numpy as np

from kcactors.native import Int32, Int32s, Ints, Paged, PagePool, Struct, Table, routine, struct
from kcactors.space.block import PointBlock
from kcactors.space.journal import Moment
from kcactors.space.metrics import MetricSpace
from kcactors.space.sketch import Sketch, is_worth_sketching
from kcactors.space.store import NEVER
from kcactors.summary.arrivals import Span

_INDEX_BITS = 24
_INDEX_MASK = (1 << _INDEX_BITS) - 1
_RETIRED = 0  # The serial number of a layer that is back in the pool.


@struct
class Layer(Struct):
    """A fixed set U_j, and the clusters of its ball B_j. A *tail* is a fixed set with no clusters.

    The level that builds a layer fills it in. Once it is published, the transition controller
    changes its clusters, as members join and are deleted, and its last four fields. The chain
    gives it a new fixed set whenever it passes an audit.
    """

    serial: int  # Never repeated. The low bits are the layer's index in its pool.
    depth: int
    members: Paged[Int32]  # The slots of the fixed set.
    size: int
    arrivals: int  # With `deletions`, the moment at which the set was fixed.
    deletions: int
    clusters: int
    ball_key: int  # The ball's radius, as a key.
    anchors: PointBlock  # Only where arrivals may join it.
    has_sketch: bool  # In many dimensions, joins search a rounded copy of the anchors.
    sketch: Sketch
    rings: Int32s  # By cluster: a node of its ring of live members, the anchor's if that is live.
    counts: Int32s  # By cluster: its live members.
    radius_keys: Int32s  # By cluster: the greatest distance from its anchor, as a key.
    representatives: Int32s  # By cluster: the node that is in the summary.
    deletions_outside_set: int  # Later deletions that are known to have missed the fixed set.
    last_loss: int  # The number of the last deletion that hit one of its clusters.
    last_counted: int  # The number of the last deletion that was set against it.

    def __init__(self, index: int, pages: PagePool) -> None:
        self.index, self.holders, self._max_clusters = index, 0, 0
        self.members = Paged(Int32, pages)
        self.spans: tuple[Span, ...] = ()  # The arrivals that have reached it since it was fixed.
        self._has_anchors = False

    def own_anchors(self, space: MetricSpace) -> PointBlock:
        if not self._has_anchors:
            self.anchors, self._has_anchors = PointBlock(space, 0), True
            if is_worth_sketching(space):
                self.sketch, self.has_sketch = Sketch(space.dimension), True
        return self.anchors

    def take_fixed_set(self, other: "Layer") -> None:
        """Exchange fixed sets with the layer that a passed audit left without clusters."""
        self.members, other.members = other.members, self.members
        self.size, self.arrivals, self.deletions = other.size, other.arrivals, other.deletions
        self.spans, self.deletions_outside_set = other.spans, 0

    def reserve_clusters(self, count: int) -> None:
        if count > self._max_clusters:
            self._max_clusters = count
            self.rings, self.counts, self.radius_keys, self.representatives = (
                np.zeros(count, np.int32) for _ in range(4)
            )

    def losses(self, deletions: int) -> int:
        """An upper bound on the members that the fixed set has lost after `deletions` in all."""
        return deletions - self.deletions - self.deletions_outside_set


Snapshot = tuple[Layer, ...]
"""Layers by depth, then the tail. Each live point is in one of its clusters, or else is raw."""


@struct
class LayerPool(Struct):
    """Hands out layers, and counts their holders: a build, the chain and the controller.

    When its last holder releases a layer, its serial number is voided. That retires all its nodes
    in one step, however many there are.
    """

    layers: Table[Layer]

    def __init__(self) -> None:
        self.layers, self.pages = Table(), PagePool()
        self._spare: list[Layer] = []
        self._opened = 0

    def preallocate(self, count: int, clusters: int) -> None:
        """Have `count` spare layers ready."""
        while len(self._spare) < count:
            layer = Layer(len(self.layers), self.pages)
            layer.reserve_clusters(clusters)
            self.layers[layer.index] = layer
            self._spare.append(layer)

    def open_layer(self, depth: int, fixed_at: Moment, arrivals: Span) -> Layer:
        """An empty layer, of which the caller is the one holder."""
        if not self._spare:
            self.preallocate(1, 0)
        layer = self._spare.pop()
        self._opened += 1
        layer.serial, layer.holders = self._opened << _INDEX_BITS | layer.index, 1
        layer.depth, layer.size, layer.clusters, layer.deletions_outside_set = depth, 0, 0, 0
        layer.arrivals, layer.deletions = fixed_at
        layer.spans = (arrivals,)
        return layer

    def layer_with(self, serial: int) -> Layer:
        """`layer_of`, for Python."""
        return self.layers[serial & _INDEX_MASK]

    def hold(self, layers: Snapshot) -> None:
        for layer in layers:
            layer.holders += 1

    def release(self, layers: Snapshot) -> None:
        for layer in layers:
            assert layer.holders > 0
            layer.holders -= 1
            if layer.holders == 0:
                layer.serial = _RETIRED
                layer.members.release()
                self._spare.append(layer)

    def first_needed(self, depth: int) -> int:
        """The first position in a depth's log of arrivals that a build or a transition may read."""
        first = NEVER
        for layer in self.layers:
            for span in layer.spans if layer.holders else ():
                if span.depth == depth and span.start < first:
                    first = span.start
        return first


@routine
def layer_of(pool: LayerPool, serial: int) -> Layer:
    """The layer that had `serial`. If its own serial now differs, that one was retired."""
    return pool.layers[serial & _INDEX_MASK]


@struct
class SnapshotView(Struct):
    """A snapshot's layers, without its tail, in a form that kernels can read."""

    serials: Ints
    depth: int

    def __init__(self, snapshot: Snapshot) -> None:
        self.serials = np.array([layer.serial for layer in snapshot[:-1]], np.int64)
        self.depth = len(self.serials)


@routine
def includes(view: SnapshotView, layer: Layer) -> bool:
    return layer.depth < view.depth and view.serials[layer.depth] == layer.serial
