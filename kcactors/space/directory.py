"""The live points' ids: from slot to id, and from id to slot.

A dict would stall an update whenever it rehashed, and many small dicts would set off the garbage
collector as they multiplied. This is a chained hash table in pages that splits one bucket at a
time (linear hashing). Kernels match hashes, and Python has the last word on equality.
"""

import secrets
from collections.abc import Hashable
from typing import Any

import numpy as np

from kcactors.native import Int32, Ints, Paged, Struct, export, kernel, routine, struct
from kcactors.native.paged import PAGE
from kcactors.space.hashing import id_hash
from kcactors.space.ids import Objects
from kcactors.space.store import NONE


@struct
class Link(Struct):
    key: Int32
    following: Int32  # Here and in `heads`: one more than a slot, or 0.


@struct
class Directory(Struct):
    heads: Paged[Int32]
    links: Paged[Link]  # By slot.
    salt: int  # So that nobody can choose ids that share a bucket. No result depends on it.
    half: int
    buckets: int
    size: int

    def __init__(self) -> None:
        self.heads, self.links, self.ids = Paged(Int32, zeroed=True), Paged(Link), Objects()
        self.salt, self.half, self.buckets = secrets.randbits(62), 1, 1
        self.reserve(0)

    def reserve(self, slots: int) -> None:
        # The margins differ, so that no one update takes a page for each.
        self.heads.reserve(2 * slots + PAGE // 2)
        self.links.reserve(slots + PAGE // 2)
        self.ids.reserve(slots + 3 * PAGE // 4)

    def get(self, point_id: Any) -> int | None:
        hashed = id_hash(point_id)
        slot = _find(self, hashed, NONE)
        while slot != NONE:
            other = self.ids[slot]
            if other is point_id or (hash(other) == hash(point_id) and other == point_id):
                return slot
            slot = _find(self, hashed, slot)
        return None

    def add(self, point_id: Hashable, slot: int) -> None:
        """Add an id that is absent."""
        self.ids[slot] = point_id
        _enter_one(self, id_hash(point_id), slot)

    def extend(self, ids: Any) -> int | None:
        """Give `ids` the slots from `size` on. If an id repeats, return where; all is then lost."""
        first, count = self.size, len(ids)
        self.reserve(first + count)
        self.ids.set_run(first, ids)
        hashes = np.fromiter(map(id_hash, ids), np.int64, count)
        while (index := _enter_run(self, hashes, first, count)) < count:
            if self.get(ids[index]) is not None:
                return index
            self.add(ids[index], first + index)
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process hashes strings differently, so the entries must be placed afresh.
        entries = []
        for bucket in range(self.buckets):
            link = self.heads[bucket]
            while link:
                entries.append((self.ids[link - 1], link - 1))
                link = self.links[link - 1].following
        return _rebuild, (self.links.capacity - PAGE // 2, entries)


def _rebuild(slots: int, entries: list[tuple[Hashable, int]]) -> Directory:
    directory = Directory()
    directory.reserve(slots)
    for point_id, slot in entries:
        directory.add(point_id, slot)
    return directory


@routine
def _key(directory: Directory, hashed: int) -> int:
    mixed = np.uint64(hashed ^ directory.salt) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return int(mixed >> np.uint64(33))


@routine
def _bucket(directory: Directory, key: int) -> int:
    bucket = key & (2 * directory.half - 1)
    return bucket if bucket < directory.buckets else bucket - directory.half


@routine
def _search(directory: Directory, hashed: int, after: int) -> int:
    """The next slot whose key matches: from the bucket's start, or after a slot."""
    key, links = _key(directory, hashed), directory.links
    link = directory.heads[_bucket(directory, key)] if after == NONE else links[after].following
    while link and links[link - 1].key != key:
        link = links[link - 1].following
    return link - 1


@routine
def _push(directory: Directory, slot: int) -> None:
    bucket = _bucket(directory, directory.links[slot].key)
    directory.links[slot].following, directory.heads[bucket] = directory.heads[bucket], slot + 1


@routine
def _enter(directory: Directory, hashed: int, slot: int) -> None:
    directory.links[slot].key = _key(directory, hashed)
    _push(directory, slot)
    directory.size += 1
    while 2 * directory.size > directory.buckets:
        splitting = directory.buckets - directory.half
        link, directory.heads[splitting] = directory.heads[splitting], 0
        directory.buckets += 1
        while link:
            slot, link = link - 1, directory.links[link - 1].following
            _push(directory, slot)
        if directory.buckets == 2 * directory.half:
            directory.half *= 2


_find, _enter_one = export(_search), export(_enter)


@kernel
def _enter_run(directory: Directory, hashes: Ints, first: int, count: int) -> int:
    """Enter hashes from where the last call stopped, up to one whose key is already there."""
    while directory.size < first + count:
        if _search(directory, hashes[directory.size - first], NONE) != NONE:
            break
        _enter(directory, hashes[directory.size - first], directory.size)
    return directory.size - first


@routine
def strike(directory: Directory, slot: int) -> None:
    """Remove a slot's id from the table. It stays in `ids` until the slot is reused."""
    links = directory.links
    bucket = _bucket(directory, links[slot].key)
    link = directory.heads[bucket]
    if link == slot + 1:
        directory.heads[bucket] = links[slot].following
    else:
        while links[link - 1].following != slot + 1:
            link = links[link - 1].following
        links[link - 1].following = links[slot].following
    directory.size -= 1
