"""The loops of building one layer. Each does items `start` to `stop` of its phase."""

import math

import numpy as np

from kcactors.budget.costs import RADIX_PASSES
from kcactors.budget.sizing import AUDIT_TESTS, Sizing
from kcactors.native import Floats, Int32, Int32s, Ints, Paged, Struct, lanes, routine, struct
from kcactors.native.lanes import TAG_MASK
from kcactors.space.block import PointBlock
from kcactors.space.metric_space import MetricSpace
from kcactors.space.randomness import uniform
from kcactors.space.store import NONE
from kcactors.summary.arrivals import LazySet
from kcactors.summary.audit import Audit
from kcactors.summary.layers import Layer
from kcactors.summary.membership import BallMembers, ClusterMembership, key_of

_DIGIT_BITS = 8
_BINS = 1 << _DIGIT_BITS
_AHEAD = 12  # How many members ahead to ask for memory that is likely to miss the cache.


@routine
def _untagged_distance(tagged_square: float) -> float:
    """The low bits hold the anchor's index. Setting them all rounds the distance up."""
    bits = lanes.bits_of(tagged_square)
    return math.sqrt(lanes.from_bits(bits | TAG_MASK)) if bits > TAG_MASK else 0.0


@struct
class Phases(Struct):
    """The working state of the layer that a level is building. `Build` says which loop is next."""

    sizing: Sizing
    layer: Layer
    # Gathering.
    source: LazySet
    # Auditing.
    audit: Audit
    # Sampling.
    sample_seed: int
    anchor_chance: float  # For each member; 0 to draw a fixed number instead.
    picks: Ints  # By cluster: its anchor's index among the members.
    anchors: PointBlock
    # Assigning.
    queries: Floats  # Room for four points.
    queued: Ints  # Their indices among the members.
    labels: Paged[Int32]  # By member: its nearest anchor. Later, the slots outside the ball.
    keys: Paged[Int32]  # By member: its distance to that anchor.
    # Selecting the radius.
    histogram: Int32s
    shift: int  # The position of the digit that is selected next.
    radius_key: int  # The digits selected so far.
    rank: int  # How many the ball takes of the members whose keys begin with those digits.
    # Splitting.
    ball: BallMembers
    outside: int  # How many members are known to be outside the ball.

    def __init__(self, space: MetricSpace, membership: ClusterMembership, sizing: Sizing) -> None:
        pages = membership.pool.pages
        self.sizing = sizing
        if not sizing.reuses_layers:  # Otherwise each layer has its own.
            self.anchors = PointBlock(space, 0)
        self.source = LazySet(membership.logs)
        self.labels, self.keys = Paged(Int32, pages), Paged(Int32, pages)

    def add_part(self, space: MetricSpace) -> bool:
        """Take the next part of its memory, and say if one was missing. See `Layer.add_part`."""
        if "ball" not in vars(self):
            self.ball = BallMembers()
            self.audit = Audit()
        elif "queries" not in vars(self):
            self.queries = np.zeros(4 * space.dimension)
            self.queued = np.zeros(4, np.int64)
            self.histogram = np.zeros(_BINS, np.int32)
            self.resize(self.sizing)
        else:
            return False
        return True

    def resize(self, sizing: Sizing) -> None:
        self.sizing = sizing
        self.picks = np.zeros(sizing.max_anchors, np.int64)

    def use_layer(self, layer: Layer) -> None:
        self.layer = layer
        self.ball.begin_layer(layer)
        if self.sizing.reuses_layers:
            self.anchors = layer.anchors

    @routine
    def begin_sample(self, seed: int, by_coins: bool) -> None:
        """Unless coins choose the anchors, their number is known now."""
        layer = self.layer
        self.sample_seed = seed
        self.anchor_chance = self.sizing.sample / layer.size if by_coins else 0.0
        layer.set_ball(0 if by_coins else self.sizing.sample, 0)

    @routine
    def begin_selection(self) -> None:
        self.shift = _DIGIT_BITS * (RADIX_PASSES - 1)
        self.radius_key = 0
        self.rank = math.ceil(self.sizing.ball_share * self.layer.size)
        self._clear_histogram()

    @routine
    def begin_split(self) -> None:
        # The ball usually takes only `rank` of the members at its edge. If it took all, one layer
        # could cluster a whole set that its anchors cover badly.
        if self.radius_key == 0 or self.sizing.has_closed_balls:
            self.rank = self.layer.size
        self.outside = 0
        self.layer.set_ball(self.layer.clusters, self.radius_key)

    @routine
    def gather(self, listed: Paged[Int32], start: int, stop: int) -> None:
        """List the fixed set: the points of Lazy(source) that were live when it was fixed."""
        layer = self.layer
        source = self.source
        fixed = layer.arrivals + layer.deletions
        for index in range(start, stop):
            if index + _AHEAD < source.size:
                source.prefetch(listed, index + _AHEAD)
            slot = source.member(listed, index, fixed)
            if slot != NONE:
                layer.add_to_set(slot)

    @routine
    def toss_coins(self, start: int, stop: int) -> None:
        """The paper's sampling: a coin for each member."""
        layer = self.layer
        for index in range(start, stop):
            last_chance = index == layer.size - 1 and layer.clusters == 0
            chosen = last_chance or uniform(self.sample_seed, index) < self.anchor_chance
            if chosen and layer.clusters < self.sizing.max_anchors:
                self.picks[layer.clusters] = index
                layer.set_ball(layer.clusters + 1, 0)

    @routine
    def copy_anchors(self, start: int, stop: int) -> None:
        """Draw each anchor, unless coins chose it, and begin its cluster."""
        layer = self.layer
        for cluster in range(start, stop):
            if self.anchor_chance == 0:
                self.picks[cluster] = int(uniform(self.sample_seed, cluster) * layer.size)
            lanes.prefetch(layer.members, self.picks[cluster])
        for cluster in range(start, stop):  # In short loops, many cache misses overlap.
            self.anchors.space.store.prefetch(layer.members[self.picks[cluster]])
        for cluster in range(start, stop):
            self.anchors.copy_stored(cluster, layer.members[self.picks[cluster]])
            layer.begin_cluster(cluster)

    @routine
    def size_sketch(self, start: int, stop: int) -> None:
        for cluster in range(start, stop):
            self.anchors.set_query(self.layer.members[self.picks[cluster]])
            self.layer.sketch.include_point(cluster, self.anchors.query)

    @routine
    def fill_sketch(self, start: int, stop: int) -> None:
        for cluster in range(start, stop):
            self.anchors.set_query(self.layer.members[self.picks[cluster]])
            self.layer.sketch.round_point(cluster, self.anchors.query)

    @routine
    def _queue_query(self, index: int, slot: int) -> None:
        """Make a point one of the four for `nearest_to_four`."""
        dimension = self.anchors.space.dimension
        query = self.anchors.query
        queries = self.queries
        self.anchors.set_query(slot)
        for axis in range(dimension):
            queries[index * dimension + axis] = query[axis]

    @routine
    def _test_member(self, test: int) -> int:
        """The slot of an audit's test: a member drawn uniformly, or each if there are few."""
        layer = self.layer
        # The anchors took the first numbers of the sequence.
        drawn = int(uniform(self.sample_seed, layer.clusters + test) * layer.size)
        return layer.members[test if layer.size <= AUDIT_TESTS else drawn]

    @routine
    def measure_tests(self, start: int, stop: int) -> None:
        """Measure an audit's tests against the fresh anchors."""
        anchors = self.anchors
        layer = self.layer
        clusters = self.layer.clusters
        is_sketched = layer.has_sketch and layer.sketch.resolves(self.audit.radius)
        while start < stop and (is_sketched or not anchors.space.sums_squares):
            anchors.set_query(self._test_member(start))
            if is_sketched and layer.sketch.nearly_nearest(anchors.query, clusters) != NONE:
                # A distance that is too short can only make the audit fail.
                self.audit.count_test(layer.sketch.distance - layer.sketch.margin())
            else:
                self.audit.count_test(anchors.distances[anchors.nearest(clusters)])
            start += 1
        for first in range(start, stop, 4):
            count = min(4, stop - first)
            for ahead in range(first + _AHEAD, min(first + _AHEAD + 4, stop)):
                anchors.space.store.prefetch(self._test_member(ahead))
            for index in range(count):
                self._queue_query(index, self._test_member(first + index))
            anchors.nearest_to_four(clusters, self.queries, anchors.distances)
            for index in range(count):
                self.audit.count_test(_untagged_distance(anchors.distances[index]))

    @routine
    def assign(self, start: int, stop: int) -> None:
        """Find each member's nearest anchor."""
        layer = self.layer
        anchors = self.anchors
        for index in range(start, stop):
            anchors.set_query(layer.members[index])
            cluster = anchors.nearest(layer.clusters)
            self.labels[index], self.keys[index] = cluster, key_of(anchors.distances[cluster])

    @routine
    def _assign_by_sketch(self, index: int) -> bool:
        """Give a member an anchor within 3% as near as the nearest, if the sketch shows one."""
        layer = self.layer
        anchors = self.anchors
        anchors.set_query(layer.members[index])
        cluster = layer.sketch.nearly_nearest(anchors.query, layer.clusters)
        if cluster == NONE:
            return False
        distance = anchors.measure_one(cluster)
        self.labels[index], self.keys[index] = cluster, key_of(distance)
        return distance == 0 or layer.sketch.resolves(distance)

    @routine
    def assign_by_fours(self, start: int, stop: int) -> None:
        """`assign`, faster, for the metrics that sum squares. Distances are rounded up by 1e-8."""
        layer = self.layer
        anchors = self.anchors
        queued = self.queued
        while start < stop:
            count = 0
            while count < 4 and start < stop:
                if start + _AHEAD < stop:
                    anchors.space.store.prefetch(layer.members[start + _AHEAD])
                if not (layer.has_sketch and self._assign_by_sketch(start)):
                    self._queue_query(count, layer.members[start])
                    queued[count] = start
                    count = count + 1
                start += 1
            if count:
                anchors.nearest_to_four(layer.clusters, self.queries, anchors.distances)
            for index in range(count):
                self.labels[queued[index]] = lanes.bits_of(anchors.distances[index]) & TAG_MASK
                self.keys[queued[index]] = key_of(_untagged_distance(anchors.distances[index]))

    @routine
    def count_digits(self, start: int, stop: int) -> None:
        """One pass of a radix selection, which is linear in the worst case and easy to resume."""
        shift = self.shift
        radius_key = self.radius_key
        keys = self.keys
        histogram = self.histogram
        for index in range(start, stop):
            digits = keys[index] >> shift
            if digits // _BINS == radius_key:
                histogram[digits % _BINS] += 1

    @routine
    def select_digit(self) -> None:
        """Fix the radius's next digit."""
        digit = 0
        while self.histogram[digit] < self.rank:
            self.rank -= self.histogram[digit]
            digit += 1
        self.radius_key = self.radius_key * _BINS + digit
        self.shift -= _DIGIT_BITS
        self._clear_histogram()

    @routine
    def _clear_histogram(self) -> None:
        for digit in range(_BINS):
            self.histogram[digit] = 0

    @routine
    def split_ball(self, start: int, stop: int) -> None:
        """Put the ball's members in `ball`, for the controller to link, and list the others."""
        for index in range(start, stop):
            slot, cluster, key = self.layer.members[index], self.labels[index], self.keys[index]
            if key > self.radius_key or (key == self.radius_key and self.rank == 0):
                self.labels[self.outside] = slot
                self.outside += 1
            else:
                self.rank -= key == self.radius_key
                self.ball.append(slot, cluster, key)
