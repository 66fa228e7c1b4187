"""Tells whether a write-ahead log (WAL) belongs to the database file beside it.

SQLite lays any WAL over any file, so a backup that is copied beside an old WAL would be read as a
mixture of the two. To notice that, the header carries a random number, the stamp. The first
transaction after each complete checkpoint draws a new stamp, and records the one that it replaces
as the base. Every transaction writes the header to the WAL. Therefore the file alone has the WAL's
base before the next checkpoint, and the WAL's stamp after it. A file with neither is another file.

The stamp is SQLite's `schema_version`. SQLite resets that in the copies that it makes, so those are
told from their original too. Changing it only makes other connections read the schema again.

In its defensive mode, the default on Apple's builds, SQLite ignores a new `schema_version`. So a
*mark* in the table `meta` is renewed in the same way. It cannot replace the stamp, since a
checkpoint that was cut short may leave that table unreadable in the file alone.
"""

import contextlib
import secrets
import sqlite3
from pathlib import Path

from kcactors.storage import layout
from kcactors.storage.errors import Damaged, Unreadable, sqlite_code
from kcactors.storage.sidecars import wal_of

# A byte of SQLite's header, and its value without a WAL.
_WRITE_VERSION_AT, _ROLLBACK_MODE = 18, b"\x01"


def renew(database: sqlite3.Connection) -> None:
    """Draw a new stamp. Call it in a transaction, while the file alone has the current stamp."""
    layout.put_base_stamp(database, _stamp(database))
    database.execute(f"PRAGMA schema_version = {secrets.randbits(30) | 1 << 30}")
    marks = layout.get_marks(database)
    layout.put_marks(database, layout.Marks(marks and marks.latest, secrets.randbits(62)))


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
    stamps = _stamp(database), layout.get_base_stamp(database), None
    if header_field(path, "schema_version") not in stamps:
        raise _of_another_file(path)
    if (marks := layout.get_marks(database)) is not None and _has_another_mark(path, marks):
        raise _of_another_file(path)


def check_expects_wal(path: Path) -> None:
    """For a WAL of release 0.1, which has no stamps: a saved or cleanly closed file has no WAL.

    No pragma shows this byte. Closing the file releases this process's locks on it, so call this
    once the connection is closed.
    """
    with path.open("rb") as file:
        file.seek(_WRITE_VERSION_AT)
        if file.read(1) == _ROLLBACK_MODE:
            raise _of_another_file(path)


def _has_another_mark(path: Path, marks: layout.Marks) -> bool:
    """False also if the file alone is unsound, as it may be in the middle of a checkpoint."""
    with contextlib.closing(connect_to_file_alone(path)) as alone:
        try:
            layout.check_tables(alone)
            own = layout.get_marks(alone)
            if (own and own.latest) in marks:
                return False
            return own is not None or alone.execute("PRAGMA quick_check(1)").fetchone() == ("ok",)
        except (Damaged, sqlite3.DatabaseError):
            return False


def _of_another_file(path: Path) -> Unreadable:
    return Unreadable(
        f"is not the file that {wal_of(path).name} was written for. If it is a backup that "
        f"you are restoring, delete {wal_of(path).name}; otherwise put the former file back"
    )


def _stamp(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA schema_version").fetchone()[0])
