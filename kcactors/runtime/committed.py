"""What `len(engine)` and `id in engine` see: the live points as of the last completed call."""

from collections.abc import Iterator
from typing import Any

from kcactors.native import Ints, Objects, Struct, kernel, struct
from kcactors.space.id_table import IdTable
from kcactors.space.journal import JOURNAL_SIZE
from kcactors.space.live_points import MOVING, REMOVING, LivePoints, Segment
from kcactors.space.store import NONE, PointStore


@struct
class CommittedView(Struct):
    """Hides the plan in hand from other tasks, which may ask at any time without waiting.

    The scheduler tells it when a plan begins to write, what the plan removes, and when it ends.
    """

    size: int
    updates: int
    arrivals: int
    updates_in_old_stores: int  # `reconfigure` may move the points to a new store.
    is_writing: bool
    removed: IdTable  # By the plan in hand. It always has room for a first segment's.

    def __init__(self) -> None:
        self.removed = IdTable()
        self.removed.reserve(JOURNAL_SIZE)

    def contains(self, live: LivePoints, point_id: Any) -> bool:
        slot = live.id_table.get(point_id)
        if not self.is_writing:
            return slot is not None
        if slot is not None and live.store.arrival_of(slot) < self.arrivals:
            return True
        return self.removed.get(point_id) is not None

    def begin_write(self) -> None:
        self.is_writing = True

    def before_writing(self, live: LivePoints, segment: Segment) -> None:
        ids, keys, rows, _ = segment
        self.removed.reserve(self.removed.size + len(ids))
        self.note_removals(live, ids, keys, rows, len(ids))

    @kernel
    def note_removals(
        self, live: LivePoints, ids: Objects, keys: Ints, rows: Ints, count: int
    ) -> None:
        """Keep those of the committed ids that a segment is about to remove."""
        self.is_writing = True
        for index in range(count):
            key, point_id = keys[index], ids[index]
            slot = live.id_table.find(key, point_id) if rows[index] in (REMOVING, MOVING) else NONE
            is_committed = slot != NONE and live.store.points[slot].arrival < self.arrivals
            if is_committed and self.removed.find(key, point_id) == NONE:
                self.removed.add(key, point_id, self.removed.size)

    @kernel
    def commit(self, store: PointStore) -> None:
        self.arrivals = store.arrivals
        self.size = store.arrivals - store.deletions
        self.updates = self.updates_in_old_stores + store.arrivals + store.deletions
        self.is_writing = False
        self.removed.clear()

    def change_store(self, old: LivePoints, new: LivePoints) -> None:
        """Go on counting updates as if the copied points had not arrived again."""
        self.updates_in_old_stores += old.store.now.update - new.store.now.update

    def shrink_gradually(self) -> Iterator[None]:
        """After a large batch is committed, free its ids a few at a time."""
        return self.removed.shrink_gradually()

    def abandon_write(self, live: LivePoints) -> None:
        """Show whatever a broken engine's last call had written."""
        self.is_writing = False
        self.size = live.size
