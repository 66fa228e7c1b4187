"""What both kinds of farthest-first traversal have in common."""

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from kcactors.native import Floats, Ints, Struct, routine, struct
from kcactors.offline.slots import SlotList

_LEAST_AHEAD = 32  # Room is made for so many more picks, or for a 32nd of those so far.


@struct
class PickList(Struct):
    """The picks, as positions among the points. Of points that are equally far, the first wins."""

    slots: SlotList  # The points.
    count: int
    pause: int  # Its generators yield after about so many units.
    indices: Ints
    reaches: Floats  # Each pick's distance from those before it, which was the radius until then.
    picked: int
    is_complete: bool  # Whether every point is at a center's place.
    spent: float  # In units.

    def __init__(self, slots: SlotList, pause: int) -> None:
        """It is ready once `restart` has run."""
        self.slots = slots
        self.count = slots.count
        self.pause = pause
        self.indices, self.reaches = np.zeros(1, np.int64), np.zeros(1)

    def make_room(self, picks: int) -> None:
        if picks > len(self.indices):
            self.indices = np.resize(self.indices, 2 * picks)
            self.reaches = np.resize(self.reaches, 2 * picks)

    @routine
    def _list_pick(self, index: int, reach: float) -> None:
        self.indices[self.picked] = index
        self.reaches[self.picked] = reach
        self.picked += 1

    def restart(self, fixed: Any, given: Ints) -> Iterator[None]:
        """Begin with some centers: `fixed` points, which need not be stored, and `given` slots."""
        raise NotImplementedError

    def take(self, index: int) -> None:
        """Make a point the first pick, with no center before it. There must be room."""
        raise NotImplementedError

    def distances(self) -> Generator[None, None, Floats]:
        """After `restart`: all points' distances from the centers, in any order, with no root."""
        raise NotImplementedError

    def _run(self, most: int) -> None:
        raise NotImplementedError

    def pick(self, count: int) -> Iterator[None]:
        """Go on until there are `count` picks in all."""
        while self.picked < count and not self.is_complete:
            most = min(count, self.picked + max(_LEAST_AHEAD, self.picked // _LEAST_AHEAD))
            self.make_room(most)
            self._run(most)
            yield

    @property
    def picked_slots(self) -> Ints:
        return self.slots.take(self.indices[: self.picked])

    def radius_after(self, picks: int) -> float:
        """It is known once there is one more pick, or none is left."""
        return float(self.reaches[picks]) if picks < self.picked else 0.0
