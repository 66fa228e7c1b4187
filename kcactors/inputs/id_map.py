"""A map from ids to integers that never rehashes more than a few hundred entries at once."""

import secrets
from collections.abc import Hashable

from kcactors.inputs.hashing import id_hash

_DICT_SIZE = 96
_FIRST_DICTS = 32  # A power of two. With these, a batch of a thousand rows needs no split.
_SALT = secrets.randbits(60)


class IdMap:
    """Many small dicts that split one at a time (linear hashing), for code that has no kernels.

    A dict is listed twice until it splits, so that a look-up needs no branch. Hashing with a salt
    spreads any ids evenly, so that each dict stays small. Live ids are in an `IdTable` instead.
    """

    def __init__(self) -> None:
        self._dicts: list[dict[Hashable, int]] = [{} for _ in range(_FIRST_DICTS)]
        self._dicts *= 2
        self._half, self._mask = _FIRST_DICTS, 2 * _FIRST_DICTS - 1
        self._next_split = self.size = 0
        self._split_above = _FIRST_DICTS * _DICT_SIZE

    def get(self, point_id: Hashable) -> int | None:
        return self._dicts[hash((_SALT, id_hash(point_id))) & self._mask].get(point_id)

    def add(self, point_id: Hashable, value: int) -> None:
        """Add an id that is absent."""
        self._dicts[hash((_SALT, id_hash(point_id))) & self._mask][point_id] = value
        self.size += 1
        if self.size > self._split_above:
            self._split()

    def put(self, point_id: Hashable, value: int) -> int | None:
        """Set an id's value, and return the one it had."""
        bucket = self._dicts[hash((_SALT, id_hash(point_id))) & self._mask]
        old = bucket.get(point_id)
        bucket[point_id] = value
        if old is None:
            self.size += 1
            if self.size > self._split_above:
                self._split()
        return old

    def pop(self, point_id: Hashable) -> int:
        self.size -= 1
        return self._dicts[hash((_SALT, id_hash(point_id))) & self._mask].pop(point_id)

    def _split(self) -> None:
        low, half = self._next_split, self._half
        bucket = self._dicts[low]
        moving = [point_id for point_id in bucket if hash((_SALT, id_hash(point_id))) & half]
        self._dicts[low + half] = {point_id: bucket.pop(point_id) for point_id in moving}
        self._split_above += _DICT_SIZE
        self._next_split += 1
        if self._next_split == half:
            self._dicts *= 2
            self._half, self._mask, self._next_split = 2 * half, 4 * half - 1, 0
