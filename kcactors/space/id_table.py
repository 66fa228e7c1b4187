"""A table of ids: from slot to id, and from id to slot."""

import secrets
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from kcactors.inputs.hashing import SMALL_IDS, id_hash, id_hashes
from kcactors.native import Int32, Ints, Object, Objects, Paged, Struct, kernel, routine, struct
from kcactors.native.objects import no_object, same_key
from kcactors.native.paged import PAGE
from kcactors.space.object_column import ObjectColumn, object_array
from kcactors.space.store import NONE

_SALT = secrets.randbits(62)  # So that nobody can choose ids that share a bucket.
KEPT_ITEMS = 3 * PAGE  # A table that is used for one batch after another keeps room for so many.


@struct
class BucketEntry(Struct):
    """A slot's place in the table."""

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
        self.heads = Paged(Int32)
        self.entries = Paged(BucketEntry)
        self.ids = ObjectColumn()
        self.salt = _SALT
        self._room = -1
        self.reserve(0)
        self.heads[0] = NONE
        self.half = self.buckets = 1

    def reserve(self, slots: int) -> None:
        while slots > self._room and self.extend_towards(slots):
            pass

    def extend_towards(self, slots: int) -> bool:
        """`reserve`, by at most one page. Say whether one was missing."""
        has_extended = (
            self.heads.extend_towards(2 * slots + PAGE // 2)
            or self.entries.extend_towards(slots + PAGE // 2)
            or self.ids.extend_towards(slots + PAGE // 2)
        )
        if not has_extended:
            self._room = max(self._room, slots)
        return has_extended

    def get(self, point_id: Any) -> int | None:
        """The slot of an id, or None."""
        is_small = type(point_id) is int and 0 <= point_id < SMALL_IDS
        slot = self._find_one(point_id if is_small else id_hash(point_id), point_id)
        return None if slot == NONE else slot

    def slots_of(self, ids: Any) -> Ints:
        """The slot of each id, or NONE."""
        slots = np.empty(len(ids), np.int64)
        self._find_many(id_hashes(ids), object_array(ids), len(ids), slots)
        return slots

    def extend(self, ids: Any) -> int | None:
        """Give `ids` the slots from `size` on, up to one that repeats. Return that one's index."""
        self.reserve(self.size + len(ids))
        added = self._add_while_new(id_hashes(ids), object_array(ids), len(ids))
        return added if added < len(ids) else None

    def keys_of(self, hashes: Ints) -> Ints:
        keys = np.empty_like(hashes)
        self._find_keys(hashes, len(hashes), keys)
        return keys

    def shrink_gradually(self) -> Iterator[None]:
        """After `clear`, free most of a large table, a few pages at a time."""
        if self._room > KEPT_ITEMS // 2:
            self._room = -1
            for pages in (self.heads, self.entries, self.ids):
                yield from pages.shrink_gradually(KEPT_ITEMS)

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process hashes strings differently, so the ids must be inserted afresh.
        pairs = []
        for bucket in range(self.buckets):
            slot = self.heads[bucket]
            while slot != NONE:
                pairs.append((self.ids[slot], slot))
                slot = self.entries[slot].next_slot
        return _rebuild, (max(0, self._room), pairs)

    @kernel
    def clear(self) -> None:
        """Empty a table whose slots run from 0. A large one needs `shrink_gradually` too."""
        for slot in range(min(self.size, KEPT_ITEMS)):
            self.ids[slot] = no_object()
            self.heads[self._bucket(self.entries[slot].key)] = NONE
        # A small table keeps its buckets, since to split them is most of the cost of `add`.
        if self.buckets > KEPT_ITEMS:
            self.heads[0] = NONE
            self.half = self.buckets = 1
        self.size = 0
        self.clearings += 1

    @kernel
    def _find_keys(self, hashes: Ints, count: int, keys: Ints) -> None:
        for index in range(count):
            keys[index] = self.key_for(hashes[index])

    @routine
    def key_for(self, hashed: int) -> int:
        mixed = np.uint64(hashed ^ self.salt) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
        return int(mixed >> np.uint64(33))

    @routine
    def _bucket(self, key: int) -> int:
        bucket = key & (2 * self.half - 1)
        return bucket if bucket < self.buckets else bucket - self.half

    @routine
    def find(self, key: int, point_id: Object) -> int:
        """The slot of an id, or NONE."""
        slot = self.heads[self._bucket(key)]
        clearings = self.clearings
        while slot != NONE:
            if self.entries[slot].key == key and same_key(self.ids[slot], point_id):
                return slot
            # Another thread may have run meanwhile, and freed pages.
            if self.clearings != clearings:
                break
            slot = self.entries[slot].next_slot
        return NONE

    @routine
    def _push(self, slot: int) -> None:
        bucket = self._bucket(self.entries[slot].key)
        self.entries[slot].next_slot = self.heads[bucket]
        self.heads[bucket] = slot

    @routine
    def add(self, key: int, point_id: Object, slot: int) -> None:
        """Add an id that is absent."""
        self.ids[slot] = point_id
        self.entries[slot].key = key
        self._push(slot)
        self.size += 1
        while 2 * self.size > self.buckets:
            splitting = self.buckets - self.half
            moving = self.heads[splitting]
            self.heads[splitting] = self.heads[self.buckets] = NONE
            self.buckets += 1
            while moving != NONE:
                following = self.entries[moving].next_slot
                self._push(moving)
                moving = following
            if self.buckets == 2 * self.half:
                self.half *= 2

    @routine
    def remove(self, slot: int) -> None:
        """Remove a slot's id from the table. It stays in `ids` until the slot is reused."""
        entries = self.entries
        bucket = self._bucket(entries[slot].key)
        previous = self.heads[bucket]
        if previous == slot:
            self.heads[bucket] = entries[slot].next_slot
        else:
            while entries[previous].next_slot != slot:
                previous = entries[previous].next_slot
            entries[previous].next_slot = entries[slot].next_slot
        self.size -= 1

    @kernel
    def _add_one(self, hashed: int, point_id: Object, slot: int) -> None:
        self.add(self.key_for(hashed), point_id, slot)

    @kernel
    def _find_one(self, hashed: int, point_id: Object) -> int:
        return self.find(self.key_for(hashed), point_id)

    @kernel
    def _find_many(self, hashes: Ints, ids: Objects, count: int, slots: Ints) -> None:
        for index in range(count):
            slots[index] = self.find(self.key_for(hashes[index]), ids[index])

    @kernel
    def _add_while_new(self, hashes: Ints, ids: Objects, count: int) -> int:
        for index in range(count):
            key = self.key_for(hashes[index])
            if self.find(key, ids[index]) != NONE:
                return index
            self.add(key, ids[index], self.size)
        return count


def _rebuild(slots: int, pairs: list[tuple[Hashable, int]]) -> IdTable:
    table = IdTable()
    table.reserve(slots)
    for point_id, slot in pairs:
        table._add_one(id_hash(point_id), point_id, slot)
    return table
