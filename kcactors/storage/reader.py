"""Reads a file in whatever condition it was left, without changing it or adding files beside it.

The way to open it depends on its sidecars:

    none                  the file alone, without locks; read again if it changed meanwhile
    a WAL or a journal    an ordinary read-only connection, which is safe beside a running server
    a hot journal         a copy in a temporary folder, where SQLite may play the journal back
    a WAL, but no room    a connection that indexes the WAL in its own memory; likewise in a
    for its index         read-only folder
"""

import contextlib
import os
import shutil
import sqlite3
import tempfile
from pathlib import Path

from kcactors.errors import StorageError
from kcactors.storage import layout, stamps
from kcactors.storage.dates import NeedsPandas
from kcactors.storage.errors import Damaged, Unreadable, sqlite_code
from kcactors.storage.layout import Contents
from kcactors.storage.sidecars import has_journal, journal_of, size_of, wal_of

# What reading raises when the content is not what was written. SQLite may quote damaged text.
_DAMAGE = (Damaged, sqlite3.DatabaseError, UnicodeDecodeError)
_MISUSE = (sqlite3.ProgrammingError, sqlite3.NotSupportedError)  # These are no fault of the file.
_NO_WAL_INDEX = ("CANTOPEN", "READONLY", "IOERR_SHM")
_NO_ACCESS = ("BUSY", "CANTOPEN", "FULL", "IOERR", "READONLY")
_VFS_WITHOUT_LOCKS = "win32-none" if os.name == "nt" else "unix-none"
_ATTEMPTS = 5


def read_contents(path: Path) -> Contents:
    """Read and verify a file. Raises `StorageError`, or `OSError` if it cannot be opened."""
    real_path = path.resolve()
    try:
        _check_application(path)
        for _ in range(_ATTEMPTS):
            if (contents := _try_to_read(real_path)) is not None:
                return contents
    except Unreadable as error:
        raise StorageError(f"{path} {error}") from None
    except NeedsPandas as error:
        raise StorageError(f"{path} holds {error}") from None
    except _MISUSE:
        raise
    except _DAMAGE as error:
        raise _explain(path, error) from error
    raise StorageError(f"{path} kept changing while it was read; try again")


def roll_back_hot_journal(path: Path) -> None:
    """Let SQLite undo an interrupted transaction in place. Only the folder's owner may call it.

    Release 0.1 left such a journal if it was killed while it started or stopped.
    """
    real_path = path.resolve()
    # A connection that can write would also checkpoint a WAL, which has not been checked yet.
    if has_journal(real_path) and not size_of(wal_of(real_path)):
        try:
            _check_application(path)
            with contextlib.closing(sqlite3.connect(real_path)) as database:
                database.execute("PRAGMA schema_version")
        except (Unreadable, sqlite3.Error):
            return  # Reading the file comes next, and explains what is wrong.


def _check_application(path: Path) -> None:
    """Look at the file alone first, as SQLite might make sidecars beside another program's."""
    application_id: int | None = 0
    try:
        if path.is_file():
            application_id = stamps.header_field(path.resolve(), "application_id")
        else:
            path.open("rb").close()  # This raises the OSError that says what is there instead.
    except sqlite3.Error as error:
        if sqlite_code(error) == "CANTOPEN":
            path.open("rb").close()  # This raises the OSError that says why.
        if sqlite_code(error) != "NOTADB":
            raise
    if application_id not in (layout.APPLICATION_ID, None):
        raise Unreadable("is not a kcactors file; give one that save() wrote")


def _try_to_read(path: Path) -> Contents | None:
    """The contents, or None if a writer interfered with a read that held no locks."""
    before = _fingerprint(path)
    connect = stamps.connect_to_file_alone
    if wal_of(path).exists() or has_journal(path):
        try:
            return _read(path, sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True))
        except sqlite3.Error as error:
            if sqlite_code(error) == "READONLY_ROLLBACK":
                return _read_rolled_back_copy(path)
            if not sqlite_code(error).startswith(_NO_WAL_INDEX):
                raise
        if size_of(wal_of(path)):
            connect = _connect_with_private_index
    try:
        contents = _read(path, connect(path))
    except (Unreadable, *_DAMAGE):
        if _fingerprint(path) == before:
            raise
        return None
    return contents if _fingerprint(path) == before else None


def _fingerprint(path: Path) -> tuple[int, ...]:
    """Numbers that change when the file is written or replaced, or a server starts on it."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, size_of(wal_of(path))


def _connect_with_private_index(path: Path) -> sqlite3.Connection:
    """Doing without locks is safe here, since any writer would have made the shared index."""
    database = sqlite3.connect(f"{path.as_uri()}?mode=ro&vfs={_VFS_WITHOUT_LOCKS}", uri=True)
    database.execute("PRAGMA locking_mode = EXCLUSIVE")
    return database


def _read_rolled_back_copy(path: Path) -> Contents | None:
    """A journal is hot only while nobody writes, so copying releases no lock that matters."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        shutil.copyfile(path, copy)
        try:
            shutil.copyfile(journal_of(path), journal_of(copy))
        except FileNotFoundError:  # A server that is starting has just played it back.
            return None
        return _read(copy, sqlite3.connect(copy))


def _read(path: Path, database: sqlite3.Connection) -> Contents:
    """Read through a connection, and close it."""
    with contextlib.ExitStack() as after_closing, contextlib.closing(database):
        database.execute("PRAGMA trusted_schema = OFF")
        database.execute("BEGIN")
        layout.check_tables(database)
        if size_of(wal_of(path)):
            stamps.check_wal_belongs(path, database)
            if layout.get_base_stamp(database) is None:
                after_closing.callback(stamps.check_expects_wal, path)
        (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise Damaged(" ".join(verdict.split()))
        return layout.read_tables(database)


def _explain(path: Path, error: Exception) -> StorageError:
    if sqlite_code(error).startswith(_NO_ACCESS):
        return StorageError(f"{path} could not be read ({error}); check the disk and its folder")
    remedy = "restore it from a copy"
    for sidecar in (wal_of(path.resolve()), journal_of(path.resolve())):
        if size_of(sidecar):
            remedy += f", and delete {sidecar.name}, which does not belong with a copy"
    return StorageError(f"{path} is damaged ({error}); {remedy}")
