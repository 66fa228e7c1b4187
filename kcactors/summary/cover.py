"""Lists the covering snapshot, for the upper bound, the coreset and the core's weights."""

from typing import NamedTuple

import numpy as np

from kcactors.native import Floats, Ints, export, kernel, routine
from kcactors.space.changes import CLEAR_WEIGHTS, SET_WEIGHT, emit
from kcactors.space.store import NONE
from kcactors.summary.layers import SnapshotView, includes, layer_of
from kcactors.summary.lazy_sync import Transition, covering_view
from kcactors.summary.membership import NO_NODE, ClusterMembership, distance_of


class Cover(NamedTuple):
    """Points of the summary. Entry i stands for `weights[i]` live points within `reaches[i]`."""

    slots: Ints
    reaches: Floats
    weights: Ints


@routine
def _is_clustered(membership: ClusterMembership, view: SnapshotView, slot: int) -> bool:
    index = membership.first_node[slot]
    while index != NO_NODE:
        node = membership.nodes[index]
        layer = layer_of(membership.pool, node.serial)
        if layer.serial == node.serial and includes(view, layer):
            return True
        index = node.next_of_point
    return False


@kernel
def _fill(transition: Transition, slots: Ints, reaches: Floats, weights: Ints) -> int:
    membership, summary = transition.membership, transition.summary
    covering, count = covering_view(transition), 0
    for depth in range(covering.depth):
        layer = layer_of(membership.pool, covering.serials[depth])
        for cluster in range(layer.clusters):
            if layer.representatives[cluster] != NO_NODE:
                node = membership.nodes[layer.representatives[cluster]]
                slots[count], weights[count] = node.slot, layer.counts[cluster]
                reach = distance_of(node.key) + distance_of(layer.radius_keys[cluster])
                reaches[count] = reach if layer.counts[cluster] > 1 else 0.0
                count += 1
    for index in range(summary.raw_count):
        # In a transition, a point can be raw in one snapshot and clustered in the other.
        if not _is_clustered(membership, covering, summary.raws[index]):
            slots[count], reaches[count], weights[count] = summary.raws[index], 0.0, 1
            count += 1
    return count


@routine
def send_weights(transition: Transition) -> int:
    """Tell the core the weight of each entry of the cover. Returns the points looked at."""
    membership, summary = transition.membership, transition.summary
    covering, looked_at = covering_view(transition), summary.raw_count
    emit(summary.changes, CLEAR_WEIGHTS, NONE, 0)
    for depth in range(covering.depth):
        layer = layer_of(membership.pool, covering.serials[depth])
        for cluster in range(layer.clusters):
            if layer.representatives[cluster] != NO_NODE:
                slot = membership.nodes[layer.representatives[cluster]].slot
                emit(summary.changes, SET_WEIGHT, slot, layer.counts[cluster])
                looked_at += 1
    for index in range(summary.raw_count):
        if not _is_clustered(membership, covering, summary.raws[index]):
            emit(summary.changes, SET_WEIGHT, summary.raws[index], 1)
    transition.has_switched = False
    return looked_at


send_all_weights = export(send_weights)


def list_cover(transition: Transition) -> Cover:
    size = transition.summary.size
    slots, reaches, weights = np.empty(size, np.int64), np.empty(size), np.empty(size, np.int64)
    count = _fill(transition, slots, reaches, weights)
    return Cover(slots[:count], reaches[:count], weights[:count])
