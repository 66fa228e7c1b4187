"""Locks, permissions, and the files that loading and saving leave."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from kcactors import KCenter, StorageError
from kcactors.storage import layout, read_file, write_file
from tests.storage.folders import (
    FIXTURES,
    contents,
    ids_at_loading,
    insertions,
    opened,
    stopped_with,
)

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX locks and permissions")
NOBODY = 65534
# On closing, a connection that believes itself the last deletes the write-ahead log.
OPEN_AND_CLOSE = """import sqlite3, sys
database = sqlite3.connect(sys.argv[1])
database.execute("SELECT * FROM meta").fetchall()
database.close()"""


@pytest.fixture
def folder():
    """Unlike `tmp_path`, a folder that another user can reach."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


@contextlib.contextmanager
def with_mode(folder, mode):
    """Give the folder a mode, and be a user whom it binds."""
    is_root = os.geteuid() == 0
    folder.chmod(mode)
    if is_root:
        os.seteuid(NOBODY)
    try:
        yield
    finally:
        if is_root:
            os.seteuid(0)
        folder.chmod(0o700)


def in_wal_mode(folder):
    path = stopped_with(folder, range(3)) / "state.sqlite"
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")
    return path


@posix_only
def test_nothing_in_the_process_releases_the_logs_locks(tmp_path):
    path = tmp_path / "state.sqlite"
    with opened(tmp_path) as log:
        log.commit(insertions([0]))
        saved_state = read_file(path, {})
        with pytest.raises(StorageError, match="in use"):
            write_file(path, saved_state)
        with pytest.raises(StorageError, match="in use"):
            opened(tmp_path)
        subprocess.run([sys.executable, "-c", OPEN_AND_CLOSE, path], check=True)
        assert (tmp_path / "state.sqlite-wal").exists()
        log.commit(insertions([1]))
        assert ids_at_loading(tmp_path) == [0, 1]


def test_loading_a_file_in_wal_mode_leaves_nothing_that_blocks_saving(tmp_path):
    path = in_wal_mode(tmp_path)
    before = sorted(os.listdir(tmp_path))
    model = KCenter.load(path)
    assert sorted(os.listdir(tmp_path)) == before
    model.delete(1)
    model.save(path)
    assert ids_at_loading(tmp_path) == [0, 2]


@posix_only
def test_a_file_in_wal_mode_loads_from_a_read_only_folder(folder):
    in_wal_mode(folder).chmod(0o444)
    with with_mode(folder, 0o555):
        assert ids_at_loading(folder) == [0, 1, 2]


@posix_only
def test_a_killed_servers_folder_loads_whole_when_it_is_read_only(folder):
    shutil.copytree(FIXTURES / "version-1-killed", folder, dirs_exist_ok=True)
    for file in folder.iterdir():
        file.chmod(0o444)
    before = contents(folder)
    with with_mode(folder, 0o555):
        assert ids_at_loading(folder) == ["a", ("c", 1), 7]
    assert contents(folder) == before


@posix_only
def test_saving_succeeds_in_a_folder_that_cannot_be_read(folder):
    saved_state = read_file(FIXTURES / "version-1.sqlite", {})
    with with_mode(folder, 0o333):
        write_file(folder / "state.sqlite", saved_state)
    assert ids_at_loading(folder) == list(saved_state.ids)


@posix_only
def test_what_cannot_be_opened_is_not_called_damaged(folder):
    (stopped_with(folder, []) / "state.sqlite").chmod(0)
    with with_mode(folder, 0o555), pytest.raises(PermissionError, match=r"state\.sqlite"):
        ids_at_loading(folder)
    with pytest.raises(IsADirectoryError):
        read_file(folder, {})


def test_a_file_that_a_server_changes_during_loading_is_read_again(tmp_path, monkeypatch):
    stopped_with(tmp_path, range(1000))
    read_tables = layout.read_tables

    def interrupted(database):
        monkeypatch.undo()
        stopped_with(tmp_path, range(1000, 2000))
        return read_tables(database)

    monkeypatch.setattr(layout, "read_tables", interrupted)
    assert ids_at_loading(tmp_path) == list(range(2000))
