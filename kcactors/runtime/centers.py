"""The centers under their ids. The core knows only slots, which are reused."""

from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from kcactors.core.seats import SeatChange
from kcactors.inputs.fixed import FixedCenters
from kcactors.options import Options
from kcactors.records import Change, same_value
from kcactors.space.live_points import LivePoints
from kcactors.space.store import NEVER, NONE

NetChange = tuple[tuple[Hashable, ...], tuple[Hashable, ...]]  # The ids added, and those removed.


class Center(NamedTuple):
    """One center, as callers know it."""

    serial: int  # It stays the same while this id is a center at this place.
    id: Hashable
    point: Any
    slot: int = NONE  # A fixed center has neither of these.
    arrival: int = NONE


class CenterSet:
    """The centers after an update: the fixed ones, then the others by seat. It never changes."""

    def __init__(self, update: int, seats: Sequence[Center | None], no_points: Any) -> None:
        self.update = update
        self.no_points = no_points  # An empty array of the right shape, or an empty tuple.
        self._seats = seats

    @property
    def seats(self) -> tuple[Center, ...]:
        """Vacant seats are left out only now, as many sets are replaced before they are read."""
        if type(self._seats) is not tuple:
            self._seats = tuple(filter(None, self._seats))
        return cast("tuple[Center, ...]", self._seats)

    @property
    def ids(self) -> tuple[Hashable, ...]:
        return tuple(center.id for center in self.seats)

    @property
    def fixed(self) -> tuple[Center, ...]:
        return tuple(center for center in self.seats if center.slot == NONE)

    @property
    def chosen_ids(self) -> tuple[Hashable, ...]:
        """The ids of the centers that are live points."""
        return tuple(center.id for center in self.seats if center.slot != NONE)

    @property
    def dimension(self) -> int | None:
        return None if isinstance(self.no_points, tuple) else self.no_points.shape[1] or None

    def points(self, centers: tuple[Center, ...]) -> Any:
        """A fresh copy of some centers' points, in the form that callers get."""
        points = tuple(center.point for center in centers)
        if isinstance(self.no_points, tuple):
            return points
        return np.array(points) if points else self.no_points.copy()

    def without(self, other: "CenterSet | None") -> tuple[Center, ...]:
        known = {center.serial for center in other.seats} if other else set()
        return tuple(center for center in self.seats if center.serial not in known)

    def since(self, earlier: "CenterSet | None") -> Change:
        added = self.without(earlier)
        removed = earlier.without(self) if earlier else ()
        return Change(
            self.update,
            tuple(center.id for center in added),
            tuple(center.id for center in removed),
            self.points(added),
        )


class CenterTracker:
    """Collects the core's changes of seats during a call, and publishes them when it ends."""

    def __init__(self, options: Options, dimension: int | None) -> None:
        self._serials = 0
        self._fixed: tuple[Center, ...] = ()
        self._seats: list[Center | None] = []
        self._displaced: list[Center] = []  # By `configure`, until the next `settle`.
        self._waiting: deque[SeatChange] = deque()  # They may belong to later calls.
        self._pending: dict[int, SeatChange] = {}  # The net change of each seat in this call.
        self._settled_at: int | None = None  # The end of the last call that changed a seat.
        self.configure(options, dimension)
        self._pending = {}
        self._is_new_core = False
        self.has_news = False  # Whether `settle` or `show` may have anything to do.
        self.current = CenterSet(0, self._fixed, self._no_points)  # As of the last completed call.

    def configure(self, options: Options, dimension: int | None) -> None:
        """Begin with vacant seats, for a new core. `settle` tells which centers are the same."""
        self._displaced += (*self._fixed, *filter(None, self._seats))
        self._seats, self._fixed = [None] * options.k, self._fixed_centers(options.fixed)
        self._no_points: Any = ()
        if not callable(options.metric):
            self._no_points = np.zeros(
                (0, dimension or 0), options.metric_rules.point_type(options.dtype)
            )
        self._pending = {0: SeatChange(0, NONE)}
        self._is_new_core = True
        self.has_news = True

    def _fixed_centers(self, fixed: FixedCenters | None) -> tuple[Center, ...]:
        known = {center.id: center for center in self._fixed}
        centers = []
        for point_id, point in zip(fixed.ids, fixed.points, strict=True) if fixed else ():
            old = known.get(point_id)
            is_same = old is not None and same_value(old.point, point)
            centers.append(old if old and is_same else Center(self._new_serial(), point_id, point))
        return tuple(centers)

    def chosen_ids(self, live: LivePoints) -> list[Hashable]:
        """The ids of the chosen centers by seat, with the changes of the call in hand."""
        self.merge(NEVER)
        slots = [NONE if center is None else center.slot for center in self._seats]
        for change in self._pending.values():
            slots[change.seat] = change.slot
        return [live.id_at(slot) for slot in slots if slot != NONE]

    def set_dimension(self, dimension: int) -> None:
        """Give the empty array its width, once that is settled."""
        if not isinstance(self._no_points, tuple):
            self._no_points = self._no_points.reshape(0, dimension)
            self.current = CenterSet(self.current.update, self.current.seats, self._no_points)

    def note(self, changes: Iterable[SeatChange]) -> None:
        self._waiting += changes
        self.has_news = True

    def merge(self, through: int) -> None:
        """Count the changes up to an update towards the call in hand."""
        while self._waiting and self._waiting[0].update <= through:
            change = self._waiting.popleft()
            earlier = self._pending.get(change.seat)
            if change.is_same_place and earlier is not None and not earlier.is_same_place:
                change = change._replace(is_same_place=False)
            self._pending[change.seat] = change

    def settle(self, live: LivePoints, through: int) -> NetChange | None:
        """End a call at an update: look up the ids and points of the new centers."""
        self.merge(through)
        if not self._pending:
            return None
        self._settled_at = through
        if len(self._pending) == 1 and not self._is_new_core:
            return self._change_one_seat(live, self._pending.popitem()[1])
        return self._change_seats(live)

    def show(self, updates_in_old_stores: int) -> None:
        """Make the settled centers the `current` ones."""
        assert self._settled_at is not None
        assert not self._waiting
        seats = [*self._fixed, *self._seats]
        self.current = CenterSet(updates_in_old_stores + self._settled_at, seats, self._no_points)
        self._settled_at = None
        self.has_news = False

    def _change_one_seat(self, live: LivePoints, change: SeatChange) -> NetChange:
        """`_change_seats` for the usual case, in which no center has come from another seat."""
        seat, slot, is_same_place, _ = change
        old = self._seats[seat]
        self._seats[seat] = None
        removed = () if old is None else (old.id,)
        if slot == NONE:
            return (), removed
        arrival = live.store.arrival_of(slot)
        if old is not None and (is_same_place or old.arrival == arrival):
            self._take_seat(live, change, old.serial, arrival)
            return (), ()
        return (self._take_seat(live, change, self._new_serial(), arrival).id,), removed

    def _change_seats(self, live: LivePoints) -> NetChange:
        seats = self._seats
        changes = sorted(self._pending.values())
        before = [*self._displaced, *filter(None, (seats[change.seat] for change in changes))]
        serials = {center.arrival: center.serial for center in before}
        # A new core has a new store, in which the same centers have other arrival numbers.
        serials_by_id = {one.id: one.serial for one in self._displaced if one.slot != NONE}
        after = list(self._fixed) if self._is_new_core else []
        for change in changes:
            seat, slot, is_same_place, _ = change
            old = seats[seat]
            seats[seat] = None
            if slot != NONE:
                arrival = live.store.arrival_of(slot)
                if is_same_place and old is not None:
                    serial = old.serial
                elif self._is_new_core:
                    serial = serials_by_id.get(live.id_at(slot)) or self._new_serial()
                else:
                    serial = serials.get(arrival) or self._new_serial()
                after.append(self._take_seat(live, change, serial, arrival))
        self._pending = {}
        self._displaced = []
        self._is_new_core = False
        return _ids_not_in(after, before), _ids_not_in(before, after)

    def _take_seat(self, live: LivePoints, change: SeatChange, serial: int, arrival: int) -> Center:
        seat, slot = change.seat, change.slot
        point = live.point_at(slot)
        self._seats[seat] = center = Center(serial, live.id_at(slot), point, slot, arrival)
        return center

    def _new_serial(self) -> int:
        self._serials += 1
        return self._serials


def _ids_not_in(centers: list[Center], others: list[Center]) -> tuple[Hashable, ...]:
    serials = {center.serial for center in others}
    return tuple(center.id for center in centers if center.serial not in serials)
