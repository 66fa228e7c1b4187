"""Give each column that is used its role, by the flags and else by the data."""

from collections.abc import Sequence

import attrs

from kcactors.errors import brief
from kcactors.ingest.cells.ids import is_operation
from kcactors.ingest.columns.guessing import guess_coordinates
from kcactors.ingest.columns.names import (
    all_columns,
    find,
    find_all,
    listed,
    matching,
    named_places,
)
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError, Note
from kcactors.ingest.table import Column, Table, as_list
from kcactors.inputs.columns import has_word, latitude_position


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


def choose_columns(table: Table, options: ReadOptions, note: Note) -> ColumnRoles:
    coordinates = find_all(table, options.columns, "--columns")
    roles = ColumnRoles(
        coordinates,
        id=find(table, options.id, "--id") if options.id else None,
        time=find_all(table, options.time, "--time"),
        op=_operation_column(table, options),
    )
    if not coordinates:
        free = [column for column in all_columns(table) if column not in roles.used]
        if not free:
            raise InputError("no column is left for the coordinates; name them with --columns")
        coordinates = tuple(guess_coordinates(table, free, options, note))
        if table.named or len(coordinates) < len(table.names) or options.metric_rules.is_on_earth:
            note(f"using {listed(coordinates)} as coordinates (--columns overrides)")
        else:
            note(f"no column names; using all {len(coordinates)} columns as coordinates")
    elif options.metric_rules.is_on_earth and _has_longitude_first(table, coordinates):
        coordinates = coordinates[::-1]
        note(f"by their names, {listed(coordinates)} are the latitude and the longitude")
    if len(coordinates) == 2:
        _note_doubtful_place([column.name for column in coordinates], options, note)
    return attrs.evolve(roles, coordinates=coordinates)


def choose_like_first(
    table: Table, options: ReadOptions, first: Sequence[str], note: Note
) -> ColumnRoles:
    """For a later source of a run, whose first had coordinates of these names."""
    missing = [name for name in first if not matching(table, name)]
    # Places go by their own names, and a column of whole points has no order to get wrong.
    is_own_choice = options.metric_rules.is_on_earth or (missing and len(first) == 1)
    if options.columns or not table.named or is_own_choice:
        return choose_columns(table, options, note)
    if missing:
        raise InputError(
            f"there is no column {brief(missing[0])}, which the first source has as a coordinate; "
            "name the columns alike in both, or give their positions with --columns"
        )
    return choose_columns(table, attrs.evolve(options, columns=tuple(first)), note)


def _note_doubtful_place(names: list[str], options: ReadOptions, note: Note) -> None:
    if options.metric is None and all(named_places(names)):
        note("distances are in degrees; pass --metric haversine for km on the Earth")
    is_unnamed = options.metric_rules.is_on_earth and latitude_position(names) is None
    if is_unnamed and has_word(names[0], ("x",)) and has_word(names[1], ("y",)):
        note(
            f"warning: {brief(names[0])} is read as the latitude, though x is usually the "
            f"longitude; if it is here, pass --columns {names[1]},{names[0]}"
        )


def _has_longitude_first(table: Table, coordinates: Sequence[Column]) -> bool:
    names = [column.name for column in coordinates]
    return latitude_position(names) == 1 or names == [f"{table.geometry}.{at}" for at in (0, 1)]


def _operation_column(table: Table, options: ReadOptions) -> Column | None:
    if options.op == "":
        return None
    name = options.op or "op"
    if not matching(table, name):
        if table.open_ended and options.id:
            return Column(name, -1)  # Later records, such as deletions, may still have this key.
        if options.op is None:
            return None
    column = find(table, name, "--op")
    if options.op is None and not any(map(is_operation, as_list(table.sample.cells([column])))):
        return None  # A column that happens to be named op holds something else.
    if not options.id:
        raise InputError(
            f"column {brief(column.name)} says what each record does, which needs ids; "
            "name their column with --id, or pass --op '' to insert every record"
        )
    return column
