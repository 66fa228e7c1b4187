"""Find columns by their names."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any

from kcactors.errors import brief
from kcactors.ingest.cells.numbers import looks_numeric
from kcactors.ingest.cells.points import looks_like_point
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError, brief_list
from kcactors.ingest.table import Column, Table, name_key
from kcactors.inputs.columns import LATITUDES, LONGITUDES, has_word, twin_places

_NAMES_LISTED = 24


def all_columns(table: Table) -> list[Column]:
    return [Column(name, index) for index, name in enumerate(table.names)]


def listed(columns: Sequence[Column]) -> str:
    return brief_list([column.name for column in columns], _NAMES_LISTED)


def has_wanted_names(cells: Sequence[str], options: ReadOptions) -> bool:
    """Whether a row holds a column name that the options call for."""
    wanted = [*options.columns, *options.time, options.id, options.op]
    keys = {name_key(name) for name in wanted if name and not looks_numeric(name)}
    if not options.columns and options.metric_rules.is_on_earth:
        return all(named_places(cells))
    return bool(keys) and keys <= set(map(name_key, cells))


def has_wanted_keys(values: Mapping[str, Any], options: ReadOptions) -> bool:
    """Whether a JSON record, given as its values by their paths, has all that the options name."""
    paths = [f".{name_key(path)}." for path in values]
    for name in (*options.columns, *options.time, options.id):
        # A property of GeoJSON needs only its own name, and `a.0` is an element of the list `a`.
        key = re.sub(r"(\.\d+)+$", "", name_key(name or ""))
        if key and not re.fullmatch(r"[\d-]+", key) and not any(f".{key}." in p for p in paths):
            return False
    if options.columns or not options.metric_rules.is_on_earth:
        return True
    return all(named_places(list(values))) or any(map(looks_like_point, values.values()))


def named_like(names: Sequence[str], usual: Sequence[str]) -> list[int]:
    """The positions of the usual names or, failing those, of names such as `Start Lat (deg)`."""
    exact = [index for index, name in enumerate(names) if name_key(name) in usual]
    return exact or [index for index, name in enumerate(names) if has_word(name, usual)]


def named_places(names: Sequence[str]) -> tuple[list[int], list[int]]:
    """The positions of the latitudes, and those of the longitudes."""
    latitudes, longitudes = named_like(names, LATITUDES), named_like(names, LONGITUDES)
    if (not latitudes or not longitudes or latitudes == longitudes) and (
        twins := twin_places(names)
    ):
        return [latitude for latitude, _ in twins], [longitude for _, longitude in twins]
    return latitudes, longitudes


def named_axes(names: Sequence[str]) -> list[int]:
    """The positions of the names that are those of one point's coordinates, in order."""
    across, up = named_like(names, ("x", "easting")), named_like(names, ("y", "northing"))
    further = named_like(names, ("z",)) + [at for at, name in enumerate(names) if name == "w"]
    if all(places := named_places(names)):
        (across, up), further = places, []
    return sorted({*across, *up, *further}) if len(across) == len(up) == 1 and across != up else []


def says_longitude_first(name: str) -> bool | None:
    """For a column of pairs with a name such as `lonlat` or `Lat, Long`; None for any other."""
    latitude, longitude = "|".join(LATITUDES), "|".join(LONGITUDES)
    if re.search(rf"({longitude})\W*({latitude})", name_key(name)):
        return True
    return False if re.search(rf"({latitude})\W*({longitude})", name_key(name)) else None


def matching(table: Table, name: str) -> list[Column]:
    """The columns of that name. In GeoJSON, a geometry or a property needs only its own."""
    spellings = [name, f"{name}.coordinates", f"properties.{name}"] if table.open_ended else [name]
    for spelling in spellings:
        if alike := table.columns_by_key.get(name_key(spelling)):
            return [column for column in alike if column.name == spelling] or alike
    return []


def find_all(table: Table, names: Sequence[str], flag: str) -> tuple[Column, ...]:
    found: list[Column] = []
    for name in names:
        span = re.fullmatch(r"(\d{1,6})-(\d{1,6})", name)
        if span and name not in table.names and int(span[1]) <= int(span[2]):
            positions = range(int(span[1]), int(span[2]) + 1)
            found += (_at_position(table, position, flag) for position in positions)
        else:
            found.append(find(table, name, flag))
    if len(set(found)) < len(found):
        raise InputError(f"{flag} names a column twice: {listed(found)}; name each once")
    return tuple(found)


def _at_position(table: Table, position: int, flag: str) -> Column:
    if not 1 <= position <= len(table.names):
        raise InputError(
            f"{flag}: there is no column {position}; positions run from 1 to {len(table.names)}"
        )
    return Column(table.names[position - 1], position - 1)


def find(table: Table, name: str, flag: str) -> Column:
    matches = matching(table, name)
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
        return Column(f"{find(table, parent, flag).name}.{element}", -1)
    if not table.named:
        remedy = f"the columns have no names, so give positions from 1 to {len(table.names)}"
    else:
        remedy = f"the columns are {listed(all_columns(table))}"
        if close := difflib.get_close_matches(name, [n[:80] for n in table.names[:1000]], n=1):
            remedy = f"did you mean {brief(close[0])}? T{remedy[1:]}"
    raise InputError(f"{flag}: there is no column {brief(name)}; {remedy}")
