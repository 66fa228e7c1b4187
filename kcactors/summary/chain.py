"""The newest layers (section 5.2), and when each falls due: CheckThresholdRebuild."""

from kcactors.space.store import ALIVE, Moment
from kcactors.summary.level import Progress
from kcactors.summary.roster import Roster, Snapshot
from kcactors.summary.sizing import Sizing


class Chain:
    def __init__(self, roster: Roster, now: Moment) -> None:
        self._roster = roster
        self.layers: Snapshot = (roster.open_layer(0, now),)
        self._limits: list[tuple[float, float]] = []  # Of losses and of arrivals, by depth.
        self.builds: dict[int, Progress] = {}  # The last report of each running BD_i.
        self.alarm = Moment(0, 0)  # No layer falls due before either count is reached.

    def publish(self, depth: int, layers: Snapshot) -> list[int]:
        """Replace the layers from `depth` on, and name the builds that this makes pointless."""
        self._roster.release(self.layers[depth:])
        self.layers = self.layers[:depth] + layers
        del self._limits[depth:]
        dropped = [other for other in self.builds if other > depth]
        for other in (depth, *dropped):
            self.builds.pop(other, None)
        return dropped

    def choose_beats(self, starting: list[int], update: int, stride: int) -> list[int]:
        """For each new build, the soonest update of those that have the fewest slices.

        No two of each `stride` consecutive levels share one, which bounds the work of any update.
        """
        beats = {depth: build.next_slice % stride for depth, build in self.builds.items()}
        for depth in starting:
            loads = [0] * stride
            for other, beat in beats.items():
                loads[beat] += len(self.layers) if other // stride == depth // stride else 1
            soonest = [(update + wait) % stride for wait in range(1, stride + 1)]
            beats[depth] = min(soonest, key=loads.__getitem__)
        return [beats[depth] for depth in starting]

    def due(self, now: Moment, sizing: Sizing) -> list[int]:
        """The idle levels that must start now, shallowest first. Sets the next alarm."""
        tuning = sizing.tuning
        due: list[int] = []
        arrivals: float = ALIVE // 2
        departures: float = ALIVE // 2
        for depth, layer in enumerate(self.layers if tuning.sparsify else ()):
            is_tail = depth == len(self.layers) - 1
            if depth == len(self._limits):
                losses = ALIVE if is_tail else sizing.loss_limit(layer.size)
                self._limits.append((losses, sizing.arrival_limit(layer.size, is_tail)))
            if depth in self.builds:
                continue
            losses_left, arrivals_left = self._limits[depth]
            losses_left -= layer.lost(now.departures)
            arrivals_left -= now.arrivals - layer.arrivals
            if tuning.arrival_share is None and not is_tail:
                # The paper's one counter. Until either kind has used half, it cannot run out.
                losses_left -= now.arrivals - layer.arrivals
                losses_left = arrivals_left = (losses_left + 1) // 2
            if losses_left <= 0 or arrivals_left <= 0 or tuning.restart == "always":
                due.append(depth)
                continue
            if losses_left < departures:
                departures = losses_left
            if arrivals_left < arrivals:
                arrivals = arrivals_left
        self.alarm = Moment(now.arrivals + int(arrivals), now.departures + int(departures))
        return due
