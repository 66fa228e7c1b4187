"""The file format: its tables, and how a saved state maps to their rows.

The header's `application_id` is 0x4B434143 ("KCAC"), and `user_version` is the format's version.
Version 2 only adds to version 1, so one reader serves both, and setting the number is the whole
upgrade. SQLite checks its own structure but not the content, so each row has a checksum, and the
rows are counted.

`points` has a row for each live point:

- `arrival`: the primary key. It grows from the oldest point to the newest, with gaps.
- `id`: JSON.
- `point`: little-endian coordinates of the engine's `dtype`. Under `jaccard` and `hamming` there
  are eight bits to a byte, the first in the highest. Under your own metric it is JSON.
- `time`: seconds under `max_age`, or NULL. A reader ignores it once `max_age` has been cleared.
- `checksum`: the CRC-32 of `arrival` (int64) and `time` (float64; 0 for NULL), both little-endian,
  and then of `id` and `point`.

`meta` has the columns `name`, `value` (JSON) and `checksum` (the CRC-32 of `value`). Its rows are:

- `options`: `k`, `metric` ("custom" for a function), `window`, `max_age`, `seed`, `dtype`,
  `work_budget`, `time_budget`, and `tuning` with the settings that differ from the defaults.
  Version 2 adds `dimension`, `max_jump`, `max_evictions`, `outliers` and `fixed`, an object with
  `ids`, `points` and `columns`. An absent option takes its default, and an unknown one means that a
  newer release wrote the file.
- `state`: `points`, the number of rows, and `dimension` and `clock`, which may be null. Version 2
  adds `columns`, the axes' names, and `wall_clock`, under which a time may be later than `clock`.
- `centers`: the chosen centers' ids in order. A reader skips any that is not live. There may be
  more than k, if a server was killed just after lowering it.
- `base` and `marks`, only in a state folder of version 2: random numbers that tell whether a
  write-ahead log belongs to this file.
"""

import array
import contextlib
import itertools
import json
import math
import sqlite3
import struct
import zlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from kcactors.inputs.hashing import id_hash
from kcactors.options import Options
from kcactors.storage.dates import NeedsPandas
from kcactors.storage.errors import Damaged, from_newer_release
from kcactors.storage.settings import decode_options, encode_options
from kcactors.storage.sharing import in_turns
from kcactors.storage.values import (
    decode_id,
    decode_point,
    encode_id,
    encode_point,
    id_texts,
    to_text,
)

APPLICATION_ID = int.from_bytes(b"KCAC")
VERSION = 2

_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE meta (name TEXT PRIMARY KEY, value TEXT NOT NULL, checksum INTEGER NOT NULL)
    WITHOUT ROWID;
CREATE TABLE points (
    arrival INTEGER PRIMARY KEY,
    id TEXT NOT NULL,
    point BLOB NOT NULL,
    time REAL,
    checksum INTEGER NOT NULL
);
"""
_DELETE_RANGE = "DELETE FROM points WHERE arrival BETWEEN ? AND ?"
_ROWS_PER_STATEMENT = 128
_pack_numbers = struct.Struct("<qd").pack

COLUMNS = 5
# Python binds a bytearray far more quickly than bytes, and NaN, which is stored as NULL, than None.
Rows = list[Any]
"""The values of rows of `points`, one row after another, as a statement takes them."""


@attrs.frozen(eq=False)
class SavedState:
    """All that is saved of an engine. `ids`, `points` and `times` are oldest first."""

    options: Options
    ids: Any = ()  # A sequence. A long one is an array, which the garbage collector does not walk.
    points: Any = ()  # An array with a row per id, or a sequence of a user's objects.
    times: Any = None  # Seconds, under max_age.
    centers: Sequence[Hashable] = ()  # The chosen ones. The fixed ones are in `options`.
    clock: float = -math.inf
    dimension: int | None = None  # None before the first point, and under a user's metric.
    columns: tuple[str, ...] | None = None  # The axes' names, if a frame has given them.
    has_wall_clock: bool = False  # Whether the system's time moves the clock.


class Contents(NamedTuple):
    """What a file holds."""

    saved_state: SavedState
    arrivals: Sequence[int]  # The key of each point's row, in the order of `saved_state.ids`.
    is_of_folder: bool  # Whether a state folder wrote it, and not `save`.


class Marks(NamedTuple):
    """See `stamps`."""

    base: int | None
    latest: int


@attrs.frozen
class StateRecord:
    """The row of `meta` that changes with the points, and is written in the same transaction."""

    points: int
    dimension: int | None
    clock: float
    columns: tuple[str, ...] | None
    has_wall_clock: bool

    @classmethod
    def of(cls, saved_state: SavedState) -> Self:
        return cls(
            len(saved_state.ids),
            saved_state.dimension,
            saved_state.clock,
            saved_state.columns,
            saved_state.has_wall_clock,
        )


def coordinate_type(options: Options) -> np.dtype[Any] | None:
    """The type of the stored coordinates, or None if the points are a user's objects.

    Booleans are packed eight to a byte, the first in the highest bit.
    """
    if options.metric_rules.has_bits:
        return np.dtype(bool)
    return None if callable(options.metric) else np.dtype(options.dtype).newbyteorder("<")


def point_rows(
    first: int, ids: Sequence[Hashable], points: Any, times: Any, dtype: np.dtype[Any] | None
) -> Rows:
    """The rows of at least one point, with arrival numbers from `first` on. `times` may be None."""
    if dtype is None:
        encoded = map(encode_point, in_turns(ids), points)
        blobs = [bytearray(to_text(point).encode()) for point in encoded]
    else:
        block = np.asarray(points, dtype).reshape(len(ids), -1)
        whole = bytearray((np.packbits(block, axis=1) if dtype.kind == "b" else block).tobytes())
        size = len(whole) // len(ids)
        blobs = [whole[at : at + size] for at in range(0, len(whole), size)]
    arrivals, texts = range(first, first + len(ids)), id_texts(ids)
    rows: Rows = [math.nan] * (COLUMNS * len(ids))
    summed_times: Iterable[float] = itertools.repeat(0.0)
    if times is not None:
        summed_times = rows[3::COLUMNS] = (np.asarray(times, float) + 0.0).tolist()  # No -0.0.
    rows[0::COLUMNS], rows[1::COLUMNS], rows[2::COLUMNS] = arrivals, texts, blobs
    rows[4::COLUMNS] = _checksums(arrivals, texts, blobs, summed_times)
    return rows


def _checksums(
    arrivals: Iterable[int], texts: Iterable[str], blobs: Iterable[Any], times: Iterable[float]
) -> Iterator[int]:
    """The CRC-32 of each row's arrival number and time, its id and its point. No time is 0."""
    of_numbers = map(zlib.crc32, map(_pack_numbers, arrivals, times))
    return map(zlib.crc32, blobs, map(zlib.crc32, map(str.encode, texts), of_numbers))


def _statement_sized(values: Sequence[Any], width: int = 1) -> Iterator[Sequence[Any]]:
    """Cut rows of `width` values into powers of two, so that a few statements serve every length.

    A statement per row would give up the interpreter lock, and queue for it again, at each row.
    """
    start, size = 0, _ROWS_PER_STATEMENT * width
    while start < len(values):
        while size > len(values) - start:
            size //= 2
        yield values[start : start + size]
        start += size


def insert_rows(database: sqlite3.Connection, rows: Rows) -> None:
    for run in _statement_sized(rows, COLUMNS):
        marks = ",".join(["(?,?,?,?,?)"] * (len(run) // COLUMNS))
        # The caller rolls all back after a failure, so SQLite need keep no journal of a statement.
        database.execute(f"INSERT OR FAIL INTO points VALUES {marks}", run)


def delete_rows(database: sqlite3.Connection, arrivals: Sequence[int]) -> None:
    if arrivals and max(arrivals) - min(arrivals) == len(arrivals) - 1:  # As a window evicts them.
        database.execute(_DELETE_RANGE, (min(arrivals), max(arrivals)))
        return
    for run in _statement_sized(arrivals):
        database.execute(f"DELETE FROM points WHERE arrival IN ({','.join('?' * len(run))})", run)


def repack_rows(database: sqlite3.Connection, first: int, most: int) -> int | None:
    """Write up to `most` rows again, from arrival number `first` on, so that they fill their pages.

    Returns the number to go on from, or None if there were no such rows.
    """
    query = "SELECT * FROM points WHERE arrival >= ? ORDER BY arrival LIMIT ?"
    rows = database.execute(query, (first, most)).fetchall()
    if not rows:
        return None
    last: int = rows[-1][0]
    database.execute(_DELETE_RANGE, (first, last))
    insert_rows(database, list(itertools.chain.from_iterable(rows)))
    return last + 1


def _put_meta(database: sqlite3.Connection, name: str, value: Any) -> None:
    text = to_text(value)
    database.execute("REPLACE INTO meta VALUES (?,?,?)", (name, text, zlib.crc32(text.encode())))


def put_version(database: sqlite3.Connection) -> None:
    database.execute(f"PRAGMA user_version = {VERSION}")


def put_options(database: sqlite3.Connection, options: Options) -> None:
    _put_meta(database, "options", encode_options(options))


def put_state(database: sqlite3.Connection, state: StateRecord) -> None:
    record = {
        "points": state.points,
        "dimension": state.dimension,
        "clock": state.clock if math.isfinite(state.clock) else None,
        # Names are encoded as ids are, which keeps any text exactly.
        "columns": encode_id(state.columns),
    }
    if state.has_wall_clock:
        record["wall_clock"] = True
    _put_meta(database, "state", record)


def put_base_stamp(database: sqlite3.Connection, stamp: int) -> None:
    _put_meta(database, "base", stamp)


def put_marks(database: sqlite3.Connection, marks: Marks) -> None:
    _put_meta(database, "marks", marks)


def put_centers(database: sqlite3.Connection, centers: Sequence[Hashable]) -> None:
    _put_meta(database, "centers", [encode_id(center) for center in centers])


def write_state(database: sqlite3.Connection, saved_state: SavedState) -> None:
    """Fill a new database."""
    ids, points, times = saved_state.ids, saved_state.points, saved_state.times
    dtype = coordinate_type(saved_state.options)
    database.executescript(_SCHEMA)
    database.execute("BEGIN")
    for start in in_turns(range(0, len(ids), _ROWS_PER_STATEMENT)):
        cut = slice(start, start + _ROWS_PER_STATEMENT)
        some_times = None if times is None else times[cut]
        insert_rows(database, point_rows(start, ids[cut], points[cut], some_times, dtype))
    put_options(database, saved_state.options)
    put_state(database, StateRecord.of(saved_state))
    put_centers(database, saved_state.centers)
    database.execute("COMMIT")


@contextlib.contextmanager
def _decoding() -> Iterator[None]:
    """These are what the decoders raise for a value that no release writes."""
    try:
        yield
    except NeedsPandas:
        raise
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise Damaged(str(error)) from error


def _get_meta(database: sqlite3.Connection, name: str, kind: type) -> Any:
    row = database.execute("SELECT value, checksum FROM meta WHERE name = ?", (name,)).fetchone()
    if row is None or not isinstance(row[0], str) or zlib.crc32(row[0].encode()) != row[1]:
        raise Damaged(f"its record of the {name} is missing or altered")
    with _decoding():
        value = json.loads(row[0])
    if not isinstance(value, kind):
        raise Damaged(f"its record of the {name} is of the wrong kind")
    return value


def _has_meta(database: sqlite3.Connection, name: str) -> bool:
    return database.execute("SELECT 1 FROM meta WHERE name = ?", (name,)).fetchone() is not None


def _get_state(database: sqlite3.Connection) -> StateRecord:
    record = _get_meta(database, "state", dict)
    clock = -math.inf if record["clock"] is None else float(record["clock"])
    columns: Any = decode_id(record.get("columns"))
    has_wall_clock = bool(record.get("wall_clock"))
    return StateRecord(record["points"], record["dimension"], clock, columns, has_wall_clock)


def get_base_stamp(database: sqlite3.Connection) -> int | None:
    """None unless the file has been a state folder's in version 2. See `stamps`."""
    return int(_get_meta(database, "base", int)) if _has_meta(database, "base") else None


@_decoding()
def get_marks(database: sqlite3.Connection) -> Marks | None:
    """None unless the file has been a state folder's under a release after 0.2. See `stamps`."""
    return Marks(*_get_meta(database, "marks", list)) if _has_meta(database, "marks") else None


def check_tables(database: sqlite3.Connection) -> None:
    """Check the version and the schema. Do so before any query, as a view could run for ever."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > VERSION:
        raise from_newer_release(f"format version {version}, and this one reads up to {VERSION}")
    schema = database.execute("SELECT type, name FROM sqlite_master ORDER BY name").fetchall()
    if version < 1 or schema != [("table", "meta"), ("table", "points")]:
        raise Damaged("its tables are not those of its format")


@_decoding()
def read_tables(database: sqlite3.Connection) -> Contents:
    """Read everything, within a transaction. Raises `Damaged`, or one of SQLite's errors."""
    options, state = decode_options(_get_meta(database, "options", dict)), _get_state(database)
    dtype = coordinate_type(options)
    arrivals, times = array.array("q"), array.array("d")
    pieces = [np.empty(0, object)]
    objects: list[Any] = []
    coordinates = bytearray()
    cursor = database.execute("SELECT * FROM points ORDER BY arrival")
    while rows := cursor.fetchmany(_ROWS_PER_STATEMENT):
        numbers, texts, blobs, row_times, _ = zip(*rows, strict=True)
        checksums = _checksums(numbers, texts, blobs, [time or 0.0 for time in row_times])
        for arrival, text, blob, time, checksum in in_turns(rows):
            if not isinstance(text, str) or next(checksums) != checksum:
                raise Damaged(f"row {arrival} of its points is altered")
            if arrivals and arrival <= arrivals[-1]:
                raise Damaged("its points are out of order")
            arrivals.append(arrival)
            times.append(math.nan if time is None else time)
            if dtype is None:
                objects.append(decode_point(json.loads(blob)))
            else:
                coordinates += blob
        encoded = json.loads(f"[{','.join(texts)}]")
        pieces.append(np.fromiter(map(decode_id, in_turns(encoded)), object, len(encoded)))
    ids = np.empty(sum(map(len, pieces)), object)
    stop = len(ids)
    for _ in in_turns(range(len(pieces))):
        piece = pieces.pop()
        ids[stop - len(piece) : stop] = piece
        stop -= len(piece)
    if len(ids) != state.points:
        raise Damaged(f"it holds {len(ids)} of its {state.points} points")
    points: Any = objects
    if dtype is not None:
        points = _decode_coordinates(coordinates, dtype, len(ids), state.dimension or 0)
    saved_state = SavedState(
        options,
        ids,
        points,
        None if options.max_age is None else np.asarray(times),
        _live_centers(list(map(decode_id, _get_meta(database, "centers", list))), ids),
        state.clock,
        state.dimension,
        state.columns,
        state.has_wall_clock,
    )
    return Contents(saved_state, arrivals, _has_meta(database, "base"))


def _decode_coordinates(blobs: bytearray, dtype: np.dtype[Any], count: int, dimension: int) -> Any:
    if dtype.kind != "b":
        return np.frombuffer(blobs, dtype).reshape(count, dimension)
    packed = np.frombuffer(blobs, np.uint8).reshape(count, -(-dimension // 8))
    return np.unpackbits(packed, axis=1, count=dimension)


def _live_centers(centers: list[Hashable], ids: Iterable[Hashable]) -> list[Hashable]:
    """A log stores its centers after its points, so they may name a point that has since gone."""
    # Ids that share a `hash()` would make a plain set of them quadratic.
    dead = {(id_hash(center), center) for center in centers}
    for point_id in in_turns(ids):
        dead.discard((id_hash(point_id), point_id))
    return [center for center in centers if (id_hash(center), center) not in dead]
