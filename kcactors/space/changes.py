"""How the summary changed: the stream that the transition controller writes and the core reads."""

import numpy as np

from kcactors.native import Int32s, Struct, routine, struct

URGENT_ADD = 0  # The point must be in the core by the end of this update.
BACKGROUND_ADD = 1  # A transition added the point. The core may defer it.
LEAVE = 2  # The point left the summary, but is still live.
# The point was deleted, whether or not it was in the summary. If its id arrives again in the next
# update, the value is that slot, and otherwise NONE.
DELETE = 3
END_OF_UPDATE = 4  # It has no slot, and its value is the summary's size.
# Only an engine with outliers is told the weights: how many live points each row stands for.
SET_WEIGHT = 5  # The value is the point's new weight.
CLEAR_WEIGHTS = 6  # It has no slot. Another snapshot now covers, and its weights follow.


@struct
class SummaryChanges(Struct):
    """The changes of one run of updates. The buffer is reused once the core has replied."""

    kinds: Int32s
    slots: Int32s
    values: Int32s  # What else a kind of change needs to say.
    count: int
    after: int  # The update before the run.
    concern_core: bool  # False if they only delete points that it does not hold.

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.kinds, self.slots, self.values = (np.zeros(capacity, np.int32) for _ in range(3))


@routine
def emit(changes: SummaryChanges, kind: int, slot: int, value: int) -> None:
    index = changes.count
    changes.kinds[index], changes.slots[index], changes.values[index] = kind, slot, value
    changes.count += 1
    changes.concern_core |= kind != END_OF_UPDATE and kind != DELETE
