"""A real file system that has no free block."""

import contextlib
import itertools
import shutil
import subprocess

import pytest

from kcactors import StorageError
from kcactors.storage import OutcomeUnknown, StateLog
from tests.storage.folders import (
    FIXTURES,
    deletions,
    ids_at_loading,
    ids_at_start,
    insertions,
    opened,
    stopped_with,
)


@pytest.fixture
def disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(disk):
    with open(disk / "filler", "ab", buffering=0) as file, contextlib.suppress(OSError):
        while True:
            file.write(bytes(4096))
    assert shutil.disk_usage(disk).free == 0


def is_refused(log, entries):
    try:
        log.commit(entries)
    except OutcomeUnknown:
        raise
    except StorageError:
        return True
    return False


@pytest.mark.parametrize("doomed", [range(5000), range(0, 10_000, 2)], ids=["oldest", "scattered"])
def test_deletions_make_room_on_a_disk_that_filled_after_a_stop(disk, doomed):
    folder = stopped_with(disk / "state", range(10_000))
    fill(disk)
    log, start = StateLog.open(folder, {})
    with log:
        assert list(start.ids) == list(range(10_000))
        assert is_refused(log, insertions(range(10_000, 10_500)))
        fill(disk)
        log.commit(deletions(doomed))
        log.commit(insertions(range(10_000, 10_500)))
    assert ids_at_start(folder) == [i for i in range(10_500) if i not in doomed]


@pytest.mark.parametrize("batch", [150, 4000])
def test_deletions_make_room_on_a_disk_that_insertions_filled(disk, batch):
    with opened(disk / "state") as log:
        for count in itertools.count(0, batch):
            if is_refused(log, insertions(range(count, count + batch))):
                break
        assert count > 10_000
        fill(disk)
        log.commit(deletions(range(9000)))
        log.commit(insertions(range(count, count + batch)))
        assert ids_at_loading(disk / "state") == list(range(9000, count + batch))


@pytest.mark.parametrize("was_killed", [False, True])
def test_a_folder_without_a_reserve_opens_and_takes_updates_once_there_is_room(disk, was_killed):
    folder = shutil.copytree(FIXTURES / "version-1-killed", disk / "state")
    before = ["a", ("c", 1), 7]
    if not was_killed:
        opened(folder).close()
        (folder / "reserve").unlink()
    fill(disk)
    assert ids_at_start(folder) == before
    with opened(folder) as log:
        assert is_refused(log, deletions(["a"]))
        (disk / "filler").unlink()
        log.commit(deletions(["a"]))
    assert ids_at_start(folder) == before[1:]
