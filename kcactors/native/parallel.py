"""Shares the first compile among the processor's cores.

A process compiles its kernels in the order of import. At the first that the cache lacks, it starts
*helpers*: processes that work through the same kernels from the other end, and write them to the
cache. Whoever comes to a kernel first *claims* it, by making a file in a folder that they share.
If a helper fails, the process simply compiles the rest itself.
"""

import atexit
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from kcactors import kernel_modules
from kcactors.native.capacity import room_for_helpers

_POLL_SECONDS = 0.02


class ClaimedElsewhere(Exception):
    """Tells a helper to go on to its next kernel."""


class Claims:
    """The shared folder. Each kernel that has been claimed has a file, and a second once done."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def claim(self, name: str) -> bool:
        try:
            (self.folder / name).touch(exist_ok=False)
        except FileExistsError:
            return False
        except OSError:  # The helpers have ended, and the folder is gone.
            pass
        return True

    def finish(self, name: str) -> None:
        with contextlib.suppress(OSError):
            (self.folder / f"{name}.done").touch()

    def is_open(self, name: str) -> bool:
        """Whether it is still worth waiting for a kernel."""
        return self.folder.exists() and not (self.folder / f"{name}.done").exists()

    def finished(self) -> set[str]:
        with contextlib.suppress(OSError):
            return {path.stem for path in self.folder.glob("*.done")}
        return set()


claims: Claims | None = None
is_helper = False
_has_started = False


def wait_for_helper(name: str) -> bool:
    """Claim a kernel that the cache lacks. If a helper has it, wait for that, and return True."""
    if not (_has_started or is_helper):
        _start_helpers()
    if claims is None or claims.claim(name):
        return False
    if is_helper:
        raise ClaimedElsewhere
    while claims.is_open(name):
        time.sleep(_POLL_SECONDS)
    return True


def _start_helpers() -> None:
    global claims, _has_started
    _has_started = True
    # In a frozen or an embedded program, the executable is not an interpreter.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or getattr(sys, "frozen", False):
        return
    helpers: list[subprocess.Popen[bytes]] = []
    with contextlib.suppress(OSError), contextlib.ExitStack() as held:
        if count := held.enter_context(room_for_helpers(kernel_modules.__file__)):
            claims = Claims(Path(tempfile.mkdtemp(prefix="kcactors-compile-")))
            held.callback(shutil.rmtree, claims.folder, ignore_errors=True)
            with contextlib.suppress(OSError):
                for number in range(count):
                    helpers.append(_start_helper(claims.folder, 1 - number / (count + 1)))
            reaper = threading.Thread(target=_reap, args=(helpers, held.pop_all()), daemon=True)
            reaper.start()
            atexit.register(_stop, helpers, reaper)


def _start_helper(folder: Path, position: float) -> subprocess.Popen[bytes]:
    arguments = [str(folder), str(position), *kernel_modules.expected]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "kcactors.native.helper", *arguments],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def _reap(helpers: list[subprocess.Popen[bytes]], held: contextlib.ExitStack) -> None:
    with held:
        for helper in helpers:
            helper.wait()


def _stop(helpers: list[subprocess.Popen[bytes]], reaper: threading.Thread) -> None:
    if reaper.is_alive():  # In the child of a fork it is not, and the helpers are not its own.
        for helper in helpers:
            helper.kill()
        reaper.join()
