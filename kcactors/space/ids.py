"""Ids, and containers for them that never rehash or copy more than a few hundred entries."""

import numbers
import secrets
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcactors.errors import brief
from kcactors.space.hashing import id_hash

_SHARD_SIZE = 96
_SALT = secrets.randbits(60)
_PAGE_SHIFT = 11
_PAGE_MASK = (1 << _PAGE_SHIFT) - 1


def plain_id(point_id: Any) -> Hashable:
    """Check an id, and turn a NumPy integer or string into Python's own."""
    if type(point_id) is int or type(point_id) is str:
        return point_id
    if isinstance(point_id, np.integer | np.str_) and not isinstance(point_id, np.timedelta64):
        return point_id.item()
    try:
        hash(point_id)
    except TypeError:
        raise TypeError(
            f"id {brief(point_id)} is not hashable; use a number, a string or a tuple"
        ) from None
    if _is_missing(point_id):
        raise ValueError(
            f"id {brief(point_id)} is or holds a missing value, which equals nothing, not even "
            "itself; drop that row, or give it an id"
        )
    checked: Hashable = point_id
    return checked


def _is_missing(value: Any) -> bool:
    """Whether a value is, or holds, NaN, NaT or the NA of pandas. No look-up could find it."""
    kind = type(value)
    if kind is int or kind is str:
        return False
    if isinstance(value, tuple | frozenset):
        return any(map(_is_missing, value))
    if kind.__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, numbers.Number | np.datetime64) and bool(value != value)


class IdIndex:
    """A map from ids to integers, for a batch: many small dicts that split one at a time.

    The directory lists a shard twice until it splits, so that a look-up needs no branch.
    Hashing with a salt spreads any ids evenly, so that each dict stays small.
    """

    def __init__(self) -> None:
        self._shards: list[dict[Hashable, int]] = [{}] * 2
        self._half = self._mask = 1
        self._next_split = self.size = 0
        self._room = _SHARD_SIZE

    def get(self, point_id: Hashable) -> int | None:
        return self._shards[hash((_SALT, id_hash(point_id))) & self._mask].get(point_id)

    def add(self, point_id: Hashable, value: int) -> None:
        """Add an id that is absent."""
        self._shards[hash((_SALT, id_hash(point_id))) & self._mask][point_id] = value
        self.size += 1
        if self.size > self._room:
            self._split()

    def put(self, point_id: Hashable, value: int) -> int | None:
        """Set an id's value, and return the one it had."""
        shard = self._shards[hash((_SALT, id_hash(point_id))) & self._mask]
        old = shard.get(point_id)
        shard[point_id] = value
        if old is None:
            self.size += 1
            if self.size > self._room:
                self._split()
        return old

    def pop(self, point_id: Hashable) -> int:
        self.size -= 1
        return self._shards[hash((_SALT, id_hash(point_id))) & self._mask].pop(point_id)

    def _split(self) -> None:
        low, half = self._next_split, self._half
        shard = self._shards[low]
        moving = [point_id for point_id in shard if hash((_SALT, id_hash(point_id))) & half]
        self._shards[low + half] = {point_id: shard.pop(point_id) for point_id in moving}
        self._room += _SHARD_SIZE
        self._next_split += 1
        if self._next_split == half:
            self._shards *= 2
            self._half, self._mask, self._next_split = 2 * half, 4 * half - 1, 0

    def dissolve(self) -> Iterator[None]:
        """Free the entries a few thousand at a time. The index is then of no further use."""
        while len(self._shards) > 32:
            del self._shards[-32:]
            yield


class Objects:
    """A Python object per slot, in arrays that the garbage collector does not walk."""

    def __init__(self) -> None:
        self._pages: list[NDArray[np.object_]] = []

    def reserve(self, count: int) -> None:
        while len(self._pages) << _PAGE_SHIFT < count:
            self._pages.append(np.empty(1 << _PAGE_SHIFT, object))

    def __getitem__(self, slot: int) -> Any:
        return self._pages[slot >> _PAGE_SHIFT][slot & _PAGE_MASK]

    def __setitem__(self, slot: int, value: Any) -> None:
        self._pages[slot >> _PAGE_SHIFT][slot & _PAGE_MASK] = value

    def __iter__(self) -> Iterator[Any]:
        """Yield what every slot holds, live or not."""
        for page in self._pages:
            yield from page

    def set_run(self, first: int, values: Any) -> None:
        items = np.fromiter(values, object, len(values))
        while len(items):
            target = self._pages[first >> _PAGE_SHIFT][first & _PAGE_MASK :][: len(items)]
            target[:], items = items[: len(target)], items[len(target) :]
            first += len(target)
