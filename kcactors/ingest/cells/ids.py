"""Read ids, and the words that say what a record does.

`delete`, `del`, `remove`, `d` and `-` delete. `insert`, `upsert`, `add`, `move`, `update`, `i`,
`u`, `+` and a blank all put the point in its place. In a file, deleting an id that is not live is a
bad row, except under a window. `--op ''` ignores a column named op.
"""

import re
import unicodedata
import uuid
from typing import Any

from kcactors.ingest.problems import AmbiguousCell, BadCell, Note
from kcactors.ingest.sources.encodings import NOT_UTF8, decode_stray_bytes, has_stray_bytes
from kcactors.ingest.table import is_blank

Id = int | str

_DELETES = frozenset({"delete", "del", "remove", "d", "-"})
_INSERTS = frozenset({"insert", "upsert", "add", "move", "update", "i", "u", "+"})


def means_delete(value: object) -> bool:
    return isinstance(value, str) and value.strip().casefold() in _DELETES


def is_operation(value: object) -> bool:
    if is_blank(value) or means_delete(value):
        return True
    return isinstance(value, str) and value.strip().casefold() in _INSERTS


def read_operation(value: object) -> bool:
    """Whether the record is a deletion."""
    if not is_operation(value):
        raise BadCell("is not an operation; write insert, move or delete")
    return means_delete(value)


def are_plain_ids(cells: list[Any]) -> bool:
    """Whether `read_id` would return each of them as it is. This takes no Python for each."""
    if (kinds := set(map(type, cells))) != {str}:
        return kinds == {int}
    text = "".join(cells)
    return (
        text.isascii() and "\0" not in text and all(cells) and list(map(str.strip, cells)) == cells
    )


def read_id(value: object, note: Note) -> Id:
    """Text stays text, so that 007 and 7 differ."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", "surrogateescape")
    if isinstance(value, str):
        value = (value if value.isascii() else _normalize_id(value, note)).rstrip("\0").strip()
        if value:
            return value
    elif isinstance(value, int) and not isinstance(value, bool):
        return value
    elif isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    elif isinstance(value, uuid.UUID):
        return str(value)
    if is_blank(value):
        raise BadCell("is empty, and an id is needed")
    raise BadCell("is not an id; use text or a whole number")


def _normalize_id(text: str, note: Note) -> str:
    if has_stray_bytes(text):
        text = decode_stray_bytes(text)
        # Western words have an accent here and there; other scripts come out as runs of them.
        if re.search(r"\ufffd|[^\x00-\x7f]{3}", text) or not re.search("[A-Za-z]", text):
            raise AmbiguousCell(NOT_UTF8)
        note("some ids are not UTF-8; reading them as Windows-1252 (--encoding overrides)")
    return unicodedata.normalize("NFC", text)
