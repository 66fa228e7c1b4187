"""Lists the covering snapshot, for the upper bound and the coreset."""

from typing import NamedTuple

import numpy as np

from kcactors.native import Floats, Ints, kernel, routine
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


def list_cover(transition: Transition) -> Cover:
    size = transition.summary.size
    slots, reaches, weights = np.empty(size, np.int64), np.empty(size), np.empty(size, np.int64)
    count = _fill(transition, slots, reaches, weights)
    return Cover(slots[:count], reaches[:count], weights[:count])
