import json
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

from kcactors.cli import main


@attrs.frozen
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line: str, *more, status: int = 0) -> Outcome:
        outcome = Outcome(main([*line.split(), *map(str, more)]), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run


@pytest.fixture
def spawn():
    """Start `kcactors` as a real process, with pipes unless told otherwise."""
    processes = []

    def start(line: str, *more, **streams) -> subprocess.Popen:
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | streams
        command = [sys.executable, "-m", "kcactors", *line.split(), *map(str, more)]
        processes.append(subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def points(tmp_path):
    """3,000 points, enough for several layers, saved as points.csv."""
    array = np.random.default_rng(0).normal(size=(3000, 2))
    np.savetxt(tmp_path / "points.csv", array, delimiter=",", header="x,y", comments="")
    return array
