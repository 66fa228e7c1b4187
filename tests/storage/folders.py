"""Ways to fill, copy and read state folders."""

import shutil
from pathlib import Path

import numpy as np

from kcactors.storage import LoggedUpdates, StateLog, read_file

FIXTURES = Path(__file__).parent


def insertion(point_id, point, time=None):
    return LoggedUpdates([point_id], np.array([True]), [point], None if time is None else [time])


def insertions(ids, time=None):
    ids = list(ids)
    points, times = [(each, 0.5) for each in ids], None if time is None else [time] * len(ids)
    return [LoggedUpdates(ids, np.ones(len(ids), bool), points, times)]


def deletions(ids):
    ids = list(ids)
    return [LoggedUpdates(ids, np.zeros(len(ids), bool))]


def opened(folder, **given):
    return StateLog.open(folder, {"k": 2} | given)[0]


def stopped_with(folder, ids):
    with opened(folder) as log:
        log.commit(insertions(ids))
    return folder


def as_if_killed(folder, copy):
    """Between calls, the files of an open log are just what a kill would leave."""
    return shutil.copytree(folder, copy)


def ids_at_start(folder):
    log, start = StateLog.open(folder, {"k": 2})
    log.close()
    return list(start.ids)


def ids_at_loading(folder):
    return list(read_file(Path(folder, "state.sqlite"), {}).ids)


def contents(folder):
    """Every file but SQLite's index of the write-ahead log, which even readers write."""
    files = Path(folder).iterdir()
    return {file.name: file.read_bytes() for file in files if not file.name.endswith("-shm")}
