"""Joins: an arrival that lies within a layer's ball becomes a member of a cluster at once.

The paper makes every arrival raw, and so has to rebuild every layer to take it in.
"""

from kcactors.native import routine
from kcactors.space.changes import SET_WEIGHT, URGENT_ADD
from kcactors.space.store import NONE
from kcactors.summary.layers import NO_NODE, Layer
from kcactors.summary.lazy_sync import Transition
from kcactors.summary.membership import distance_of, key_of


@routine
def try_join(transition: Transition, layer: Layer, slot: int, sends_weight: bool) -> bool:
    """Add a point to the nearest anchor's cluster, if it is within the layer's radius of that.

    Every snapshot in use must share the layer.
    """
    anchors = layer.anchors
    membership = transition.membership
    anchors.set_query(slot)
    cluster = NONE
    if layer.has_sketch and layer.sketch.resolves(distance_of(layer.ball_key)):
        cluster = layer.sketch.nearly_nearest(anchors.query, layer.clusters)
    if cluster == NONE:
        cluster = anchors.nearest(layer.clusters)
        key = key_of(anchors.distances[cluster])
    else:
        key = key_of(layer.sketch.distance + layer.sketch.margin())
    if key > layer.ball_key:
        return False
    membership.link(layer, cluster, slot, key)
    layer.widen(cluster, key)
    if layer.representatives[cluster] == NO_NODE:
        membership.choose_representative(layer, cluster)
        transition.summary.add_occurrence(slot, URGENT_ADD)
    if sends_weight:
        representative = membership.nodes[layer.representatives[cluster]].slot
        transition.summary.changes.emit(SET_WEIGHT, representative, layer.counts[cluster])
    return True
