"""A folder whose file follows an engine, one durable transaction at a time."""

import contextlib
import math
import sqlite3
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from kcactors.errors import OptionMismatch, StorageError
from kcactors.options import check_options
from kcactors.space.ids import IdIndex
from kcactors.storage import layout
from kcactors.storage.errors import OutcomeUnknown
from kcactors.storage.files import PathLike, read_numbered, sync_folder, write_file
from kcactors.storage.layout import Snapshot
from kcactors.storage.settings import without_none

STATE_FILE = "state.sqlite"
_LOCK_FILE = "lock"
_LOG_PAGES, _LOG_BYTES = 256, 2 << 20  # When the write-ahead log is folded in, and cut back.


class Entry(NamedTuple):
    """One update: the deletion of a live id, or the insertion of one that is not live."""

    id: Hashable
    is_insertion: bool
    point: Any = None
    time: float | None = None


class StateLog:
    """Holds the live points only: a deletion removes a row, so there is no history to compact.

    Any thread may call it, one at a time. `kcactors.runtime.saving` shows how it is used.
    """

    def __init__(
        self,
        resources: contextlib.ExitStack,
        database: sqlite3.Connection,
        snapshot: Snapshot,
        arrivals: list[int],
    ) -> None:
        self._resources, self._database = resources, database
        self._dtype = layout.coordinate_type(snapshot.options)
        self._dimension, self._clock = snapshot.dimension, snapshot.clock
        # An index on the ids in the file would dirty a page of its own for each update.
        self._arrivals = IdIndex()
        for point_id, arrival in zip(snapshot.ids, arrivals, strict=True):
            self._arrivals.add(point_id, arrival)
        self._next_arrival = arrivals[-1] + 1 if arrivals else 0
        self._is_syncing: bool | None = None
        self._is_in_doubt = False

    @classmethod
    def open(cls, folder: PathLike, given: Mapping[str, Any]) -> tuple[Self, Snapshot]:
        """Take sole use of a folder, made if need be, and read what it holds.

        `given` are `k` and any other options. They must agree with those of an existing folder;
        run the engine with `snapshot.options`.
        """
        path = Path(folder) / STATE_FILE
        if given.get("k") is None and not path.exists():
            raise OptionMismatch(f"{folder} holds no saved state to take k from; give k")
        fresh = None if path.exists() else Snapshot(check_options(**without_none(given)))
        path.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as resources:
            try:
                resources.enter_context(_sole_use(path.parent))
                if fresh is not None and not path.exists():
                    write_file(path, fresh)
                    sync_folder(path.resolve().parent.parent)
                snapshot, arrivals = read_numbered(path, given)
                database = resources.enter_context(_open_for_writing(path))
            except sqlite3.Error as error:
                raise StorageError(f"{path} cannot be opened ({error}); check the disk") from error
            return cls(resources.pop_all(), database, snapshot, arrivals), snapshot

    def commit(self, entries: Iterable[Entry], clock: float = -math.inf) -> None:
        """Store the updates, and the clock of max_age, on the disk: all of it, or none.

        After a `StorageError` the log is as it was, and may be used again.
        """
        if self._is_in_doubt:
            raise StorageError("the disk failed earlier, so nothing was changed; restart")
        added: dict[Hashable, layout.Row] = {}
        removed: dict[Hashable, int] = {}
        arrival, dimension = self._next_arrival, self._dimension
        for point_id, is_insertion, point, time in entries:
            if is_insertion:
                added[point_id] = layout.point_row(arrival, point_id, point, time, self._dtype)
                arrival += 1
                if dimension is None and self._dtype is not None:
                    dimension = len(point)
            elif added.pop(point_id, None) is None:
                stored = self._arrivals.get(point_id)
                assert stored is not None, "a deletion must name a live id"
                removed[point_id] = stored
        clock = max(clock, self._clock)
        if not added and not removed and (clock, dimension) == (self._clock, self._dimension):
            return
        with self._transaction(sync=True) as database:
            layout.delete_rows(database, list(removed.values()))
            layout.insert_rows(database, list(added.values()))
            count = self._arrivals.size + len(added) - len(removed)
            layout.put_state(database, count, dimension, clock)
        for point_id in removed:
            self._arrivals.pop(point_id)
        for point_id, row in added.items():
            self._arrivals.add(point_id, row[0])
        self._next_arrival, self._dimension, self._clock = arrival, dimension, clock

    def store_centers(self, centers: Sequence[Hashable]) -> None:
        """Store the center ids. Only a power cut before the next commit can lose them."""
        with self._transaction(sync=False) as database:
            layout.put_centers(database, centers)

    def close(self) -> None:
        """Fold the write-ahead log into the file, and give up the folder."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextlib.contextmanager
    def _transaction(self, sync: bool) -> Iterator[sqlite3.Connection]:
        database = self._database
        try:
            if sync is not self._is_syncing:
                database.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
                self._is_syncing = sync
            database.execute("BEGIN IMMEDIATE")
            try:
                yield database
                database.execute("COMMIT")
            finally:
                database.rollback()
        except sqlite3.Error as error:
            if error.sqlite_errorname not in ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_BUSY"):
                self._is_in_doubt = True
                raise OutcomeUnknown(
                    f"the disk failed ({error}) while {STATE_FILE} was written, so the update may "
                    "or may not be stored; check the disk, and restart"
                ) from error
            # The log may be all that has run out of room, and a checkpoint lets it start over.
            with contextlib.suppress(sqlite3.Error):
                database.execute("PRAGMA wal_checkpoint(PASSIVE)")
            raise StorageError(
                f"{STATE_FILE} could not be written ({error}), so nothing was changed; "
                "make room on its disk, and try again"
            ) from error


@contextlib.contextmanager
def _open_for_writing(path: Path) -> Iterator[sqlite3.Connection]:
    database = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    with contextlib.closing(database):
        database.execute("PRAGMA journal_mode = WAL")
        database.execute(f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}")
        database.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
        database.execute("PRAGMA fullfsync = ON")
        yield database
        # On a full disk, or beside a reader, the write-ahead log stays, and nothing is lost.
        with contextlib.suppress(sqlite3.Error):
            database.execute("PRAGMA busy_timeout = 0")
            database.execute("PRAGMA synchronous = FULL")
            database.execute("PRAGMA journal_mode = DELETE")


@contextlib.contextmanager
def _sole_use(folder: Path) -> Iterator[None]:
    """SQLite's lock works on every system, between threads too, and dies with its process."""
    lock = sqlite3.connect(
        folder / _LOCK_FILE, timeout=0, isolation_level=None, check_same_thread=False
    )
    with contextlib.closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise StorageError(
                f"{folder} is in use by another engine; stop that one, or choose another folder"
            ) from None
        yield
