"""Disk space that is set aside, so that points can still be deleted when the disk is full."""

import contextlib
import errno
import os
from pathlib import Path

from kcactors.storage.sidecars import size_of

_RESERVE_FILE = "reserve"
_STEP = 32 << 10  # The reserve grows in steps, so that few commits have to change it.
_WAL_INDEX_BYTES = 32 << 10
_MOST_FOR_DELETIONS = 8 << 20
_BLOCK, _LONGEST_WRITE = 4 << 10, 1 << 20


class Reserve:
    """A file without meaning, whose blocks can be given back to the disk when SQLite needs them.

    A deletion needs room before it frees any, as it goes to the write-ahead log (WAL) first. A
    whole reserve has room for two things: a WAL that rewrites the entire database, up to a limit;
    and the pages that are so far only in the WAL, without which no checkpoint could empty it.

    Only `FileWriter` calls it. No method raises, since the state is safe without a reserve.
    """

    def __init__(self, folder: Path, database: Path) -> None:
        self._path, self._database = folder / _RESERVE_FILE, database

    def cover(self, database_bytes: int) -> bool:
        """Grow to suit a database of that size. Returns False if the disk has too little room."""
        try:
            self._grow(self._size_for(database_bytes))
        except OSError as error:
            return error.errno not in (errno.ENOSPC, errno.EDQUOT)
        return True

    def refill(self, database_bytes: int) -> None:
        """Shrink or grow to suit a database of that size, as far as there is room."""
        with contextlib.suppress(OSError):
            size = self._size_for(database_bytes)
            if size_of(self._path) > size:
                os.truncate(self._path, size)
            self._grow(size)

    def release(self) -> None:
        with contextlib.suppress(OSError):
            os.truncate(self._path, 0)

    def _size_for(self, database_bytes: int) -> int:
        # The WAL adds a header of under 1% to each page.
        for_deletions = min(database_bytes + database_bytes // 100, _MOST_FOR_DELETIONS)
        for_checkpoint = max(0, database_bytes - size_of(self._database))
        return ((_WAL_INDEX_BYTES + for_deletions + for_checkpoint) // _STEP + 2) * _STEP

    def _grow(self, size: int) -> None:
        """Grow to `size`, or else take what room there is and raise OSError."""
        if size_of(self._path) >= size:
            return
        with self._path.open("ab", buffering=0) as file:
            step = size
            while (held := os.fstat(file.fileno()).st_size) < size:
                step = min(step, size - held)
                try:
                    _allocate(file.fileno(), held, step)
                except OSError:
                    if step <= _BLOCK:
                        raise
                    step //= 2


def _allocate(descriptor: int, start: int, length: int) -> None:
    """Add up to `length` bytes to the end of a file, and make them take up room."""
    if hasattr(os, "posix_fallocate"):
        try:
            return os.posix_fallocate(descriptor, start, length)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
    # A file system might compress zeros to nothing.
    os.write(descriptor, os.urandom(min(length, _LONGEST_WRITE)))
    return None
