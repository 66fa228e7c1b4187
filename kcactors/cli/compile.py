"""`kcactors compile`: fill the kernels' cache, so that no later start waits for the compiler."""

import argparse
import time

from kcactors.cli import status
from kcactors.cli.output.messages import UsageError, counted

_EXAMPLES = """\
examples:
  kcactors compile
  NUMBA_CACHE_DIR=/var/cache/kcactors kcactors compile
  NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES= kcactors compile    # for other machines

The programs that use the cache need the same variables."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES


def run(args: argparse.Namespace) -> int:
    from kcactors.kernel_modules import ALL_KERNELS
    from kcactors.runtime.loading import load_kernels

    started = time.perf_counter()
    load_kernels(ALL_KERNELS)

    from kcactors.native.compiling import cache_status

    found, seconds = cache_status(), time.perf_counter() - started
    if found.uncached:
        raise UsageError(
            f"{counted(found.uncached, 'kernel')} could not be cached; set NUMBA_CACHE_DIR to a "
            "folder that is writable, here and where kcactors runs"
        )
    print(
        f"{counted(found.kernels, 'kernel')} for the processor {found.processor} are cached under "
        f"{found.folder}; {found.compiled} were compiled now, in {seconds:.0f} s"
    )
    return status.OK
