"""Transactions on a state folder's file, and what to do when the disk fills or fails."""

import contextlib
import os
import sqlite3
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from kcactors.errors import StorageError
from kcactors.storage import layout, stamps
from kcactors.storage.errors import NoRoom, OutcomeUnknown, sqlite_code
from kcactors.storage.reserve import Reserve
from kcactors.storage.sidecars import size_of, wal_of

T = TypeVar("T")
Statements = Callable[[sqlite3.Connection], T]

_WAL_BYTES = 1 << 20  # A longer WAL is checkpointed, and then cut back to this length.
_WAL_HEADER_BYTES, _FRAME_HEADER_BYTES = 32, 24
_BUSY_MILLISECONDS = 5000
# SQLite reports a quota, or a limit on the size of files, as a failed write.
_NO_ROOM = ("FULL", "IOERR_WRITE", "IOERR_SHMSIZE")


class FileWriter:
    """The one connection that writes a state folder's file, through a write-ahead log (WAL).

    It holds the connection and the folder's `Reserve`. Only `StateLog` calls it, with the folder
    locked and the file verified. It keeps these invariants:

    - A transaction that raises anything but `OutcomeUnknown` can never appear, even after a crash.
    - After `OutcomeUnknown`, no other transaction is tried.
    - The first transaction after a complete checkpoint renews the stamp (see `stamps`). That is why
      checkpoints are run here and not by SQLite.
    - An insertion makes the database larger only while the reserve is whole.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._reserve = Reserve(path.parent, self.path)
        self._database: sqlite3.Connection | None = None  # None while a full disk prevents it.
        self._page_bytes = self._database_bytes = 0  # As of the last commit.
        self._is_stamp_due = self._is_in_doubt = False
        self._is_syncing: bool | None = None

    def start(self, statements: Statements[None]) -> None:
        """Run the first transaction. A full disk is no error, as the state can still be read."""
        with contextlib.suppress(NoRoom):
            self.transact(statements, sync=True, may_use_reserve=True)
            # The file now gets a stamp that no backup from before this start has.
            self._checkpoint("TRUNCATE")

    def transact(self, statements: Statements[T], *, sync: bool, may_use_reserve: bool) -> T:
        """Run the statements in one transaction. With `sync`, it survives a power cut.

        If the disk is full, it is tried a second time, with the reserve released and the WAL empty.
        Without `may_use_reserve`, it is refused if it would add pages at the reserve's expense.
        """
        self.check_usable()
        try:
            result = self._try_transaction(statements, sync, may_use_reserve)
        except NoRoom:
            self._reserve.release()
            try:
                self._empty_wal()
                return self._try_transaction(statements, sync, may_use_reserve)
            finally:
                if not self._is_in_doubt:
                    self._reserve.release()
                    self._empty_wal()
                self._refill_reserve()
        with contextlib.suppress(OSError):  # The commit stands, whatever happens now.
            if size_of(wal_of(self.path)) > _WAL_BYTES:
                self._checkpoint("PASSIVE")
        return result

    def can_grow(self, statements: Statements[None]) -> bool:
        """Try a transaction that changes nothing, and see whether a full WAL would fit besides."""
        try:
            self.transact(statements, sync=True, may_use_reserve=False)
            if not self._reserve.cover(self._database_bytes):
                return False
            with tempfile.TemporaryFile(dir=self.path.parent) as file:
                file.write(os.urandom(_WAL_BYTES))
                file.flush()
                os.fsync(file.fileno())
        except OutcomeUnknown:
            raise
        except (StorageError, OSError):
            return False
        return True

    def check_usable(self) -> None:
        if self._is_in_doubt:
            raise StorageError(
                f"the disk failed earlier while {self.path.name} was written, so nothing was "
                "changed now; check the disk, and restart"
            )

    def close(self) -> None:
        """Leave a single file. On a failing disk, or beside a reader, the WAL stays instead."""
        if (database := self._database) is None:
            return
        with contextlib.closing(database), contextlib.suppress(sqlite3.Error):
            database.execute("PRAGMA synchronous = FULL")
            self._checkpoint("TRUNCATE")
            database.execute("PRAGMA busy_timeout = 0")
            database.execute("PRAGMA journal_mode = MEMORY")  # See `_connect`.
        self._database = None
        self._refill_reserve()

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(
            self.path,
            timeout=_BUSY_MILLISECONDS / 1000,
            isolation_level=None,
            check_same_thread=False,
        )
        try:
            database.execute("PRAGMA fullfsync = ON")
            if _pragma(database, "journal_mode") != "wal":
                # A change of mode rewrites a few bytes of the first sector, which is atomic. A
                # journal on the disk would need room, and a kill would leave it behind.
                database.execute("PRAGMA journal_mode = MEMORY")
                if _pragma(database, "journal_mode = WAL") != "wal":
                    raise sqlite3.OperationalError("its file system allows no write-ahead log")
            database.execute("PRAGMA wal_autocheckpoint = 0")
            database.execute(f"PRAGMA journal_size_limit = {_WAL_BYTES}")
            self._page_bytes = int(_pragma(database, "page_size"))
            self._database_bytes = self._bytes_in_use(database)
            has_stamp = layout.get_base_stamp(database) is not None
        except BaseException:
            database.close()
            raise
        self._database, self._is_stamp_due = database, not has_stamp
        self._checkpoint("PASSIVE")
        return database

    def _try_transaction(self, statements: Statements[T], sync: bool, may_use_reserve: bool) -> T:
        is_committing = False
        try:
            database = self._database or self._connect()
            if sync is not self._is_syncing:
                database.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
                self._is_syncing = sync
            database.execute("BEGIN IMMEDIATE")
            try:
                # This upgrades a file of version 1, and puts the header with its stamp in the WAL.
                layout.put_version(database)
                if self._is_stamp_due:
                    stamps.renew(database)
                result = statements(database)
                size = self._bytes_in_use(database)
                needs_room = size > self._database_bytes and not may_use_reserve
                if needs_room and not self._reserve.cover(size):
                    raise NoRoom(self._no_room_message("the disk is full"))
                is_committing = True
                database.execute("COMMIT")
            finally:
                if database.in_transaction:
                    database.rollback()
        except sqlite3.Error as error:
            raise self._classify(error, is_committing) from error
        self._database_bytes, self._is_stamp_due = size, False
        return result

    def _classify(self, error: sqlite3.Error, is_committing: bool) -> StorageError:
        """The error to raise for a failed transaction, after undoing it if that is needed."""
        name = self.path.name
        if is_committing and not self._undo_commit(sqlite_code(error)):
            self._is_in_doubt = True
            return OutcomeUnknown(
                f"the disk failed ({error}) while {name} was written, so the update may or may "
                "not be stored; check the disk, and restart"
            )
        if sqlite_code(error) in _NO_ROOM:
            return NoRoom(self._no_room_message(str(error)))
        return StorageError(
            f"{name} could not be written ({error}), so nothing was changed; check its disk, "
            "and that no other program has it open"
        )

    def _no_room_message(self, cause: str) -> str:
        return (
            f"{self.path.name} could not be written ({cause}), so nothing was changed; make room "
            "on its disk, or delete points a few hundred at a time, and try again"
        )

    def _undo_commit(self, code: str) -> bool:
        """Make sure that a failed COMMIT cannot appear after a crash. Returns whether it is sure.

        SQLite only forgets such a commit. If all its frames reached the WAL, recovery finds it.
        """
        if code == "IOERR_FSYNC":
            # The system may have dropped the pages that it could not write, so that a second sync
            # would succeed and prove nothing.
            return False
        wal = wal_of(self.path)
        with contextlib.suppress(OSError):
            frame_bytes = _FRAME_HEADER_BYTES + self._page_bytes
            ends_within_a_frame = (size_of(wal) - _WAL_HEADER_BYTES) % frame_bytes != 0
            if self._empty_wal():
                with wal.open("rb+") as file:  # SQLite holds no locks on the WAL itself.
                    os.fsync(file.fileno())
                return True
            # If the WAL could not grow, then the last frame, which marks the commit, is incomplete.
            return code == "FULL" or (code == "IOERR_WRITE" and ends_within_a_frame)
        return code == "FULL"

    def _checkpoint(self, mode: str) -> None:
        """Copy the WAL to the file, with the reserve's room if need be. It may not succeed."""
        if not self._try_checkpoint(mode):
            self._reserve.release()
            self._try_checkpoint(mode)
        self._refill_reserve()

    def _empty_wal(self) -> bool:
        return self._try_checkpoint("TRUNCATE") and not size_of(wal_of(self.path))

    def _try_checkpoint(self, mode: str) -> bool:
        """Returns False if the disk failed. A reader may hold it back, which is no failure."""
        if (database := self._database) is None:
            return True
        try:
            database.execute("PRAGMA busy_timeout = 0")
            try:
                result = database.execute(f"PRAGMA wal_checkpoint({mode})").fetchone()
            finally:
                database.execute(f"PRAGMA busy_timeout = {_BUSY_MILLISECONDS}")
        except sqlite3.Error:
            return False
        _, frames, copied_frames = result  # Both are -1 if it could not begin.
        self._is_stamp_due |= frames == copied_frames >= 0
        return True

    def _refill_reserve(self) -> None:
        self._reserve.refill(self._database_bytes or size_of(self.path))

    def _bytes_in_use(self, database: sqlite3.Connection) -> int:
        """The size that the file will have. Its free pages are cut off at each commit."""
        pages = int(_pragma(database, "page_count")) - int(_pragma(database, "freelist_count"))
        return pages * self._page_bytes


def _pragma(database: sqlite3.Connection, text: str) -> str | int:
    value: str | int = database.execute(f"PRAGMA {text}").fetchone()[0]
    return value
