"""What the scheduler asks of a driver.

Every call is a generator that yields requests and is sent the replies. `KCenter` serves them by
direct calls, and the async drivers by passing them to tasks over channels.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import attrs

T = TypeVar("T")

# A level's address is its depth.
CONTROLLER, CORE = -1, -2


@attrs.define(eq=False, weakref_slot=False)  # Not frozen only because that doubles its cost.
class Message:
    """Have an actor run `action(machine, *arguments)`. A result that is a Message is passed on."""

    to: int
    action: Callable[..., Any]
    arguments: tuple[Any, ...] = ()


class Hire(NamedTuple):
    """Start an actor that owns `machine`."""

    address: int
    machine: object


class Dismiss(NamedTuple):
    address: int


# A list goes to several actors at once, and gets a list back; its results are never passed on.
# None lets the host's tasks run.
Request = Message | list[Message] | Hire | Dismiss | None
Operation = Generator[Request, Any, T]


def actor_name(address: int) -> str:
    return {CONTROLLER: "transition", CORE: "core"}.get(address, f"level {address}")
