"""Lists the covering snapshot, for the upper bound, the coreset and the core's weights."""

from typing import NamedTuple

import numpy as np

from kcactors.native import Floats, Ints, kernel, routine
from kcactors.space.changes import CLEAR_WEIGHTS, SET_WEIGHT
from kcactors.space.store import NONE
from kcactors.summary.layers import NO_NODE
from kcactors.summary.lazy_sync import Transition
from kcactors.summary.membership import distance_of


class Cover(NamedTuple):
    """Points of the summary. Entry i stands for `weights[i]` live points within `reaches[i]`."""

    slots: Ints
    reaches: Floats
    weights: Ints


@kernel
def _fill(transition: Transition, slots: Ints, reaches: Floats, weights: Ints) -> int:
    membership, summary = transition.membership, transition.summary
    covering = transition.covering_view()
    count = 0
    for depth in range(covering.depth):
        layer = covering.layer(depth)
        for cluster in range(layer.clusters):
            if layer.representatives[cluster] != NO_NODE:
                node = membership.nodes[layer.representatives[cluster]]
                slots[count], weights[count] = node.slot, layer.counts[cluster]
                reach = distance_of(node.key) + distance_of(layer.radius_keys[cluster])
                reaches[count] = reach if layer.counts[cluster] > 1 else 0.0
                count += 1
    for index in range(summary.raw_count):
        # In a transition, a point can be raw in one snapshot and clustered in the other.
        if not membership.is_clustered(covering, summary.raws[index]):
            slots[count] = summary.raws[index]
            reaches[count] = 0.0
            weights[count] = 1
            count += 1
    return count


@routine
def send_weights(transition: Transition) -> int:
    """Tell the core the weight of each entry of the cover. Returns the points looked at."""
    membership, summary = transition.membership, transition.summary
    covering = transition.covering_view()
    looked_at = summary.raw_count
    summary.changes.emit(CLEAR_WEIGHTS, NONE, 0)
    for depth in range(covering.depth):
        layer = covering.layer(depth)
        for cluster in range(layer.clusters):
            if layer.representatives[cluster] != NO_NODE:
                slot = membership.nodes[layer.representatives[cluster]].slot
                summary.changes.emit(SET_WEIGHT, slot, layer.counts[cluster])
                looked_at += 1
    for index in range(summary.raw_count):
        if not membership.is_clustered(covering, summary.raws[index]):
            summary.changes.emit(SET_WEIGHT, summary.raws[index], 1)
    transition.note_switch_sent()
    return looked_at


def list_cover(transition: Transition) -> Cover:
    size = transition.summary.size
    slots = np.empty(size, np.int64)
    reaches = np.empty(size)
    weights = np.empty(size, np.int64)
    count = _fill(transition, slots, reaches, weights)
    return Cover(slots[:count], reaches[:count], weights[:count])
