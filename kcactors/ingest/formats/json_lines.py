"""Read NDJSON: one object, or one array of values, to a line."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import msgspec

from kcactors.errors import brief
from kcactors.ingest.formats.json_records import (
    Parsed,
    block_of,
    look_up,
    nesting_error,
    read_blocks,
    table_of_records,
)
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import MAX_NESTING, BadCell, InputError
from kcactors.ingest.sources.encodings import NOT_UTF8, has_stray_bytes
from kcactors.ingest.sources.lines import Lines
from kcactors.ingest.table import Block, Table, is_list_of_records
from kcactors.inputs.json_depth import nests_deeper_than

_FILLER = ("//", "#", "```")
# NumPy's own way of printing a list, with no commas, is not JSON.
_JSON_START = re.compile(r'\{\s*("|\}|$)|\[\s*+(?![-+\d.e]+\s+[-\d])([-\d"\[\]{]|$)')
_LINES_TO_DETECT = 200

_decode = msgspec.json.Decoder().decode


def is_json(line: str) -> bool:
    return _JSON_START.match(line.strip()) is not None


def find_start(lines: Lines) -> tuple[int, str] | None:
    """If JSON is coming: the number of blank lines and comments before it, and its first line."""
    for count, line in enumerate(itertools.islice(lines.starts_ahead(), _LINES_TO_DETECT)):
        if (text := line.strip()) and not text.startswith(_FILLER):
            return (count, text) if _JSON_START.match(text) else None
    return None


def read_json_lines(lines: Lines, options: ReadOptions) -> Table:
    return table_of_records(_parse_lines(lines), lines, "line", options)


def read_messages(lines: Lines, like: Any, options: ReadOptions) -> Iterator[Block]:
    """Later lines of a feed, whose records are of the kind of `like`."""
    if type(like) is dict and not options.records and (records := _plain_objects(lines.in_hand)):
        return iter([block_of(records, range(lines.number + 1, lines.number + 1 + len(records)))])
    return (block for _, block in read_blocks(parse_messages(lines, options), lines, options, like))


def _plain_objects(lines: list[str]) -> list[Any] | None:
    """The usual case, with no Python for each line: all are objects, and none wraps others."""
    text = "".join(lines)
    if "FeatureCollection" in text or nests_deeper_than(MAX_NESTING, text.encode(errors="replace")):
        return None
    try:
        records = list(map(_decode, lines))
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return None
    return records if set(map(type, records)) == {dict} else None


def parse_messages(lines: Lines, options: ReadOptions) -> Iterator[Parsed | None]:
    """On a feed, a line may also be a list of records, or an object that wraps one."""
    for parsed in _parse_lines(lines):
        value = parsed and parsed[1]
        if type(value) is dict and (options.records or "features" in value):
            is_wrapper = options.records or value.get("type") == "FeatureCollection"
            value = look_up(value, options.records or "features") if is_wrapper else None
        if parsed and type(value) is list and (is_list_of_records(value) or not value):
            yield from ((parsed[0], record) for record in value)
        else:
            yield parsed


def _parse_lines(lines: Lines) -> Iterator[Parsed | None]:
    for line in lines:
        if (text := line.strip()) and not text.startswith(_FILLER):
            try:
                yield lines.number, _parse(text, lines.number)
            except BadCell as problem:
                yield lines.number, BadCell(f"{brief(text)} {problem}")
        else:
            yield None


def _parse(text: str, line_number: int) -> Any:
    may_be_deep = text.count("[") + text.count("{") > MAX_NESTING
    if may_be_deep and nests_deeper_than(MAX_NESTING, text.encode(errors="surrogatepass")):
        raise nesting_error(f"line {line_number}")
    try:
        return _decode(text)
    except (msgspec.MsgspecError, ValueError):
        pass  # Python's slower decoder also takes NaN, huge numbers and lone surrogates.
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if has_stray_bytes(text):  # Some code pages use a backslash as the second byte of a letter.
            raise InputError(f"line {line_number} {NOT_UTF8}") from None
        raise BadCell(f"is not JSON ({error.msg}, at character {error.colno})") from None
    except ValueError:
        raise BadCell("holds a number with too many digits") from None
