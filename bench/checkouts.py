"""Runs a script under the package of another commit, which is taken from the git history."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def unpack(commit, folder):
    command = ["git", "archive", commit, "kcactors"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise SystemExit(f"commit {commit} is not in this checkout; run from a full clone")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def start_worker(package_root, module, *arguments):
    return subprocess.Popen(
        [sys.executable, module.__file__, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(package_root)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
