"""The phases of building one layer. Each kernel does items `start` to `stop` of its phase."""

import math

import numpy as np

from kcactors.budget.costs import RADIX_PASSES
from kcactors.budget.sizing import AUDIT_TESTS, Sizing
from kcactors.native import (
    Floats,
    Int32,
    Int32s,
    Ints,
    Paged,
    Struct,
    kernel,
    lanes,
    routine,
    struct,
)
from kcactors.native.lanes import TAG_MASK
from kcactors.space.block import PointBlock
from kcactors.space.metric_space import MetricSpace
from kcactors.space.randomness import uniform
from kcactors.space.store import NONE
from kcactors.summary.arrivals import LazySet
from kcactors.summary.audit import GOOD_FACTOR, SOUND_FACTOR
from kcactors.summary.layers import Layer
from kcactors.summary.membership import BallMembers, ClusterMembership, distance_of, key_of

_DIGIT_BITS = 8
_BINS = 1 << _DIGIT_BITS
_AHEAD = 12  # How many members ahead to ask for memory that is likely to miss the cache.


@routine
def _untagged_distance(tagged_square: float) -> float:
    """The low bits hold the anchor's index. Setting them all rounds the distance up."""
    bits = lanes.bits_of(tagged_square)
    return math.sqrt(lanes.from_bits(bits | TAG_MASK)) if bits > TAG_MASK else 0.0


@struct
class Build(Struct):
    """The working state of the layer that a `Level` is building. That level alone uses it."""

    layer: Layer
    # Gathering.
    source: LazySet
    # Auditing.
    audited_key: int  # The radius of the old layer's ball.
    tests_within_half: int  # Of the tests so far, those nearer an anchor than half that radius.
    tests_well_within: int
    # Sampling.
    sample_seed: int
    anchor_chance: float  # For each member; 0 to draw a fixed number instead.
    max_anchors: int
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

    def __init__(self, space: MetricSpace, membership: ClusterMembership, max_anchors: int) -> None:
        pages = membership.pool.pages
        self._space = space
        self.ball = BallMembers(pages)
        self.anchors = PointBlock(space, 0)
        self.queries = np.zeros(4 * space.dimension)
        self.queued = np.zeros(4, np.int64)
        self.source = LazySet(membership.logs)
        self.labels, self.keys = Paged(Int32, pages), Paged(Int32, pages)
        self.histogram = np.zeros(_BINS, np.int32)
        self.picks = np.zeros(max_anchors, np.int64)

    def begin_layer(self, layer: Layer) -> None:
        self.layer = layer

    def begin_sample(self, seed: int, sizing: Sizing, by_coins: bool) -> None:
        """Make room for the anchors. Unless coins choose them, their number is known now."""
        layer = self.layer
        self.sample_seed = seed
        self.max_anchors = sizing.max_anchors
        layer.reserve_clusters(sizing.max_anchors)
        if len(self.picks) < sizing.max_anchors:
            self.picks = np.zeros(sizing.max_anchors, np.int64)
        if sizing.reuses_layers:
            self.anchors = layer.own_anchors(self._space)
        self.anchor_chance = sizing.sample / layer.size if by_coins else 0
        layer.set_ball(0 if by_coins else sizing.sample, 0)

    def begin_audit(self, audited_key: int) -> None:
        self.audited_key = audited_key
        self.tests_within_half = self.tests_well_within = 0

    def begin_selection(self, ball_share: float) -> None:
        self.shift = _DIGIT_BITS * (RADIX_PASSES - 1)
        self.radius_key = 0
        self.rank = math.ceil(ball_share * self.layer.size)

    def begin_split(self, is_closed: bool) -> None:
        # The ball usually takes only `rank` of the members at its edge. If it took all, one layer
        # could cluster a whole set that its anchors cover badly.
        if self.radius_key == 0 or is_closed:
            self.rank = self.layer.size
        self.outside = 0
        self.layer.set_ball(self.layer.clusters, self.radius_key)

    def make_room(self, phase: str, start: int, stop: int) -> None:
        """Take pages as a phase reaches them, since taking all at once would stall an update."""
        if phase == "gather":
            self.layer.members.reserve(self.layer.size + stop - start)
        elif phase == "copy_anchors":
            self.anchors.reserve(stop)
        elif phase == "fill_sketch":
            self.layer.sketch.rows.reserve(stop)
        elif phase in ("assign", "assign_by_fours"):
            self.labels.reserve(stop)
            self.keys.reserve(stop)
        elif phase == "split_ball":
            self.ball.reserve(self.layer, stop - start)

    def release(self) -> None:
        """End a build, or abandon it."""
        self.labels.release()
        self.keys.release()
        self.ball.release()
        self.histogram.fill(0)

    @kernel
    def gather(self, start: int, stop: int) -> None:
        """List the fixed set: the points of Lazy(source) that were live when it was fixed."""
        layer = self.layer
        source = self.source
        fixed = layer.arrivals + layer.deletions
        for index in range(start, stop):
            slot = source.member(index, fixed)
            if slot != NONE:
                layer.add_to_set(slot)

    @kernel
    def toss_coins(self, start: int, stop: int) -> None:
        """The paper's sampling: a coin for each member."""
        layer = self.layer
        for index in range(start, stop):
            last_chance = index == layer.size - 1 and layer.clusters == 0
            chosen = last_chance or uniform(self.sample_seed, index) < self.anchor_chance
            if chosen and layer.clusters < self.max_anchors:
                self.picks[layer.clusters] = index
                layer.set_ball(layer.clusters + 1, 0)

    @kernel
    def copy_anchors(self, start: int, stop: int) -> None:
        """Draw each anchor, unless coins chose it, and begin its cluster."""
        layer = self.layer
        for cluster in range(start, stop):
            if self.anchor_chance == 0:
                self.picks[cluster] = int(uniform(self.sample_seed, cluster) * layer.size)
            self.anchors.set_query(layer.members[self.picks[cluster]])
            self.anchors.set_row(cluster, self.anchors.query)
            layer.begin_cluster(cluster)

    @kernel
    def size_sketch(self, start: int, stop: int) -> None:
        for cluster in range(start, stop):
            self.anchors.set_query(self.layer.members[self.picks[cluster]])
            self.layer.sketch.include_point(cluster, self.anchors.query)

    @kernel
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
    def _count_test(self, distance: float) -> None:
        self.tests_within_half += SOUND_FACTOR * distance < distance_of(self.audited_key)
        self.tests_well_within += GOOD_FACTOR * distance < distance_of(self.audited_key)

    @kernel
    def measure_tests(self, start: int, stop: int) -> None:
        """Measure an audit's tests against the fresh anchors."""
        anchors = self.anchors
        layer = self.layer
        clusters = self.layer.clusters
        is_sketched = layer.has_sketch and layer.sketch.resolves(distance_of(self.audited_key))
        while start < stop and (is_sketched or not anchors.space.sums_squares):
            anchors.set_query(self._test_member(start))
            if is_sketched and layer.sketch.nearly_nearest(anchors.query, clusters) != NONE:
                # A distance that is too short can only make the audit fail.
                self._count_test(layer.sketch.distance - layer.sketch.margin())
            else:
                self._count_test(anchors.distances[anchors.nearest(clusters)])
            start += 1
        for first in range(start, stop, 4):
            count = min(4, stop - first)
            for ahead in range(first + _AHEAD, min(first + _AHEAD + 4, stop)):
                anchors.space.store.prefetch(self._test_member(ahead))
            for index in range(count):
                self._queue_query(index, self._test_member(first + index))
            anchors.nearest_to_four(clusters, self.queries, anchors.distances)
            for index in range(count):
                self._count_test(_untagged_distance(anchors.distances[index]))

    @kernel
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

    @kernel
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

    @kernel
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

    @kernel
    def select_digit(self, start: int, stop: int) -> None:
        """Fix the radius's next digit."""
        digit = 0
        while self.histogram[digit] < self.rank:
            self.rank -= self.histogram[digit]
            digit += 1
        self.radius_key = self.radius_key * _BINS + digit
        self.shift -= _DIGIT_BITS
        for digit in range(_BINS):
            self.histogram[digit] = 0

    @kernel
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
