"""Kills and disk errors, at every call that changes a file."""

import errno
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.storage.folders import (
    FIXTURES,
    contents,
    ids_at_loading,
    ids_at_start,
    stopped_with,
)

BATCH = list(range(100, 220))


@pytest.fixture
def tmp_path():
    """A folder in memory, if there is one, since these tests sync thousands of times."""
    with tempfile.TemporaryDirectory(
        dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    ) as name:
        yield Path(name)


@pytest.fixture(scope="module")
def strike(tmp_path_factory):
    if sys.platform != "linux" or shutil.which("gcc") is None:
        pytest.skip("needs Linux and gcc, to preload a library")
    shim = tmp_path_factory.mktemp("shim") / "faults.so"
    subprocess.run(
        ["gcc", "-shared", "-fPIC", "-o", shim, FIXTURES / "faults.c", "-ldl"], check=True
    )
    with subprocess.Popen(
        [sys.executable, "-m", "tests.storage.faults"],
        cwd=FIXTURES.parents[1],
        env=os.environ | {"LD_PRELOAD": str(shim)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def strike(scenario, folder, error=0, is_lasting=False):
            request = json.dumps([scenario, str(folder), error, is_lasting])
            print(request, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield strike


@pytest.mark.parametrize("origin", ["new", "stopped", "killed under release 0.1"])
def test_a_kill_in_a_start_a_commit_or_a_stop_loses_nothing(strike, tmp_path, origin):
    original = tmp_path / "state"
    if origin == "new":
        before = []
        original.mkdir()
    elif origin == "stopped":
        before = [0, 1, 2]
        stopped_with(original, before)
    else:
        before = ["a", ("c", 1), 7]
        shutil.copytree(FIXTURES / "version-1-killed", original)
    results = strike("start_commit_and_stop", original)
    assert {len(reports) for _, reports in results} == {0, 1}
    for folder, reports in results:
        loaded = ids_at_loading(folder) if Path(folder, "state.sqlite").exists() else []
        assert loaded == before + BATCH or (loaded == before and not reports)
        assert ids_at_start(folder) == loaded
        assert sorted(os.listdir(folder)) == ["lock", "reserve", "state.sqlite"]


def test_a_hot_journal_is_played_back_but_not_by_loading(strike, tmp_path):
    results = strike("start_and_stop_as_release_0_1", stopped_with(tmp_path / "state", [0, 1]))
    hot = 0
    for folder, _ in results:
        before = contents(folder)
        hot += any(before.get("state.sqlite-journal", b"")[:8])
        assert ids_at_loading(folder) == [0, 1]
        assert contents(folder) == before
        assert ids_at_start(folder) == [0, 1]
    assert hot >= 2


@pytest.mark.parametrize("is_lasting", [False, True])
@pytest.mark.parametrize("error", [errno.EIO, errno.ENOSPC])
def test_a_refused_commit_never_appears_and_a_doubtful_one_is_the_last(
    strike, tmp_path, error, is_lasting
):
    results = strike("commit_twice", stopped_with(tmp_path / "state", [0, 1]), error, is_lasting)
    without, with_batch = [0, 1, 10], [1, 10, *BATCH]
    for folder, (first, second) in results:
        between, after = ids_at_start(f"{folder}-between"), ids_at_start(folder)
        if first == "OutcomeUnknown":
            assert second == "StorageError"
            assert after == between in (without, with_batch)
        else:
            assert between == (with_batch if first == "committed" else without)
            assert (second, after) == ("committed", [*between, 20])
    outcomes = [first for _, (first, _) in results]
    assert outcomes[-1] == "OutcomeUnknown"  # The last call of a commit is its sync.
    if error == errno.ENOSPC:
        assert set(outcomes[:-1]) == {"StorageError" if is_lasting else "committed"}
