"""A backup that is copied over the file of a killed server, beside its write-ahead log."""

import contextlib
import shutil
import sqlite3

import pytest

from kcactors import StorageError
from kcactors.storage import layout, read_file, stamps, write_file
from tests.storage.folders import (
    FIXTURES,
    as_if_killed,
    contents,
    deletions,
    ids_at_loading,
    ids_at_start,
    insertions,
    opened,
    stopped_with,
)


@pytest.fixture(autouse=True, params=["usual", "defensive"])
def sqlite_build(request, monkeypatch):
    """Apple's SQLite is defensive. It may also lack `serialize`, and takes only keywords here."""
    connect = sqlite3.connect

    def ignore_dangerous_pragmas(action, name, value, *_):
        is_dangerous = name in ("schema_version", "writable_schema") or value == "OFF"
        is_ignored = action == sqlite3.SQLITE_PRAGMA and value is not None and is_dangerous
        return sqlite3.SQLITE_IGNORE if is_ignored else sqlite3.SQLITE_OK

    class Lean(sqlite3.Connection):
        serialize = None

    def connect_defensively(path, **options):
        database = connect(path, factory=Lean, **options)
        if hasattr(database, "setconfig"):  # From Python 3.12 on.
            database.setconfig(sqlite3.SQLITE_DBCONFIG_DEFENSIVE, True)
        else:
            database.set_authorizer(ignore_dangerous_pragmas)
        return database

    if request.param == "defensive":
        monkeypatch.setattr(sqlite3, "connect", connect_defensively)


def by_saving(path, backup):
    write_file(backup, read_file(path, {}))


def by_sqlite_backup(path, backup):
    with (
        contextlib.closing(sqlite3.connect(path)) as source,
        contextlib.closing(sqlite3.connect(backup)) as target,
    ):
        source.backup(target)


def by_vacuum(path, backup):
    with contextlib.closing(sqlite3.connect(path)) as source:
        source.execute("VACUUM INTO ?", (str(backup),))


def check_refused_until_the_wal_goes(folder, backup, ids):
    shutil.copyfile(backup, folder / "state.sqlite")
    (folder / "lock").touch()
    before = contents(folder)
    for read in (ids_at_start, ids_at_loading):
        with pytest.raises(StorageError, match=r"delete state\.sqlite-wal"):
            read(folder)
    assert contents(folder) == before
    (folder / "state.sqlite-wal").unlink()
    assert ids_at_start(folder) == ids


# In these tests the number of points never changes, so counting the rows cannot tell.
@pytest.mark.parametrize("back_up", [by_saving, by_sqlite_backup, by_vacuum])
def test_a_backup_of_the_running_server(tmp_path, back_up):
    with opened(stopped_with(tmp_path / "state", range(1000))) as log:
        log.commit(deletions([0]) + insertions([1000]))
        back_up(tmp_path / "state" / "state.sqlite", tmp_path / "backup")
        log.commit(deletions([500]) + insertions([1001]))
        killed = as_if_killed(tmp_path / "state", tmp_path / "killed")
    check_refused_until_the_wal_goes(killed, tmp_path / "backup", list(range(1, 1001)))


@pytest.mark.parametrize("source", ["state", "another"])
def test_a_copy_of_a_stopped_server(tmp_path, source):
    for name in ("state", "another"):
        stopped_with(tmp_path / name, range(1000))
    shutil.copyfile(tmp_path / source / "state.sqlite", tmp_path / "backup")
    with opened(tmp_path / "state") as log:
        log.commit(deletions([500]) + insertions([1000]))
        killed = as_if_killed(tmp_path / "state", tmp_path / "killed")
    check_refused_until_the_wal_goes(killed, tmp_path / "backup", list(range(1000)))


def test_a_plain_copy_from_an_earlier_checkpoint_of_the_same_run(tmp_path):
    path = stopped_with(tmp_path / "state", range(1000)) / "state.sqlite"
    with opened(path.parent) as log:
        shutil.copyfile(path, tmp_path / "backup")
        for oldest in range(150):
            log.commit(deletions([oldest]) + insertions([oldest + 1000]))
        killed = as_if_killed(path.parent, tmp_path / "killed")
    assert ids_at_loading(killed) == list(range(150, 1150))
    check_refused_until_the_wal_goes(killed, tmp_path / "backup", list(range(1000)))


def test_a_backup_beside_a_wal_of_release_0_1(tmp_path):
    killed = shutil.copytree(FIXTURES / "version-1-killed", tmp_path / "killed")
    backup = stopped_with(tmp_path / "another", range(3)) / "state.sqlite"
    check_refused_until_the_wal_goes(killed, backup, [0, 1, 2])


@pytest.mark.parametrize("interference", ["PRAGMA wal_checkpoint(TRUNCATE)", "BEGIN"])
def test_another_programs_checkpoint_or_long_read_raises_no_false_alarm(tmp_path, interference):
    path = tmp_path / "state" / "state.sqlite"
    with opened(path.parent) as log, contextlib.closing(sqlite3.connect(path)) as other:
        for count in range(1, 201):
            log.commit(insertions([count - 1]))
            if count == 10:
                other.execute(interference)
                other.execute("SELECT count(*) FROM points").fetchall()
            if count == 120:
                other.rollback()
            if count % 10 == 1:
                assert ids_at_loading(path.parent) == list(range(count))
        killed = as_if_killed(path.parent, tmp_path / "killed")
    assert ids_at_start(killed) == list(range(200))


def test_a_killed_folder_of_release_0_1_opens_whole(tmp_path):
    killed = shutil.copytree(FIXTURES / "version-1-killed", tmp_path / "killed")
    ids = ids_at_loading(killed)
    assert ids_at_start(killed) == ids
    shutil.copyfile(FIXTURES / "version-1-killed" / "state.sqlite", killed / "state.sqlite")
    assert ids_at_loading(killed) != ids  # So the log held some of them.


@pytest.mark.parametrize("error", [AttributeError, TypeError, KeyError, sqlite3.ProgrammingError])
@pytest.mark.parametrize(("module", "name"), [(stamps, "header_field"), (layout, "check_tables")])
def test_a_fault_of_our_own_is_not_called_damage(tmp_path, monkeypatch, module, name, error):
    def fail(*_):
        raise error("a bug")

    folder = stopped_with(tmp_path / "state", range(3))
    monkeypatch.setattr(module, name, fail)
    with pytest.raises(error, match="a bug"):
        ids_at_start(folder)
