"""Under `reuse`: the counts at which each layer falls due, in a form that kernels can watch."""

import numpy as np

from kcactors.native import Ints, Struct, kernel, routine, struct
from kcactors.space.store import NEVER
from kcactors.summary.membership import ClusterMembership

_FIRST_DEPTHS = 32


@struct
class Alarms(Struct):
    """By depth. The chain sets them, and the controller ends a run when it reaches one.

    Few updates reach a deep layer, so counts of all updates would keep raising false alarms.
    """

    membership: ClusterMembership
    serials: Ints
    losses: Ints
    log_lengths: Ints  # Of that depth's log of arrivals.
    ringing: Ints  # Working space.

    def __init__(self, membership: ClusterMembership) -> None:
        self.membership = membership
        for name in ("serials", "losses", "log_lengths", "ringing"):
            setattr(self, name, np.full(_FIRST_DEPTHS, NEVER, np.int64))

    def set(self, depth: int, serial: int, losses: int, log_length: int) -> None:
        while depth >= len(self.serials):
            for name in ("serials", "losses", "log_lengths", "ringing"):
                setattr(self, name, np.tile(getattr(self, name), 2))
        self.serials[depth] = serial
        self.losses[depth], self.log_lengths[depth] = losses, log_length

    def silence(self, depth: int, serial: int) -> None:
        self.set(depth, serial, NEVER, NEVER)

    def due(self, depths: int, arrivals: int, deletions: int) -> list[int]:
        """The depths that have reached an alarm, at the moment that the controller has."""
        due: list[int] = self.ringing[: self._list_ringing(depths, arrivals, deletions)].tolist()
        return due

    @kernel
    def _list_ringing(self, depths: int, arrivals: int, deletions: int) -> int:
        count = 0
        for depth in range(depths):
            if self.has_lost(depth, deletions) or self.has_filled(depth, arrivals):
                self.ringing[count] = depth
                count += 1
        return count

    @routine
    def has_lost(self, depth: int, deletions: int) -> bool:
        layer = self.membership.pool.layer_of(self.serials[depth])
        return bool(layer.losses(deletions) >= self.losses[depth])

    @routine
    def has_filled(self, depth: int, arrivals: int) -> bool:
        return bool(self.membership.logs.count_at(depth, arrivals) >= self.log_lengths[depth])
