"""A queue of slots from which any can be removed, for the core's work that must wait.

A new point of a transition that is beyond r needs a *turn*: an operation that may swap a center.
Every update has three turns, and its own part takes at most two. Optional work takes none while a
point waits. A point that gets none is *deferred*.

A transition of E points is deferred for at most E urgent updates. Let D count the deferred points,
and those that represent both an old cluster and a new one. Each step of the transition adds at most
1 to D. Apart from those steps, an update that leaves a point deferred lowers D:

- An insertion adds at most its own point, and has 3 turns for deferred points.
- A deletion adds at most a stand-in, and has 2.
- Deleting a point that represents two clusters adds two stand-ins, less itself, and has 2.

A turn that goes to the update's own arrival or stand-in counts here as if that had been deferred.
"""

import numpy as np

from kcactors.native import Int32s, Struct, routine, struct
from kcactors.space.store import NONE


@struct
class SlotQueue(Struct):
    """A ring of linked nodes, oldest first. Node 0 holds no slot, and joins the two ends."""

    slots: Int32s
    older: Int32s
    newer: Int32s  # It also links the free nodes.
    first_free: int  # Or 0.
    nodes_used: int
    size: int

    def __init__(self) -> None:
        self.slots, self.older, self.newer = (np.zeros(1, np.int32) for _ in range(3))

    def reserve(self, count: int) -> None:
        if (missing := count + 1 - len(self.slots)) > 0:
            self.slots, self.older, self.newer = (
                np.concatenate([old, np.zeros(missing, np.int32)])
                for old in (self.slots, self.older, self.newer)
            )

    @routine
    def append(self, slot: int) -> int:
        """Return the slot's node."""
        node = self.first_free
        if node:
            self.first_free = self.newer[node]
        else:
            self.nodes_used += 1
            node = self.nodes_used
        self.slots[node] = slot
        self.older[node] = self.older[0]
        self.newer[node] = 0
        self.newer[self.older[0]] = node
        self.older[0] = node
        self.size += 1
        return node

    @routine
    def remove(self, node: int) -> int:
        """Return the node's slot."""
        assert node > 0
        self.newer[self.older[node]] = self.newer[node]
        self.older[self.newer[node]] = self.older[node]
        self.newer[node] = self.first_free
        self.first_free = node
        self.size -= 1
        return int(self.slots[node])

    @routine
    def oldest_slot(self) -> int:
        return int(self.slots[self.newer[0]])

    @routine
    def pop_newest(self) -> int:
        return self.remove(self.older[0])

    @routine
    def find(self, slot: int) -> int:
        """A slot's node, or NONE, by a pass over the queue."""
        node: int = self.newer[0]
        while node and self.slots[node] != slot:
            node = self.newer[node]
        return node if node else NONE
