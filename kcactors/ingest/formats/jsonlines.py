"""Read NDJSON: one object, or one array of values, to a line."""

import functools
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from kcactors.errors import brief
from kcactors.ingest.cells.ids import means_delete
from kcactors.ingest.problems import MAX_COLUMNS, MAX_NESTING, BadCell, InputError
from kcactors.ingest.sources.encodings import NOT_UTF8, has_stray_bytes
from kcactors.ingest.sources.lines import Lines
from kcactors.ingest.table import (
    BLOCK_BYTES,
    BLOCK_ROWS,
    Block,
    Cells,
    Column,
    Table,
    position_names,
)
from kcactors.inputs.json_depth import nests_deeper_than

_FILLER = ("//", "#", "```")
_JSON_START = re.compile(r'\{\s*("|\}|$)|\[\s*([-\d"\[\]{]|$)')
_LINES_TO_DETECT = 200
_ONE_DOCUMENT = (
    "this is one JSON document, not one record to a line; convert it, as with jq -c '.[]'"
)


def looks_like_json(lines: Lines) -> bool:
    for line, _ in itertools.islice(lines.ahead(), _LINES_TO_DETECT):
        if (text := line.strip()) and not text.startswith(_FILLER):
            return _JSON_START.match(text) is not None
    return False


def read_json_lines(lines: Lines) -> Table:
    blocks = _read_blocks(lines)
    records, sample = next(blocks)
    kept = [record for record in records if record is not None]
    named = not kept or isinstance(kept[0], dict)
    if named:
        paths = (path for record in kept if isinstance(record, dict) for path in _paths(record))
        names = list(dict.fromkeys(paths))
    else:
        names = position_names(len(kept[0]))
    if len(names) > MAX_COLUMNS:
        raise InputError(f"the records have more than the limit of {MAX_COLUMNS:,} keys")
    return Table(
        names=names,
        named=named,
        open_ended=named,
        sample=sample,
        blocks=lambda _: itertools.chain([sample], (block for _, block in blocks)),
    )


def _read_blocks(lines: Lines) -> Iterator[tuple[list[Any], Block]]:
    """Yield at least one block, with its records.

    The first block is the sample from which the columns are chosen, and a deletion need not have
    coordinates. So on a feed it is held back until it has an insertion, or is full.
    """
    source = iter(lines)
    first: Any = None
    seen_point = False
    while True:
        records: list[Any] = []
        locations: list[int] = []
        block = Block(locations, functools.partial(_cells, records))
        block_end = lines.characters + BLOCK_BYTES
        for line in source:
            if (text := line.strip()) and not text.startswith(_FILLER):
                try:
                    record = _parse(text, lines.number, is_first=first is None)
                    first = record if first is None else first
                    _check_shape(record, first, block, len(records))
                    seen_point = seen_point or not _is_deletion(record)
                except BadCell as problem:
                    record = None
                    block.broken[len(records)] = f"{brief(text)} {problem}"
                records.append(record)
                locations.append(lines.number)
            full = len(records) == BLOCK_ROWS or lines.characters > block_end
            if records and (full or (seen_point and lines.would_wait)):
                break
        else:
            yield records, block
            return
        yield records, block


def _parse(text: str, line_number: int, is_first: bool) -> Any:
    if nests_deeper_than(MAX_NESTING, text.encode(errors="surrogatepass")):
        raise InputError(
            f"line {line_number} nests deeper than the limit of {MAX_NESTING} levels; "
            "flatten the record"
        )
    if is_first and (text in ("[", "{") or re.match(r"\[\s*[\[{]", text)):
        raise InputError(_ONE_DOCUMENT)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if has_stray_bytes(text):  # Some code pages use a backslash as the second byte of a letter.
            raise InputError(f"line {line_number} {NOT_UTF8}") from None
        raise BadCell(f"is not JSON ({error.msg}, at character {error.colno})") from None
    except ValueError:
        raise BadCell("holds a number with too many digits") from None


def _check_shape(record: Any, first: Any, block: Block, index: int) -> None:
    if not isinstance(record, dict | list) or type(record) is not type(first):
        raise BadCell(f"is not a JSON {'array' if isinstance(first, list) else 'object'}")
    if isinstance(record, list) and len(record) != len(first):
        faults = block.short if len(record) < len(first) else block.broken
        faults[index] = f"{brief(record)} has {len(record)} values where the first has {len(first)}"


def _is_deletion(record: Any) -> bool:
    return isinstance(record, dict) and means_delete(record.get("op"))


def _paths(record: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _paths(value, f"{prefix}{key}.")
        else:
            yield prefix + key


def _cells(records: list[Any], columns: Sequence[Column]) -> Cells:
    try:
        return [record[column.name] for record in records for column in columns]
    except (KeyError, TypeError):
        return [_cell(record, column) for record in records for column in columns]


def _cell(record: Any, column: Column) -> Any:
    if isinstance(record, list):
        return record[column.index] if column.index < len(record) else None
    return _look_up(record, column.name)


def _look_up(value: Any, path: str) -> Any:
    """Look up `a.b.0`, where a key may itself hold dots."""
    if isinstance(value, list):
        wanted = path.isdecimal() and len(path) < 9 and int(path) < len(value)
        return value[int(path)] if wanted else None
    if not isinstance(value, dict):
        return None
    if path in value:
        return value[path]
    for dot in re.finditer(r"\.", path):
        if (key := path[: dot.start()]) in value:
            return _look_up(value[key], path[dot.end() :])
    return None
