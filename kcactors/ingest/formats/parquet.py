"""Read Parquet through pyarrow, a block at a time and only the columns in use."""

import contextlib
import functools
import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from kcactors.ingest.problems import InputError
from kcactors.ingest.sources.compression import CHUNK_BYTES
from kcactors.ingest.sources.streams import Stream
from kcactors.ingest.table import BLOCK_ROWS, Block, Cells, Column, Table

MAGIC = b"PAR1"
_SAMPLE_ROWS = 100


class _Unreadable:
    """Stands for a value such as text that is not UTF-8, or a date past the year 9999."""

    def __repr__(self) -> str:
        return "an unreadable value"


@contextlib.contextmanager
def open_parquet(stream: Stream) -> Iterator[Table]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            "Parquet needs pyarrow; in a clone of kcactors, run: pip install '.[parquet]'"
        ) from None
    if stream.is_feed:
        raise InputError("Parquet keeps its index at the end; name the file itself")
    try:
        with (
            stream.as_file() as raw,
            pyarrow.parquet.ParquetFile(
                raw,
                buffer_size=CHUNK_BYTES,
                pre_buffer=False,
                coerce_int96_timestamp_unit="us",  # Nanoseconds would wrap round in 2262.
                page_checksum_verification=True,
            ) as file,
        ):
            yield Table(
                names=file.schema_arrow.names,
                location_word="row",
                rows=file.metadata.num_rows,
                geometry=_primary_geometry(file.schema_arrow.metadata or {}),
                sample=next(_blocks(file, (), _SAMPLE_ROWS), Block((), lambda _: [])),
                blocks=lambda columns: _blocks(file, columns, BLOCK_ROWS),
            )
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"the Parquet data cannot be read, and may be damaged ({error}); write it again"
        ) from error


def _primary_geometry(metadata: dict[bytes, bytes]) -> str | None:
    """GeoParquet names it. A file whose note of that is damaged is read as plain Parquet."""
    with contextlib.suppress(LookupError, TypeError, ValueError, RecursionError):
        return str(json.loads(metadata[b"geo"])["primary_column"])
    return None


def _blocks(file: Any, columns: Sequence[Column], size: int) -> Iterator[Block]:
    names = list(dict.fromkeys(column.name for column in columns)) or None
    start = 0
    for batch in file.iter_batches(size, columns=names, use_threads=False):
        yield Block(range(start, start + batch.num_rows), functools.partial(_cells, batch))
        start += batch.num_rows


def _cells(batch: Any, columns: Sequence[Column]) -> Cells:
    from pyarrow import types

    if repeated := [c.name for c in columns if batch.schema.get_field_index(c.name) < 0]:
        raise InputError(f"several columns are named {repeated[0]!r}; rename them")
    arrays = [batch.column(column.name) for column in columns]
    if all(types.is_floating(array.type) and not array.null_count for array in arrays):
        return np.column_stack([array.to_numpy() for array in arrays]).ravel()
    return list(itertools.chain.from_iterable(zip(*map(_values, arrays), strict=True)))


def _values(array: Any) -> list[Any]:
    """A value that has no Python form spoils only its own row, and only if its column is used."""
    try:
        return _convert(array)
    except (ValueError, OverflowError, LookupError, NotImplementedError):
        if len(array) == 1:
            return [_Unreadable()]
        return [value for row in range(len(array)) for value in _values(array.slice(row, 1))]


def _convert(array: Any) -> list[Any]:
    from pyarrow import types

    if types.is_timestamp(array.type):
        # NumPy gives UTC whatever the zone, and needs neither pandas nor a zone database.
        moments = array.to_numpy(zero_copy_only=False).astype("M8[us]").tolist()
        return [_Unreadable() if isinstance(moment, int) else moment for moment in moments]
    kind = array.type
    is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
    if is_list and types.is_floating(kind.value_type):
        return [None if row is None else row.tolist() for row in array.to_numpy(False)]
    return list(array.to_pylist())
