"""Cuts a caller's batch into small pieces, each checked and copied."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kcactors.columns import ColumnMatcher, Names, column_names
from kcactors.errors import brief
from kcactors.native import Floats
from kcactors.records import Delete, Insert, Upsert
from kcactors.sequences import as_sequence, check_not_one_point, id_sequence, point_sequence
from kcactors.space.ids import plain_id
from kcactors.space.intake import Intake, own_object
from kcactors.space.metrics import CUSTOM, HAVERSINE
from kcactors.space.population import Population

INSERT, UPSERT, DELETE, DISCARD = range(4)
_PIECE = 240
_PIECE_COORDINATES = 1 << 16
_PIECE_OBJECTS = 32


class Payload(NamedTuple):
    """The points of a piece's insertions, in order."""

    rows: Floats
    objects: list[Any] | None
    times: list[float] | None


class Piece(NamedTuple):
    ids: list[Hashable]
    kinds: list[int]
    payload: Payload
    columns: Names | None = None  # The names of the engine's axes, as far as they are known.


NO_PAYLOAD = Payload(np.zeros((0, 0)), None, None)


def plain_ids(ids: Any) -> list[Hashable]:
    if isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind in "iuU":
        plain: list[Hashable] = ids.tolist()
        return plain
    if isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind == "f":
        ids = ids.tolist()
    return list(ids) if isinstance(ids, range) else list(map(plain_id, ids))


class Reader:
    """Reads batches for one engine.

    The first point that it sees may settle the dimension, and the first frame the axes' names.
    """

    def __init__(
        self, intake: Intake, population: Population | None, columns: Names | None
    ) -> None:
        self._intake, self._holds_objects = intake, intake.kind == CUSTOM
        self._matcher = ColumnMatcher(intake.kind == HAVERSINE, columns)
        self.dimension = intake.first_dimension
        self._partner: list[Any] = []  # A live point on which to try a user's metric.
        if population is not None:
            self.dimension = population.store.dimension
            if population.holds_objects and population.index.size:
                self._partner.append(population.space.objects[population.store.newest])

    @property
    def columns(self) -> Names | None:
        return self._matcher.names

    def rows(self, ids: Sequence[Hashable], points: Any) -> Floats:
        """Coordinates for a named metric, a row per id."""
        return self._intake.rows(ids, self._matcher.align_each(points), self.dimension)

    def points(self, points: Any) -> Any:
        """A batch's points as a sequence. A frame's columns are put in the engine's order."""
        rows = point_sequence(points, self._holds_objects)
        check_not_one_point(rows, self.dimension)
        return self._matcher.align(rows, column_names(points)) if len(rows) else rows

    def _cuts(self, count: int, most: int = _PIECE) -> Iterator[slice]:
        start = 0
        while start < count:
            size = _PIECE_COORDINATES // (self.dimension or _PIECE_COORDINATES // 16)
            size = _PIECE_OBJECTS if self._intake.kind == CUSTOM else min(most, size)
            yield slice(start, start + size)
            start += size

    def _payload(self, ids: list[Hashable], points: Any, times: Any) -> Payload:
        if not ids:
            return NO_PAYLOAD
        intake = self._intake
        if intake.kind != CUSTOM:
            rows = self.rows(ids, points)
            self.dimension = rows.shape[1]
            return Payload(rows, None, intake.times(ids, times))
        objects = list(map(own_object, points))
        self._partner = self._partner or objects[:1]
        for point_id, point in zip(ids, objects, strict=True):
            # Some formulas fail on a point and itself, so only a lone first point is tried so.
            other = objects[-1] if point is self._partner[0] else self._partner[0]
            intake.distance(point_id, point, other)
        return Payload(np.zeros((len(ids), 1)), objects, intake.times(ids, times))

    def insertions(self, ids: Any, points: Any, times: Any, most: int = _PIECE) -> Iterator[Piece]:
        ids, points = id_sequence(ids), self.points(points)
        times = None if times is None else as_sequence("times", times)
        for name, values in (("points", points), ("times", times)):
            if values is not None and len(values) != len(ids):
                raise ValueError(
                    f"{len(ids)} ids came with {len(values)} {name}; give one for each"
                )
        for cut in self._cuts(len(ids), most):
            piece = plain_ids(ids[cut])
            payload = self._payload(piece, points[cut], None if times is None else times[cut])
            yield Piece(piece, [INSERT] * len(piece), payload, self.columns)

    def deletions(self, ids: Any, missing_ok: bool) -> Iterator[Piece]:
        ids = id_sequence(ids)
        for start in range(0, len(ids), _PIECE):
            piece = plain_ids(ids[start : start + _PIECE])
            yield Piece(piece, [DISCARD if missing_ok else DELETE] * len(piece), NO_PAYLOAD)

    def updates(self, updates: Any) -> Iterator[Piece]:
        updates = as_sequence("updates", updates, self._holds_objects)
        for cut in self._cuts(len(updates)):
            ids, kinds, arriving, points, times = [], [], [], [], []
            for update in updates[cut]:
                if isinstance(update, Insert | Upsert):
                    ids.append(plain_id(update.id))
                    kinds.append(INSERT if isinstance(update, Insert) else UPSERT)
                    arriving.append(ids[-1])
                    points.append(update.point)
                    times.append(update.time)
                elif isinstance(update, Delete):
                    ids.append(plain_id(update.id))
                    kinds.append(DISCARD if update.missing_ok else DELETE)
                else:
                    raise TypeError(
                        f"{brief(update)} is not an update; give Insert, Upsert or Delete records"
                    )
            yield Piece(ids, kinds, self._payload(arriving, points, times), self.columns)
