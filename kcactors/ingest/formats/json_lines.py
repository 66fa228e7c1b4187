"""Read NDJSON: one object, or one array of values, to a line."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from kcactors.errors import brief
from kcactors.ingest.formats.json_records import Parsed, nesting_error, table_of_records
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import MAX_NESTING, BadCell, InputError
from kcactors.ingest.sources.encodings import NOT_UTF8, has_stray_bytes
from kcactors.ingest.sources.lines import Lines
from kcactors.ingest.table import Table
from kcactors.inputs.json_depth import nests_deeper_than

_FILLER = ("//", "#", "```")
# NumPy's own way of printing a list, with no commas, is not JSON.
_JSON_START = re.compile(r'\{\s*("|\}|$)|\[\s*+(?![-+\d.e]+\s+[-\d])([-\d"\[\]{]|$)')
_LINES_TO_DETECT = 200


def find_start(lines: Lines) -> tuple[int, str] | None:
    """If JSON is coming: the number of blank lines and comments before it, and its first line."""
    for count, line in enumerate(itertools.islice(lines.starts_ahead(), _LINES_TO_DETECT)):
        if (text := line.strip()) and not text.startswith(_FILLER):
            return (count, text) if _JSON_START.match(text) else None
    return None


def read_json_lines(lines: Lines, options: ReadOptions) -> Table:
    return table_of_records(_parse_lines(lines), lines, "line", options)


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
    if nests_deeper_than(MAX_NESTING, text.encode(errors="surrogatepass")):
        raise nesting_error(f"line {line_number}")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if has_stray_bytes(text):  # Some code pages use a backslash as the second byte of a letter.
            raise InputError(f"line {line_number} {NOT_UTF8}") from None
        raise BadCell(f"is not JSON ({error.msg}, at character {error.colno})") from None
    except ValueError:
        raise BadCell("holds a number with too many digits") from None
