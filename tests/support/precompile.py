"""Compiles the kernels with and without bounds checks, side by side, so that no worker has to."""

import os
import subprocess
import sys

if __name__ == "__main__":
    command = [sys.executable, "-m", "kcactors", "compile"]
    half = {"NUMBA_NUM_THREADS": str(max(1, (os.cpu_count() or 1) // 2))}
    children = [
        subprocess.Popen(command, env=os.environ | half | {"NUMBA_BOUNDSCHECK": checks})
        for checks in "01"
    ]
    statuses = [child.wait() for child in children]
    sys.exit(any(statuses))
