"""How many helpers the machine has room for. A quicker compile is not worth a killed container."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from numba.core import config

_MOST_PROCESSES = 8  # More would only wait for the largest kernel.
_BYTES_PER_PROCESS = 600 << 20
_SHARE_OF_MEMORY = 0.5  # The application needs the rest.
# A container's limit, under versions 2 and 1 of Linux's control groups.
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@contextlib.contextmanager
def room_for_helpers(source: str) -> Iterator[int]:
    """The number to start. While they run, other processes that compile `source` may start none.

    Otherwise each of a service's workers, which start together, would fill the machine.
    """
    count = min(config.NUMBA_NUM_THREADS, _MOST_PROCESSES)
    for limit in _memory_limits():
        count = min(count, int(limit * _SHARE_OF_MEMORY / _BYTES_PER_PROCESS))
    with contextlib.ExitStack() as held:
        try:
            if sys.platform != "win32":
                import fcntl

                file = held.enter_context(Path(source).open("rb"))
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held.callback(fcntl.flock, file, fcntl.LOCK_UN)  # A fork may share the file.
        except OSError:
            count = 1
        yield max(0, count - 1)


def _memory_limits() -> Iterator[int]:
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _LIMIT_FILES:
        with contextlib.suppress(ValueError, OSError):  # Without a limit, it says "max".
            yield int(Path(path).read_text())
