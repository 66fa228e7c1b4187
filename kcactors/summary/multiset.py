"""The summary itself, the paper's Ŝ, and the changes that the core is told of."""

from kcactors.native import Int32, Paged, Struct, routine, struct
from kcactors.space.changes import DELETE, LEAVE, URGENT_ADD, SummaryChanges, emit
from kcactors.space.store import NONE, PointStore


@struct
class SummaryEntry(Struct):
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
        self.changes, self.held_by_core = SummaryChanges(0), held_by_core
        self.entries, self.raws = store.column(SummaryEntry), store.column(Int32)

    def reserve_changes(self, count: int) -> None:
        if count > self.changes.capacity:
            self.changes = SummaryChanges(2 * count)

    def unconfirm_raws(self) -> None:
        """At the start of a transition, no point is yet known to be raw in the new snapshot."""
        self.confirmed = 0


@routine
def add_occurrence(summary: Summary, slot: int, kind: int) -> None:
    entry = summary.entries[slot]
    entry.occurrences += 1
    if entry.occurrences == 1:
        summary.size += 1
        summary.recourse += 1
    # An urgent addition is always sent, as the core may have deferred an earlier one.
    if entry.occurrences == 1 or kind == URGENT_ADD:
        emit(summary.changes, kind, slot, 0)


@routine
def remove_occurrence(summary: Summary, slot: int) -> None:
    entry = summary.entries[slot]
    assert entry.occurrences > 0
    entry.occurrences -= 1
    if entry.occurrences == 0:
        summary.size -= 1
        summary.recourse += 1
        emit(summary.changes, LEAVE, slot, 0)


@routine
def _raw_index(summary: Summary, slot: int) -> int:
    """A point's index in `raws`, or NONE."""
    return summary.entries[slot].raw_number - 1


@routine
def _put_raw(summary: Summary, slot: int, index: int) -> None:
    summary.raws[index], summary.entries[slot].raw_number = slot, index + 1


@routine
def _move_raw(summary: Summary, slot: int, index: int) -> None:
    """Exchange a raw point with the one at `index`."""
    _put_raw(summary, summary.raws[index], _raw_index(summary, slot))
    _put_raw(summary, slot, index)


@routine
def confirm_raw(summary: Summary, slot: int, kind: int) -> None:
    """Make a point raw in the new snapshot. It may be raw in the old one already."""
    if _raw_index(summary, slot) == NONE:
        _put_raw(summary, slot, summary.raw_count)
        summary.raw_count += 1
        add_occurrence(summary, slot, kind)
    _move_raw(summary, slot, summary.confirmed)
    summary.confirmed += 1


@routine
def _unlist_raw(summary: Summary, slot: int) -> None:
    if _raw_index(summary, slot) < summary.confirmed:
        summary.confirmed -= 1
        _move_raw(summary, slot, summary.confirmed)
    summary.raw_count -= 1
    _move_raw(summary, slot, summary.raw_count)
    summary.entries[slot].raw_number = 0


@routine
def remove_unconfirmed_raw(summary: Summary) -> None:
    """Remove one of the points that are raw only in the old snapshot."""
    slot = summary.raws[summary.raw_count - 1]
    _unlist_raw(summary, slot)
    remove_occurrence(summary, slot)


@routine
def remove_deleted(summary: Summary, slot: int, successor: int) -> None:
    """Remove every occurrence of a deleted point. Even with none, it may be a kept center."""
    if _raw_index(summary, slot) != NONE:
        _unlist_raw(summary, slot)
    if summary.entries[slot].occurrences:
        summary.entries[slot].occurrences = 0
        summary.size -= 1
        summary.recourse += 1
    summary.changes.concern_core |= summary.held_by_core[slot] != 0
    emit(summary.changes, DELETE, slot, successor)
