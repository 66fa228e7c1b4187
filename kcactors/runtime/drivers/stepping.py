"""The one loop that steps an operation, under every driver."""

from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from kcactors.runtime.messages import Message, Operation, Request, SpawnActor, StopActor

T = TypeVar("T")

Machines = dict[int, Any]
"""The actors' state machines, by address."""


async def run_operation(
    operation: Operation[T],
    machines: Machines,
    send: Callable[[Request], Awaitable[Any]] | None,
    results: list[T],
) -> None:
    """`send` takes each request to the actors' tasks. Without it, they are called directly.

    The result is put in `results`, as returning it would cost `run_directly` an exception.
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
            reply = await send(request)


def run_directly(operation: Operation[T], machines: Machines) -> T:
    """With no tasks there is nothing to wait for, so the loop needs no event loop."""
    results: list[T] = []
    next(run_operation(operation, machines, None, results).__await__(), None)
    return results[0]
