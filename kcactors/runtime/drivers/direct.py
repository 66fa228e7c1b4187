"""The driver that needs no event loop: it delivers each message by a direct call."""

import contextlib
from collections.abc import Iterator
from typing import TypeVar

from kcactors.runtime.drivers.locking import CallLock
from kcactors.runtime.drivers.stepping import Machines, run_directly
from kcactors.runtime.messages import Operation
from kcactors.runtime.scheduler import Scheduler

T = TypeVar("T")


class DirectDriver:
    """Holds the actors' state machines for a `KCenter`. Threads take turns to run operations."""

    def __init__(self, scheduler: Scheduler, machines: Machines) -> None:
        self._scheduler = scheduler
        self.machines = machines
        self._turn = CallLock(scheduler)

    def run(self, operation: Operation[T], even_if_broken: bool = False) -> T:
        turn = self._turn
        health = self._scheduler.health
        with turn.lock:
            if turn.is_busy:
                raise turn.nested_call()
            if health.failure is not None and not even_if_broken:
                raise health.error()
            try:
                turn.is_busy = True
                return run_directly(operation, self.machines)
            except BaseException as error:
                operation.close()
                explained = self._scheduler.explain(error)
                if explained is error:
                    raise
                raise explained from explained.__cause__
            finally:
                turn.is_busy = False

    @contextlib.contextmanager
    def between_calls(self) -> Iterator[None]:
        """Keep other threads' calls out while a whole engine is read."""
        with self._turn.lock:
            if self._turn.is_busy:
                raise self._turn.nested_call()
            if self._scheduler.health.failure is not None:
                raise self._scheduler.health.error()
            yield
