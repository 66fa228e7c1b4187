"""Which of a shard's points the coordinator holds.

Those are the shard's centers, on which the proved factor rests, and its summary, which gives the
coordinator more to choose from. A final center stays among them for as long as it lives, or every
rebuilt layer of a shard would move centers.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kcactors.dask.local_engine import LocalEngine
from kcactors.runtime.inner import NONE, object_array

# An update needs at most 4 of these: 3 for new centers, and 1 for its own point.
COORDINATOR_UPDATES_PER_UPDATE = 6


class ForwardedChange(NamedTuple):
    """The ids and points to upsert in the coordinator, and the ids to delete there."""

    added: NDArray[Any]
    points: Any
    removed: NDArray[Any]


class ForwardedPoints:
    """Holds the ids that a shard has forwarded. Their arrival numbers tell which have moved."""

    def __init__(self, engine: LocalEngine, includes_summary: bool) -> None:
        self._engine, self._includes_summary = engine, includes_summary
        self._ids: NDArray[Any] = np.empty(0, object)
        self._arrivals: NDArray[np.int64] = np.empty(0, np.int64)

    def renew(self, updates: int, final_centers: Sequence[Hashable] = ()) -> ForwardedChange:
        """The net change after so many updates.

        A single update can change dozens of the summary's points. What does not fit in its share
        of the coordinator's updates waits for a later batch, so that the cap on swaps holds.
        """
        live = self._engine.live
        centers = live.id_table.slots_of(self._engine.centers.chosen_ids)
        candidates = [centers, live.id_table.slots_of(final_centers)]
        if self._includes_summary and live.size:
            candidates.append(self._engine.cover().slots)
        wanted = np.unique(np.concatenate(candidates))
        wanted = wanted[wanted != NONE]

        slots = live.id_table.slots_of(self._ids)
        is_outdated = slots == NONE
        is_live = ~is_outdated
        is_outdated[is_live] = live.arrivals_at(slots[is_live]) != self._arrivals[is_live]
        is_wanted = np.isin(slots, wanted)
        moved = slots[is_outdated & is_wanted]
        is_removed = is_outdated & ~is_wanted
        new_centers = centers[~np.isin(centers, slots)]

        required = 2 * len(moved) + len(new_centers) + int(is_removed.sum())
        spare = max(0, COORDINATOR_UPDATES_PER_UPDATE * updates - required)
        others = wanted[~np.isin(wanted, np.concatenate([slots, new_centers]))][:spare]
        is_removed[np.flatnonzero(~is_outdated & ~is_wanted)[: spare - len(others)]] = True

        added = np.concatenate([moved, new_centers, others])
        change = ForwardedChange(
            object_array(live.ids_at(added)), live.points_at(added), self._ids[is_removed]
        )
        is_kept = ~(is_outdated | is_removed)
        self._ids = np.concatenate([self._ids[is_kept], change.added])
        self._arrivals = np.concatenate([self._arrivals[is_kept], live.arrivals_at(added)])
        return change
