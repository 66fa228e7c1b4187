"""Cuts a caller's batch into small pieces, each checked and copied."""

import array
import collections
import contextlib
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kcactors.errors import InvalidPoint, brief
from kcactors.inputs.columns import ColumnMatcher, Names, column_names
from kcactors.inputs.fixed import FixedCenters
from kcactors.inputs.hashing import id_hashes
from kcactors.inputs.ids import (
    LiveIds,
    id_sequence,
    plain_id,
    plain_ids,
    sought_ids,
    with_gaps_as_nan,
)
from kcactors.inputs.proposals import DELETE, DELETE_IF_LIVE, INSERT, UPSERT, item_of
from kcactors.inputs.sequences import (
    as_floats,
    as_sequence,
    check_not_one_point,
    own_object,
    point_sequence,
)
from kcactors.inputs.skipping import RowFaults
from kcactors.native import Floats, Ints, Objects
from kcactors.options import MAX_DIMENSION
from kcactors.records import Update
from kcactors.space.compiled_metric import any_loop, measure_objects
from kcactors.space.live_points import NO_POINTS, NewPoints
from kcactors.space.object_column import object_array
from kcactors.space.validation import PointValidator

# A piece is small enough that the host's tasks do not wait long for it.
_PIECE_ITEMS = 240
_PIECE_COORDINATES = 1 << 15
_PIECE_OBJECTS = 32
_PIECE_OF_UNKNOWN_DIMENSION = 16


class BatchPiece(NamedTuple):
    """Some checked items of a batch. The garbage collector would walk lists, but not arrays."""

    kinds: Ints
    hashes: Ints
    ids: Objects
    times: Floats  # Those of `points`.
    points: NewPoints  # Those of the insertions and upserts, in order.
    first: int = 0  # The position of its first item in the batch.

    @classmethod
    def of(cls, ids: list[Hashable], kinds: int | list[int], points: NewPoints) -> "BatchPiece":
        each = np.full(len(ids), kinds, np.int64)
        if points.times is not None:
            points = points._replace(times=array.array("d", points.times))
        return cls(each, id_hashes(ids), object_array(ids), points.time_array(), points)

    @property
    def arguments(self) -> tuple[int, Ints, Ints, Objects, Floats]:
        """As `Rules.play_piece` takes it."""
        return len(self.ids), self.kinds, self.hashes, self.ids, self.times

    def time_of(self, row: int) -> float:
        return float(self.times[row]) if row < len(self.times) else math.nan


_NO_PIECE = BatchPiece.of([], INSERT, NO_POINTS)


def _around_bad_rows(
    rows: range, read: Callable[[slice], BatchPiece], report: Callable[[int, Exception], None]
) -> Iterator[BatchPiece]:
    """Halve a piece that is refused, until each bad row stands alone. Empty pieces are pauses."""
    try:
        piece = read(slice(rows.start, rows.stop))._replace(first=rows.start)
    except (TypeError, ValueError) as error:
        if len(rows) == 1:
            report(rows.start, error)
        piece = _NO_PIECE
    yield piece
    if piece is _NO_PIECE and len(rows) > 1:
        yield from _around_bad_rows(rows[: len(rows) // 2], read, report)
        yield from _around_bad_rows(rows[len(rows) // 2 :], read, report)


class BatchReader:
    """Reads batches for one engine, lazily, and finds each row that is wrong.

    The first point that it sees may settle the dimension, and the first frame the axes' names. It
    keeps those to itself, since the batch may yet be refused.
    """

    def __init__(
        self,
        validator: PointValidator,
        known_point: list[Any],
        dimension: int | None,
        columns: Names | None,
        live: LiveIds | None = None,
    ) -> None:
        self._live = live
        self.validator = validator
        self._holds_objects = validator.metric.holds_objects
        self.set_columns(columns)
        self.dimension = dimension
        self.default_time: float | None = None  # For a point that comes with none.
        self._known_point = known_point  # At most one, against which a user's metric is tried.

    @property
    def columns(self) -> Names | None:
        return self._matcher.names

    def set_columns(self, columns: Names | None) -> None:
        self._matcher = ColumnMatcher(self.validator.metric.is_on_earth, columns)

    def rows(self, ids: Sequence[Hashable], points: Any) -> NDArray[Any]:
        """Coordinates for a named metric, a row per id. Points without ids go by a `range`."""
        try:
            return self.validator.rows(ids, self._matcher.align_each(points), self.dimension)
        except InvalidPoint as error:
            if isinstance(ids, range) and isinstance(error.id, int):
                error.index, error.id = error.id, None
            raise

    def points(self, points: Any) -> Any:
        """A batch's points as a sequence. A frame's columns are put in the engine's order."""
        rows = point_sequence(points, self._holds_objects)
        check_not_one_point(rows, self.dimension)
        return self._matcher.align(rows, column_names(points)) if len(rows) else rows

    def all_points(self, points: Any) -> Any:
        """Check points that have no ids. Return a user's objects, or else a C-ordered array.

        That is the caller's own, if kernels can read it as it is.
        """
        points = self.points(points)
        numbers = range(len(points))
        cuts = self._cuts(len(points), _PIECE_COORDINATES)
        if self._holds_objects:
            pieces = (self._check(list(numbers[cut]), points[cut], None) for cut in cuts)
            return [point for piece in pieces for point in piece.objects or ()]
        has_bits = self.validator.metric.has_bits
        kinds = (np.bool_, np.uint8) if has_bits else (np.float64, np.float32)
        is_array = type(points) is np.ndarray and points.ndim == 2 and points.dtype in kinds
        whole = np.require(points, requirements=["C", "A"]) if is_array else None
        for cut in cuts:
            if (
                has_bits
                and is_array
                and self.dimension == points.shape[1]
                and points[cut].max() <= 1
            ):
                continue  # To check them as doubles would take longer than all else.
            rows = self.rows(numbers[cut], points[cut])
            self.dimension = rows.shape[1]
            if whole is None:
                whole = np.empty((len(points), self.dimension), rows.dtype)
            if not is_array:
                whole[cut] = rows
        return () if whole is None else whole

    def insertions(
        self,
        ids: Any,
        points: Any,
        times: Any,
        kind: int,
        faults: RowFaults,
        piece_items: int = _PIECE_ITEMS,
    ) -> Iterator[BatchPiece]:
        ids = with_gaps_as_nan(ids) if faults.skips else ids
        ids = sought_ids(ids, self._live) if kind == UPSERT else id_sequence(ids, live=self._live)
        points = self.points(points)
        times = None if times is None else as_sequence("times", times)
        for name, values in (("points", points), ("times", times)):
            if values is not None and len(values) != len(ids):
                raise ValueError(
                    f"{len(ids)} ids came with {len(values)} {name}; give one for each"
                )

        def read(cut: slice) -> BatchPiece:
            piece = plain_ids(ids[cut])
            checked = self._check(piece, points[cut], None if times is None else times[cut])
            return BatchPiece.of(piece, kind, checked)

        def report(index: int, error: Exception) -> None:
            point_id = ids[index]
            with contextlib.suppress(TypeError, ValueError):
                point_id = plain_id(point_id)
            faults.report(index, point_id, error)

        is_presumed = faults.skips and self._presume_dimension(points)
        for cut in self._cuts(len(ids), piece_items):
            yield from _around_bad_rows(range(len(ids))[cut], read, report)
        if is_presumed and len(faults.skipped) == len(ids):
            self.dimension = None

    def _presume_dimension(self, points: Any) -> bool:
        """Go by most of the first points, or one of the wrong length would spoil all the rest."""
        if self.dimension is not None or self._holds_objects or isinstance(points, np.ndarray):
            return False
        first = points[:_PIECE_OF_UNKNOWN_DIMENSION]
        rows = (row for row in map(as_floats, first) if row is not None and row.ndim == 1)
        for length, _ in collections.Counter(map(len, rows)).most_common(1):
            self.dimension = length if 0 < length <= MAX_DIMENSION else None
        return True

    def deletions(self, ids: Any, missing_ok: bool) -> Iterator[BatchPiece]:
        ids = sought_ids(ids, self._live)
        kind = DELETE_IF_LIVE if missing_ok else DELETE
        for start in range(0, len(ids), _PIECE_ITEMS):
            piece = plain_ids(ids[start : start + _PIECE_ITEMS])
            yield BatchPiece.of(piece, kind, NO_POINTS)

    def updates(self, updates: Any) -> Iterator[BatchPiece]:
        updates = as_sequence("updates", updates, self._holds_objects)

        def read(cut: slice) -> BatchPiece:
            for update in (some := updates[cut]):
                if not isinstance(update, Update):
                    raise TypeError(
                        f"{brief(update)} is not an update; give Insert, Upsert or Delete records"
                    )
            return self.piece_of(map(item_of, some))

        def report(index: int, error: Exception) -> None:
            RowFaults().report(index, None, error)

        for cut in self._cuts(len(updates), _PIECE_ITEMS):
            yield from _around_bad_rows(range(len(updates))[cut], read, report)

    def piece_of(self, items: Iterable[tuple[int, Any, Any, Any]]) -> BatchPiece:
        ids, kinds, arriving, points, times = [], [], [], [], []
        for kind, point_id, point, time in items:
            ids.append(plain_id(point_id))
            kinds.append(kind)
            if kind in (INSERT, UPSERT):
                arriving.append(ids[-1])
                points.append(point)
                times.append(time)
        return BatchPiece.of(ids, kinds, self._check(arriving, points, times))

    def try_metric_on(self, fixed: FixedCenters | None) -> None:
        """Refuse fixed centers that a user's metric cannot measure."""
        if fixed is not None and self._holds_objects:
            self._try_metric(list(fixed.ids), list(fixed.points))

    def _try_metric(self, ids: list[Hashable], objects: list[Any]) -> None:
        known = self._known_point = self._known_point or objects[:1]
        loop = any_loop(self.validator.function, known[0])
        partner = object_array(known)
        out = np.zeros(1)
        address = 0 if loop is None else loop.address
        for point_id, point in zip(ids, objects, strict=True):
            if (
                address
                and point is not known[0]
                and measure_objects(address, point, partner, 1, out)
            ):
                continue
            # Some formulas fail on a point and itself, so only a lone first point is tried so.
            self.validator.distance(point_id, point, objects[-1] if point is known[0] else known[0])

    def _cuts(self, count: int, most: int) -> Iterator[slice]:
        start = 0
        while start < count:
            if self._holds_objects:
                size = _PIECE_ITEMS if self.validator.has_compiled_metric else _PIECE_OBJECTS
            elif self.dimension is None:
                size = _PIECE_OF_UNKNOWN_DIMENSION
            else:
                size = min(most, _PIECE_COORDINATES // self.dimension)
            yield slice(start, start + size)
            start += size

    def _check(self, ids: list[Hashable], points: Any, times: Any) -> NewPoints:
        if not ids:
            return NO_POINTS
        validator = self.validator
        if (now := self.default_time) is not None and times is None:
            times = np.full(len(ids), now)
        elif now is not None and getattr(times, "dtype", object) == np.dtype(object):
            times = [now if time is None else time for time in times]
        if not self._holds_objects:
            rows = self.rows(ids, points)
            checked = NewPoints(rows, None, validator.times(ids, times))
            self.dimension = rows.shape[1]
            return checked
        objects = list(map(own_object, points))
        self._try_metric(ids, objects)
        return NewPoints(np.zeros((len(ids), 1)), objects, validator.times(ids, times))
