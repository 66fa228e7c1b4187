"""The live points under their ids: the store, with everything that is kept beside it."""

import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from kcactors.native import Floats, Ints, kernel
from kcactors.options import Options
from kcactors.space.ages import Ages, read_times, stamp, unstamp
from kcactors.space.directory import Directory, strike
from kcactors.space.metrics import CUSTOM, Space
from kcactors.space.store import Store, admit, bury, read_many, walk


@kernel
def _remove(index: Directory, store: Store, slot: int) -> int:
    strike(index, slot)
    return bury(store, slot)


@kernel
def _remove_timed(index: Directory, ages: Ages, slot: int) -> int:
    strike(index, slot)
    unstamp(ages, slot)
    return bury(ages.store, slot)


class Population:
    """Even if an exception cuts a write short, the oldest `index.size` points are whole.

    That is because a removal is one kernel, and an insertion enters the index last.
    """

    def __init__(self, options: Options, dimension: int) -> None:
        self.store = Store(dimension, options.dtype)
        self.space = Space(options.metric, self.store)
        self.ages = None if options.max_age is None else Ages(self.store)
        self.use(Directory())
        self.holds_objects = self.space.kind == CUSTOM

    def use(self, index: Directory) -> None:
        self.index, self.ids = index, index.ids

    def make_room(self, count: int) -> None:
        self.index.reserve(self.make_store_room(count))

    def make_store_room(self, count: int) -> int:
        slots = self.store.make_room(count)
        if self.holds_objects:
            self.space.objects.reserve(slots)
        return slots

    def add(
        self,
        point_id: Hashable,
        rows: Floats,
        row: int,
        objects: list[Any] | None = None,
        times: list[float] | None = None,
    ) -> None:
        """Insert one row, with its user's object and its time if the engine keeps those."""
        slot = admit(self.store, rows, row, 1)
        if objects is not None:
            self.space.objects[slot] = objects[row]
        if times is not None and self.ages is not None:
            stamp(self.ages, slot, times[row])
        self.index.add(point_id, slot)

    def remove(self, slot: int) -> int:
        """Delete a live point, and return its arrival number."""
        if self.ages is None:
            return _remove(self.index, self.store, slot)
        return _remove_timed(self.index, self.ages, slot)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.use(self.index)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "ids"}

    def by_age(self, piece: int) -> Iterator[Ints]:
        """The live slots, oldest first, in pieces."""
        slot, size = self.store.oldest, self.index.size
        for start in range(0, size, piece):
            slots = np.empty(min(piece, size - start), np.int64)
            slot = walk(self.store, slot, len(slots), slots)
            yield slots

    def ids_at(self, slots: Ints) -> list[Hashable]:
        return [self.ids[slot] for slot in slots.tolist()]

    def times_at(self, slots: Ints) -> Floats:
        assert self.ages is not None
        times = np.empty(len(slots))
        read_times(self.ages, slots, len(slots), times)
        return times

    def earliest_time(self) -> float:
        """The time of the next point to expire, or infinity if none will."""
        ages = self.ages
        return ages.times[ages.heap[0]] if ages is not None and ages.size else math.inf

    def points_at(self, slots: Ints) -> Any:
        """A fresh array of coordinates, or a tuple of a user's objects."""
        if self.holds_objects:
            return tuple(self.space.objects[slot] for slot in slots.tolist())
        rows = np.empty((len(slots), self.store.dimension))
        read_many(self.store, slots, len(slots), rows)
        return rows.astype(np.float32) if self.store.narrow else rows
