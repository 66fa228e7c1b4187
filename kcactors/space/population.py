"""The live points under their ids: the store, with everything that is kept beside it."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from kcactors.native import Floats, Ints
from kcactors.options import Options
from kcactors.space.ages import Ages, stamp, unstamp
from kcactors.space.ids import IdIndex, Objects
from kcactors.space.metrics import CUSTOM, Space
from kcactors.space.store import Store, admit, bury, read_many, walk


class Population:
    def __init__(self, options: Options, dimension: int) -> None:
        self.store = Store(dimension, options.dtype)
        self.space = Space(options.metric, self.store)
        self.ages = None if options.max_age is None else Ages(self.store)
        self.index, self.ids = IdIndex(), Objects()
        self.holds_objects = self.space.kind == CUSTOM

    def make_room(self, count: int) -> None:
        slots = self.store.make_room(count)
        self.ids.reserve(slots)
        if self.holds_objects:
            self.space.objects.reserve(slots)

    def add(self, point_id: Hashable, rows: Floats, row: int) -> int:
        slot = admit(self.store, rows, row, 1)
        self.ids[slot] = point_id
        self.index.add(point_id, slot)
        return slot

    def annotate(self, slot: int, row: int, objects: list[Any] | None, times: Any) -> None:
        """Attach what only some engines keep: a user's own object, and a time."""
        if objects is not None:
            self.space.objects[slot] = objects[row]
        if self.ages is not None:
            stamp(self.ages, slot, times[row])

    def remove(self, point_id: Hashable) -> int:
        """Delete a live point, and return its arrival number."""
        slot = self.index.pop(point_id)
        if self.ages is not None:
            unstamp(self.ages, slot)
        return bury(self.store, slot)

    def by_age(self, piece: int) -> Iterator[Ints]:
        """The live slots, oldest first, in pieces."""
        slot, size = self.store.oldest, self.index.size
        for start in range(0, size, piece):
            slots = np.empty(min(piece, size - start), np.int64)
            slot = walk(self.store, slot, len(slots), slots)
            yield slots

    def ids_at(self, slots: Ints) -> list[Hashable]:
        return [self.ids[slot] for slot in slots.tolist()]

    def points_at(self, slots: Ints) -> Any:
        """A fresh array of coordinates, or a tuple of a user's objects."""
        if self.holds_objects:
            return tuple(self.space.objects[slot] for slot in slots.tolist())
        rows = np.empty((len(slots), self.store.dimension))
        read_many(self.store, slots, len(slots), rows)
        return rows.astype(np.float32) if self.store.narrow else rows
