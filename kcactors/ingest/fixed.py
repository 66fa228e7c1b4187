"""Read a file of fixed centers, in any of the formats of a source.

The source's flags for reading do not apply to the file of `--fixed`, and any bad row stops the
command. Its coordinates are the columns with the names of the source's, or else are found as in a
source.

Its ids are the column that `--id` names, or one named like `id` or `depot_id`, or the first in
which each row has a different text. With none, they are `fixed-0`, `fixed-1` and so on. If the
source's ids are row numbers and one of the file's is a number too, all get the prefix `fixed-`.
"""

import itertools
import re
from collections.abc import Sequence

import attrs

from kcactors.errors import brief
from kcactors.ingest.cells.ids import Id
from kcactors.ingest.cells.numbers import looks_numeric
from kcactors.ingest.cells.points import looks_like_point
from kcactors.ingest.columns.names import all_columns
from kcactors.ingest.columns.roles import ColumnRoles, choose_columns
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError, Note
from kcactors.ingest.reader import SourceReader
from kcactors.ingest.table import Column, Table, as_list, name_key
from kcactors.inputs.columns import LATITUDES, LONGITUDES, has_word

ID_PREFIX = "fixed-"

_FLAG = re.compile(r"(?<![\w'-])--[a-z]")
_REMEDY = (
    "give a UTF-8 file with a header, a center on each row, and only the columns id and the "
    "coordinates, written as in 1234.5"
)


@attrs.frozen
class SourceColumns:
    """What is known of the source that the fixed centers will serve."""

    coordinates: Sequence[str] = ()
    """The names of its coordinates, or none if it has only positions."""
    id: str | None = None
    has_row_numbers: bool = False
    """Whether its ids are its row numbers."""


@attrs.frozen
class FixedFile:
    """The centers in a file, and the names of their coordinates if it has a header."""

    centers: dict[Id, tuple[float, ...]]
    coordinate_names: Sequence[str]


def read_fixed(path: str, metric: str, source: SourceColumns, most: int, note: Note) -> FixedFile:
    """Read from 1 to `most` centers. Every failure is an `InputError` that names the file."""
    name = "standard input" if path == "-" else path

    def note_here(message: str) -> None:
        if not message.endswith("holds no records"):
            note(f"{name}: " + re.sub(r" \([^()]*--[^()]*\)$", "", message))

    def choose(table: Table, options: ReadOptions, _: Note) -> ColumnRoles:
        return _choose_columns(table, options, source, note_here)

    reader = SourceReader([path], ReadOptions(metric=metric, op=""), note_here, choose)
    centers: dict[Id, tuple[float, ...]] = {}
    try:
        for records in reader.batches():
            rows = zip(records.ids, records.points.tolist(), records.locations, strict=True)
            for center, point, location in rows:
                if center in centers:
                    reader.report_bad_record(location, f"the id {brief(center)} is repeated")
                centers[center] = tuple(point)
            if len(centers) > most:
                raise InputError(f"{name}: there are too many centers; give at most {most:,}")
    except InputError as error:
        raise InputError(_without_flags(str(error), name)) from error
    if not centers:
        raise InputError(f"{name}: there are no centers in it; give one on each row")
    if reader.roles and reader.roles.id is None:
        centers = _prefixed(centers)
    elif source.has_row_numbers and any(str(center).isdigit() for center in centers):
        note_here(f"its ids could be taken for row numbers, so they start with {ID_PREFIX}")
        centers = _prefixed(centers)
    return FixedFile(centers, reader.coordinate_names if reader.has_names else ())


def _prefixed(centers: dict[Id, tuple[float, ...]]) -> dict[Id, tuple[float, ...]]:
    return {f"{ID_PREFIX}{center}": point for center, point in centers.items()}


def _without_flags(message: str, name: str) -> str:
    """Replace a remedy that names a flag, since the flags for reading apply only to the source."""
    problem = message.removeprefix(f"{name}: ")
    if (cause := problem.partition(", or pass --skip-bad")[0]) != problem and not _FLAG.search(
        cause
    ):
        return f"{name}: {cause}"
    flag = _FLAG.search(problem)
    start = problem.rfind("; ", 0, flag.start()) if flag else -1
    return f"{name}: {problem[:start]}; {_REMEDY}" if start > 0 else message


def _choose_columns(
    table: Table, options: ReadOptions, source: SourceColumns, note: Note
) -> ColumnRoles:
    options = attrs.evolve(options, id=_id_column(table, source))
    wanted = [name_key(name) for name in source.coordinates]
    missing = [name for name in source.coordinates if not _has_column(table, name)]
    if table.named and wanted and not missing:
        return choose_columns(table, attrs.evolve(options, columns=(*source.coordinates,)), note)
    roles = choose_columns(table, options, note)
    found = [name_key(column.name) for column in roles.coordinates]
    # By position, a name that both files have could end up on two different axes.
    is_misplaced = any(key in wanted and wanted.index(key) != at for at, key in enumerate(found))
    if table.named and missing and is_misplaced and not options.metric_rules.is_on_earth:
        raise InputError(
            f"there is no column {brief(missing[0])}, which the source has as a coordinate; "
            "name the columns as in the source"
        )
    return roles


def _has_column(table: Table, name: str) -> bool:
    """In JSON, `at.1` is an element of the column `at`."""
    keys = {name_key(name), name_key(re.sub(r"\.\d+$", "", name) if table.open_ended else name)}
    return not keys.isdisjoint(map(name_key, table.names))


def _id_column(table: Table, source: SourceColumns) -> str | None:
    """The source's id column, or else one named id or like depot_id, or else one of names."""
    coordinates = set(map(name_key, source.coordinates))
    columns = [column for column in all_columns(table) if name_key(column.name) not in coordinates]
    if table.open_ended and table.geometry:  # A feature's other keys are GeoJSON's own.
        columns = [column for column in columns if re.match(r"id$|properties\.", column.name)]
    names = [column.name for column in columns if table.named]
    candidates = itertools.chain(
        (name for name in names if source.id and name_key(name) == name_key(source.id)),
        (name for name in names if name_key(name) == "id"),
        (name for name in names if has_word(name, ("id",))),
        (column.name for column in columns if _holds_names(table, column)),
    )
    return next(candidates, None)


def _holds_names(table: Table, column: Column) -> bool:
    """Whether the first rows each have a different text there."""
    cells = as_list(table.sample.cells([column]))
    if has_word(column.name, LATITUDES + LONGITUDES) or not all(type(x) is str for x in cells):
        return False
    is_text = all(re.search(r"[^\W\d_]", cell) and not looks_numeric(cell) for cell in cells)
    return is_text and not looks_like_point(cells[0]) and len(set(cells)) == len(cells)
