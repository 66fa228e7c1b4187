"""Joins: an arrival that lies within a layer's ball becomes a member of a cluster at once.

The paper makes every arrival raw, and so has to rebuild every layer to take it in.
"""

from kcactors.native import routine
from kcactors.space.block import set_query
from kcactors.space.changes import SET_WEIGHT, URGENT_ADD, emit
from kcactors.space.measuring import nearest
from kcactors.space.sketch import margin, nearly_nearest, resolves
from kcactors.space.store import NONE
from kcactors.summary.layers import Layer
from kcactors.summary.lazy_sync import Transition
from kcactors.summary.membership import NO_NODE, choose_representative, distance_of, key_of, link
from kcactors.summary.multiset import add_occurrence


@routine
def try_join(transition: Transition, layer: Layer, slot: int, sends_weight: bool) -> bool:
    """Add a point to the nearest anchor's cluster, if it is within the layer's radius of that.

    Every snapshot in use must share the layer.
    """
    anchors, membership = layer.anchors, transition.membership
    set_query(anchors, slot)
    cluster = NONE
    if layer.has_sketch and resolves(layer.sketch, distance_of(layer.ball_key)):
        cluster = nearly_nearest(layer.sketch, anchors.query, layer.clusters)
    if cluster == NONE:
        cluster = nearest(anchors, layer.clusters)
        key = key_of(anchors.distances[cluster])
    else:
        key = key_of(layer.sketch.distance + margin(layer.sketch))
    if key > layer.ball_key:
        return False
    link(membership, layer, cluster, slot, key)
    if key > layer.radius_keys[cluster]:
        layer.radius_keys[cluster] = key
    if layer.representatives[cluster] == NO_NODE:
        choose_representative(membership, layer, cluster)
        add_occurrence(transition.summary, slot, URGENT_ADD)
    if sends_weight:
        representative = membership.nodes[layer.representatives[cluster]].slot
        emit(transition.summary.changes, SET_WEIGHT, representative, layer.counts[cluster])
    return True
