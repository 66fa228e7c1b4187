"""Warnings that are issued once for each engine, and only after a call has succeeded."""

import inspect
import warnings
from collections.abc import Iterable

_ENGINE_MODULES = (__name__, "kcactors.runtime.", "kcactors.selection")


def issue(taken: Iterable[Warning]) -> None:
    """Point each warning at the line that called the engine."""
    for warning in taken:
        level, frame = 1, inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").startswith(_ENGINE_MODULES):
            level, frame = level + 1, frame.f_back
        warnings.warn(warning, stacklevel=level)


class PendingWarnings:
    """Holds warnings back until the call is over, since a filter may turn one into an error."""

    def __init__(self) -> None:
        self.pending: dict[str, Warning] = {}
        self._issued: set[str] = set()

    def is_new(self, cause: str) -> bool:
        return cause not in self._issued and cause not in self.pending

    def note(self, cause: str, warning: Warning) -> None:
        if self.is_new(cause):
            self.pending[cause] = warning

    def take(self) -> list[Warning]:
        """Return the warnings to issue. Their causes are never reported again."""
        pending, self.pending = self.pending, {}
        self._issued.update(pending)
        return list(pending.values())

    def allow_again(self, cause: str) -> None:
        self._issued.discard(cause)

    def discard(self) -> None:
        """Forget the warnings of a refused call, which changed nothing."""
        self.pending = {}
