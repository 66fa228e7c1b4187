"""The stream of summary changes that the transition controller writes and the core reads."""

import numpy as np

from kcactors.native import Int32s, Struct, routine, struct

ADD = 0  # The point must be in the core by the end of this update.
OFFER = 1  # A background addition, which the core may put off.
LEAVE = 2  # The point left the summary, but lives.
DIE = 3  # The point was deleted, whether or not it was in the summary.
END = 4  # The update is over. In place of a slot it carries the summary's size.


@struct
class Changes(Struct):
    kinds: Int32s
    slots: Int32s
    count: int

    def __init__(self) -> None:
        self.room = 0

    def reserve(self, room: int) -> None:
        self.room = room
        self.kinds, self.slots = np.zeros(room, np.int32), np.zeros(room, np.int32)


@routine
def emit(changes: Changes, kind: int, slot: int) -> None:
    changes.kinds[changes.count], changes.slots[changes.count] = kind, slot
    changes.count += 1
