"""Cuts a caller's batch into small pieces, each checked and copied."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from kcactors.errors import brief
from kcactors.native import Floats
from kcactors.records import Delete, Insert, Upsert
from kcactors.space.ids import plain_id
from kcactors.space.intake import Intake, as_sequence, own_object
from kcactors.space.metrics import CUSTOM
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


NO_PAYLOAD = Payload(np.zeros((0, 0)), None, None)


def plain_ids(ids: Any) -> list[Hashable]:
    if isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind in "iuUf":
        plain: list[Hashable] = ids.tolist()
        return plain
    return list(ids) if isinstance(ids, range) else list(map(plain_id, ids))


class Reader:
    """Reads batches for one engine. The first point that it sees may settle the dimension."""

    def __init__(self, intake: Intake, population: Population | None) -> None:
        self._intake = intake
        self.dimension = intake.first_dimension
        self._partner: list[Any] = []  # A live point on which to try a user's metric.
        if population is not None:
            self.dimension = population.store.dimension
            if population.holds_objects and population.index.size:
                self._partner.append(population.space.objects[population.store.newest])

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
            rows = intake.rows(ids, points, self.dimension)
            self.dimension = rows.shape[1]
            return Payload(rows, None, intake.times(ids, times))
        objects = list(map(own_object, points))
        self._partner = self._partner or objects[:1]
        for point_id, point in zip(ids, objects, strict=True):
            intake.distance(point_id, point, self._partner[0])
        return Payload(np.zeros((len(ids), 1)), objects, intake.times(ids, times))

    def insertions(self, ids: Any, points: Any, times: Any, most: int = _PIECE) -> Iterator[Piece]:
        ids, points = as_sequence("ids", ids), as_sequence("points", points)
        times = None if times is None else as_sequence("times", times)
        for name, values in (("points", points), ("times", times)):
            if values is not None and len(values) != len(ids):
                raise ValueError(
                    f"{len(ids)} ids came with {len(values)} {name}; give one for each"
                )
        for cut in self._cuts(len(ids), most):
            piece = plain_ids(ids[cut])
            payload = self._payload(piece, points[cut], None if times is None else times[cut])
            yield Piece(piece, [INSERT] * len(piece), payload)

    def deletions(self, ids: Any, missing_ok: bool) -> Iterator[Piece]:
        ids = as_sequence("ids", ids)
        for start in range(0, len(ids), _PIECE):
            piece = plain_ids(ids[start : start + _PIECE])
            yield Piece(piece, [DISCARD if missing_ok else DELETE] * len(piece), NO_PAYLOAD)

    def updates(self, updates: Any) -> Iterator[Piece]:
        updates = as_sequence("updates", updates)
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
            yield Piece(ids, kinds, self._payload(arriving, points, times))
