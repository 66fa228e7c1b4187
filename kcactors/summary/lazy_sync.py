"""LazySync (section 4.1): moves the summary from one snapshot to the next, a few points an update.

    IDLE ─▶ ADDING ─▶ AWAITING_CORE ─▶ REMOVING ─▶ IDLE

ADDING and REMOVING are the paper's two subphases. Up to REMOVING the old snapshot is the *covering*
one, on which the guarantees rest; from then on it is the new one. Layers that the two share are
left alone.
"""

from kcactors.native import Struct, kernel, routine, struct
from kcactors.space.changes import BACKGROUND_ADD
from kcactors.space.store import NONE
from kcactors.summary.arrivals import LazySet
from kcactors.summary.layers import NO_NODE, Layer, Snapshot
from kcactors.summary.membership import ClusterMembership
from kcactors.summary.multiset import Summary

IDLE, ADDING, AWAITING_CORE, REMOVING = range(4)
_OLD_COVERS = (ADDING, AWAITING_CORE)


@struct
class Transition(Struct):
    """How far the move from the `old` snapshot to the `new` has come. The controller owns it."""

    membership: ClusterMembership
    summary: Summary
    phase: int
    old: Snapshot
    new: Snapshot
    shared_layers: int
    raw_candidates: LazySet  # The new tail, with the arrivals that reached it before this began.
    depth: int  # The layer in hand, or one past the last for the raw points.
    cursor: int  # The next cluster of that layer, or the next raw candidate.
    has_switched: bool  # Whether the new snapshot has begun to cover, unknown to the core.
    waits_for_core: bool  # False if the core has no cap on swaps, and so defers nothing.

    def __init__(
        self, membership: ClusterMembership, summary: Summary, empty: Layer, waits: bool
    ) -> None:
        self.membership = membership
        self.summary = summary
        self.old = Snapshot(membership.pool, empty)
        self.new = Snapshot(membership.pool, empty)
        self.waits_for_core = waits
        self.raw_candidates = LazySet(membership.logs)

    @property
    def covering(self) -> tuple[Layer, ...]:
        """The layers that the guarantees rest on."""
        return (self.old if self.phase in _OLD_COVERS else self.new).layers

    @kernel
    def uses(self, layer: Layer) -> bool:
        return self.new.has(layer) or (self.phase != IDLE and self.old.has(layer))

    @routine
    def begin_adding(self, newest: Snapshot, arrivals: int) -> int:
        """Return how many points there are to add."""
        assert self.phase == IDLE
        self.old.copy_from(self.new)
        self.new.copy_from(newest)
        self.phase = ADDING
        self.depth = self.shared_layers = self.old.shared_with(newest)
        self.cursor = 0
        tail = newest.layer(newest.depth)
        self.raw_candidates.define(tail.size, tail, arrivals)
        self.summary.unconfirm_raws()
        return newest.clusters_from(self.shared_layers) + self.raw_candidates.size

    @routine
    def begin_removing(self) -> int:
        """Return how many points there are to remove."""
        assert self.phase == AWAITING_CORE
        self.phase = REMOVING
        self.has_switched = True
        raws = self.summary.raw_count - self.summary.confirmed
        return self.old.clusters_from(self.shared_layers) + raws

    @routine
    def note_switch_sent(self) -> None:
        self.has_switched = False

    @routine
    def covering_view(self) -> Snapshot:
        return self.old if self.phase in _OLD_COVERS else self.new

    @routine
    def _has_next_cluster(self, view: Snapshot) -> bool:
        """Move on to the next layer of `view` if this one is done, and say whether any is left."""
        if self.depth < view.depth:
            if self.cursor < view.layer(self.depth).clusters:
                return True
            self.depth += 1
            self.cursor = 0
        return self.depth < view.depth

    @routine
    def _add_one(self, update: int) -> None:
        """Add the new snapshot's next representative or, after those, its next raw point."""
        membership = self.membership
        if self._has_next_cluster(self.new):
            layer = self.new.layer(self.depth)
            slot = membership.choose_representative(layer, self.cursor)
            if slot != NONE:
                self.summary.add_occurrence(slot, BACKGROUND_ADD)
            self.cursor += 1
        elif self.cursor < self.raw_candidates.size:
            tail = self.new.layer(self.new.depth)
            slot = self.raw_candidates.member(tail.members, self.cursor, update)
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
            layer = self.old.layer(self.depth)
            index = layer.representatives[self.cursor]
            layer.represent(self.cursor, NO_NODE)
            if index != NO_NODE:
                summary.remove_occurrence(self.membership.nodes[index].slot)
            self.cursor += 1
        elif summary.raw_count > summary.confirmed:
            summary.remove_unconfirmed_raw()
        else:
            self.phase = IDLE

    @routine
    def lazy_sync(self, update: int, most_steps: int) -> int:
        """Take the steps of one update, and return how many there were."""
        steps = 0
        while steps < most_steps and (self.phase == ADDING or self.phase == REMOVING):
            if self.phase == ADDING:
                self._add_one(update)
            else:
                self._remove_one()
            steps += 1
        return steps
