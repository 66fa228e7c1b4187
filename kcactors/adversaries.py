"""Adaptive adversaries, which read an engine's inner state to choose each update.

Fill an engine, with no window, and then apply each update before drawing the next:

>>> import itertools, kcactors
>>> model = kcactors.KCenter(k=3, seed=0)
>>> _ = model.bootstrap(range(2000), np.random.default_rng(0).random((2000, 2)))
>>> updates = itertools.islice(attack("center", model), 100)
>>> all(1 <= len(model.apply([update]).removed) <= 3 for update in updates)
True
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from kcactors.inputs import checks
from kcactors.inputs.outliers import allowed_outliers
from kcactors.names import ADVERSARIES, MOVING_ADVERSARIES
from kcactors.records import Delete, Insert, Update, Upsert
from kcactors.runtime.centers import Center
from kcactors.runtime.engine import Engine
from kcactors.runtime.inner import scheduler_of
from kcactors.runtime.kcenter import KCenter
from kcactors.space.store import NEVER, NONE
from kcactors.summary.layers import NO_NODE, Layer, Snapshot
from kcactors.summary.lazy_sync import ADDING, AWAITING_CORE, IDLE

__all__ = ["ADVERSARIES", "MOVING_ADVERSARIES", "attack"]

_Updates = Iterator[Update]
_Draw = Callable[[np.random.Generator], Any]


class _Observer:
    """Reads all actors' state between calls, as an adaptive adversary may, and changes none."""

    def __init__(self, engine: KCenter | Engine, seed: int, draw: _Draw | None) -> None:
        self._scheduler = scheduler = scheduler_of(engine)
        self.store, self.transition = scheduler.live.store, scheduler.pipeline.builds.transition
        self.builds, self.core_table = scheduler.pipeline.builds, scheduler.pipeline.core_table
        self.chain, self.nodes = self.builds.chain, self.builds.membership.nodes
        self.random = np.random.default_rng(seed)
        self._draw = draw or (lambda random: random.random(self.store.dimension))
        self._ids = (i for i in itertools.count(2**40) if i not in engine)

    def draw(self) -> Any:
        return self._draw(self.random)

    def insert(self, point: Any = None) -> Insert:
        return Insert(next(self._ids), self.draw() if point is None else point)

    def delete(self, slot: int) -> Delete:
        return Delete(self._scheduler.live.id_at(slot))

    def some_center(self) -> Center:
        """A center that is a live point or, if the fixed ones cover all, the newest point."""
        seats = [one for one in self._scheduler.centers.current.seats if one.slot != NONE]
        if seats:
            return seats[self.random.integers(len(seats))]
        live, slot = self._scheduler.live, self.store.newest
        return Center(0, live.id_at(slot), live.points_at(np.array([slot]))[0], slot)

    def delete_center(self) -> Delete:
        return Delete(self.some_center().id)

    def delete_busiest_center(self) -> Delete:
        """Delete the center that is nearest to most of the core's points."""
        table = self.core_table
        served = np.bincount(table.nearest[: table.size], minlength=table.k)[table.first_chosen :]
        row = table.centers.item(table.first_chosen + served.argmax())
        return self.delete_center() if row == NONE else self.delete(table.slots.item(row))

    def allowed_outliers(self) -> int:
        return allowed_outliers(self._scheduler.options.outliers, self._scheduler.committed.size)

    def layers(self, view: Snapshot) -> list[Layer]:
        return list(view.layers[:-1])

    def is_in_use(self, layer: Layer) -> bool:
        return layer in self.chain.layers or self.transition.uses(layer)

    def covering(self) -> list[Layer]:
        return list(self.transition.covering[:-1])


def _center(observer: _Observer) -> _Updates:
    while True:
        yield observer.delete_center()


def _anchors(observer: _Observer) -> _Updates:
    # A layer with no anchor left gets none back, unless a point arrives at an anchor's place.
    searched_in_vain: dict[int, tuple[int, int]] = {}  # By depth: the serial, and the arrivals.
    while True:
        for layer in reversed(observer.chain.layers[:-1]):
            if searched_in_vain.get(layer.depth) == (layer.serial, observer.store.arrivals):
                continue
            publications, found = observer.chain.publications, False
            for cluster in range(layer.clusters):
                first = layer.rings.item(cluster)
                if first != NO_NODE and observer.nodes[first].key == 0:
                    found = True
                    yield observer.delete(observer.nodes[first].slot)
                    if observer.chain.publications != publications:
                        break
            if found:
                break
            searched_in_vain[layer.depth] = layer.serial, observer.store.arrivals
        else:
            yield observer.delete(observer.store.newest)


def _deepest(observer: _Observer) -> _Updates:
    while True:
        layers, found = observer.covering(), False
        layer = layers[-1] if layers else observer.chain.layers[-1]
        fixed_set = layer.serial, layer.deletions, layer.arrivals
        for index in range(layer.size):
            point = observer.store.points[layer.members[index]]
            if point.deleted_at == NEVER and point.arrival < layer.arrivals:
                found = True
                yield observer.delete(layer.members[index])
                # A layer that passes an audit keeps its serial number, but gets another set.
                has_changed = (layer.serial, layer.deletions, layer.arrivals) != fixed_set
                if has_changed or not observer.is_in_use(layer):
                    break
        if not found:
            yield observer.delete(observer.store.newest)


def _hollow(observer: _Observer) -> _Updates:
    while True:
        layers = observer.covering()
        if not layers or not layers[0].counts[: layers[0].clusters].any():
            yield observer.delete_center()
            continue
        layer, serial = layers[0], layers[0].serial
        cluster = int(layer.counts[: layer.clusters].argmax())
        while layer.serial == serial and (index := layer.representatives.item(cluster)):
            # The members next in line go first, so that a stand-in would be a long search away.
            if layer.counts[cluster] > 2:
                index = observer.nodes[index].previous_member
            yield observer.delete(observer.nodes[index].slot)


def _scaled(observer: _Observer, factor: float) -> _Updates:
    """Move out, or in, by `factor` per point over 30 orders of magnitude, and then retreat."""
    while True:
        inserted = []
        for power in range(1, 171):
            inserted.append(observer.insert(np.asarray(observer.draw()) * factor**power))
            yield inserted[-1]
        for update in reversed(inserted):
            yield Delete(update.id)


def _boundary(observer: _Observer) -> _Updates:
    while True:
        levels = len(observer.chain.layers)
        for _ in range(4 * observer.builds.sizing.tail_cap):
            yield observer.insert()
            if len(observer.chain.layers) > levels:
                break
        while True:
            yield observer.delete(observer.store.newest)
            if len(observer.chain.layers) <= levels:
                break


def _transition(observer: _Observer) -> _Updates:
    transition = observer.transition
    while True:
        if transition.phase == IDLE:
            yield observer.insert()
            yield observer.delete(observer.store.oldest)
            continue
        shared = transition.shared_layers
        layers = observer.layers(transition.new)[shared:] + observer.layers(transition.old)[shared:]
        index = NO_NODE
        if layers and observer.random.random() < 0.7:
            layer = layers[observer.random.integers(len(layers))]
            index = layer.representatives.item(observer.random.integers(layer.clusters))
        yield observer.delete(observer.nodes[index].slot) if index else observer.delete_center()


def _stall(observer: _Observer) -> _Updates:
    """Make a transition's points need swaps, and then compete with them for the core.

    Deleting the core's farthest points lowers r until new ones are beyond it. The busiest center's
    seat then takes most work to fill, and a stand-in for it may need a swap too.
    """
    table = observer.core_table
    while True:
        if observer.transition.phase in (ADDING, AWAITING_CORE):
            yield observer.delete_busiest_center()
        elif (row := int(table.least[: table.size].argmax())) >= table.first_chosen:
            yield observer.delete(table.slots.item(row))
        else:
            yield observer.delete_center()


def _gather(observer: _Observer) -> _Updates:
    """The cluster ends with too many points to be left uncovered, and is then taken away."""
    while True:
        allowed, scale = observer.allowed_outliers(), 10 ** observer.random.uniform(1, 3)
        inserted = []
        for _ in range(allowed + 1):
            inserted.append(observer.insert(scale * (1 + np.asarray(observer.draw()))))
            yield inserted[-1]
        seed = inserted[-1].point
        for _ in range(2 * allowed + 50):
            inserted.append(observer.insert(seed + np.asarray(observer.draw()) / 100))
            yield inserted[-1]
        for update in inserted:
            yield Delete(update.id)


def _move(observer: _Observer) -> _Updates:
    while True:
        center, chance = observer.some_center(), observer.random.random()
        point = np.asarray(center.point, np.float64)
        if chance < 0.1:
            point = np.asarray(observer.some_center().point)
        elif chance < 0.8:
            # Steps of every length, each of which may raise the radius a little.
            point = point + (observer.draw() - point) * 10 ** observer.random.uniform(-3, 0)
        elif chance < 0.9:
            # Steps towards another center close the gap, on which the lower bound rests.
            point = point + (np.asarray(observer.some_center().point) - point) * 0.9
        yield Upsert(center.id, point)


_STRATEGIES: dict[str, Callable[[_Observer], _Updates]] = {
    "center": _center,
    "anchors": _anchors,
    "deepest": _deepest,
    "hollow": _hollow,
    "farther": lambda observer: _scaled(observer, 1.5),
    "nearer": lambda observer: _scaled(observer, 1 / 1.5),
    "boundary": _boundary,
    "transition": _transition,
    "stall": _stall,
    "gather": _gather,
    "move": _move,
}


def attack(
    name: str, engine: KCenter | Engine, seed: int = 0, draw: _Draw | None = None
) -> Iterator[Update]:
    """Return an endless stream of updates. Apply each to the engine before drawing the next.

    Whenever half the points are gone, the adversary inserts as many new ones and begins again.

    Args:
        name: A key of `ADVERSARIES`, or of `MOVING_ADVERSARIES`.
        engine: It must hold at least two points, and have no window.
        seed: For the adversary's own choices.
        draw: Makes a new point from a NumPy generator. The default is uniform in the unit cube.

    Raises:
        ValueError: The name is not known, or the engine does not suit.
    """
    checks.choice("adversary", name, _STRATEGIES)
    options, size = scheduler_of(engine).options, len(engine)
    if size < 2 or options.window is not None or options.max_age is not None:
        raise ValueError(
            f"an adversary cannot start on {size} points with window={options.window} and "
            f"max_age={options.max_age}; insert at least two, into an engine with no window"
        )
    observer = _Observer(engine, seed, draw)

    def updates() -> _Updates:
        while True:
            for update in _STRATEGIES[name](observer):
                yield update
                if len(engine) <= size // 2:
                    break
            while len(engine) < size:
                yield observer.insert()

    return updates()
