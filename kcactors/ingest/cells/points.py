"""Read a whole point from one cell: a list, a list as programs print it, or a geometry.

- A list may be `[0.1, 0.2]`, `[0.1 0.2]`, `(59.91, 10.75)` or `0.1 0.2 0.3`. Its latitude is first,
  unless the column has a name like `lonlat`, or `--lon-first` is given.
- A geometry may be WKT, GeoJSON or GeoParquet's. Its longitude is first. Its height is left out,
  unless `--columns` names its column and the metric is not `haversine`.

A geometry that is null or no point is a bad row, and so is an array whose middle NumPy left out.
"""

import contextlib
import re
import struct
from typing import Any

import attrs

from kcactors.ingest.cells.numbers import looks_numeric, normalize_text
from kcactors.ingest.problems import BadCell
from kcactors.ingest.table import is_blank

# In the order of their codes in WKB, from 1.
GEOMETRY_KINDS = (
    *("point", "linestring", "polygon"),
    *("multipoint", "multilinestring", "multipolygon", "geometrycollection"),
)
_WKB_HEIGHT, _WKB_SRID, _WKB_CODE = 0x8000_0000, 0x2000_0000, 0xFFFF  # The flags are PostGIS's.
_WKT = re.compile(
    rf"(?:SRID=\d+;)?({'|'.join(GEOMETRY_KINDS)}) ?(ZM|Z|M|) ?(?:\((.*)\)|EMPTY)",
    re.IGNORECASE | re.DOTALL,
)
_CALL = re.compile(r"(?:array|tensor)\((\[.*\])[^\[\]]*\)", re.DOTALL)
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d+)?"
TWO_NUMBERS = re.compile(
    rf"[\[({{]\s*(?:np\.\w+\()?{_NUMBER}(?:\)?,\s*|\s+)(?:np\.\w+\()?[-+]?\.?\d"
)
"""The start of a list."""
_BARE_LIST = re.compile(rf"[-+]?\d+\.\d+, ?[-+]?\d+\.\d+|(?=.*\.)(?>{_NUMBER})(?> +{_NUMBER})++")
_BITS = re.compile(r"\s*[01]{2,}\s*")
_ONLY_NUMBERS = re.compile(r"[-+\d.eE,\s]*", re.ASCII)


@attrs.frozen(repr=False)
class Geometry:
    """A value of GeoJSON, WKT or WKB. A point's `position` is x, y and perhaps a height.

    On Earth, x is the longitude.
    """

    kind: str
    position: Any = None

    def __repr__(self) -> str:
        return f"the {self.kind}"


def is_written_point(text: str) -> bool:
    """Whether text is a list in brackets, or WKT. Its numbers are not checked."""
    text = _without_call(text.strip())
    if _is_bracketed(text):
        return TWO_NUMBERS.match(text) is not None
    return _WKT.fullmatch(text) is not None


def is_bit_string(value: object) -> bool:
    """Whether it is text such as 0110, which is a point under a metric of bits."""
    return isinstance(value, str) and _BITS.fullmatch(value) is not None


def looks_like_point(value: object) -> bool:
    if isinstance(value, str):
        return is_written_point(value) or _is_bare_list(value.strip())
    if isinstance(value, list):
        return bool(value) and looks_numeric(value[0])
    return _as_geometry(value) is not None


def is_geometry(value: object) -> bool:
    if isinstance(value, str):
        return _WKT.fullmatch(value.strip()) is not None
    return _as_geometry(value) is not None


def point_length(value: object) -> int:
    """For a value that looks like a point, a number that is equal for points of one column."""
    if isinstance(value, str) and not _WKT.fullmatch(value.strip()):
        return len(_split(_inside_brackets(value)))
    return len(value) if isinstance(value, list) else 2


def read_point(value: object) -> list[Any] | Geometry:
    """A list, or a geometry that is a point. A list's elements have yet to be checked."""
    if isinstance(value, list):
        return value
    if is_blank(value):
        raise BadCell("is empty, and a point is needed")
    if isinstance(value, str):
        value = normalize_text(value)
    if geometry := _as_geometry(value):
        if geometry.kind != "point":
            raise BadCell("is not a point; replace it by one, such as its centroid")
        if not isinstance(geometry.position, list) or len(geometry.position) < 2:
            raise BadCell("has no x and y")
        return geometry
    if isinstance(value, str) and (_is_bracketed(_without_call(value)) or _is_bare_list(value)):
        return _read_numbers(_inside_brackets(value))
    raise BadCell("is not a list of numbers, or a geometry")


def _is_bare_list(text: str) -> bool:
    """Without brackets it takes a decimal point, and must not be one number such as 1 234.5."""
    return _BARE_LIST.fullmatch(text) is not None and not looks_numeric(text)


def _is_bracketed(text: str) -> bool:
    return text[:1] + text[-1:] in ("[]", "()", "{}")


def _without_call(text: str) -> str:
    return call[1] if (call := _CALL.fullmatch(text)) else text


def _inside_brackets(text: str) -> str:
    text = _without_call(text.strip())
    if not _is_bracketed(text):
        return text
    return _NUMPY_SCALAR.sub(r"\1", text[1:-1]) if "np." in text else text[1:-1]


def _split(text: str) -> list[str]:
    return text.split("," if "," in text else None)


def _read_numbers(text: str) -> list[float]:
    if "..." in text:
        raise BadCell("lost its middle when it was printed; write the arrays with tolist()")
    if ", " in text and text.count(", ") + text.count(",\n") < text.count(","):
        raise BadCell("has commas both inside its numbers and between them; write 1.5 for 1,5")
    if _ONLY_NUMBERS.fullmatch(text):
        with contextlib.suppress(ValueError):
            return list(map(float, _split(text)))
    raise BadCell("holds something that is not a finite number")


def _as_geometry(value: object) -> Geometry | None:
    if isinstance(value, Geometry):
        return value
    if isinstance(value, bytes):
        return _from_wkb(value)
    if isinstance(value, dict) and {"x", "y"} <= value.keys() <= {"x", "y", "z", "m"}:
        return Geometry("point", [value[axis] for axis in "xyz" if axis in value])
    if isinstance(value, str) and (match := _WKT.fullmatch(value)):
        kind, axes, inside = match[1].lower(), match[2].upper(), match[3]
        is_point = kind == "point" and inside and "," not in inside
        return Geometry(
            kind, _read_numbers(inside)[: 2 if axes == "M" else 3] if is_point else None
        )
    return None


def _from_wkb(data: bytes) -> Geometry | None:
    if len(data) < 9 or data[0] > 1:
        return None
    order = "<" if data[0] else ">"
    (code,) = struct.unpack_from(f"{order}I", data, 1)
    axes, kind = divmod(code & _WKB_CODE, 1000)  # ISO adds 1000 for a height, and 2000 for M.
    if axes > 3 or not 1 <= kind <= len(GEOMETRY_KINDS):
        return None
    count, start = 3 if axes % 2 or code & _WKB_HEIGHT else 2, 9 if code & _WKB_SRID else 5
    if kind > 1 or len(data) < start + 8 * count:
        return Geometry(GEOMETRY_KINDS[kind - 1])
    return Geometry("point", list(struct.unpack_from(f"{order}{count}d", data, start)))
