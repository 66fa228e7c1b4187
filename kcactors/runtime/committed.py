"""What `len(engine)` and `id in engine` see: the live points as of the last completed call."""

from collections.abc import Hashable, Iterator
from typing import Any

from kcactors.native import Ints, Objects, kernel
from kcactors.runtime.admission.plan import MOVING, REMOVING, Segment
from kcactors.space.id_table import IdTable, add_id, find_id
from kcactors.space.live_points import LivePoints, LiveTables
from kcactors.space.store import NONE, arrival_of


@kernel
def _add_removals(
    removed: IdTable,
    live: LiveTables,
    ids: Objects,
    keys: Ints,
    rows: Ints,
    count: int,
    arrivals: int,
) -> None:
    """Add the ids that a segment will remove, if they are among the first `arrivals`."""
    for index in range(count):
        key, point_id = keys[index], ids[index]
        slot = find_id(live.ids, key, point_id) if rows[index] in (REMOVING, MOVING) else NONE
        is_committed = slot != NONE and live.store.points[slot].arrival < arrivals
        if is_committed and find_id(removed, key, point_id) == NONE:
            add_id(removed, key, point_id, removed.size)


class CommittedView:
    """Hides the call in hand from other tasks, which may ask at any time without waiting.

    The scheduler tells it when a call begins to write, what the call removes, and when it ends.
    """

    def __init__(self) -> None:
        self.size = self.updates = self.arrivals = 0
        self.updates_in_old_stores = 0  # `reconfigure` may move the points to a new store.
        self.is_writing = False
        # The ids that the call in hand has removed, for a single update and for a batch.
        self._removed: tuple[Hashable, ...] = ()
        self._removed_by_batch = IdTable()

    def contains(self, live: LivePoints, point_id: Any) -> bool:
        slot = live.id_table.get(point_id)
        if not self.is_writing:
            return slot is not None
        if slot is not None and arrival_of(live.store, slot) < self.arrivals:
            return True
        return point_id in self._removed or self._removed_by_batch.get(point_id) is not None

    def begin_write(self, removed: tuple[Hashable, ...] = ()) -> None:
        self._removed, self.is_writing = removed, True

    def note_removals(self, live: LivePoints, segment: Segment) -> None:
        """Call this before a segment is written."""
        (ids, keys, rows, _), removed = segment, self._removed_by_batch
        removed.reserve(removed.size + len(ids))
        _add_removals(removed, live.tables, ids, keys, rows, len(ids), self.arrivals)

    def commit(self, live: LivePoints) -> int:
        """End the call, and return how many updates it made."""
        arrivals, deletions, before = live.store.arrivals, live.store.deletions, self.updates
        self.arrivals, self.size, self.is_writing = arrivals, arrivals - deletions, False
        self.updates = updates = self.updates_in_old_stores + arrivals + deletions
        return updates - before

    def change_store(self, old: LivePoints, new: LivePoints) -> None:
        """Go on counting updates as if the copied points had not arrived again."""
        self.updates_in_old_stores += old.store.now.update - new.store.now.update

    def forget_removals(self) -> Iterator[None]:
        """After a batch is committed, free its ids a few at a time."""
        return self._removed_by_batch.clear_gradually()

    def abandon_write(self, live: LivePoints) -> None:
        """Show whatever a broken engine's last call had written."""
        self.is_writing, self.size = False, live.size
