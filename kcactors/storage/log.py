"""A folder whose file follows an engine, one durable transaction at a time.

- `state.sqlite` has the format of a saved file. A clean stop removes the `-wal` and `-shm` beside
  it.
- `lock` keeps a second engine out.
- `reserve` is room for deletions on a full disk: about the size of the state, up to 8 MB. A folder
  gets it at its first start with room to spare.
- A server's also has `collections/NAME`, each a state folder, and `backups`, which it never prunes.

Budgets, `max_jump` and `max_evictions` that are given at a start last for that run only, unless a
`reconfigure` names them. The centers are stored right after they change, so a kill leaves them at
most one commit behind.

If a backup is copied in beside the old write-ahead log, the folder is refused and left as it is.
Two cases escape that check. A byte-for-byte copy of a running server's file, made since the
checkpoint before last, gives the server's latest points. And a log that release 0.1 wrote cannot
always be told from such a copy.
"""

import contextlib
import functools
import itertools
import sqlite3
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from kcactors.errors import OptionMismatch, StorageError
from kcactors.options import Options, check_options
from kcactors.storage import files, layout, reader
from kcactors.storage.errors import NoRoom, OutcomeUnknown
from kcactors.storage.files import PathLike
from kcactors.storage.layout import SavedState, StateRecord
from kcactors.storage.locking import lock_new_folder
from kcactors.storage.settings import START_AFRESH, encode_options, options_to_store, without_none
from kcactors.storage.sharing import in_turns
from kcactors.storage.writer import FileWriter, Statements

STATE_FILE = "state.sqlite"
# On a full disk, the rows are repacked once this share has been deleted since the last time.
_REPACK_SHARE = 1 / 8
_ROWS_PER_REPACK = 4096
_IDS_PER_PIECE = 512
_ABSENT = -1  # In place of an arrival number.


class LoggedUpdates(NamedTuple):
    """A few hundred consecutive updates at most."""

    ids: Any  # A sequence.
    is_insertion: NDArray[np.bool_]  # The others are deletions.
    points: Any = ()  # One for each insertion.
    times: Any = None  # Likewise, under max_age.


class OptionChange(NamedTuple):
    """What a `reconfigure` leaves. A dimension or columns of None are no longer settled."""

    options: Options
    dimension: int | None
    columns: tuple[str, ...] | None
    named: Collection[str] = ()  # The options that the call gave, even if with their old values.


@attrs.define
class _Changes:
    """What a commit does to the rows, and how to take it back out of the index of arrivals."""

    first_arrival: int
    dimension: int | None
    rows: layout.Rows = attrs.Factory(list)  # One for each insertion.
    removed: list[int] = attrs.Factory(list)  # Arrival numbers, which may be among those rows'.
    # The ids that changed, in order, with their arrival numbers before.
    undo: list[tuple[Any, NDArray[np.int64]]] = attrs.Factory(list)

    @property
    def next_arrival(self) -> int:
        return self.first_arrival + len(self.rows) // layout.COLUMNS

    def net(self) -> tuple[layout.Rows, list[int]]:
        """The rows to add and those to remove, without any that come and go again."""
        first = self.first_arrival
        if max(self.removed, default=_ABSENT) < first:
            return self.rows, self.removed
        removed = np.array(self.removed)
        is_kept = np.ones((self.next_arrival - first, layout.COLUMNS), bool)
        is_kept[removed[removed >= first] - first] = False
        rows = list(itertools.compress(self.rows, is_kept.tobytes()))
        return rows, removed[removed < first].tolist()


class StateLog:
    """The durable copy of an engine's live points. A deletion removes a row, so it has no history.

    It holds the folder's lock, a `FileWriter`, and each live id's arrival number, which is the key
    of its row. Between calls, those numbers, `_state` and `_stored_options` are exactly what the
    file has committed. `_running_options` are the engine's, with any that were replaced for this
    run.

    The server, an engine with `state=` and each Dask shard own one. They commit through
    `kcactors.runtime.durability.record` before they apply an update. Any thread may call it, one at
    a time.
    """

    def __init__(
        self,
        resources: contextlib.ExitStack,
        writer: FileWriter,
        saved_state: SavedState,
        arrivals: Sequence[int],
        stored_options: Options,
    ) -> None:
        self._stored_options, self._running_options = stored_options, saved_state.options
        self._resources, self._writer = resources, writer
        self._dtype = layout.coordinate_type(saved_state.options)
        self._state = StateRecord.of(saved_state)
        # Clients use this package's encodings of ids, and should not have to import numba.
        from kcactors.storage.arrivals import ArrivalIndex

        self._arrivals = ArrivalIndex()
        for start in in_turns(range(0, len(arrivals), _IDS_PER_PIECE)):
            cut = slice(start, start + _IDS_PER_PIECE)
            self._arrivals.exchange(saved_state.ids[cut], np.asarray(arrivals[cut]))
        self._next_arrival = arrivals[-1] + 1 if arrivals else 0
        gaps = arrivals[-1] - arrivals[0] + 1 - len(arrivals) if arrivals else 0
        self._deletions_since_repack = gaps
        self._is_closed = False

    @classmethod
    def open(cls, folder: PathLike, given: Mapping[str, Any]) -> tuple[Self, SavedState]:
        """Take sole use of a folder, made if need be, and read what it holds.

        `given` are options, of which a new folder needs `k`. They must agree with those of an
        existing folder, or `OptionMismatch` is raised. Run the engine with `saved_state.options`.
        """
        log, saved_state = cls.acquire(folder, given)
        try:
            log.start()
        except BaseException:
            log.close()
            raise
        return log, saved_state

    @classmethod
    def acquire(
        cls, folder: PathLike, given: Mapping[str, Any], way_to_change: str = START_AFRESH
    ) -> tuple[Self, SavedState]:
        """`open` without `start`, so that an owner that gives up leaves the file as it was.

        `way_to_change` is the remedy to offer for an option that `reconfigure` could change.
        """
        path = Path(folder) / STATE_FILE
        empty = None if path.exists() else _empty_state(folder, given)
        with contextlib.ExitStack() as resources:
            resources.enter_context(lock_new_folder(folder))
            if empty is not None and not path.exists():
                _create(path, empty)
            reader.roll_back_hot_journal(path)
            saved, arrivals, _ = reader.read_contents(path)
            saved_state = files.with_given_options(saved, given, path, way_to_change)
            writer = resources.enter_context(contextlib.closing(FileWriter(path)))
            log = cls(resources.pop_all(), writer, saved_state, arrivals, saved.options)
            return log, saved_state

    def choose_clock(self, has_wall_clock: bool) -> None:
        """Say who gives the points their times. It is stored by `start`, or the next commit."""
        self._state = attrs.evolve(self._state, has_wall_clock=has_wall_clock)

    def start(self) -> None:
        """Upgrade the file, renew its stamp, and settle any dimension that was given."""
        try:
            self._writer.start(lambda database: layout.put_state(database, self._state))
        except OutcomeUnknown as error:  # No point was at stake.
            raise StorageError(
                f"{self._writer.path} cannot be opened ({error.__cause__}); check the disk"
            ) from error

    def commit(
        self,
        updates: Iterable[LoggedUpdates],
        clock: float | None = None,
        columns: tuple[str, ...] | None = None,
        change: OptionChange | None = None,
    ) -> None:
        """Store the updates on the disk, all or none.

        `clock` is the new clock of max_age, which may be earlier than the last; None keeps it.
        `columns` name the axes, and count only if the axes have no names yet.
        `change` takes effect after the updates.

        After `OutcomeUnknown`, the updates may or may not be there at the next opening, and the log
        refuses further commits. After any other error nothing has changed, and it can go on.
        """
        self._check_usable()
        changes = _Changes(self._next_arrival, self._state.dimension)
        try:
            for some in in_turns(updates):
                self._index(some, changes)
            added, removed = changes.net()
            state = attrs.evolve(
                self._state,
                points=self._arrivals.size,
                dimension=changes.dimension,
                clock=self._state.clock if clock is None else clock,
                columns=self._state.columns or columns,
            )
            options = self._stored_options
            if change is not None:
                state = attrs.evolve(state, dimension=change.dimension, columns=change.columns)
                running = self._running_options
                options = options_to_store(options, running, change.options, change.named)

            def write(database: sqlite3.Connection) -> None:
                layout.delete_rows(database, removed)
                layout.insert_rows(database, added)
                layout.put_state(database, state)
                if change is not None:
                    layout.put_options(database, options)

            if added or change is not None:
                self._commit_growth(write)
            elif removed or state != self._state:
                self._writer.transact(write, sync=True, may_use_reserve=True)
        except BaseException:
            self._undo_indexing(changes)
            raise
        self._state = state
        self._next_arrival = changes.next_arrival
        self._deletions_since_repack += len(removed)
        if change is not None:
            self._stored_options, self._running_options = options, change.options

    def store_centers(self, centers: Sequence[Hashable]) -> None:
        """Store the chosen centers' ids. Only a power cut before the next commit can lose them.

        It fails as `commit` does.
        """
        self._check_usable()
        self._writer.transact(
            lambda database: layout.put_centers(database, centers),
            sync=False,
            may_use_reserve=False,
        )

    def can_grow(self) -> bool:
        """Whether the disk would now take some new points. Only `OutcomeUnknown` is raised."""
        self._check_usable()
        return self._writer.can_grow(lambda database: layout.put_state(database, self._state))

    def close(self) -> None:
        """Copy the write-ahead log into the file, and give up the folder."""
        self._is_closed = True
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_usable(self) -> None:
        if self._is_closed:
            raise StorageError(f"{STATE_FILE} is closed, so nothing was changed; open it again")
        self._writer.check_usable()

    def _commit_growth(self, write: Statements[None]) -> None:
        """Commit new rows or new options, which must not take the room kept for deletions."""
        try:
            self._writer.transact(write, sync=True, may_use_reserve=False)
        except NoRoom:
            if self._deletions_since_repack <= _REPACK_SHARE * self._state.points:
                raise
            self._repack()
            self._writer.transact(write, sync=True, may_use_reserve=False)

    def _repack(self) -> None:
        """Turn the room that scattered deletions left in old pages into room for new rows.

        New rows only go at the end, and SQLite merges pages only when they are two thirds empty.
        """
        self._deletions_since_repack = 0
        first: int | None = 0

        while first is not None:
            repack = functools.partial(layout.repack_rows, first=first, most=_ROWS_PER_REPACK)
            first = self._writer.transact(repack, sync=False, may_use_reserve=True)

    def _index(self, updates: LoggedUpdates, changes: _Changes) -> None:
        """Apply updates to the index of arrivals, and note in `changes` what they amount to."""
        given_ids, is_insertion, points, times = updates
        ids = list(given_ids)  # Each later pass is quicker over a list than over an array.
        arrivals = np.full(len(ids), _ABSENT)
        if len(points):
            first = changes.next_arrival
            arrivals[is_insertion] = np.arange(first, first + len(points))
            inserted = ids
            if len(points) < len(ids):
                inserted = list(itertools.compress(ids, is_insertion.tobytes()))
            changes.rows += layout.point_rows(first, inserted, points, times, self._dtype)
            if changes.dimension is None and self._dtype is not None:
                changes.dimension = len(points[0])
        former = self._arrivals.exchange(ids, arrivals)
        changes.undo.append((given_ids, former))
        was_absent = former == _ABSENT
        assert (was_absent == is_insertion).all(), "the engine's ids are not the folder's"
        changes.removed += former[~was_absent].tolist()

    def _undo_indexing(self, changes: _Changes) -> None:
        for ids, former in reversed(changes.undo):
            self._arrivals.exchange(ids[::-1], former[::-1])


def _empty_state(folder: PathLike, given: Mapping[str, Any]) -> SavedState:
    if given.get("k") is None:
        raise OptionMismatch(f"{folder} holds no saved state to take k from; give k")
    options = check_options(**without_none(given))
    encode_options(options)  # Refuse what cannot be stored before the folder is made.
    return SavedState(options)


def _create(path: Path, empty: SavedState) -> None:
    for draft in path.parent.glob(files.DRAFT_NAME.format("*")):
        draft.unlink()  # An earlier first start was killed.
    files.write_file(path, empty)
    files.sync_folder(path.resolve().parent.parent)
