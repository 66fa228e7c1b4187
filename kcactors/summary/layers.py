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
from kcactors.space.metric_space import MetricSpace
from kcactors.space.sketch import Sketch, is_worth_sketching
from kcactors.space.store import NEVER, NONE

NO_NODE = 0  # Node 0 is never used, so that a fresh page of zeros says that points have none.

_FIRST_DEPTHS = 32
_ANCHORS_AT_ONCE = 256
_INDEX_BITS = 24
_INDEX_MASK = (1 << _INDEX_BITS) - 1
RETIRED = 0  # The serial number of a layer that is back in the pool.


@struct
class Layer(Struct):
    """A fixed set U_j, and the clusters of its ball B_j. A *tail* is a fixed set with no clusters.

    A level makes the fixed set and the anchors, and hands the layer to the chain when it is
    published. The clusters, once the level has begun them, are the transition controller's.
    """

    serial: int  # Never repeated. The low bits are the layer's index in its pool.
    depth: int
    builder: int  # The level whose unfinished build it belongs to, or NONE.
    # The fixed set.
    members: Paged[Int32]  # Its slots.
    size: int
    arrivals: int  # With `deletions`, the moment at which it was fixed.
    deletions: int
    missed_before: int  # What `missed` was when the layer got this set.
    # The arrivals that have reached it since: a stretch of one depth's log, which may be empty,
    # and then the rest of another's.
    earlier_depth: int
    earlier_start: int
    earlier_stop: int
    log_depth: int
    log_start: int
    # The chain's *alarm*: the counts at which it falls due, or NEVER while that is in hand.
    loss_limit: int
    arrival_limit: int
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
        self.max_clusters = 0

    def add_part(self, clusters: int, joined_in: MetricSpace | None) -> bool:
        """Take the next part of its memory, and say if one was missing. All would stall an update.

        `joined_in` is the space, if arrivals may join the layer's clusters.
        """
        if clusters > self.max_clusters:
            self.max_clusters = clusters
            self.rings, self.counts, self.radius_keys, self.representatives = (
                np.zeros(clusters, np.int32) for _ in range(4)
            )
        elif joined_in is not None and "anchors" not in vars(self):
            self.anchors = PointBlock(joined_in, 0, outlasts_slots=True)
        elif joined_in is not None and not self.has_sketch and is_worth_sketching(joined_in):
            self.sketch = Sketch(joined_in.dimension)
            self.has_sketch = True
        elif joined_in is not None and not self.has_sketch and self.anchors.capacity < clusters:
            # Many coordinates would take much memory, and far longer to fill than to allocate.
            self.anchors.reserve(min(clusters, self.anchors.capacity + _ANCHORS_AT_ONCE))
        else:
            return self.members.extend_towards(1)
        return True

    @kernel
    def issue(self, serial: int, builder: int) -> None:
        self.serial = serial
        self.builder = builder
        self.size = self.clusters = 0
        self.missed_before = self.missed
        self.earlier_start = self.earlier_stop = 0
        self.log_depth = NONE
        self.set_alarm(NEVER, NEVER)

    def retire(self) -> None:
        """This voids all its nodes in one step, however many there are."""
        self.serial = RETIRED
        self.members.release_if_large()

    @routine
    def leave_build(self) -> None:
        self.builder = NONE

    @routine
    def set_alarm(self, loss_limit: int, arrival_limit: int) -> None:
        self.loss_limit = loss_limit
        self.arrival_limit = arrival_limit

    @kernel
    def fix(self, depth: int, arrivals: int, deletions: int, log_depth: int, start: int) -> None:
        """Begin the set of the points that are live at a moment, when a log had come to `start`."""
        self.depth = depth
        self.arrivals = arrivals
        self.deletions = deletions
        self.log_depth = log_depth
        self.log_start = start

    @routine
    def divert_arrivals(self, stop: int, own_start: int) -> None:
        """Take the arrivals of its log only up to `stop`, and then those of its own depth."""
        self.earlier_depth = self.log_depth
        self.earlier_start = self.log_start
        self.earlier_stop = stop
        self.log_depth = self.depth
        self.log_start = own_start

    def take_members(self, other: "Layer") -> None:
        """Exchange members with the layer that a passed audit left without clusters."""
        self.members = other.exchange_members(self.members)

    @routine
    def take_fixed_set(self, other: "Layer") -> None:
        """The rest of that exchange."""
        self.fix(self.depth, other.arrivals, other.deletions, other.log_depth, other.log_start)
        self.size = other.size
        self.earlier_start = self.earlier_stop = 0
        self.missed_before = self.missed

    def exchange_members(self, members: Paged[Int32]) -> Paged[Int32]:
        own = self.members
        self.members = members
        return own

    @routine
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


@struct
class LayerPool(Struct):
    """All layers, by the index in their serial numbers. The chain owns it."""

    layers: StructList[Layer]
    count: int

    def __init__(self, joined_in: MetricSpace | None) -> None:
        self.layers = StructList()
        self.pages = PagePool()
        self.spare: list[Layer] = []
        self._joined_in = joined_in
        self._unfinished: Layer | None = None
        self._issued = 0

    def prepare(self, spares: int, clusters: int) -> bool:
        """Go one step towards so many spare layers, and say whether any step was left."""
        if self._unfinished is None:
            if len(self.spare) >= spares:
                return False
            self.layers[self.count] = self._unfinished = Layer(self.count, self.pages)
            self.count += 1
        elif not self._unfinished.add_part(clusters, self._joined_in):
            self.spare.append(self._unfinished)
            self._unfinished = None
        return True

    def take(self, builder: int, clusters: int) -> Layer:
        """An empty layer, with a new serial number and room for so many clusters."""
        while not self.spare:
            self.prepare(1, clusters)
        layer = self.spare.pop()
        if clusters > layer.max_clusters:
            layer.add_part(clusters, None)
        self._issued += 1
        layer.issue(self._issued << _INDEX_BITS | layer.index, builder)
        return layer

    def retire(self, layer: Layer) -> None:
        assert layer.serial != RETIRED
        layer.retire()
        self.spare.append(layer)

    def with_serial(self, serial: int) -> Layer:
        """`layer_of`, for Python."""
        return self.layers[serial & _INDEX_MASK]

    @kernel
    def first_needed(self, depth: int) -> int:
        """The first position in a depth's log of arrivals that a build or a transition may read."""
        first = NEVER
        for index in range(self.count):
            layer = self.layers[index]
            if layer.serial != RETIRED:
                if layer.log_depth == depth:
                    first = min(first, layer.log_start)
                if layer.earlier_depth == depth and layer.earlier_start < layer.earlier_stop:
                    first = min(first, layer.earlier_start)
        return first

    @routine
    def layer_of(self, serial: int) -> Layer:
        """The layer that had `serial`. If its own serial now differs, that one was retired."""
        return self.layers[serial & _INDEX_MASK]


@struct
class Snapshot(Struct):
    """Layers by depth, then the tail. Each live point is in one of its clusters, or else is raw."""

    pool: LayerPool
    serials: Ints
    depth: int  # The tail's.

    def __init__(self, pool: LayerPool, tail: Layer) -> None:
        self.pool = pool
        self.serials = np.full(_FIRST_DEPTHS, tail.serial, np.int64)

    @property
    def layers(self) -> tuple[Layer, ...]:
        return tuple(map(self.pool.with_serial, self.serials[: self.depth + 1].tolist()))

    def reserve(self, depths: int) -> None:
        if depths > len(self.serials):
            self.serials = np.pad(self.serials, (0, depths))

    @routine
    def layer(self, depth: int) -> Layer:
        return self.pool.layer_of(self.serials[depth])

    @routine
    def has(self, layer: Layer) -> bool:
        return layer.depth <= self.depth and self.serials[layer.depth] == layer.serial

    @routine
    def includes(self, layer: Layer) -> bool:
        """The same, for all but the tail."""
        return layer.depth < self.depth and self.serials[layer.depth] == layer.serial

    @routine
    def cut_at(self, depth: int) -> None:
        """Drop the layers below `depth`, whose own is about to be replaced."""
        self.depth = depth

    @routine
    def put(self, layer: Layer) -> None:
        self.serials[layer.depth] = layer.serial
        self.depth = max(self.depth, layer.depth)

    @routine
    def copy_from(self, other: "Snapshot") -> None:
        self.depth = other.depth
        for depth in range(other.depth + 1):
            self.serials[depth] = other.serials[depth]

    @routine
    def shared_with(self, other: "Snapshot") -> int:
        """How many layers the two have in common, not counting a tail."""
        shared = 0
        while (
            shared < min(self.depth, other.depth) and self.serials[shared] == other.serials[shared]
        ):
            shared += 1
        return shared

    @routine
    def clusters_from(self, first_depth: int) -> int:
        clusters = 0
        for depth in range(first_depth, self.depth):
            clusters += self.layer(depth).clusters
        return clusters
