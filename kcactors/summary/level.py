"""BD_i (section 5.1): rebuilds layer i and all deeper ones, a slice at a time.

Each layer is built on a fixed set, U_{j+1} = Lazy(U_j) minus the ball, so the result depends on
the updates at which the sets were fixed and not on how the slices were grouped into calls.
"""

import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kcactors.native import Int32, Paged
from kcactors.space.metrics import Space
from kcactors.space.store import Moment
from kcactors.summary import phases
from kcactors.summary.roster import Layer, Roster, Snapshot
from kcactors.summary.sizing import SELECT_PASSES, Sizing


class Progress(NamedTuple):
    """A level's report."""

    work: list[tuple[int, int]]  # An update, and the units spent in it.
    finished: Snapshot | None  # The new layers from this depth on; the reader must release them.
    next_slice: int
    earliest_finish: int  # The build cannot finish before this update.
    fixed: int  # It needs the points that were live after this update.


class _Phase(NamedTuple):
    kernel: str  # By name, since a compiled function cannot be copied with the engine.
    length: int
    price: int


class Level:
    def __init__(self, depth: int, space: Space, roster: Roster, seed: int, width: int) -> None:
        self.depth = depth
        self._store, self._roster, self._seed = space.store, roster, seed
        self._build = phases.Build(space, roster, width)
        self._assign = "assign_by_fours" if space.sums_squares else "assign"
        self._layers: list[Layer] = []
        self._phases: list[_Phase] = []  # What is certain to come, last first.
        self._cursor = 0
        self._remaining = 0  # The units that those phases need.
        self._thresholds: list[int] = []  # Of this layer's trial samples.
        self._then: Callable[[Level, Moment], None] = Level._sample

    def start(self, source: Layer, now: Moment, sizing: Sizing, beat: int = 0) -> Progress:
        """Begin on Lazy(U) of the layer to be replaced, with slices at `beat` modulo the stride."""
        self._sizing, self._beat = sizing, beat
        self._open_layer(source.members, source.size, source.arrivals, now)
        return self._report([], now.update)

    def abandon(self) -> None:
        self._roster.release(self._hand_over())

    def advance(self, done: int, stop: int) -> Progress:
        """Take this level's slices in the updates after `done`, up to `stop`."""
        stride = self._sizing.stride
        self._build.unlinked_to = stop
        work = [
            (update, self._spend(stride * self._sizing.pace, update))
            for update in range(self._next_slice(done), stop + 1, stride)
        ]
        return self._report(work, stop)

    def hurry(self, update: int, units: int) -> Progress:
        """Spend up to `units` in one update, whatever the pace: RebuildFromLayer."""
        self._build.unlinked_to = update
        if self._phases:
            units = max(units, self._phases[-1].price)
        return self._report([(update, self._spend(units, update))], update)

    def _next_slice(self, done: int) -> int:
        return done + 1 + (self._beat - done - 1) % self._sizing.stride

    def _report(self, work: list[tuple[int, int]], done: int) -> Progress:
        layer, stride = self._build.layer, self._sizing.stride
        later_slices = max(0, self._remaining - 1) // (stride * self._sizing.pace)
        next_slice = self._next_slice(done)
        return Progress(
            work,
            None if self._phases else self._hand_over(),
            next_slice,
            next_slice + later_slices * stride,
            layer.arrivals + layer.departures,
        )

    def _hand_over(self) -> Snapshot:
        layers = tuple(self._layers)
        self._layers.clear()
        self._phases.clear()
        self._cursor = self._remaining = 0
        self._build.labels.release()
        self._build.keys.release()
        self._build.histogram.fill(0)
        return layers

    def _spend(self, allowance: int, update: int) -> int:
        spent = 0
        while self._phases:
            name, length, price = self._phases[-1]
            start = self._cursor
            stop = min(length, start + (allowance - spent) // price)
            if stop > start:
                self._provide(name, stop, stop - start)
                getattr(phases, name)(self._build, start, stop)
                spent += (stop - start) * price
                self._remaining -= (stop - start) * price
            if stop < length:
                self._cursor = stop
                break
            self._cursor = 0
            self._phases.pop()
            if not self._phases:
                self._then(self, self._store.moment(update))
        return spent

    def _provide(self, name: str, stop: int, count: int) -> None:
        """Pages are taken as a phase reaches them, never all at once."""
        build = self._build
        if name == "gather":
            build.layer.members.reserve(build.layer.size + count)
        elif name == "draw":
            build.anchors.reserve(stop)
        elif name == self._assign:
            build.labels.reserve(stop)
            build.keys.reserve(stop)
        elif name == "group":
            self._roster.nodes.reserve(self._roster.extent + count)

    def _plan(self, then: Callable[["Level", Moment], None], *steps: _Phase) -> None:
        self._then = then
        self._phases.extend(reversed(steps))
        self._remaining = sum(length * price for _, length, price in steps)

    def _open_layer(self, source: Paged[Int32], size: int, arrivals: int, now: Moment) -> None:
        build = self._build
        build.source, build.source_size, build.source_arrivals = source, size, arrivals
        build.layer = self._roster.open_layer(self.depth + len(self._layers), now)
        self._layers.append(build.layer)
        self._thresholds.clear()
        price = max(1, self._sizing.prices.chase // 2)
        self._plan(Level._sample, _Phase("gather", size + now.arrivals - arrivals, price))

    def _sample(self, now: Moment) -> None:
        """Choose the anchors, unless the set is small enough to be the tail."""
        build, sizing, layer = self._build, self._sizing, self._build.layer
        if layer.size <= sizing.cap or not sizing.tuning.sparsify:
            return
        trial = len(self._thresholds)
        if 0 < sizing.trials == trial:
            trial = self._thresholds.index(min(self._thresholds))
        name = (
            f"{self._seed} {self.depth} {layer.depth} {layer.arrivals} {layer.departures} {trial}"
        )
        build.coin = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=7).digest())
        build.width = sizing.width
        layer.widen(sizing.width)
        if len(build.picks) < sizing.width:
            build.picks = np.zeros(sizing.width, np.int64)
        if sizing.tuning.sampling == "bernoulli":
            build.chance = sizing.sample / layer.size
            self._plan(Level._measure, _Phase("toss", layer.size, sizing.prices.scan))
        else:
            layer.clusters = sizing.sample
            self._measure(now)

    def _measure(self, now: Moment) -> None:
        """Assign each member to its nearest anchor, and find the ball's radius."""
        build, prices, layer = self._build, self._sizing.prices, self._build.layer
        build.shift, build.threshold = 8 * (SELECT_PASSES - 1), 0
        build.rank = math.ceil(self._sizing.tuning.ball_share * layer.size)
        select = _Phase("tally_keys", layer.size, prices.scan), _Phase("narrow", 1, prices.chase)
        self._plan(
            Level._group,
            _Phase("draw", layer.clusters, prices.chase),
            _Phase(self._assign, layer.size, layer.clusters + prices.chase // 2),
            *select * SELECT_PASSES,
        )

    def _group(self, now: Moment) -> None:
        build, sizing = self._build, self._sizing
        if len(self._thresholds) < sizing.trials:
            self._thresholds.append(build.threshold)
            self._sample(now)
            return
        # Ties are split, or one layer could swallow a set that its anchors cover badly.
        if build.threshold == 0 or sizing.tuning.closed_balls:
            build.rank = build.layer.size
        build.outside = 0
        self._plan(Level._descend, _Phase("group", build.layer.size, 2 * sizing.prices.chase))

    def _descend(self, now: Moment) -> None:
        build = self._build
        self._open_layer(build.labels, build.outside, build.layer.arrivals, now)
