"""How the summary changed: the stream that the transition controller writes and the core reads."""

import numpy as np

from kcactors.native import Int32s, Struct, kernel, routine, struct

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
    def emit(self, kind: int, slot: int, value: int) -> None:
        index = self.count
        self.kinds[index] = kind
        self.slots[index] = slot
        self.values[index] = value
        self.count += 1
        self.concern_core |= kind != END_OF_UPDATE and kind != DELETE

    @kernel
    def clear(self, after: int) -> None:
        """Begin a run."""
        self.count = 0
        self.after = after
        self.concern_core = False

    @routine
    def note_concern(self) -> None:
        self.concern_core = True

    @routine
    def has_step_after(self, index: int) -> bool:
        """Whether a transition has a change after this one, in the same update."""
        while self.kinds[index] != END_OF_UPDATE:
            index += 1
            if self.kinds[index] in (BACKGROUND_ADD, LEAVE):
                return True
        return False
