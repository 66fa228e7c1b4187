"""The lock by which threads take turns at a `KCenter`, and what becomes of it in a fork."""

import os
import threading
import time
import weakref

from kcactors.runtime.scheduler import Scheduler

# A call may itself be waiting for the thread that forks, so the wait cannot be endless.
_FORK_WAIT_SECONDS = 1.0


class CallLock:
    """A re-entrant lock, with a flag by which a call from inside a call is recognised."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.lock = threading.RLock()
        self.is_busy = False
        self._scheduler = scheduler
        with _registry_lock:
            _registry.add(self)

    def nested_call(self) -> RuntimeError:
        """The error for a call that finds `is_busy` set, although it holds the lock."""
        return RuntimeError("a KCenter was called from within one of its own calls")

    def abandon_call(self) -> None:
        """Give up the call of a thread that the child of a fork does not have."""
        self.lock = threading.RLock()
        self.is_busy = False
        self._scheduler.explain(RuntimeError("a fork while another thread was updating"))


_registry: weakref.WeakSet[CallLock] = weakref.WeakSet()
_registry_lock = threading.RLock()
_held_for_fork: dict[CallLock, bool] = {}


def _before_fork() -> None:
    """Wait for the calls under way, so that the child gets whole engines."""
    _registry_lock.acquire()
    deadline = time.monotonic() + _FORK_WAIT_SECONDS
    for turn in list(_registry):
        _held_for_fork[turn] = turn.lock.acquire(timeout=max(0, deadline - time.monotonic()))


def _after_fork(in_child: bool) -> None:
    while _held_for_fork:
        turn, is_held = _held_for_fork.popitem()
        if is_held:
            turn.lock.release()
        elif in_child:
            turn.abandon_call()
    _registry_lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=lambda: _after_fork(in_child=False),
        after_in_child=lambda: _after_fork(in_child=True),
    )
