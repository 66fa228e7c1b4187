"""LazySync (section 4.1): moves the summary from one snapshot to the next, a few points an update.

    IDLE ─▶ ADDING ─▶ AWAITING_CORE ─▶ REMOVING ─▶ FINISHED ─▶ IDLE

ADDING and REMOVING are the paper's two subphases, and the kernel here ends each. The controller
makes the other moves, between runs. Up to REMOVING the old snapshot is the *covering* one, on which
the guarantees rest; from then on it is the new one. Layers that the two share are left alone.
"""

from kcactors.native import Struct, export, routine, struct
from kcactors.space.changes import BACKGROUND_ADD
from kcactors.space.store import NONE
from kcactors.summary.arrivals import LazySet, lazy_member
from kcactors.summary.layers import Layer, SnapshotView, layer_of
from kcactors.summary.membership import NO_NODE, ClusterMembership, choose_representative
from kcactors.summary.multiset import (
    Summary,
    add_occurrence,
    confirm_raw,
    remove_occurrence,
    remove_unconfirmed_raw,
)

IDLE, ADDING, AWAITING_CORE, REMOVING, FINISHED = range(5)


@struct
class Transition(Struct):
    """How far the move from the `old` snapshot to the `new` has come. The controller owns it."""

    membership: ClusterMembership
    summary: Summary
    phase: int
    old: SnapshotView
    new: SnapshotView
    shared_layers: int
    raw_candidates: LazySet  # The new tail, with the arrivals that reached it before this began.
    depth: int  # The layer in hand, or one past the last for the raw points.
    cursor: int  # The next cluster of that layer, or the next raw candidate.
    steps: int  # Per update.
    has_switched: bool  # Whether the new snapshot has begun to cover, unknown to the core.
    waits_for_core: bool  # False if the core has no cap on swaps, and so defers nothing.

    def __init__(self, membership: ClusterMembership, summary: Summary, waits: bool) -> None:
        self.membership, self.summary = membership, summary
        self.old = self.new = SnapshotView(())
        self.waits_for_core, self.raw_candidates = waits, LazySet(membership.logs)


@routine
def covering_view(transition: Transition) -> SnapshotView:
    is_old = transition.phase == ADDING or transition.phase == AWAITING_CORE
    return transition.old if is_old else transition.new


@routine
def _layer_in_hand(transition: Transition, view: SnapshotView) -> Layer:
    return layer_of(transition.membership.pool, view.serials[transition.depth])


@routine
def _has_next_cluster(transition: Transition, view: SnapshotView) -> bool:
    """Move on to the next layer of `view` if this one is done, and say whether any is left."""
    if transition.depth < view.depth:
        if transition.cursor < _layer_in_hand(transition, view).clusters:
            return True
        transition.depth += 1
        transition.cursor = 0
    return transition.depth < view.depth


@routine
def _add_one(transition: Transition, update: int) -> None:
    """Add the new snapshot's next representative or, after those, its next raw point."""
    membership = transition.membership
    if _has_next_cluster(transition, transition.new):
        layer = _layer_in_hand(transition, transition.new)
        slot = choose_representative(membership, layer, transition.cursor)
        if slot != NONE:
            add_occurrence(transition.summary, slot, BACKGROUND_ADD)
        transition.cursor += 1
    elif transition.cursor < transition.raw_candidates.size:
        slot = lazy_member(transition.raw_candidates, transition.cursor, update)
        if slot != NONE:
            confirm_raw(transition.summary, slot, BACKGROUND_ADD)
        transition.cursor += 1
    else:
        transition.phase = AWAITING_CORE if transition.waits_for_core else REMOVING
        transition.has_switched = not transition.waits_for_core
        transition.depth, transition.cursor = transition.shared_layers, 0


@routine
def _remove_one(transition: Transition) -> None:
    """Remove the old snapshot's next representative or, after those, a point that was raw in it."""
    summary = transition.summary
    if _has_next_cluster(transition, transition.old):
        representatives = _layer_in_hand(transition, transition.old).representatives
        index, representatives[transition.cursor] = representatives[transition.cursor], NO_NODE
        if index != NO_NODE:
            remove_occurrence(summary, transition.membership.nodes[index].slot)
        transition.cursor += 1
    elif summary.raw_count > summary.confirmed:
        remove_unconfirmed_raw(summary)
    else:
        transition.phase = FINISHED


@routine
def lazy_sync(transition: Transition, update: int) -> int:
    """Take the steps of one update, and return how many there were."""
    steps = 0
    while steps < transition.steps and (transition.phase == ADDING or transition.phase == REMOVING):
        if transition.phase == ADDING:
            _add_one(transition, update)
        else:
            _remove_one(transition)
        steps += 1
    return steps


take_steps = export(lazy_sync)
