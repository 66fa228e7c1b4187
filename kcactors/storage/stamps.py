"""Tells whether a write-ahead log (WAL) belongs to the database file beside it.

SQLite lays any WAL over any file, so a backup that is copied beside an old WAL would be read as a
mixture of the two. To notice that, the header carries a random number, the stamp. The first
transaction after each complete checkpoint draws a new stamp, and records the one that it replaces
as the base. Every transaction writes the header to the WAL. Therefore the file alone has the WAL's
base before the next checkpoint, and the WAL's stamp after it. A file with neither is another file.

The stamp is SQLite's `schema_version`. SQLite resets that in the copies that it makes, so those are
told from their original too. Changing it only makes other connections read the schema again.
"""

import contextlib
import secrets
import sqlite3
from pathlib import Path

from kcactors.storage import layout
from kcactors.storage.errors import Unreadable, sqlite_code
from kcactors.storage.sidecars import wal_of

_WRITE_VERSION_AT, _ROLLBACK_MODE = 18, 1  # A byte of SQLite's header, and its value without a WAL.


def renew(database: sqlite3.Connection) -> None:
    """Draw a new stamp. Call it in a transaction, while the file alone has the current stamp."""
    layout.put_base_stamp(database, _stamp(database))
    database.execute(f"PRAGMA schema_version = {secrets.randbits(30) | 1 << 30}")


def connect_to_file_alone(path: Path) -> sqlite3.Connection:
    """Read the file without its sidecars. This takes no lock, and creates no file."""
    return sqlite3.connect(f"{path.as_uri()}?mode=ro&immutable=1", uri=True)


def header_field(path: Path, name: str) -> int | None:
    """A field of the file's own header, or None if SQLite finds the file corrupt."""
    with contextlib.closing(connect_to_file_alone(path)) as alone:
        # During a checkpoint the header may count pages that the file does not have yet. This
        # setting makes SQLite overlook that; the connection still cannot write.
        alone.execute("PRAGMA writable_schema = ON")
        try:
            return int(alone.execute(f"PRAGMA {name}").fetchone()[0])
        except sqlite3.DatabaseError as error:
            if sqlite_code(error) == "CORRUPT":
                return None
            raise


def check_wal_belongs(path: Path, database: sqlite3.Connection) -> None:
    """Raise `Unreadable` if `database`, which reads the file through its WAL, sees a mixture.

    Call it in a transaction, which keeps a running server's checkpoints from overtaking it.
    """
    wal_stamp, base = _stamp(database), layout.get_base_stamp(database)
    if header_field(path, "schema_version") not in (wal_stamp, base, None) or (
        # Release 0.1 wrote no stamps. But a file that was saved, or closed cleanly, has no WAL.
        base is None and _is_in_rollback_mode(path)
    ):
        raise Unreadable(
            f"is not the file that {wal_of(path).name} was written for. If it is a backup that "
            f"you are restoring, delete {wal_of(path).name}; otherwise put the former file back"
        )


def _stamp(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA schema_version").fetchone()[0])


def _is_in_rollback_mode(path: Path) -> bool:
    """No pragma shows this byte, and opening the file ourselves would release SQLite's locks."""
    with contextlib.closing(connect_to_file_alone(path)) as alone:
        try:
            return alone.serialize()[_WRITE_VERSION_AT] == _ROLLBACK_MODE
        except (sqlite3.DatabaseError, MemoryError):  # It is in mid-checkpoint, or over 2 GB.
            return False
