"""The shape that every format is read into: named columns, and blocks of rows."""

import functools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

BLOCK_ROWS = 1_000
BLOCK_BYTES = 4_000_000
_MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a"})

Cells = list[Any] | NDArray[Any]
Floats = NDArray[np.float64]


@attrs.frozen
class Column:
    """One column of a source."""

    name: str
    index: int


@attrs.frozen(eq=False)
class Block:
    """Some consecutive data rows."""

    locations: Sequence[int]
    """Each row's line number or, in a format without lines, its own number."""
    cells: Callable[[Sequence[Column]], Cells]
    """The values in some columns, row after row in one flat sequence. None where absent."""
    broken: dict[int, str] = attrs.Factory(dict)
    """What is wrong with the rows that could not be split into cells, by index."""
    short: dict[int, str] = attrs.Factory(dict)
    """Likewise for rows with too few cells, which are bad unless they are deletions."""


@attrs.frozen(eq=False, kw_only=True)
class Table:
    """An open source of any format. Each module of `formats` makes one, for `SourceReader`."""

    names: Sequence[str]
    sample: Block
    """The first rows, from which the columns' kinds are inferred."""
    blocks: Callable[[Sequence[Column]], Iterator[Block]]
    """All rows, the sample's included, with at least these columns. Call it once."""
    location_word: str = "line"
    """What a message calls a location: "line", "row" or "record"."""
    named: bool = True
    """False where the names are only positions."""
    open_ended: bool = False
    """Whether later rows may have columns that the sample lacks."""
    rows: int | None = None
    """The number of rows, if the format records it."""
    is_one_record: bool = False
    """Whether it is JSON that has ended after its first record."""
    geometry: str | None = None
    """The name of the column that GeoJSON or GeoParquet declares to be the geometry."""
    coordinates: tuple[str, ...] = ()
    """The columns that the format declares to be the coordinates."""
    metric: str | None = None
    """The metric that the format is meant for."""

    @functools.cached_property
    def columns_by_key(self) -> dict[str, list[Column]]:
        """By `name_key`, so that finding each of many columns takes no pass over them all."""
        found: dict[str, list[Column]] = {}
        for index, name in enumerate(self.names):
            found.setdefault(name_key(name), []).append(Column(name, index))
        return found


def position_names(count: int) -> list[str]:
    return [str(position) for position in range(1, count + 1)]


def as_list(cells: Cells) -> list[Any]:
    return cells if isinstance(cells, list) else list(cells.tolist())


def name_key(name: str) -> str:
    """A column's name without the case, spaces and underscores that people vary."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def is_missing(value: object) -> bool:
    """Whether a cell is blank, or has one of the words that programs write for a gap."""
    if isinstance(value, str):
        return value.strip().casefold() in _MISSING
    return value is None or value != value


def block_rows(row_bytes: int) -> int:
    return max(1, min(BLOCK_ROWS, BLOCK_BYTES // max(row_bytes, 1)))


def is_list_of_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict | list)
