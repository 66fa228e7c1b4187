"""The errors and warnings that callers see."""

import re
import reprlib
from collections.abc import Hashable
from typing import Self


class KCActorsError(Exception):
    """The base of every error that kcactors raises on its own account."""


class InvalidPoint(KCActorsError, ValueError):
    """A point, or its time, cannot be used.

    Attributes:
        index: Its position in a batch, or None for a single call or a fault of the whole batch.
        id: Its id, or None if it has none.
    """

    index: int | None = None
    id: Hashable = None

    @classmethod
    def of(cls, point_id: Hashable, fault: str) -> Self:
        error = cls(f"point {brief(point_id)} {fault}")
        error.id = point_id
        return error


class TimeJump(InvalidPoint):
    """An insertion's time is too far ahead of the clock. Callers know it as `InvalidPoint`."""


class DuplicateId(KCActorsError, ValueError):
    """An insertion names an id that is already live, or is a fixed center's."""


class UnknownId(KCActorsError, KeyError):
    """A call names an id that is not live."""

    # KeyError would print the message in quotes.
    __str__ = Exception.__str__


class NotEmpty(KCActorsError, ValueError):
    """`bootstrap` was called on an engine that holds points."""


class EngineClosed(KCActorsError, RuntimeError):
    """The engine's `async with` block has ended."""


class EngineBroken(KCActorsError, RuntimeError):
    """An update was cut short, so only `items()` still works."""


class MetricError(EngineBroken):
    """A user's metric failed on points that were already admitted."""


class StorageError(KCActorsError):
    """Saved state cannot be read or written. What was stored before is unchanged."""


class NotStorable(StorageError, TypeError):
    """An id, or a point of a user's metric, is of a type that cannot be saved or sent."""


class OptionMismatch(StorageError, ValueError):
    """An option contradicts the saved state."""


class ServerError(KCActorsError):
    """A server refused a request, for a reason that has no error class of its own."""

    def __init__(self, message: str, code: str = "bad_request") -> None:
        super().__init__(message)
        self.code = code


class ConnectionLost(KCActorsError, ConnectionError):
    """A server cannot be reached. A request that was under way may or may not be applied."""


class BudgetWarning(UserWarning):
    """An update had to pass `work_budget` or `time_budget`. The message says why."""


_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 80


def brief(value: object) -> str:
    """Show a user's value in a message, cut to a readable length."""
    try:
        return _brief.repr(value)
    except ValueError:  # An integer with more digits than Python will print.
        return f"a huge {type(value).__name__}"


# Controls, line separators, direction overrides and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(value: object) -> str:
    """Escape the characters that a terminal would take as commands."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(value))
