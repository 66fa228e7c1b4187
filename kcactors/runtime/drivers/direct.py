"""The driver that needs no event loop: it delivers each message by a direct call."""

import contextlib
from collections.abc import Iterator
from typing import Any, TypeVar

from kcactors.runtime.drivers.locking import CallLock
from kcactors.runtime.messages import Message, Operation, Request, SpawnActor, StopActor
from kcactors.runtime.scheduler import Scheduler

T = TypeVar("T")


class DirectDriver:
    """Holds the actors' state machines for a `KCenter`. Threads take turns to run operations."""

    def __init__(self, scheduler: Scheduler, machines: dict[int, Any]) -> None:
        self._scheduler, self.machines = scheduler, machines  # The machines are by address.
        self._turn = CallLock(scheduler)

    def run(self, operation: Operation[T], even_if_broken: bool = False) -> T:
        turn, health = self._turn, self._scheduler.health
        with turn.lock:
            if turn.is_busy:
                raise turn.nested_call()
            if health.failure is not None and not even_if_broken:
                raise health.error()
            try:
                turn.is_busy = True
                machines = self.machines
                reply: Any = None
                while True:
                    try:
                        request = operation.send(reply)
                    except StopIteration as end:
                        result: T = end.value
                        return result
                    if not isinstance(request, Message):
                        reply = self._serve(request)
                        continue
                    reply = request.deliver(machines[request.to])
                    while isinstance(reply, Message):
                        reply = reply.deliver(machines[reply.to])
            except BaseException as error:
                operation.close()
                explained = self._scheduler.explain(error)
                if explained is error:
                    raise
                raise explained from explained.__cause__
            finally:
                turn.is_busy = False

    def _serve(self, request: Request) -> Any:
        """Carry out anything but a single message."""
        if isinstance(request, list):
            return [message.deliver(self.machines[message.to]) for message in request]
        if isinstance(request, SpawnActor):
            self.machines[request.address] = request.machine
        elif isinstance(request, StopActor):
            del self.machines[request.address]
        return None

    @contextlib.contextmanager
    def between_calls(self) -> Iterator[None]:
        """Keep other threads' calls out while a whole engine is read."""
        with self._turn.lock:
            if self._turn.is_busy:
                raise self._turn.nested_call()
            if self._scheduler.health.failure is not None:
                raise self._scheduler.health.error()
            yield
