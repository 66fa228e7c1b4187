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
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from kcactors import checks
from kcactors.records import Delete, Insert
from kcactors.runtime.direct import KCenter
from kcactors.runtime.engine import Engine
from kcactors.space.store import ALIVE
from kcactors.summary.roster import INDEX_MASK, NO_NODE, Layer
from kcactors.summary.sync import ADDED, ADDING, RESTING, View

__all__ = ["ADVERSARIES", "attack"]

_Updates = Iterator[Insert | Delete]
_Draw = Callable[[np.random.Generator], Any]


class _Spy:
    def __init__(self, engine: KCenter | Engine, seed: int, draw: _Draw | None) -> None:
        self.scheduler = scheduler = engine._scheduler
        self.store, self.sync = scheduler.population.store, scheduler.ledger.sync
        self.chain, self.roster = scheduler.pipeline.chain, scheduler.pipeline.roster
        self.random = np.random.default_rng(seed)
        self._draw = draw or (lambda random: random.random(self.store.dimension))
        self._ids = (i for i in itertools.count(2**40) if i not in scheduler)

    def draw(self) -> Any:
        return self._draw(self.random)

    def insert(self, point: Any = None) -> Insert:
        return Insert(next(self._ids), self.draw() if point is None else point)

    def delete(self, slot: int) -> Delete:
        return Delete(self.scheduler.population.ids[slot])

    def delete_center(self) -> Delete:
        seats = self.scheduler.centers.seats
        return Delete(seats[self.random.integers(len(seats))].id)

    def layers(self, view: View) -> list[Layer]:
        return [self.roster.layers[serial & INDEX_MASK] for serial in view.serials.tolist()]

    def covering(self) -> list[Layer]:
        return self.layers(self.sync.old if self.sync.phase in (ADDING, ADDED) else self.sync.new)


def _center(spy: _Spy) -> _Updates:
    while True:
        yield spy.delete_center()


def _anchors(spy: _Spy) -> _Updates:
    while True:
        for layer in reversed(spy.chain.layers[:-1]):
            layers, found = spy.chain.layers, False
            for cluster in range(layer.clusters):
                first = layer.rings.item(cluster)
                if first != NO_NODE and spy.roster.nodes[first].key == 0:
                    found = True
                    yield spy.delete(spy.roster.nodes[first].slot)
                    if spy.chain.layers is not layers:
                        break
            if found:
                break
        else:
            yield spy.delete(spy.store.newest)


def _deepest(spy: _Spy) -> _Updates:
    while True:
        layers, found = spy.covering(), False
        layer = layers[-1] if layers else spy.chain.layers[-1]
        serial = layer.serial
        for index in range(layer.size):
            point = spy.store.points[layer.members[index]]
            if point.died == ALIVE and point.born < layer.arrivals:
                found = True
                yield spy.delete(layer.members[index])
                if layer.serial != serial:
                    break
        if not found:
            yield spy.delete(spy.store.newest)


def _hollow(spy: _Spy) -> _Updates:
    while True:
        layers = spy.covering()
        if not layers or not layers[0].counts[: layers[0].clusters].any():
            yield spy.delete_center()
            continue
        layer, serial = layers[0], layers[0].serial
        cluster = int(layer.counts[: layer.clusters].argmax())
        while layer.serial == serial and (index := layer.representatives.item(cluster)):
            # The members next in line go first, so that a stand-in would be a long search away.
            if layer.counts[cluster] > 2:
                index = spy.roster.nodes[index].before
            yield spy.delete(spy.roster.nodes[index].slot)


def _scaled(spy: _Spy, factor: float) -> _Updates:
    """Move out, or in, by `factor` per point over 30 orders of magnitude, and then retreat."""
    while True:
        inserted = []
        for power in range(1, 171):
            inserted.append(spy.insert(np.asarray(spy.draw()) * factor**power))
            yield inserted[-1]
        for update in reversed(inserted):
            yield Delete(update.id)


def _boundary(spy: _Spy) -> _Updates:
    while True:
        levels = len(spy.chain.layers)
        for _ in range(4 * spy.scheduler.pipeline.sizing.cap):
            yield spy.insert()
            if len(spy.chain.layers) > levels:
                break
        while True:
            yield spy.delete(spy.store.newest)
            if len(spy.chain.layers) <= levels:
                break


def _transition(spy: _Spy) -> _Updates:
    sync = spy.sync
    while True:
        if sync.phase == RESTING:
            yield spy.insert()
            yield spy.delete(spy.store.oldest)
            continue
        layers = spy.layers(sync.new)[sync.shared :] + spy.layers(sync.old)[sync.shared :]
        index = NO_NODE
        if layers and spy.random.random() < 0.7:
            layer = layers[spy.random.integers(len(layers))]
            index = layer.representatives.item(spy.random.integers(layer.clusters))
        yield spy.delete(spy.roster.nodes[index].slot) if index else spy.delete_center()


_STRATEGIES: dict[str, tuple[str, Callable[[_Spy], _Updates]]] = {
    "center": ("delete a center", _center),
    "anchors": ("delete the newest anchors", _anchors),
    "deepest": ("drain the deepest layer", _deepest),
    "hollow": ("hollow out a cluster, then delete its representative", _hollow),
    "farther": ("insert ever farther points", lambda spy: _scaled(spy, 1.5)),
    "nearer": ("insert points ever nearer each other", lambda spy: _scaled(spy, 1 / 1.5)),
    "boundary": ("grow and shrink across a level boundary", _boundary),
    "transition": ("delete representatives and centers in mid-transition", _transition),
}

ADVERSARIES: Mapping[str, str] = MappingProxyType({n: s[0] for n, s in _STRATEGIES.items()})
"""Each adversary's name, and what it does."""


def attack(
    name: str, engine: KCenter | Engine, seed: int = 0, draw: _Draw | None = None
) -> Iterator[Insert | Delete]:
    """An endless stream of updates against an engine that holds points and has no window.

    New points come from `draw(random)`, by default uniform in the unit cube. Whenever half the
    points are gone, the adversary inserts as many new ones and begins again.
    """
    checks.choice("adversary", name, ADVERSARIES)
    options, size = engine._scheduler.options, len(engine)
    if size < 2 or options.window is not None or options.max_age is not None:
        raise ValueError(
            f"an adversary cannot start on {size} points with window={options.window} and "
            f"max_age={options.max_age}; insert at least two, into an engine with no window"
        )
    spy = _Spy(engine, seed, draw)

    def updates() -> _Updates:
        while True:
            for update in _STRATEGIES[name][1](spy):
                yield update
                if len(engine) <= size // 2:
                    break
            while len(engine) < size:
                yield spy.insert()

    return updates()
