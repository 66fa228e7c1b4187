"""Make a table of JSON records, whose nested keys are its columns. GeoJSON's features are such."""

import functools
import itertools
import operator
import re
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from kcactors.errors import brief
from kcactors.ingest.cells.ids import means_delete
from kcactors.ingest.cells.points import GEOMETRY_KINDS, Geometry
from kcactors.ingest.columns.names import has_wanted_keys
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import MAX_COLUMNS, MAX_NESTING, BadCell, InputError
from kcactors.ingest.table import (
    BLOCK_BYTES,
    BLOCK_ROWS,
    Block,
    Cells,
    Column,
    Table,
    position_names,
)

Parsed = tuple[int, Any]
"""A location, and the record there, or a `BadCell` if it could not be parsed."""

_FEATURE_GEOMETRY = "geometry.coordinates"


class Progress(Protocol):
    """How far a parser has come in its source."""

    @property
    def characters(self) -> int: ...

    @property
    def would_wait(self) -> bool: ...


def nesting_error(where: str) -> InputError:
    return InputError(
        f"{where} nests deeper than the limit of {MAX_NESTING} levels; flatten the record"
    )


def table_of_records(
    parsed: Iterator[Parsed | None],
    progress: Progress,
    location_word: str,
    options: ReadOptions | None = None,
) -> Table:
    """None stands for text that held no record, after which a feed may fall silent."""
    blocks = read_blocks(parsed, progress, options or ReadOptions())
    records, sample = next(blocks)
    kept = [record for record in records if record is not None]
    named = not kept or isinstance(kept[0], dict)
    has_features = any(map(_is_feature, kept))
    if named:
        names = list(dict.fromkeys(path for record in kept for path, _ in leaves(record)))
    else:
        names = position_names(len(kept[0]))
    if has_features:  # A null geometry is a key of its own, and has no coordinates.
        names = [name for name in dict.fromkeys([*names, _FEATURE_GEOMETRY]) if name != "geometry"]
    if len(names) > MAX_COLUMNS:
        raise InputError(f"the records have more than the limit of {MAX_COLUMNS:,} keys")
    return Table(
        names=names,
        named=named,
        open_ended=named,
        location_word=location_word,
        is_one_record=len(records) == 1 and not progress.would_wait,
        geometry=_FEATURE_GEOMETRY if has_features else None,
        sample=sample,
        blocks=lambda _: itertools.chain([sample], (block for _, block in blocks)),
    )


def block_of(records: list[Any], locations: Sequence[int]) -> Block:
    return Block(locations, functools.partial(_cells, records))


def read_blocks(
    parsed: Iterator[Parsed | None], progress: Progress, options: ReadOptions, first: Any = None
) -> Iterator[tuple[list[Any], Block]]:
    """Yield at least one block, with its records.

    The first block is the sample from which the columns are chosen, and a deletion or a greeting
    need not have coordinates. So on a feed it is held back until it has a point, or is full.
    `first` is an earlier record of the same source.
    """
    seen_point = first is not None
    while True:
        records: list[Any] = []
        locations: list[int] = []
        block = block_of(records, locations)
        block_end = progress.characters + BLOCK_BYTES
        for item in parsed:
            if item is not None:
                location, record = item
                if first is None and isinstance(record, dict | list):
                    first = record
                if _fits(record, first, block, len(records)):
                    seen_point = seen_point or may_be_point(record, options)
                    records.append(record)
                else:
                    records.append(None)
                locations.append(location)
            full = len(records) == BLOCK_ROWS or progress.characters > block_end
            if records and (full or (seen_point and progress.would_wait)):
                break
        else:
            yield records, block
            return
        yield records, block


def _fits(record: Any, first: Any, block: Block, index: int) -> bool:
    """Whether a record is of the first one's kind. Any fault is noted in the block."""
    if first is None or type(record) is not type(first):
        kind = "array" if isinstance(first, list) else "object"
        is_unparsed = isinstance(record, BadCell)
        block.broken[index] = (
            str(record) if is_unparsed else f"{brief(record)} is not a JSON {kind}"
        )
        return False
    if isinstance(record, list) and len(record) != len(first):
        faults = block.short if len(record) < len(first) else block.broken
        faults[index] = f"{brief(record)} has {len(record)} values where the first has {len(first)}"
    return True


def may_be_point(record: Any, options: ReadOptions) -> bool:
    """Only under --skip-bad can a record that lacks a wanted key be waited out."""
    if not isinstance(record, dict):
        return True
    if means_delete(record.get("op")):
        return False
    return not options.skip_bad or has_wanted_keys(dict(leaves(record)), options)


def _is_feature(record: Any) -> bool:
    return isinstance(record, dict) and record.get("type") == "Feature" and "geometry" in record


def leaves(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value that is not an object, with its path."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _cells(records: list[Any], columns: Sequence[Column]) -> Cells:
    if columns[0].name != "coordinates":  # That may be the position of a geometry.
        try:
            picked = map(operator.itemgetter(*[column.name for column in columns]), records)
            return list(picked if len(columns) == 1 else itertools.chain.from_iterable(picked))
        except (KeyError, TypeError):
            pass
        names = [column.name for column in columns]
        if set(map(type, records)) == {dict} and not any(
            "." in n or n == "coordinates" for n in names
        ):
            return [record.get(name) for record in records for name in names]
    return [_cell(record, column) for record in records for column in columns]


def _cell(record: Any, column: Column) -> Any:
    if isinstance(record, list):
        return record[column.index] if column.index < len(record) else None
    return look_up(record, column.name)


def look_up(value: Any, path: str, is_nested: bool = False) -> Any:
    """Look up `a.b.0`, where a key may itself hold dots."""
    if isinstance(value, list):
        wanted = path.isdecimal() and len(path) < 9 and int(path) < len(value)
        return value[int(path)] if wanted else None
    if not isinstance(value, dict):
        return None
    if path == "coordinates" and (kind := str(value.get("type")).lower()) in GEOMETRY_KINDS:
        position = value.get(path)
        # A record of the type "point" may hold a vector, where GeoJSON has x, y and a height.
        if kind != "point" or not isinstance(position, list) or len(position) <= 3 or is_nested:
            return Geometry(kind, position)
    if path in value or "." not in path:
        return value.get(path)
    for dot in re.finditer(r"\.", path):
        if (key := path[: dot.start()]) in value:
            return look_up(value[key], path[dot.end() :], is_nested=True)
    return None
