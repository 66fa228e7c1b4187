"""Put a file's records in time order without holding them in memory.

SQLite sorts a file by time, in a temporary database under `TMPDIR` that it removes itself. Ties
keep the file's order, and a deletion with no time follows all records above it. A live source is
applied in order of arrival, and nothing expires while it is silent.
"""

import json
import sqlite3
from collections.abc import Iterator

import numpy as np

from kcactors.ingest.cells.ids import Id
from kcactors.ingest.records import Records
from kcactors.ingest.table import block_rows


def _storable(point_id: Id) -> Id | bytes:
    """SQLite refuses huge integers and lone surrogates, so any but plain ids go as JSON."""
    plain = point_id.isascii() if isinstance(point_id, str) else abs(point_id) < 2**63
    return point_id if plain else json.dumps(point_id).encode()


class TimeSorter:
    """Takes all records, then gives them back oldest first; ties keep their order.

    It holds them in its temporary database. `SourceReader` calls `add` for every batch before it
    calls `oldest_first`.
    """

    def __init__(self) -> None:
        # Successive batches may be asked for from different threads, though never at once.
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.execute("CREATE TABLE records (time, id, point, deletes, location)")
        self._width = 1
        self.count = 0

    def close(self) -> None:
        self._database.close()

    def add(self, records: Records) -> None:
        assert records.times is not None
        width = records.points.shape[1]
        if not all(records.deletes):
            self._width = width
        points = np.ascontiguousarray(records.points).view(f"V{8 * width}").ravel().tolist()
        ids = map(_storable, records.ids)
        self._database.executemany(
            "INSERT INTO records VALUES (?, ?, ?, ?, ?)",
            zip(
                records.times,
                ids,
                points,
                map(int, records.deletes),
                records.locations,
                strict=True,
            ),
        )
        self.count += len(records)

    def times(self) -> Iterator[float]:
        """All the records' times, in order. A deletion above the first record has none."""
        query = "SELECT time FROM records WHERE time > -1e999 ORDER BY time"
        return (time for (time,) in self._database.execute(query))

    def oldest_first(self) -> Iterator[Records]:
        cursor = self._database.execute("SELECT * FROM records ORDER BY time, rowid")
        row_bytes = 8 * self._width
        while rows := cursor.fetchmany(block_rows(row_bytes)):
            times, ids, points, deletes, locations = zip(*rows, strict=True)
            # Deletions that came before a source's first point were stored without its width.
            coordinates = b"".join([point[:row_bytes].ljust(row_bytes, b"\0") for point in points])
            yield Records(
                [json.loads(stored) if isinstance(stored, bytes) else stored for stored in ids],
                np.frombuffer(coordinates).reshape(len(rows), self._width),
                list(times),
                list(map(bool, deletes)),
                locations,
            )
