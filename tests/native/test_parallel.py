"""The first compile is shared with helper processes, and never depends on them."""

import os
import subprocess
import sys

import pytest

from kcactors.native import capacity

KERNELS = 6
PROGRAM = """
import sys, time
from kcactors import kernel_modules
from kcactors.native import compiling, parallel

kernel_modules.expected = {"toy.many": None}
kernel_modules.__file__ = sys.argv[2]  # Other tests' compiles must not hold the lock.
start = parallel._start_helper

def start_and_wait(folder, position):
    helper = start(folder, position)
    while len(list(folder.iterdir())) < 3 and helper.poll() is None:
        time.sleep(0.001)
    if sys.argv[1] == "killed":
        helper.kill()
    return helper

parallel._start_helper = start_and_wait
from toy import many

print([getattr(many, f"add_{number}")(10) for number in range(6)])
print(sum(bool(one.stats.cache_hits) for one in compiling._dispatchers))
"""


@pytest.mark.parametrize(("cores", "fate"), [(2, "left alone"), (2, "killed"), (1, "absent")])
def test_a_process_gets_every_kernel_whatever_becomes_of_its_helper(toy, tmp_path, cores, fate):
    kernels = (
        f"@kernel\ndef add_{n}(x: int) -> int:\n    return x + {n}\n" for n in range(KERNELS)
    )
    toy.write("many.py", "from kcactors.native import kernel\n" + "".join(kernels))
    (scratch := tmp_path / "scratch").mkdir()
    (lock := tmp_path / "lock").touch()
    settings = {"NUMBA_NUM_THREADS": str(cores), "NUMBA_CACHE_DIR": "", "TMPDIR": str(scratch)}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, fate, lock],
        env=os.environ | settings | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
    )
    results, from_helper = done.stdout.splitlines()
    assert (results, done.stderr) == ("[10, 11, 12, 13, 14, 15]", "")
    assert (int(from_helper) > 0) == (cores > 1)
    assert list(scratch.iterdir()) == []


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """One with 64 cores and 64 GB. The file is its container's limit on memory."""
    (limit := tmp_path / "memory.max").write_text("max\n")
    monkeypatch.setattr(capacity, "_LIMIT_FILES", (limit, tmp_path / "absent"))
    monkeypatch.setattr(capacity.config, "NUMBA_NUM_THREADS", 64)
    monkeypatch.setattr(os, "sysconf", lambda name: 1 << 18, raising=False)
    return limit


@pytest.mark.parametrize(("limit", "helpers"), [("max", 7), (1 << 29, 0), (2e9, 0), (4e9, 2)])
def test_helpers_leave_half_of_a_containers_memory_free(machine, limit, helpers):
    machine.write_text(f"{limit if limit == 'max' else int(limit)}\n")
    with capacity.room_for_helpers(machine) as count:
        assert count == helpers


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock")
def test_only_one_of_the_workers_that_start_together_gets_helpers(machine):
    with capacity.room_for_helpers(machine) as first, capacity.room_for_helpers(machine) as second:
        assert (first, second) == (7, 0)
    with capacity.room_for_helpers(machine) as later:
        assert later == 7
