"""The index from an id to the key of its row. One in the file would dirty a page per update."""

from collections.abc import Hashable, Sequence

import numpy as np

from kcactors.inputs.hashing import id_hashes
from kcactors.native import Ints, Objects, Paged, Struct, kernel, routine, struct
from kcactors.native.objects import no_object
from kcactors.space.id_table import IdTable
from kcactors.space.object_column import object_array
from kcactors.space.store import NONE


@struct
class ArrivalIndex(Struct):
    """Maps each stored id to its arrival number."""

    table: IdTable
    arrivals: Paged[int]  # By slot. A free slot holds the next free one instead.
    slots_used: int
    free_slot: int

    def __init__(self) -> None:
        self.table = IdTable()
        self.arrivals = Paged(int)
        self.free_slot = NONE

    @property
    def size(self) -> int:
        return self.table.size

    def exchange(self, ids: Sequence[Hashable] | Objects, arrivals: Ints) -> Ints:
        """Give the ids these numbers, in order, and return those they had. NONE means absent."""
        self.table.reserve(self.slots_used + len(ids))
        self.arrivals.reserve(self.slots_used + len(ids))
        exchanged = np.array(arrivals, np.int64)
        self._exchange(id_hashes(ids), object_array(ids), len(ids), exchanged)
        return exchanged

    @kernel
    def _exchange(self, hashes: Ints, ids: Objects, count: int, arrivals: Ints) -> None:
        table = self.table
        for index in range(count):
            key, arrival = table.key_for(hashes[index]), arrivals[index]
            slot = table.find(key, ids[index])
            arrivals[index] = NONE if slot == NONE else self.arrivals[slot]
            if arrival != NONE:
                if slot == NONE:
                    slot = self._take_slot()
                    table.add(key, ids[index], slot)
                self.arrivals[slot] = arrival
            elif slot != NONE:
                table.remove(slot)
                table.ids[slot] = no_object()
                self.arrivals[slot] = self.free_slot
                self.free_slot = slot

    @routine
    def _take_slot(self) -> int:
        slot = self.free_slot
        if slot == NONE:
            self.slots_used += 1
            return self.slots_used - 1
        self.free_slot = self.arrivals[slot]
        return slot
