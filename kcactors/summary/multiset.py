"""The summary itself, the paper's Ŝ, and the changes that the core is told of."""

from kcactors.native import Int32, Paged, Struct, routine, struct
from kcactors.space.changes import DELETE, LEAVE, URGENT_ADD, SummaryChanges
from kcactors.space.store import NONE, PointStore


@struct
class SummaryEntry(Struct):
    """One point's part in the summary."""

    occurrences: Int32
    raw_number: Int32  # Its index in `raws`, counting from 1, so that zeroed pages say "not raw".


@struct
class Summary(Struct):
    """A multiset of points, which belongs to the transition controller.

    A point occurs once for each cluster that it represents, and once if it is *raw*, which is the
    paper's inserted set I together with the tail. In a transition both snapshots count. The core
    hears when a point's count leaves zero, or reaches it.
    """

    changes: SummaryChanges
    entries: Paged[SummaryEntry]  # By slot.
    held_by_core: Paged[Int32]  # By slot: 0 unless it is. Only the core writes this.
    size: int  # Distinct points.
    # The raw points. The first `confirmed` are raw in the new snapshot; the rest only in the old.
    raws: Paged[Int32]
    raw_count: int
    confirmed: int
    recourse: int  # How often a point has joined or left, ever.

    def __init__(self, store: PointStore, held_by_core: Paged[Int32]) -> None:
        self.changes = SummaryChanges(0)
        self.held_by_core = held_by_core
        self.entries = store.column(SummaryEntry)
        self.raws = store.column(Int32)

    def reserve_changes(self, count: int) -> None:
        if count > self.changes.capacity:
            self.changes = SummaryChanges(2 * count)

    @routine
    def unconfirm_raws(self) -> None:
        """At the start of a transition, no point is yet known to be raw in the new snapshot."""
        self.confirmed = 0

    @routine
    def add_occurrence(self, slot: int, kind: int) -> None:
        entry = self.entries[slot]
        entry.occurrences += 1
        if entry.occurrences == 1:
            self.size += 1
            self.recourse += 1
        # An urgent addition is always sent, as the core may have deferred an earlier one.
        if entry.occurrences == 1 or kind == URGENT_ADD:
            self.changes.emit(kind, slot, 0)

    @routine
    def remove_occurrence(self, slot: int) -> None:
        entry = self.entries[slot]
        assert entry.occurrences > 0
        entry.occurrences -= 1
        if entry.occurrences == 0:
            self.size -= 1
            self.recourse += 1
            self.changes.emit(LEAVE, slot, 0)

    @routine
    def _raw_index(self, slot: int) -> int:
        """A point's index in `raws`, or NONE."""
        return self.entries[slot].raw_number - 1

    @routine
    def _put_raw(self, slot: int, index: int) -> None:
        self.raws[index] = slot
        self.entries[slot].raw_number = index + 1

    @routine
    def _move_raw(self, slot: int, index: int) -> None:
        """Exchange a raw point with the one at `index`."""
        self._put_raw(self.raws[index], self._raw_index(slot))
        self._put_raw(slot, index)

    @routine
    def confirm_raw(self, slot: int, kind: int) -> None:
        """Make a point raw in the new snapshot. It may be raw in the old one already."""
        if self._raw_index(slot) == NONE:
            self._put_raw(slot, self.raw_count)
            self.raw_count += 1
            self.add_occurrence(slot, kind)
        self._move_raw(slot, self.confirmed)
        self.confirmed += 1

    @routine
    def _unlist_raw(self, slot: int) -> None:
        if self._raw_index(slot) < self.confirmed:
            self.confirmed -= 1
            self._move_raw(slot, self.confirmed)
        self.raw_count -= 1
        self._move_raw(slot, self.raw_count)
        self.entries[slot].raw_number = 0

    @routine
    def remove_unconfirmed_raw(self) -> None:
        """Remove one of the points that are raw only in the old snapshot."""
        slot = self.raws[self.raw_count - 1]
        self._unlist_raw(slot)
        self.remove_occurrence(slot)

    @routine
    def remove_deleted(self, slot: int, successor: int) -> None:
        """Remove every occurrence of a deleted point. Even with none, it may be a kept center."""
        if self._raw_index(slot) != NONE:
            self._unlist_raw(slot)
        if self.entries[slot].occurrences:
            self.entries[slot].occurrences = 0
            self.size -= 1
            self.recourse += 1
        if self.held_by_core[slot] != 0:
            self.changes.note_concern()
        self.changes.emit(DELETE, slot, successor)
