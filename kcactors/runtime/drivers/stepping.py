"""The one loop that steps an operation, under every driver."""

import types
from collections.abc import Callable, Generator
from typing import Any, TypeVar

from kcactors.runtime.messages import Message, Operation, Request, SpawnActor, StopActor

T = TypeVar("T")

Machines = dict[int, Any]
"""The actors' state machines, by address."""


@types.coroutine
def run_operation(
    operation: Operation[T],
    machines: Machines,
    send: Callable[[Request], Any] | None,
    results: list[T],
) -> Generator[Any, Any, None]:
    """`send` takes each request to the actors' tasks. Without it, they are called directly.

    It can be awaited, or stepped as a generator. The result is put in `results`, as returning it
    would cost `run_directly` an exception.
    """
    reply: Any = None
    while True:
        try:
            request = operation.send(reply)
        except StopIteration as end:
            results.append(end.value)
            return
        if not isinstance(request, Message):
            reply = None
            if type(request) is SpawnActor:
                machines[request.address] = request.machine
            elif type(request) is StopActor:
                del machines[request.address]
        elif send is None:
            reply = request.deliver(machines[request.to])
            while isinstance(reply, Message):
                reply = reply.deliver(machines[reply.to])
        if send is not None:
            reply = yield from send(request)


def run_directly(operation: Operation[T], machines: Machines) -> T:
    """With no tasks there is nothing to wait for, so the loop needs no event loop."""
    results: list[T] = []
    next(run_operation(operation, machines, None, results), None)
    return results[0]
