"""Ways to fill, copy and read state folders."""

import shutil
from pathlib import Path

from kcactors.storage import StateLog, read_file

FIXTURES = Path(__file__).parent


def insertions(ids, time=None):
    return [(point_id, True, (point_id, 0.5), time) for point_id in ids]


def deletions(ids):
    return [(point_id, False, None, None) for point_id in ids]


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
