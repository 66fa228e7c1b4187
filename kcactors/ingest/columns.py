"""Decide which columns hold the coordinates, the id, the time and the operation."""

import difflib
import re
from collections.abc import Sequence

import attrs

from kcactors.errors import brief
from kcactors.ingest.cells.ids import is_operation
from kcactors.ingest.cells.numbers import looks_numeric
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError, Note
from kcactors.ingest.table import Column, Table, as_list, is_blank, name_key
from kcactors.inputs.columns import LATITUDES, LONGITUDES, has_word

# Numbers under these names are rarely coordinates. A data frame's index has no name.
_NOT_COORDINATES = re.compile(r"|id|index|idx|row|unnamed:0|indexlevel0|time|timestamp|ts|date")
_MISSING = frozenset({"na", "n/a", "nan", "null", "none", "#n/a"})
_SAMPLE_ROWS = 100
_NAMES_LISTED = 24


@attrs.frozen
class ColumnRoles:
    """What each of the columns in use is for."""

    coordinates: tuple[Column, ...]
    id: Column | None
    time: tuple[Column, ...]
    op: Column | None

    @property
    def used(self) -> list[Column]:
        return [column for column in (*self.coordinates, self.id, *self.time, self.op) if column]


def is_vector(value: object) -> bool:
    return isinstance(value, list) and bool(value) and looks_numeric(value[0])


def has_wanted_names(cells: Sequence[str], options: ReadOptions) -> bool:
    """Whether a row holds a column name that the options call for."""
    wanted = [*options.columns, *options.time, options.id, options.op]
    keys = {name_key(name) for name in wanted if name and not looks_numeric(name)}
    if not options.columns and options.metric == "haversine":
        return bool(_named_like(cells, LATITUDES) and _named_like(cells, LONGITUDES))
    return bool(keys) and keys <= set(map(name_key, cells))


def choose_columns(table: Table, options: ReadOptions, note: Note) -> ColumnRoles:
    coordinates = _find_all(table, options.columns, "--columns")
    roles = ColumnRoles(
        coordinates,
        id=_find(table, options.id, "--id") if options.id else None,
        time=_find_all(table, options.time, "--time"),
        op=_operation_column(table, options),
    )
    if not coordinates:
        free = [column for column in _columns(table) if column not in roles.used]
        if not free:
            raise InputError("no column is left for the coordinates; name them with --columns")
        choose = _geographic_columns if options.metric == "haversine" else _numeric_columns
        coordinates = choose(table, free)
        if table.named or len(coordinates) < len(table.names) or options.metric == "haversine":
            note(f"using {_listed(coordinates)} as coordinates (--columns overrides)")
        else:
            note(f"no column names; using all {len(coordinates)} columns as coordinates")
    return attrs.evolve(roles, coordinates=coordinates)


def _columns(table: Table) -> list[Column]:
    return [Column(name, index) for index, name in enumerate(table.names)]


def _listed(columns: Sequence[Column]) -> str:
    names = ", ".join(brief(column.name) for column in columns[:_NAMES_LISTED])
    more = len(columns) - _NAMES_LISTED
    return f"{names} and {more:,} more" if more > 0 else names


def _sample(table: Table, column: Column) -> list[object]:
    cells = as_list(table.sample.cells([column])[:_SAMPLE_ROWS])
    return [cell for cell in cells if not is_blank(cell)]


def _find_all(table: Table, names: Sequence[str], flag: str) -> tuple[Column, ...]:
    found: list[Column] = []
    for name in names:
        span = re.fullmatch(r"(\d{1,6})-(\d{1,6})", name)
        if span and name not in table.names and int(span[1]) <= int(span[2]):
            positions = range(int(span[1]), int(span[2]) + 1)
            found += (_at_position(table, position, flag) for position in positions)
        else:
            found.append(_find(table, name, flag))
    if len(set(found)) < len(found):
        raise InputError(f"{flag} names a column twice: {_listed(found)}; name each once")
    return tuple(found)


def _at_position(table: Table, position: int, flag: str) -> Column:
    if not 1 <= position <= len(table.names):
        raise InputError(
            f"{flag}: there is no column {position}; positions run from 1 to {len(table.names)}"
        )
    return Column(table.names[position - 1], position - 1)


def _find(table: Table, name: str, flag: str) -> Column:
    columns = _columns(table)
    matches = [column for column in columns if column.name == name] or [
        column for column in columns if name_key(column.name) == name_key(name)
    ]
    if len(matches) > 1:
        positions = " or ".join(str(column.index + 1) for column in matches[:_NAMES_LISTED])
        raise InputError(f"{flag}: several columns are named {brief(name)}; say {positions}")
    if matches:
        return matches[0]
    if re.fullmatch(r"\d{1,6}", name):
        return _at_position(table, int(name), flag)
    if table.open_ended and re.fullmatch(r".+\.\d+", name):
        # One element of a list, as in GeoJSON's geometry.coordinates.1.
        parent, _, element = name.rpartition(".")
        return Column(f"{_find(table, parent, flag).name}.{element}", -1)
    if not table.named:
        remedy = f"the columns have no names, so give positions from 1 to {len(columns)}"
    else:
        remedy = f"the columns are {_listed(columns)}"
        if close := difflib.get_close_matches(name, [n[:80] for n in table.names[:1000]], n=1):
            remedy = f"did you mean {brief(close[0])}? T{remedy[1:]}"
    raise InputError(f"{flag}: there is no column {brief(name)}; {remedy}")


def _operation_column(table: Table, options: ReadOptions) -> Column | None:
    if options.op == "":
        return None
    name = options.op or "op"
    if not any(name_key(known) == name_key(name) for known in table.names):
        if table.open_ended and options.id:
            return Column(name, -1)  # Later records, such as deletions, may still have this key.
        if options.op is None:
            return None
    column = _find(table, name, "--op")
    if options.op is None and not any(map(is_operation, as_list(table.sample.cells([column])))):
        return None  # A column that happens to be named op holds something else.
    if not options.id:
        raise InputError(
            f"column {brief(column.name)} says what each record does, which needs ids; "
            "name their column with --id, or pass --op '' to insert every record"
        )
    return column


def _named_like(names: Sequence[str], usual: Sequence[str]) -> list[int]:
    """The positions of the usual names or, failing those, of names such as `Start Lat (deg)`."""
    exact = [index for index, name in enumerate(names) if name_key(name) in usual]
    return exact or [index for index, name in enumerate(names) if has_word(name, usual)]


def _geographic_columns(table: Table, free: list[Column]) -> tuple[Column, ...]:
    names = [column.name for column in free]
    latitudes, longitudes = _named_like(names, LATITUDES), _named_like(names, LONGITUDES)
    if len(latitudes) == len(longitudes) == 1 and latitudes != longitudes:
        return free[latitudes[0]], free[longitudes[0]]
    if not table.named and len(free) == 2:
        return tuple(free)
    if "point" in names:
        return (free[names.index("point")],)
    raise InputError(
        f"cannot tell latitude and longitude among {_listed(free)}; "
        "name them, in that order, with --columns"
    )


def _numeric_columns(table: Table, free: list[Column]) -> tuple[Column, ...]:
    vectors, numeric = [], []
    for column in free:
        values = [v for v in _sample(table, column) if str(v).strip().casefold() not in _MISSING]
        if any(map(is_vector, values)):
            vectors.append(column)
        elif _NOT_COORDINATES.fullmatch(name_key(column.name)):
            continue
        elif values and 2 * sum(map(looks_numeric, values)) >= len(values):
            numeric.append(column)
    if not table.named and table.location_word == "row":
        return tuple(free)
    if len(vectors) == 1:
        return tuple(vectors)
    if vectors or not numeric:
        raise InputError(
            f"cannot tell the coordinates among {_listed(free)}; name them with --columns"
        )
    names = [column.name for column in numeric]
    if len(names) > 2 and _named_like(names, LATITUDES) and _named_like(names, LONGITUDES):
        raise InputError(
            f"the numeric columns {_listed(numeric)} mix places with other values; pass "
            "--metric haversine to cluster the places, or name the coordinates with --columns"
        )
    return tuple(numeric)
