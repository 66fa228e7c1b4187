"""A table of ids: from slot to id, and from id to slot."""

import secrets
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from kcactors.native import (
    Int32,
    Ints,
    Object,
    Objects,
    Paged,
    Struct,
    export,
    kernel,
    routine,
    struct,
)
from kcactors.native.objects import same_key
from kcactors.native.paged import PAGE
from kcactors.space.hashing import id_hash, id_hashes
from kcactors.space.object_column import ObjectColumn, object_array
from kcactors.space.store import NONE

_SMALL = 1 << 30  # Python compares integers below this most quickly.
_SALT = secrets.randbits(62)  # So that nobody can choose ids that share a bucket.
KEPT_ITEMS = 4 * PAGE  # A table that is used for one batch after another keeps room for so many.


@struct
class BucketEntry(Struct):
    key: Int32  # The id's hash, salted and cut to 31 bits. It is the same in every table.
    next_slot: Int32  # In the same bucket, or NONE.


@struct
class IdTable(Struct):
    """A chained hash table in pages that splits one bucket at a time (linear hashing).

    A dict would stall an update whenever it rehashed, and many small dicts would set off the
    garbage collector as they multiplied. No result depends on the order within the table.

    Invariant: half ≤ buckets < 2·half, and there are at least two buckets for each id.
    """

    heads: Paged[Int32]  # By bucket: its first slot, or NONE.
    entries: Paged[BucketEntry]  # By slot.
    ids: ObjectColumn  # By slot.
    salt: int
    half: int  # A power of two.
    buckets: int
    size: int
    clearings: int

    def __init__(self) -> None:
        self.heads, self.entries = Paged(Int32), Paged(BucketEntry)
        self.ids = ObjectColumn()
        self.salt, self._room = _SALT, -1
        self.reserve(0)
        _clear(self)

    def reserve(self, slots: int) -> None:
        if slots > self._room:
            # The margins differ, so that no one update takes a page for each.
            self.heads.reserve(2 * slots + PAGE // 2)
            self.entries.reserve(slots + PAGE // 2)
            self.ids.reserve(slots + 3 * PAGE // 4)
            self._room = slots

    def get(self, point_id: Any) -> int | None:
        """The slot of an id, or None."""
        # The commonest ids are their own hashes, and a call would cost more than the search.
        is_small = type(point_id) is int and 0 <= point_id < _SMALL
        slot = _find_one(self, point_id if is_small else id_hash(point_id), point_id)
        return None if slot == NONE else slot

    def slots_of(self, ids: Any) -> Ints:
        """The slot of each id, or NONE."""
        slots = np.empty(len(ids), np.int64)
        _find_many(self, id_hashes(ids), object_array(ids), len(ids), slots)
        return slots

    def extend(self, ids: Any) -> int | None:
        """Give `ids` the slots from `size` on, up to one that repeats. Return that one's index."""
        self.reserve(self.size + len(ids))
        added = _add_while_new(self, id_hashes(ids), object_array(ids), len(ids))
        return added if added < len(ids) else None

    def clear_gradually(self) -> Iterator[None]:
        """Empty a table whose slots run from 0, and free a large one a few pages at a time."""
        used = self.size
        _clear(self)
        if self._room > KEPT_ITEMS // 2:
            self._room = -1
            for pages in (self.heads, self.entries, self.ids):
                yield from pages.shrink_gradually(KEPT_ITEMS)
        _drop_ids(self, min(used, self.ids.capacity), None)

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process hashes strings differently, so the ids must be inserted afresh.
        pairs = []
        for bucket in range(self.buckets):
            slot = self.heads[bucket]
            while slot != NONE:
                pairs.append((self.ids[slot], slot))
                slot = self.entries[slot].next_slot
        return _rebuild, (max(0, self._room), pairs)


def _rebuild(slots: int, pairs: list[tuple[Hashable, int]]) -> IdTable:
    table = IdTable()
    table.reserve(slots)
    for point_id, slot in pairs:
        _add_one(table, key_of_hash(table, id_hash(point_id)), point_id, slot)
    return table


@kernel
def _clear(table: IdTable) -> None:
    table.heads[0], table.half, table.buckets, table.size = NONE, 1, 1, 0
    table.clearings += 1


@kernel
def _drop_ids(table: IdTable, count: int, blank: Object) -> None:
    for slot in range(count):
        table.ids[slot] = blank


@routine
def key_for(table: IdTable, hashed: int) -> int:
    mixed = np.uint64(hashed ^ table.salt) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return int(mixed >> np.uint64(33))


@routine
def _bucket(table: IdTable, key: int) -> int:
    bucket = key & (2 * table.half - 1)
    return bucket if bucket < table.buckets else bucket - table.half


@routine
def find_id(table: IdTable, key: int, point_id: Object) -> int:
    """The slot of an id, or NONE."""
    slot, clearings = table.heads[_bucket(table, key)], table.clearings
    while slot != NONE:
        if table.entries[slot].key == key and same_key(table.ids[slot], point_id):
            return slot
        if table.clearings != clearings:  # Another thread ran meanwhile, and may have freed pages.
            break
        slot = table.entries[slot].next_slot
    return NONE


@routine
def _push(table: IdTable, slot: int) -> None:
    bucket = _bucket(table, table.entries[slot].key)
    table.entries[slot].next_slot, table.heads[bucket] = table.heads[bucket], slot


@routine
def add_id(table: IdTable, key: int, point_id: Object, slot: int) -> None:
    """Add an id that is absent."""
    table.ids[slot], table.entries[slot].key = point_id, key
    _push(table, slot)
    table.size += 1
    while 2 * table.size > table.buckets:
        splitting = table.buckets - table.half
        moving = table.heads[splitting]
        table.heads[splitting] = table.heads[table.buckets] = NONE
        table.buckets += 1
        while moving != NONE:
            following = table.entries[moving].next_slot
            _push(table, moving)
            moving = following
        if table.buckets == 2 * table.half:
            table.half *= 2


@routine
def remove_id(table: IdTable, slot: int) -> None:
    """Remove a slot's id from the table. It stays in `ids` until the slot is reused."""
    entries = table.entries
    bucket = _bucket(table, entries[slot].key)
    previous = table.heads[bucket]
    if previous == slot:
        table.heads[bucket] = entries[slot].next_slot
    else:
        while entries[previous].next_slot != slot:
            previous = entries[previous].next_slot
        entries[previous].next_slot = entries[slot].next_slot
    table.size -= 1


key_of_hash, _add_one = export(key_for), export(add_id)


@kernel
def _find_one(table: IdTable, hashed: int, point_id: Object) -> int:
    return find_id(table, key_for(table, hashed), point_id)


@kernel
def _find_many(table: IdTable, hashes: Ints, ids: Objects, count: int, slots: Ints) -> None:
    for index in range(count):
        slots[index] = find_id(table, key_for(table, hashes[index]), ids[index])


@kernel
def _add_while_new(table: IdTable, hashes: Ints, ids: Objects, count: int) -> int:
    for index in range(count):
        key = key_for(table, hashes[index])
        if find_id(table, key, ids[index]) != NONE:
            return index
        add_id(table, key, ids[index], table.size)
    return count
