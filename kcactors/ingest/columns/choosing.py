"""Keeps the columns of all the sources of a run, or all the connections of a feed, in step."""

from collections.abc import Callable, Sequence
from typing import Self

import attrs

from kcactors.ingest.columns.guessing import PlacesAmongMeasures
from kcactors.ingest.columns.roles import ColumnRoles, choose_columns, choose_like_first
from kcactors.ingest.options import ReadOptions
from kcactors.ingest.problems import InputError, Note
from kcactors.ingest.table import Table

ChooseFirst = Callable[[Table, ReadOptions, Note], ColumnRoles]


@attrs.frozen
class ColumnChooser:
    """What the first table has settled, which may include the metric."""

    options: ReadOptions
    choose_first: ChooseFirst = choose_columns
    roles: ColumnRoles | None = None
    has_names: bool = False
    header: Sequence[str] = ()

    @property
    def coordinate_names(self) -> list[str]:
        return [column.name for column in self.roles.coordinates] if self.roles else []

    def choose(self, table: Table, name: str, note: Note) -> tuple[Self, ColumnRoles]:
        """Return the chooser to go on with, and the roles in a table of that name."""
        if self.roles is None:
            options, roles = self._first_roles(table, note)
            header = table.names if table.named and not table.open_ended else ()
            return type(self)(options, self.choose_first, roles, table.named, header), roles
        if not table.named and len(table.names) == len(self.header):  # As when a file is split.
            note(f"{name} has no header, so it takes that of the first source")
            table = attrs.evolve(table, names=self.header, named=True)
        first = self.coordinate_names if self.has_names else []
        return self, choose_like_first(table, self.options, first, note)

    def _first_roles(self, table: Table, note: Note) -> tuple[ReadOptions, ColumnRoles]:
        """Where no metric was given, the first table may call for one."""
        options = self.options
        if options.metric is None and table.metric:
            options = attrs.evolve(options, metric=table.metric)
            note(_adopting(table.metric, "the format is meant for it"))
        try:
            return options, self.choose_first(table, options, note)
        except PlacesAmongMeasures as refusal:
            if options.metric is not None:
                raise
            on_earth = attrs.evolve(options, metric="haversine")
            try:
                roles = self.choose_first(table, on_earth, note)
            except InputError:
                raise refusal from None
            note(_adopting("haversine", "they are a latitude and a longitude"))
            return on_earth, roles


def _adopting(metric: str, reason: str) -> str:
    return f"measuring by {metric}, as {reason} (--metric overrides)"
