"""What `len(engine)` and `id in engine` see: the live points as of the last completed call."""

from collections.abc import Hashable, Iterator
from typing import Any

from kcactors.space.id_map import IdMap
from kcactors.space.live_points import LivePoints
from kcactors.space.store import arrival_of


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
        self._removed_by_batch: IdMap | None = None

    def contains(self, live: LivePoints, point_id: Any) -> bool:
        slot = live.id_table.get(point_id)
        if not self.is_writing:
            return slot is not None
        if slot is not None and arrival_of(live.store, slot) < self.arrivals:
            return True
        batch = self._removed_by_batch
        return point_id in self._removed or (batch is not None and batch.get(point_id) is not None)

    def begin_write(self, removed: tuple[Hashable, ...] = ()) -> None:
        self._removed, self.is_writing = removed, True

    def note_removal(self, point_id: Hashable, arrival: int) -> None:
        if arrival < self.arrivals:
            if self._removed_by_batch is None:
                self._removed_by_batch = IdMap()
            self._removed_by_batch.add(point_id, 0)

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
        batch, self._removed_by_batch = self._removed_by_batch, None
        if batch is not None:
            yield from batch.free_gradually()

    def abandon_write(self, live: LivePoints) -> None:
        """Show whatever a broken engine's last call had written."""
        self.is_writing, self.size = False, live.size
