"""The `progress` argument of the long calls.

A function is called up to 20 times a second, by the caller's thread or event loop, and last with
`done == total`. It must not call the engine.
"""

from collections.abc import Callable
from time import monotonic
from typing import Any, Self

from kcactors.errors import brief

ProgressOption = bool | Callable[[int, int], object] | None

_TOTAL = 1000
_SECONDS_APART = 0.05


class ProgressReport:
    """Tells a user's function, or a bar, how far a call has got. Use it in a `with` block.

    If the function raises, the call should end soon, with the engine whole. So the error is only
    kept, and the block raises it at its end.
    """

    def __init__(self, option: ProgressOption = None, name: str = "") -> None:
        if not (option is None or isinstance(option, bool) or callable(option)):
            raise TypeError(
                f"progress={brief(option)} is neither True nor a function; give True for a bar, "
                "or a function of (done, total)"
            )
        self._option = option
        self._name = name
        self._done = -1
        self._next_report = 0.0
        self._bar: Any = None
        self.error: Exception | None = None

    def __enter__(self) -> Self:
        if self._option is True:
            from rich import console, progress  # Few calls need them, and they load slowly.

            self._bar = progress.Progress(
                console=console.Console(stderr=True),
                auto_refresh=False,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._bar.add_task(self._name, total=_TOTAL)
            self._bar.start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            if kind is None:
                self._tell(_TOTAL)
        finally:
            if self._bar is not None:
                self._bar.stop()
        if kind is None and self.error is not None:
            raise self.error

    def report(self, share: float) -> None:
        """Only the end of the block reports the total."""
        if self._option and (now := monotonic()) >= self._next_report:
            self._next_report = now + _SECONDS_APART
            self._tell(min(int(share * _TOTAL), _TOTAL - 1))

    def _tell(self, done: int) -> None:
        if done <= self._done or self.error is not None:
            return
        self._done = done
        if self._bar is not None:
            self._bar.update(self._task, completed=done, refresh=True)
        elif callable(self._option):
            try:
                self._option(done, _TOTAL)
            except Exception as error:
                self.error = error
