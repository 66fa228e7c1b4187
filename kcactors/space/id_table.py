"""The live points' ids: from slot to id, and from id to slot."""

import secrets
from collections.abc import Hashable
from typing import Any

import numpy as np

from kcactors.native import Int32, Ints, Paged, Struct, export, kernel, routine, struct
from kcactors.native.paged import PAGE
from kcactors.space.hashing import id_hash
from kcactors.space.object_column import ObjectColumn
from kcactors.space.store import NONE

_SMALL = 1 << 30  # Python compares integers below this most quickly.


@struct
class BucketEntry(Struct):
    key: Int32  # The id's hash, salted and cut to 31 bits.
    next_slot: Int32  # In the same bucket, or NONE.


@struct
class IdTable(Struct):
    """A chained hash table in pages that splits one bucket at a time (linear hashing).

    A dict would stall an update whenever it rehashed, and many small dicts would set off the
    garbage collector as they multiplied. Kernels match keys, and Python then compares the ids.

    Invariant: half ≤ buckets < 2·half, and there are at least two buckets for each id.
    """

    heads: Paged[Int32]  # By bucket; see `_first_slot`.
    entries: Paged[BucketEntry]  # By slot.
    salt: int  # So that nobody can choose ids that share a bucket. No result depends on it.
    half: int  # A power of two.
    buckets: int
    size: int

    def __init__(self) -> None:
        self.heads, self.entries = Paged(Int32, zeroed=True), Paged(BucketEntry)
        self.ids = ObjectColumn()
        self.salt, self.half, self.buckets = secrets.randbits(62), 1, 1
        self.reserve(0)

    def reserve(self, slots: int) -> None:
        # The margins differ, so that no one update takes a page for each.
        self.heads.reserve(2 * slots + PAGE // 2)
        self.entries.reserve(slots + PAGE // 2)
        self.ids.reserve(slots + 3 * PAGE // 4)

    def get(self, point_id: Any) -> int | None:
        """The slot of an id, or None."""
        # The commonest ids are their own hashes, and a call would cost more than the search.
        is_small = type(point_id) is int and 0 <= point_id < _SMALL
        hashed = point_id if is_small else id_hash(point_id)
        slot = _next_match(self, hashed, NONE)
        while slot != NONE:
            other = self.ids[slot]
            if other is point_id or (hash(other) == hash(point_id) and other == point_id):
                return slot
            slot = _next_match(self, hashed, slot)
        return None

    def add(self, point_id: Any, slot: int) -> None:
        """Add an id that is absent."""
        self.ids[slot] = point_id
        is_small = type(point_id) is int and 0 <= point_id < _SMALL
        _insert_one(self, point_id if is_small else id_hash(point_id), slot)

    def extend(self, ids: Any) -> int | None:
        """Give `ids` the slots from `size` on.

        If an id repeats, return its index in `ids`. The table must then be thrown away.
        """
        first, count = self.size, len(ids)
        self.reserve(first + count)
        self.ids.set_many(first, ids)
        hashes = np.fromiter(map(id_hash, ids), np.int64, count)
        while (index := _insert_while_new(self, hashes, first, count)) < count:
            if self.get(ids[index]) is not None:
                return index
            self.add(ids[index], first + index)
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process hashes strings differently, so the ids must be inserted afresh.
        pairs = []
        for bucket in range(self.buckets):
            slot = _bucket_start(self, bucket)
            while slot != NONE:
                pairs.append((self.ids[slot], slot))
                slot = self.entries[slot].next_slot
        return _rebuild, (self.entries.capacity - PAGE // 2, pairs)


def _rebuild(slots: int, pairs: list[tuple[Hashable, int]]) -> IdTable:
    table = IdTable()
    table.reserve(slots)
    for point_id, slot in pairs:
        table.add(point_id, slot)
    return table


@routine
def _first_slot(table: IdTable, bucket: int) -> int:
    """A head is stored as one more than its slot, so that a fresh page of zeros reads as NONE."""
    return table.heads[bucket] - 1


@routine
def _set_first_slot(table: IdTable, bucket: int, slot: int) -> None:
    table.heads[bucket] = slot + 1


@routine
def _key(table: IdTable, hashed: int) -> int:
    mixed = np.uint64(hashed ^ table.salt) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return int(mixed >> np.uint64(33))


@routine
def _bucket(table: IdTable, key: int) -> int:
    bucket = key & (2 * table.half - 1)
    return bucket if bucket < table.buckets else bucket - table.half


@routine
def _search(table: IdTable, hashed: int, after: int) -> int:
    """The next slot whose key matches: after a slot or, with NONE, from the bucket's start."""
    key, entries = _key(table, hashed), table.entries
    slot = _first_slot(table, _bucket(table, key)) if after == NONE else entries[after].next_slot
    while slot != NONE and entries[slot].key != key:
        slot = entries[slot].next_slot
    return slot


@routine
def _push(table: IdTable, slot: int) -> None:
    bucket = _bucket(table, table.entries[slot].key)
    table.entries[slot].next_slot = _first_slot(table, bucket)
    _set_first_slot(table, bucket, slot)


@routine
def _insert(table: IdTable, hashed: int, slot: int) -> None:
    table.entries[slot].key = _key(table, hashed)
    _push(table, slot)
    table.size += 1
    while 2 * table.size > table.buckets:
        splitting = table.buckets - table.half
        moving = _first_slot(table, splitting)
        _set_first_slot(table, splitting, NONE)
        table.buckets += 1
        while moving != NONE:
            following = table.entries[moving].next_slot
            _push(table, moving)
            moving = following
        if table.buckets == 2 * table.half:
            table.half *= 2


_bucket_start, _next_match, _insert_one = export(_first_slot), export(_search), export(_insert)


@kernel
def _insert_while_new(table: IdTable, hashes: Ints, first: int, count: int) -> int:
    """Insert hashes from where the last call stopped, up to one whose key is already there."""
    while table.size < first + count:
        if _search(table, hashes[table.size - first], NONE) != NONE:
            break
        _insert(table, hashes[table.size - first], table.size)
    return table.size - first


@routine
def remove_id(table: IdTable, slot: int) -> None:
    """Remove a slot's id from the table. It stays in `ids` until the slot is reused."""
    entries = table.entries
    bucket = _bucket(table, entries[slot].key)
    previous = _first_slot(table, bucket)
    if previous == slot:
        _set_first_slot(table, bucket, entries[slot].next_slot)
    else:
        while entries[previous].next_slot != slot:
            previous = entries[previous].next_slot
        entries[previous].next_slot = entries[slot].next_slot
    table.size -= 1
