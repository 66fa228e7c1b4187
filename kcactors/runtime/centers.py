"""The centers under their ids. The core knows only slots, which are reused."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np

from kcactors.core.algorithm_f import SeatChange
from kcactors.records import Change
from kcactors.space.live_points import LivePoints
from kcactors.space.store import NONE, arrival_of

NetChange = tuple[tuple[Hashable, ...], tuple[Hashable, ...]]  # The ids added, and those removed.


class Center(NamedTuple):
    arrival: int  # Tells a center that moved from its former self.
    id: Hashable
    slot: int
    point: Any


@attrs.frozen(eq=False)
class CenterSet:
    """The centers after an update, in the order of their seats. It is never changed."""

    update: int
    seats: tuple[Center, ...]
    no_points: Any  # An empty array of the right shape, or an empty tuple.

    @property
    def ids(self) -> tuple[Hashable, ...]:
        return tuple(center.id for center in self.seats)

    def points(self, centers: tuple[Center, ...]) -> Any:
        """A fresh copy of some centers' points, in the form that callers get."""
        points = tuple(center.point for center in centers)
        if isinstance(self.no_points, tuple):
            return points
        return np.array(points) if points else self.no_points.copy()

    def without(self, other: "CenterSet | None") -> tuple[Center, ...]:
        known = {center.arrival for center in other.seats} if other else set()
        return tuple(center for center in self.seats if center.arrival not in known)

    def since(self, earlier: "CenterSet | None") -> Change:
        added, removed = self.without(earlier), earlier.without(self) if earlier else ()
        return Change(
            self.update,
            tuple(center.id for center in added),
            tuple(center.id for center in removed),
            self.points(added),
        )


class CenterTracker:
    """Collects the core's changes of seats during a call, and publishes them when it ends."""

    def __init__(self, k: int, no_points: Any) -> None:
        self.current = CenterSet(0, (), no_points)  # As of the last completed call.
        self._seats: list[Center | None] = [None] * k
        self.pending: dict[int, int] = {}  # The latest slot of each seat that changed in this call.

    def set_dimension(self, dimension: int) -> None:
        """Give the empty array its width, once that is settled."""
        self.current = CenterSet(0, (), self.current.no_points.reshape(0, dimension))

    def note(self, changes: Iterable[SeatChange]) -> None:
        self.pending.update(changes)

    def publish(self, live: LivePoints, update: int) -> NetChange:
        """Look up the new centers' ids and points, which are live at the end of a call."""
        came: dict[int, Hashable] = {}
        went: dict[int, Hashable] = {}
        for seat, slot in sorted(self.pending.items()):
            if (old := self._seats[seat]) is not None:
                went[old.arrival] = old.id
            self._seats[seat] = None
            if slot != NONE:
                point = live.points_at(np.array([slot], np.int64))[0]
                new = Center(arrival_of(live.store, slot), live.id_at(slot), slot, point)
                self._seats[seat], came[new.arrival] = new, new.id
        self.pending.clear()
        self.current = CenterSet(update, tuple(filter(None, self._seats)), self.current.no_points)
        return (
            tuple(point_id for arrival, point_id in came.items() if arrival not in went),
            tuple(point_id for arrival, point_id in went.items() if arrival not in came),
        )
