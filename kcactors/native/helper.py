"""The program of a helper process; see `parallel`.

python -m kcactors.native.helper FOLDER POSITION MODULE...
"""

import contextlib
import importlib
import os
import shutil
import sys
from pathlib import Path

from kcactors import kernel_modules
from kcactors.native import compiling, parallel
from kcactors.native.routines import Routine


def main(folder: str, position: str, *modules: str) -> None:
    """Compile backwards from `position`, a share of the way through the modules' kernels."""
    parent = os.getppid()
    kernels: list[Routine] = []
    compiling.postponed = kernels
    kernel_modules.expected.update(dict.fromkeys(modules))
    for module in modules:
        importlib.import_module(module)
    compiling.postponed = None
    parallel.claims = parallel.Claims(Path(folder))
    parallel.is_helper = True
    start = round(float(position) * len(kernels))
    for source in reversed(kernels[start:] + kernels[:start]):
        if os.getppid() != parent:  # It was killed, and so could not stop its helpers.
            shutil.rmtree(folder, ignore_errors=True)
            return
        with contextlib.suppress(parallel.ClaimedElsewhere):
            compiling.compile_kernel(source)


if __name__ == "__main__":
    main(*sys.argv[1:])
