"""The centers under their ids, as of the last completed call."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import attrs
import numpy as np

from kcactors.records import Change


class Center(NamedTuple):
    arrival: int  # Tells a center that moved from its former self.
    id: Hashable
    slot: int
    point: Any


@attrs.frozen(eq=False)
class Centers:
    """The filled seats, in order."""

    update: int
    seats: tuple[Center, ...]
    no_points: Any  # An empty array of the right shape, or an empty tuple.

    @property
    def ids(self) -> tuple[Hashable, ...]:
        return tuple(center.id for center in self.seats)

    def points(self, seats: tuple[Center, ...]) -> Any:
        points = tuple(center.point for center in seats)
        if isinstance(self.no_points, tuple):
            return points
        return np.array(points) if points else self.no_points.copy()

    def without(self, other: "Centers | None") -> tuple[Center, ...]:
        known = {center.arrival for center in other.seats} if other else set()
        return tuple(center for center in self.seats if center.arrival not in known)

    def since(self, earlier: "Centers | None") -> Change:
        added, removed = self.without(earlier), earlier.without(self) if earlier else ()
        return Change(
            self.update,
            tuple(center.id for center in added),
            tuple(center.id for center in removed),
            self.points(added),
        )
