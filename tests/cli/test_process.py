"""What only a real process shows: imports, pipes, signals and terminals."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from kcactors.cli.main import COMMANDS

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "kcactors", "run", "--help"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numba", "numpy", "trio", "rich", "matplotlib"}


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_examples(cli, command):
    assert f"  kcactors {command}" in cli(f"{command} --help").out


@posix_only
def test_ctrl_c_on_a_silent_pipe_prints_the_result_so_far(spawn):
    process = spawn("run - -k 2 --columns x,y --changes --json")
    for lines, center in ((b"x,y\n1,2\n", 0), (b"3,4\n", 1)):
        process.stdin.write(lines)
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["added"] == [center]
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    result = json.loads(process.stdout.read())
    assert [center["point"] for center in result["centers"]] == [[1, 2], [3, 4]]
    assert result["interrupted"]
    assert process.stderr.read() == b"kcactors: interrupted; this is the result so far\n"


@pytest.mark.parametrize("output", ["--changes", ""])
def test_a_closed_pipe_ends_quietly(spawn, points, tmp_path, output):
    process = spawn(f"run -k 5 --columns x,y {output}", tmp_path / "points.csv")
    process.stdout.close()
    assert (process.stderr.read(), process.wait(60)) == (b"", 0)


@posix_only
def test_progress_goes_to_a_terminal_and_not_into_the_result(spawn, points, tmp_path, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    process = spawn("run -k 5 --json", tmp_path / "points.csv", stderr=terminal)
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as file, contextlib.suppress(OSError):
        while chunk := file.read(4096):
            shown += chunk
    assert b"clustering" in shown
    assert b"1,000 updates" in shown
    assert json.loads(process.stdout.read())["points"] == 3000
