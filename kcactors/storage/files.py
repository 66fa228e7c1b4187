"""Whole files: written atomically, and read without being touched."""

import contextlib
import os
import secrets
import shutil
import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from kcactors.errors import StorageError
from kcactors.storage import layout
from kcactors.storage.layout import Snapshot
from kcactors.storage.settings import reconcile

PathLike = str | os.PathLike[str]

_MAGIC = b"SQLite format 3\0"
_APPLICATION_ID_AT = slice(68, 72)
# What reading raises when the content is not what was written.
_DAMAGE = (sqlite3.Error, ValueError, TypeError, LookupError, AttributeError, RecursionError)


def write_file(path: PathLike, snapshot: Snapshot) -> None:
    """Replace the file at `path`. If this fails, the old file is left whole."""
    target = Path(path).resolve()
    if Path(f"{target}-wal").exists():
        # SQLite would replay that log over the new file.
        raise StorageError(f"{path} has a write-ahead log, so it is in use; save to another path")
    draft = target.with_name(f".kcactors-{secrets.token_hex(8)}.tmp")
    try:
        draft.touch(exist_ok=False)
        if target.is_file():
            shutil.copymode(target, draft)
        with contextlib.closing(sqlite3.connect(draft, isolation_level=None)) as database:
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            layout.write_snapshot(database, snapshot)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
        sync_folder(target.parent)
    except sqlite3.Error as error:
        raise StorageError(f"{path} could not be written ({error}); check the disk") from error
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def sync_folder(folder: Path) -> None:
    """Make a new name in the folder survive a power cut, where the system offers that."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read_file(path: PathLike, given: Mapping[str, Any]) -> Snapshot:
    """Read a file. `given` are the caller's options, which must agree with the saved ones."""
    return read_numbered(path, given)[0]


def read_numbered(path: PathLike, given: Mapping[str, Any]) -> tuple[Snapshot, list[int]]:
    _check_header(path)
    address = f"{Path(path).resolve().as_uri()}?mode=ro"
    try:
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            database.execute("PRAGMA trusted_schema = OFF")
            database.execute("BEGIN")
            _check_structure(path, database)
            snapshot, arrivals = layout.read_snapshot(database)
    except _DAMAGE as error:
        raise _unreadable(path, error) from error
    options = reconcile(snapshot.options, given, os.fspath(path))
    return attrs.evolve(snapshot, options=options), arrivals


def _check_header(path: PathLike) -> None:
    """Look before SQLite does, as it may make files of its own beside another program's."""
    with open(path, "rb") as file:
        header = file.read(_APPLICATION_ID_AT.stop)
    owner = int.from_bytes(header[_APPLICATION_ID_AT])
    if not header.startswith(_MAGIC) or owner != layout.APPLICATION_ID:
        raise StorageError(f"{path} is not a kcactors file; give one that save() wrote")


def _check_structure(path: PathLike, database: sqlite3.Connection) -> None:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > layout.VERSION:
        raise StorageError(
            f"{path} has format version {version}, and this release reads up to "
            f"{layout.VERSION}; upgrade kcactors"
        )
    # A view or a trigger could run for ever.
    schema = database.execute("SELECT type, name FROM sqlite_master ORDER BY name").fetchall()
    if version < 1 or schema != [("table", "meta"), ("table", "points")]:
        raise ValueError("its tables are not those of its format")
    (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise ValueError(" ".join(verdict.split()))


def _unreadable(path: PathLike, error: Exception) -> StorageError:
    code = getattr(error, "sqlite_errorname", "")
    if code.startswith(("SQLITE_BUSY", "SQLITE_CANTOPEN", "SQLITE_FULL", "SQLITE_IOERR")):
        return StorageError(f"{path} could not be read ({error}); check the disk and its folder")
    return StorageError(f"{path} is damaged ({error}); restore it from a copy")
