"""The most recent updates, by which the other actors catch up with the store.

Updates are numbered from 1. Each is the arrival of a point or the deletion of one.
"""

from typing import NamedTuple

import numpy as np

from kcactors.native import Ints, Struct, routine, struct

JOURNAL_SIZE = 256  # The most updates by which the store may be ahead of the actors.
# A MOVE is a deletion whose id arrives again in the next update.
ARRIVAL, DELETION, MOVE = range(3)


class Moment(NamedTuple):
    """A position in the stream of updates, by how many of each kind have passed."""

    arrivals: int
    deletions: int

    @property
    def update(self) -> int:
        return self.arrivals + self.deletions


def by_update() -> Ints:
    """A ring with a number for each recent update, at that update modulo JOURNAL_SIZE."""
    return np.zeros(JOURNAL_SIZE, np.int64)


@struct
class Journal(Struct):
    """Rings by update. The store writes them, and the transition controller reads them."""

    kinds: Ints
    slots: Ints
    arrivals: Ints  # The count so far, this update included.
    successors: Ints  # For the deletion in a move, the slot of the arrival that follows it.

    def __init__(self) -> None:
        self.kinds, self.slots = by_update(), by_update()
        self.arrivals, self.successors = by_update(), by_update()

    def moment_after(self, update: int) -> Moment:
        arrivals: int = self.arrivals.item(update % JOURNAL_SIZE)
        return Moment(arrivals, update - arrivals)

    @routine
    def arrivals_through(self, update: int) -> int:
        return int(self.arrivals[update % JOURNAL_SIZE])

    @routine
    def record(self, kind: int, slot: int, arrivals: int, deletions: int) -> None:
        entry = (arrivals + deletions) % JOURNAL_SIZE
        self.kinds[entry] = kind
        self.slots[entry] = slot
        self.arrivals[entry] = arrivals

    @routine
    def mark_move(self, arrival_update: int) -> None:
        """Note that an arrival, and the deletion just before it, are of one id."""
        deletion = (arrival_update - 1) % JOURNAL_SIZE
        arrival = arrival_update % JOURNAL_SIZE
        self.kinds[deletion], self.successors[deletion] = MOVE, self.slots[arrival]
