"""Read the text formats whose points stand among lines of other kinds: FPS, TSPLIB and OBJ."""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from kcactors.errors import brief
from kcactors.ingest.formats.json_records import Parsed, table_of_records
from kcactors.ingest.problems import BadCell, InputError, Note
from kcactors.ingest.sources.lines import Lines
from kcactors.ingest.table import Table

_LINES_TO_DETECT = 200
_FPS_START = re.compile(r"#(FPS1\s*$|num_bits=)")
_TSPLIB_KEY = re.compile(r"([A-Z_]+)\s*:\s*(.*)")
_TSPLIB_END = re.compile(r"EOF\b|[A-Z_]+_SECTION")
_EUCLIDEAN_TYPES = ("EUC_2D", "EUC_3D", "CEIL_2D")
_OBJ_PREAMBLE = ("mtllib", "usemtl", "o", "g", "s")
_OBJ_OTHERS = (*_OBJ_PREAMBLE, "vn", "vt", "vp", "f", "l", "p")
_OBJ_VERTEX = re.compile(r"v(\s+[-+]?[\d.][-+\d.eE]*){3,}")

_Reader = Callable[[Lines, Note], Table]


def find_reader(lines: Lines) -> _Reader | None:
    """The reader for the format that the coming lines start, if it is one of these."""
    has_keys = False
    for line in map(str.strip, itertools.islice(lines.starts_ahead(), _LINES_TO_DETECT)):
        if _FPS_START.match(line):
            return _read_fps
        if has_keys and line.startswith("NODE_COORD_SECTION"):
            return _read_tsplib
        if _OBJ_VERTEX.fullmatch(line):
            return _read_obj if _has_only_obj_lines(lines) else None
        is_key = _TSPLIB_KEY.match(line) is not None
        has_keys |= is_key
        if not (is_key or _is_comment(line) or line.split()[0] in _OBJ_PREAMBLE):
            return None
    return None


def _is_comment(line: str) -> bool:
    return not line or line.startswith("#")


def _has_only_obj_lines(lines: Lines) -> bool:
    """A table of word vectors, or one with labels, may start with a row for "v" too."""
    for line, would_wait in itertools.islice(lines.ahead(), _LINES_TO_DETECT):
        if not _is_comment(line.strip()) and line.split()[0] not in ("v", *_OBJ_OTHERS):
            return False
        if would_wait:
            break
    return True


def _table(lines: Lines, read: Callable[[str], Any]) -> Table:
    """`read` gives a line's cells, a `BadCell`, or None if the line holds no point."""

    def rows() -> Iterator[Parsed | None]:
        for line in lines:
            cells = None if _is_comment(line.strip()) else read(line)
            yield None if cells is None else (lines.number, cells)

    return table_of_records(rows(), lines, "line")


def _read_obj(lines: Lines, note: Note) -> Table:
    def vertex(line: str) -> list[str] | BadCell | None:
        cells = line.partition("#")[0].split()
        if cells[0] == "v" or cells[0] in _OBJ_OTHERS:
            return cells if cells[0] == "v" else None
        return BadCell(f"{brief(line.strip())} is not a line of an OBJ file")

    note("reading the vertices of an OBJ file")
    return _table(lines, vertex)


def _read_tsplib(lines: Lines, note: Note) -> Table:
    keys = {}
    for line in lines:
        if line.strip().startswith("NODE_COORD_SECTION"):
            break
        if key := _TSPLIB_KEY.match(line.strip()):
            keys[key[1]] = key[2]
    if (kind := keys.get("EDGE_WEIGHT_TYPE", "EUC_2D")) not in _EUCLIDEAN_TYPES:
        note(f"warning: the file's distances are {brief(kind)}, but --metric is what counts")
    has_ended = False

    def node(line: str) -> list[str] | None:
        nonlocal has_ended
        has_ended |= _TSPLIB_END.match(line.strip()) is not None
        return None if has_ended else line.split()

    table = _table(lines, node)
    return attrs.evolve(table, coordinates=tuple(table.names[1:]))


def _read_fps(lines: Lines, note: Note) -> Table:
    """Each line has a fingerprint in hexadecimal, and an id. Bit 0 is the first byte's lowest."""
    bits = None
    for line in itertools.takewhile(_is_comment, map(str.strip, lines.starts_ahead())):
        if line.startswith("#num_bits="):
            if not re.fullmatch(r"[1-9]\d{0,6}", count := line.removeprefix("#num_bits=")):
                raise InputError(f"num_bits={brief(count)} is not a number of bits; correct it")
            bits = int(count)

    def fingerprint(line: str) -> dict[str, Any] | BadCell:
        digits, _, rest = line.rstrip("\n").partition("\t")
        try:
            packed = np.frombuffer(bytes.fromhex(digits), np.uint8)
        except ValueError:
            return BadCell(f"{brief(digits)} is not a fingerprint in hexadecimal")
        if bits is not None and len(packed) != -(-bits // 8):
            return BadCell(f"{brief(digits)} has {8 * len(packed)} bits, and num_bits is {bits}")
        point = np.unpackbits(packed, count=bits, bitorder="little").tolist()
        return {"fingerprint": point, "id": rest.partition("\t")[0]}

    table = _table(lines, fingerprint)
    return attrs.evolve(table, coordinates=("fingerprint",), metric="jaccard")
