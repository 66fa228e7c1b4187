"""A program that runs under faults.c, and strikes at each call of a scenario in turn.

Each line of its input names a scenario, a folder and a fault. For each call that changes a file, a
forked child plays the scenario on a copy of the folder, and dies without closing anything. The
answer is a line that lists the copies, with what each child had been told when it died.
"""

import contextlib
import ctypes
import itertools
import json
import os
import shutil
import sqlite3
import sys
import traceback

import kcactors.storage.arrivals  # noqa: F401  # Once here, and not in each fork.
from kcactors import StorageError
from kcactors.storage import OutcomeUnknown, StateLog
from tests.storage.folders import deletions, insertions

SHIM = ctypes.CDLL(None)


def start_commit_and_stop(folder, arm, report):
    arm()
    log, _ = StateLog.open(folder, {"k": 2})
    log.commit(insertions(range(100, 220), time=5))
    report("committed")
    log.close()


def start_and_stop_as_release_0_1(folder, arm, report):
    arm()
    with contextlib.closing(sqlite3.connect(f"{folder}/state.sqlite")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA journal_mode = DELETE")


def outcome(log, entries):
    try:
        log.commit(entries)
    except StorageError as error:
        return "OutcomeUnknown" if isinstance(error, OutcomeUnknown) else "StorageError"
    return "committed"


def commit_twice(folder, arm, report):
    log, _ = StateLog.open(folder, {})
    log.commit(insertions([10]))
    arm()
    report(outcome(log, deletions([0]) + insertions(range(100, 220))))
    SHIM.arm(0, 0, 0)
    shutil.copytree(folder, f"{folder}-between")
    report(outcome(log, insertions([20])))
    return log  # Dropping it would close the connection.


def play(scenario, folder, fault):
    """Returns the child's reports, and whether the fault came before the scenario ended."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            _kept = globals()[scenario](
                folder,
                lambda: SHIM.arm(*fault),
                lambda word: os.write(writing, f"{word} ".encode()),
            )
            os._exit(ctypes.c_int.in_dll(SHIM, "has_struck").value)
        except BaseException:
            traceback.print_exc()
            os._exit(2)
    os.close(writing)
    with open(reading) as pipe:
        reports = pipe.read().split()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status != 2
    return reports, status != 0


if __name__ == "__main__":
    for line in sys.stdin:
        scenario, original, error, is_lasting = json.loads(line)
        results = []
        for call in itertools.count(1):
            folder = shutil.copytree(original, f"{original}-{call}")
            reports, has_struck = play(scenario, folder, (call, error, is_lasting))
            if not has_struck:
                break
            results.append((folder, reports))
        print(json.dumps(results), flush=True)
