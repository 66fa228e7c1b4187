"""What bookkeeping costs, in units of one distance.

A distance in the plane takes a fraction of a nanosecond and one in 384 dimensions takes fifty
times that, so the same bookkeeping is worth many units in one and a single unit in the other.
Prices depend on the dimension alone, never on a clock, so counted work replays exactly.
"""

import attrs

from kcactors.space.metrics import CUSTOM, Space


@attrs.frozen
class Prices:
    scan: int  # One step of a pass over an array.
    fine_scan: float  # The same, not rounded up, for the core's passes over the whole summary.
    chase: int  # One look-up that may miss the cache.
    quantum: int  # About half a millisecond of work: how much to do before the host gets a turn.

    @classmethod
    def of(cls, space: Space) -> "Prices":
        if space.kind == CUSTOM:
            return cls(scan=1, fine_scan=1 / 16, chase=1, quantum=1000)
        dimension = max(2, space.dimension)
        return cls(
            scan=max(1, 8 // dimension),
            fine_scan=max(1, 128 // dimension) / 16,
            chase=max(1, 256 // dimension),
            quantum=8_000_000 // (dimension + 2),
        )
