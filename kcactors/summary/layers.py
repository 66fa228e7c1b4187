"""Layers, each of which is one round of Mettu–Plaxton, and the pool that recycles them."""

import numpy as np

from kcactors.native import (
    Int32,
    Int32s,
    Ints,
    Paged,
    PagePool,
    Struct,
    StructList,
    kernel,
    routine,
    struct,
)
from kcactors.space.block import PointBlock
from kcactors.space.journal import Moment
from kcactors.space.metric_space import MetricSpace
from kcactors.space.sketch import Sketch, is_worth_sketching
from kcactors.space.store import NEVER
from kcactors.summary.arrivals import Span

NO_NODE = 0  # Node 0 is never used, so that a fresh page of zeros says that points have none.

_INDEX_BITS = 24
_INDEX_MASK = (1 << _INDEX_BITS) - 1
_RETIRED = 0  # The serial number of a layer that is back in the pool.


@struct
class Layer(Struct):
    """A fixed set U_j, and the clusters of its ball B_j. A *tail* is a fixed set with no clusters.

    A level makes the fixed set and the anchors, and hands the layer to the chain when it is
    published. The clusters, once the level has begun them, are the transition controller's.
    """

    serial: int  # Never repeated. The low bits are the layer's index in its pool.
    depth: int
    # The fixed set.
    members: Paged[Int32]  # Its slots.
    size: int
    arrivals: int  # With `deletions`, the moment at which it was fixed.
    deletions: int
    missed_before: int  # What `missed` was when the layer got this set.
    # The ball.
    clusters: int
    ball_key: int  # Its radius, as a key.
    anchors: PointBlock  # Only where arrivals may join it.
    has_sketch: bool  # In many dimensions, joins search a rounded copy of the anchors.
    sketch: Sketch
    # The controller's, by cluster.
    rings: Int32s  # A node of its ring of live members, the anchor's if that is live.
    counts: Int32s  # Its live members.
    radius_keys: Int32s  # The greatest distance from its anchor, as a key.
    representatives: Int32s  # The node that is in the summary.
    # The controller's, of deletions.
    missed: int  # Those that are known to have missed the fixed set.
    last_loss: int  # The number of the last that hit one of its clusters.
    last_counted: int  # The number of the last that was set against it.

    def __init__(self, index: int, pages: PagePool) -> None:
        self.index = index
        self.members = Paged(Int32, pages)
        self.spans: tuple[Span, ...] = ()  # The arrivals that have reached it since it was fixed.
        self._max_clusters = 0
        self._has_anchors = False

    def issue(self, serial: int) -> None:
        self.serial = serial
        self.size = self.clusters = 0
        self.missed_before = self.missed

    def retire(self) -> None:
        """This voids all its nodes in one step, however many there are."""
        self.serial = _RETIRED
        self.spans = ()
        self.members.release()

    def fix(self, depth: int, now: Moment, later: Span) -> None:
        """Begin the set of the points that are live `now`."""
        self.depth = depth
        self.arrivals, self.deletions = now
        self.spans = (later,)

    def divert_arrivals(self, stop: int, own: Span) -> None:
        """Take the arrivals of its first log only up to `stop`, and then those of its `own`."""
        so_far = self.spans[0]._replace(stop=stop)
        self.spans = (own,) if so_far.start == stop else (so_far, own)

    def take_fixed_set(self, other: "Layer") -> None:
        """Exchange fixed sets with the layer that a passed audit left without clusters."""
        self.members = other.exchange_members(self.members)
        self.size = other.size
        self.arrivals, self.deletions = other.arrivals, other.deletions
        self.spans = other.spans
        self.missed_before = self.missed

    def exchange_members(self, members: Paged[Int32]) -> Paged[Int32]:
        own = self.members
        self.members = members
        return own

    def own_anchors(self, space: MetricSpace) -> PointBlock:
        if not self._has_anchors:
            self.anchors = PointBlock(space, 0)
            self._has_anchors = True
            if is_worth_sketching(space):
                self.sketch = Sketch(space.dimension)
                self.has_sketch = True
        return self.anchors

    def reserve_clusters(self, count: int) -> None:
        if count > self._max_clusters:
            self._max_clusters = count
            self.rings, self.counts, self.radius_keys, self.representatives = (
                np.zeros(count, np.int32) for _ in range(4)
            )

    @kernel
    def set_ball(self, clusters: int, ball_key: int) -> None:
        self.clusters = clusters
        self.ball_key = ball_key

    @routine
    def add_to_set(self, slot: int) -> None:
        self.members[self.size] = slot
        self.size += 1

    @routine
    def begin_cluster(self, cluster: int) -> None:
        self.rings[cluster] = self.representatives[cluster] = NO_NODE
        self.counts[cluster] = self.radius_keys[cluster] = 0

    @routine
    def widen(self, cluster: int, key: int) -> None:
        assert key <= self.ball_key
        if key > self.radius_keys[cluster]:
            self.radius_keys[cluster] = key

    @routine
    def change_ring(self, cluster: int, first_node: int, growth: int) -> None:
        self.rings[cluster] = first_node
        self.counts[cluster] += growth

    @routine
    def represent(self, cluster: int, node: int) -> None:
        self.representatives[cluster] = node

    @routine
    def note_loss(self, deletion: int) -> None:
        self.last_loss = deletion

    @routine
    def count_deletion(self, deletion: int, is_outside_set: bool) -> None:
        """Snapshots share layers, and each layer must count a deletion once."""
        self.missed += is_outside_set and self.last_counted != deletion
        self.last_counted = deletion

    @kernel
    def losses(self, deletions: int) -> int:
        """An upper bound on the members that the fixed set has lost after `deletions` in all."""
        return deletions - self.deletions - (self.missed - self.missed_before)


Snapshot = tuple[Layer, ...]
"""Layers by depth, then the tail. Each live point is in one of its clusters, or else is raw."""


@struct
class LayerPool(Struct):
    """All layers, by the index in their serial numbers. The chain owns it."""

    layers: StructList[Layer]

    def __init__(self) -> None:
        self.layers = StructList()
        self.pages = PagePool()
        self._spare: list[Layer] = []
        self._issued = 0

    def preallocate(self, count: int, clusters: int) -> None:
        """Have `count` spare layers ready."""
        while len(self._spare) < count:
            layer = Layer(len(self.layers), self.pages)
            layer.reserve_clusters(clusters)
            self.layers[layer.index] = layer
            self._spare.append(layer)

    def take(self) -> Layer:
        """An empty layer, with a new serial number."""
        if not self._spare:
            self.preallocate(1, 0)
        layer = self._spare.pop()
        self._issued += 1
        layer.issue(self._issued << _INDEX_BITS | layer.index)
        return layer

    def retire(self, layer: Layer) -> None:
        assert layer.serial != _RETIRED
        layer.retire()
        self._spare.append(layer)

    def first_needed(self, depth: int) -> int:
        """The first position in a depth's log of arrivals that a build or a transition may read."""
        first = NEVER
        for layer in self.layers:
            for span in layer.spans:
                if span.depth == depth and span.start < first:
                    first = span.start
        return first

    @routine
    def layer_of(self, serial: int) -> Layer:
        """The layer that had `serial`. If its own serial now differs, that one was retired."""
        return self.layers[serial & _INDEX_MASK]


@struct
class SnapshotView(Struct):
    """A snapshot, with its layers but the tail in a form that kernels can read."""

    serials: Ints
    depth: int

    def __init__(self, snapshot: Snapshot) -> None:
        self.layers = snapshot
        self.serials = np.array([layer.serial for layer in snapshot[:-1]], np.int64)
        self.depth = len(self.serials)

    @routine
    def includes(self, layer: Layer) -> bool:
        return layer.depth < self.depth and self.serials[layer.depth] == layer.serial
