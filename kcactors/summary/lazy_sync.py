"""LazySync (section 4.1): moves the summary from one snapshot to the next, a few points an update.

    IDLE ─▶ ADDING ─▶ AWAITING_CORE ─▶ REMOVING ─▶ FINISHED ─▶ IDLE

ADDING and REMOVING are the paper's two subphases, and the kernel here ends each. The controller
makes the other moves, between runs. Up to REMOVING the old snapshot is the *covering* one, on which
the guarantees rest; from then on it is the new one. Layers that the two share are left alone.
"""

from kcactors.native import Struct, kernel, routine, struct
from kcactors.space.changes import BACKGROUND_ADD
from kcactors.space.journal import Moment
from kcactors.space.store import NONE
from kcactors.summary.arrivals import LazySet
from kcactors.summary.layers import NO_NODE, Layer, Snapshot, SnapshotView
from kcactors.summary.membership import ClusterMembership
from kcactors.summary.multiset import Summary

IDLE, ADDING, AWAITING_CORE, REMOVING, FINISHED = range(5)
_OLD_COVERS = (ADDING, AWAITING_CORE)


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

    def __init__(
        self, membership: ClusterMembership, summary: Summary, empty: Snapshot, waits: bool
    ) -> None:
        self.membership = membership
        self.summary = summary
        self.old = SnapshotView(())
        self.new = SnapshotView(empty)
        self.waits_for_core = waits
        self.raw_candidates = LazySet(membership.logs)

    @property
    def covering(self) -> Snapshot:
        """The snapshot that the guarantees rest on."""
        return (self.old if self.phase in _OLD_COVERS else self.new).layers

    def uses(self, layer: Layer) -> bool:
        return layer in self.new.layers or (self.phase != IDLE and layer in self.old.layers)

    def begin_adding(self, newest: SnapshotView, now: Moment) -> int:
        """Return how many points there are to add."""
        assert self.phase == IDLE
        self.old = self.new
        self.new = newest
        shared = 0
        while self.old.layers[shared] is newest.layers[shared]:
            shared += 1
        self.phase = ADDING
        self.shared_layers = shared
        self.depth = shared
        self.cursor = 0
        tail = newest.layers[-1]
        self.raw_candidates.define(tail.members, tail.size, tail.arrivals, tail.spans, now)
        self.summary.unconfirm_raws()
        return sum(layer.clusters for layer in newest.layers[shared:]) + self.raw_candidates.size

    def begin_removing(self) -> int:
        """Return how many points there are to remove."""
        assert self.phase == AWAITING_CORE
        self.phase = REMOVING
        self.has_switched = True
        clusters = sum(layer.clusters for layer in self.old.layers[self.shared_layers :])
        return clusters + self.summary.raw_count - self.summary.confirmed

    def finish(self) -> None:
        assert self.phase == FINISHED
        self.phase = IDLE

    def set_steps(self, steps: int) -> None:
        self.steps = steps

    @routine
    def note_switch_sent(self) -> None:
        self.has_switched = False

    @routine
    def covering_view(self) -> SnapshotView:
        return self.old if self.phase in _OLD_COVERS else self.new

    @routine
    def _layer_in_hand(self, view: SnapshotView) -> Layer:
        return self.membership.pool.layer_of(view.serials[self.depth])

    @routine
    def _has_next_cluster(self, view: SnapshotView) -> bool:
        """Move on to the next layer of `view` if this one is done, and say whether any is left."""
        if self.depth < view.depth:
            if self.cursor < self._layer_in_hand(view).clusters:
                return True
            self.depth += 1
            self.cursor = 0
        return self.depth < view.depth

    @routine
    def _add_one(self, update: int) -> None:
        """Add the new snapshot's next representative or, after those, its next raw point."""
        membership = self.membership
        if self._has_next_cluster(self.new):
            layer = self._layer_in_hand(self.new)
            slot = membership.choose_representative(layer, self.cursor)
            if slot != NONE:
                self.summary.add_occurrence(slot, BACKGROUND_ADD)
            self.cursor += 1
        elif self.cursor < self.raw_candidates.size:
            slot = self.raw_candidates.member(self.cursor, update)
            if slot != NONE:
                self.summary.confirm_raw(slot, BACKGROUND_ADD)
            self.cursor += 1
        else:
            self.phase = AWAITING_CORE if self.waits_for_core else REMOVING
            self.has_switched = not self.waits_for_core
            self.depth = self.shared_layers
            self.cursor = 0

    @routine
    def _remove_one(self) -> None:
        """Remove the old snapshot's next representative or, after those, one of its raw points."""
        summary = self.summary
        if self._has_next_cluster(self.old):
            layer = self._layer_in_hand(self.old)
            index = layer.representatives[self.cursor]
            layer.represent(self.cursor, NO_NODE)
            if index != NO_NODE:
                summary.remove_occurrence(self.membership.nodes[index].slot)
            self.cursor += 1
        elif summary.raw_count > summary.confirmed:
            summary.remove_unconfirmed_raw()
        else:
            self.phase = FINISHED

    @kernel
    def lazy_sync(self, update: int) -> int:
        """Take the steps of one update, and return how many there were."""
        steps = 0
        while steps < self.steps and (self.phase == ADDING or self.phase == REMOVING):
            if self.phase == ADDING:
                self._add_one(update)
            else:
                self._remove_one()
            steps += 1
        return steps
