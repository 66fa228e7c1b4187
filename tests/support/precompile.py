"""Compiles the kernels with and without bounds checks, side by side, so that no worker has to."""

import os
import subprocess
import sys

if __name__ == "__main__":
    command = [sys.executable, "-m", "kcactors", "compile"]
    children = [
        subprocess.Popen(command, env=os.environ | {"NUMBA_BOUNDSCHECK": checks}) for checks in "01"
    ]
    statuses = [child.wait() for child in children]
    sys.exit(any(statuses))
