"""Copies and pickles of an engine that a `DirectDriver` runs."""

import copy
import itertools
from typing import Any, Self

from kcactors.runtime.drivers.direct import DirectDriver
from kcactors.runtime.scheduler import Scheduler


class Copyable:
    """A base for `KCenter`. A copy is taken between calls, and goes on as the original would."""

    _scheduler: Scheduler
    _driver: DirectDriver

    def __copy__(self) -> Self:
        """An independent engine that shares the ids, the metric and any objects that are points."""
        twin = object.__new__(type(self))
        twin._adopt(self.__getstate__())
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        with self._driver.between_calls():
            twin._adopt(copy.deepcopy(self._state(), memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        # A pickler reads the state after this returns, when other threads may be updating.
        with self._driver.between_calls():
            return _with_own_memory(self._state())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays may be read-only, or lie in a file or in the sender's buffers.
        self._adopt(_with_own_memory(state))

    def _state(self) -> dict[str, Any]:
        """All attributes, a subclass's too. The driver has a lock, so its machines stand for it."""
        return vars(self) | {"_driver": self._driver.machines}

    def _adopt(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _driver=DirectDriver(state["_scheduler"], state["_driver"]))


def _with_own_memory(state: dict[str, Any]) -> dict[str, Any]:
    """Copy all that the engine writes to, and nothing that is its user's."""
    scheduler: Scheduler = state["_scheduler"]
    live = scheduler.live
    shared = itertools.chain(
        [scheduler.options.metric],
        live.space.held,
        live.id_table.ids,
        live.space.objects,
    )
    anchors = itertools.chain.from_iterable(block.objects for block in live.space.blocks)
    shared = itertools.chain(shared, anchors)
    own = {name: state[name] for name in ("_scheduler", "_driver")}
    return state | copy.deepcopy(own, {id(value): value for value in shared})
