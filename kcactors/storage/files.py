"""Whole files: written atomically, and read without being changed."""

import contextlib
import errno
import os
import secrets
import shutil
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from kcactors.errors import StorageError
from kcactors.storage import layout
from kcactors.storage.layout import SavedState
from kcactors.storage.reader import read_contents
from kcactors.storage.settings import reconcile
from kcactors.storage.sidecars import has_journal, journal_of, wal_of

PathLike = str | os.PathLike[str]

DRAFT_NAME = ".kcactors-{}.tmp"
RECONFIGURE_AFTERWARDS = "leave it out and call reconfigure afterwards"
_CANNOT_SYNC_FOLDERS = (errno.EACCES, errno.EPERM, errno.EINVAL, errno.ENOTSUP)


def write_file(path: PathLike, saved_state: SavedState) -> None:
    """Replace the file at `path`. If the new one cannot be written, the old one is left whole."""
    _check_no_sidecar(path, Path(path).resolve())
    try:
        with (
            replacing(path) as draft,
            contextlib.closing(sqlite3.connect(draft, isolation_level=None)) as database,
        ):
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            layout.write_state(database, saved_state)
    except sqlite3.Error as error:
        raise StorageError(f"{path} could not be written ({error}); check the disk") from error


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give an empty file to fill, which then takes the place of `path`, durably and at once."""
    target = Path(path).resolve()
    draft = target.with_name(DRAFT_NAME.format(secrets.token_hex(8)))
    try:
        draft.touch(exist_ok=False)
        if target.is_file():
            shutil.copymode(target, draft)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    try:
        sync_folder(target.parent)
    except OSError as error:
        problem = f"{error.strerror}; the new file is in place, but may not survive a power cut"
        raise OSError(error.errno, problem, os.fspath(path)) from None


def _check_no_sidecar(path: PathLike, target: Path) -> None:
    """SQLite would apply the old file's write-ahead log or journal to the new file."""
    wal, journal = wal_of(target), journal_of(target)
    if wal.exists() or has_journal(target):
        sidecar = wal if wal.exists() else journal
        raise StorageError(
            f"{path} is in use, or was not closed, as {sidecar.name} lies beside it; use another "
            f"path, or stop whatever uses the file and delete {sidecar.name}"
        )


def sync_folder(folder: Path) -> None:
    """Make a new name in the folder survive a power cut, where the system lets us."""
    if os.name != "posix":
        return
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # A folder may be writable but not readable, and some file systems sync no folders.
        if error.errno not in _CANNOT_SYNC_FOLDERS:
            raise


def read_file(path: PathLike, given: Mapping[str, Any]) -> SavedState:
    """Read a file. `given` are the caller's options, which must agree with the saved ones."""
    saved, _, is_of_folder = read_contents(Path(path))
    if is_of_folder:  # Whoever only reads a folder's file gets its points as they stand.
        saved = attrs.evolve(saved, has_wall_clock=False)
    return with_given_options(saved, given, path, RECONFIGURE_AFTERWARDS)


def with_given_options(
    saved: SavedState, given: Mapping[str, Any], path: PathLike, way_to_change: str
) -> SavedState:
    """The state with the options to run with. Raises `OptionMismatch`, which names `path`."""
    options = reconcile(
        saved.options, saved.dimension, saved.columns, given, os.fspath(path), way_to_change
    )
    return attrs.evolve(saved, options=options, dimension=saved.dimension or options.dimension)
