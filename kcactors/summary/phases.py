"""The phases of building one layer. Each kernel does items `start` to `stop` of its phase."""

import math

import numpy as np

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
from kcactors.space.metrics import Space
from kcactors.space.panel import Panel, aim, nearest, nearest_to_four, put
from kcactors.space.store import NONE, live_candidate
from kcactors.summary.roster import NO_NODE, Layer, Roster, key_of, link

BINS = 256
_AHEAD = 12  # How many members ahead to ask for memory that is likely to miss the cache.


@struct
class Build(Struct):
    roster: Roster
    layer: Layer
    source: Paged[Int32]  # What the fixed set is gathered from, along with later arrivals.
    source_size: int
    source_arrivals: int
    coin: int  # Seeds this sample.
    chance: float  # Of each point's being an anchor; 0 to draw a fixed number instead.
    width: int
    picks: Ints
    anchors: Panel
    probes: Floats
    labels: Paged[Int32]  # Each member's nearest anchor; afterwards, the members outside the ball.
    keys: Paged[Int32]
    histogram: Int32s
    shift: int
    threshold: int  # The key of the ball's radius, found one byte at a time.
    rank: int  # How many members the ball takes of those that tie with the threshold so far.
    outside: int
    unlinked_to: int  # The update up to which the controller has unlinked the dead.

    def __init__(self, space: Space, roster: Roster, width: int) -> None:
        self.roster = roster
        self.anchors, self.probes = Panel(space, width), np.zeros(4 * space.dimension)
        self.labels, self.keys = Paged(Int32, roster.pool), Paged(Int32, roster.pool)
        self.histogram = np.zeros(BINS, np.int32)
        self.picks = np.zeros(width, np.int64)


@routine
def _random(coin: int, index: int) -> float:
    """SplitMix64, in [0, 1). Being stateless, it gives the same however a phase is sliced."""
    x = np.uint64(coin) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((x ^ (x >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@kernel
def gather(build: Build, start: int, stop: int) -> None:
    layer, store = build.layer, build.roster.store
    fixed = layer.arrivals + layer.departures
    for index in range(start, stop):
        slot = live_candidate(
            store, build.source, build.source_size, build.source_arrivals, index, fixed
        )
        if slot != NONE:
            layer.members[layer.size] = slot
            layer.size += 1


@kernel
def toss(build: Build, start: int, stop: int) -> None:
    """The paper's sampling: a coin for each member."""
    layer = build.layer
    for index in range(start, stop):
        last_chance = index == layer.size - 1 and layer.clusters == 0
        chosen = last_chance or _random(build.coin, index) < build.chance
        if chosen and layer.clusters < build.width:
            build.picks[layer.clusters] = index
            layer.clusters += 1


@kernel
def draw(build: Build, start: int, stop: int) -> None:
    layer = build.layer
    for cluster in range(start, stop):
        if build.chance == 0:
            build.picks[cluster] = int(_random(build.coin, cluster) * layer.size)
        aim(build.anchors, layer.members[build.picks[cluster]])
        put(build.anchors, cluster, build.anchors.probe)
        layer.rings[cluster] = layer.representatives[cluster] = NO_NODE
        layer.counts[cluster] = layer.radii[cluster] = 0


@kernel
def assign(build: Build, start: int, stop: int) -> None:
    layer, anchors = build.layer, build.anchors
    for index in range(start, stop):
        aim(anchors, layer.members[index])
        cluster = nearest(anchors, layer.clusters)
        build.labels[index], build.keys[index] = cluster, key_of(anchors.distances[cluster])


@kernel
def assign_by_fours(build: Build, start: int, stop: int) -> None:
    """`assign`, faster, for the metrics that sum squares. Distances are rounded up by 1e-8."""
    layer, anchors, probes = build.layer, build.anchors, build.probes
    store, dimension = anchors.space.store, anchors.space.dimension
    while start < stop:
        count = 4 if stop - start > 4 else stop - start
        for index in range(count):
            if start + index + _AHEAD < stop and not store.narrow:
                lanes.prefetch(store.doubles, layer.members[start + index + _AHEAD])
            aim(anchors, layer.members[start + index])
            for axis in range(dimension):
                probes[index * dimension + axis] = anchors.probe[axis]
        nearest_to_four(anchors, layer.clusters, probes, anchors.distances)
        for index in range(count):
            bits = lanes.bits_of(anchors.distances[index])
            square = lanes.from_bits(bits | TAG_MASK) if bits > TAG_MASK else 0.0
            build.labels[start + index] = bits & TAG_MASK
            build.keys[start + index] = key_of(math.sqrt(square))
        start += count


@kernel
def tally_keys(build: Build, start: int, stop: int) -> None:
    """One pass of a radix selection, which is linear in the worst case and easy to resume."""
    shift, threshold, keys, histogram = build.shift, build.threshold, build.keys, build.histogram
    for index in range(start, stop):
        digits = keys[index] >> shift
        if digits // BINS == threshold:
            histogram[digits % BINS] += 1


@kernel
def narrow(build: Build, start: int, stop: int) -> None:
    """Fix the threshold's next byte."""
    digit = 0
    while build.histogram[digit] < build.rank:
        build.rank -= build.histogram[digit]
        digit += 1
    build.threshold = build.threshold * BINS + digit
    build.shift -= 8
    for digit in range(BINS):
        build.histogram[digit] = 0


@kernel
def group(build: Build, start: int, stop: int) -> None:
    """Link the ball's members into clusters, and list the others."""
    layer, roster = build.layer, build.roster
    for index in range(start, stop):
        if index + 2 * _AHEAD < stop:
            lanes.prefetch(roster.chains, layer.members[index + 2 * _AHEAD])
            lanes.prefetch(roster.store.points, layer.members[index + 2 * _AHEAD])
            lanes.prefetch(roster.nodes, roster.chains[layer.members[index + _AHEAD]])
            second = roster.nodes[roster.chains[layer.members[index + _AHEAD // 2]]].chain
            lanes.prefetch(roster.nodes, second)
        slot, key, cluster = layer.members[index], build.keys[index], build.labels[index]
        if key > build.threshold or (key == build.threshold and build.rank == 0):
            build.labels[build.outside] = slot
            build.outside += 1
            continue
        if key == build.threshold:
            build.rank -= 1
        if key > layer.radii[cluster]:
            layer.radii[cluster] = key
        if roster.store.points[slot].died > build.unlinked_to:
            link(roster, layer, cluster, slot, key)
