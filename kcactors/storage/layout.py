"""Format version 1: the tables, and how a snapshot maps to their rows.

Every later release must read what this module writes. SQLite checks its own structure but not
the content, so each row carries a checksum, and the rows are counted.
"""

import json
import math
import sqlite3
import struct
import zlib
from collections.abc import Hashable, Sequence
from typing import Any

import attrs
import numpy as np

from kcactors.options import Options
from kcactors.storage.settings import decode_options, encode_options
from kcactors.storage.values import (
    decode_id,
    decode_point,
    encode_id,
    encode_point,
    id_text,
    to_text,
)

APPLICATION_ID = int.from_bytes(b"KCAC")
VERSION = 1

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
_ROWS_PER_STATEMENT = 128
_ROWS_PER_PIECE = 1024
_pack_numbers = struct.Struct("<qd").pack

Row = tuple[int, str, bytes, float | None, int]


@attrs.frozen(eq=False)
class Snapshot:
    """All that is saved of an engine. `ids`, `points` and `times` are oldest first."""

    options: Options
    ids: Sequence[Hashable] = ()
    points: Any = ()  # An array with a row per id, or a sequence of a user's objects.
    times: Any = None  # Seconds, under max_age.
    centers: Sequence[Hashable] = ()
    clock: float = -math.inf
    dimension: int | None = None  # None before the first point, and under a user's metric.
    columns: tuple[str, ...] | None = None  # The axes' names, if a frame has given them.


def coordinate_type(options: Options) -> np.dtype[Any] | None:
    return None if callable(options.metric) else np.dtype(options.dtype).newbyteorder("<")


def point_row(
    arrival: int, point_id: Hashable, point: Any, time: float | None, dtype: np.dtype[Any] | None
) -> Row:
    if dtype is None:
        blob = to_text(encode_point(point_id, point)).encode()
    else:
        blob = np.asarray(point, dtype).tobytes()
    text = id_text(point_id)
    return arrival, text, blob, time, _checksum(arrival, text, blob, time)


def _checksum(arrival: int, text: str, blob: bytes, time: float | None) -> int:
    return zlib.crc32(_pack_numbers(arrival, time or 0.0) + text.encode() + blob)


def _runs(items: Sequence[Any]) -> list[Sequence[Any]]:
    """Cut into powers of two, so that a few cached statements serve every length.

    A statement per row would give up the interpreter lock, and queue for it again, at each row.
    """
    runs, start, size = [], 0, _ROWS_PER_STATEMENT
    while start < len(items):
        while size > len(items) - start:
            size //= 2
        runs.append(items[start : start + size])
        start += size
    return runs


def insert_rows(database: sqlite3.Connection, rows: Sequence[Row]) -> None:
    for run in _runs(rows):
        marks = ",".join(["(?,?,?,?,?)"] * len(run))
        database.execute(f"INSERT INTO points VALUES {marks}", [x for row in run for x in row])


def delete_rows(database: sqlite3.Connection, arrivals: Sequence[int]) -> None:
    for run in _runs(arrivals):
        database.execute(f"DELETE FROM points WHERE arrival IN ({','.join('?' * len(run))})", run)


def _put(database: sqlite3.Connection, name: str, value: Any) -> None:
    text = to_text(value)
    database.execute("REPLACE INTO meta VALUES (?,?,?)", (name, text, zlib.crc32(text.encode())))


def put_state(
    database: sqlite3.Connection, count: int, dimension: int | None, clock: float
) -> None:
    started = clock if math.isfinite(clock) else None
    _put(database, "state", {"points": count, "dimension": dimension, "clock": started})


def put_centers(database: sqlite3.Connection, centers: Sequence[Hashable]) -> None:
    _put(database, "centers", [encode_id(center) for center in centers])


def write_snapshot(database: sqlite3.Connection, snapshot: Snapshot) -> None:
    """Fill a new database."""
    ids, points, times = snapshot.ids, snapshot.points, snapshot.times
    dtype = coordinate_type(snapshot.options)
    database.executescript(_SCHEMA)
    database.execute("BEGIN")
    for start in range(0, len(ids), _ROWS_PER_PIECE):
        rows = [
            point_row(at, ids[at], points[at], None if times is None else float(times[at]), dtype)
            for at in range(len(ids))[start : start + _ROWS_PER_PIECE]
        ]
        insert_rows(database, rows)
    _put(database, "options", encode_options(snapshot.options))
    put_state(database, len(ids), snapshot.dimension, snapshot.clock)
    put_centers(database, snapshot.centers)
    database.execute("COMMIT")


def _get(database: sqlite3.Connection, name: str) -> Any:
    row = database.execute("SELECT value, checksum FROM meta WHERE name = ?", (name,)).fetchone()
    if row is None or zlib.crc32(row[0].encode()) != row[1]:
        raise ValueError(f"its record of the {name} is missing or altered")
    return json.loads(row[0])


def read_snapshot(database: sqlite3.Connection) -> tuple[Snapshot, list[int]]:
    """The snapshot, and each point's arrival number. Call it within a transaction."""
    options, state = decode_options(_get(database, "options")), _get(database, "state")
    centers = dict.fromkeys(map(decode_id, _get(database, "centers")), False)
    dtype, dimension = coordinate_type(options), state["dimension"]
    arrivals: list[int] = []
    ids: list[Hashable] = []
    objects: list[Any] = []
    times: list[float] = []
    coordinates = bytearray()
    cursor = database.execute("SELECT * FROM points ORDER BY arrival")
    while rows := cursor.fetchmany(_ROWS_PER_PIECE):
        for arrival, text, blob, time, checksum in rows:
            if _checksum(arrival, text, blob, time) != checksum:
                raise ValueError(f"row {arrival} of its points is altered")
            if arrivals and arrival <= arrivals[-1]:
                raise ValueError("its points are out of order")
            arrivals.append(arrival)
            times.append(time)
            if dtype is None:
                objects.append(decode_point(json.loads(blob)))
            else:
                coordinates += blob
        ids += map(decode_id, json.loads(f"[{','.join(row[1] for row in rows)}]"))
    if len(ids) != state["points"]:
        raise ValueError(f"it holds {len(ids)} of its {state['points']} points")
    # A log stores its centers after its points, so they may name a point that has since gone.
    centers.update((point_id, True) for point_id in ids if point_id in centers)
    points: Any = objects
    if dtype is not None:
        points = np.frombuffer(coordinates, dtype).reshape(len(ids), dimension or 0)
    snapshot = Snapshot(
        options,
        ids,
        points,
        None if options.max_age is None else times,
        [center for center, is_live in centers.items() if is_live],
        -math.inf if state["clock"] is None else float(state["clock"]),
        dimension,
    )
    return snapshot, arrivals
