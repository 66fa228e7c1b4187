"""Keeps a second engine out of a state folder."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from kcactors.errors import StorageError
from kcactors.storage.errors import sqlite_code

_LOCK_FILE = "lock"


@contextlib.contextmanager
def lock_new_folder(folder: str | os.PathLike[str]) -> Iterator[None]:
    """`lock_folder`, of one that is made if need be."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(lock_folder(Path(folder)))
        except sqlite3.Error as error:
            raise StorageError(f"{folder} cannot be opened ({error}); check the disk") from error
        yield


@contextlib.contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Hold the folder, or raise `StorageError` if another engine does.

    The lock is a transaction on an empty database, because SQLite's locks work on every system,
    between threads too, and end with their process.
    """
    lock = sqlite3.connect(
        folder / _LOCK_FILE, timeout=0, isolation_level=None, check_same_thread=False
    )
    with contextlib.closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = MEMORY")  # Defensive builds ignore OFF.
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if sqlite_code(error) != "BUSY":
                raise
            raise StorageError(
                f"{folder} is in use by another engine; stop that one, or choose another folder"
            ) from None
        yield
