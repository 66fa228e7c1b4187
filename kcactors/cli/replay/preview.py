"""Look at the start of a source, which may decide the metric and the fixed centers' columns."""

import argparse
from typing import NamedTuple

from kcactors.cli.options.checked import checked_options
from kcactors.cli.options.fixed_file import SourceShape, check_fixed_name
from kcactors.cli.replay.interrupts import until_interrupted
from kcactors.ingest.reader import SourceReader
from kcactors.options import check_options
from kcactors.runtime.loading import kernels_for, load_kernels


class Preview(NamedTuple):
    """What was learnt by waiting for a source's first rows."""

    shape: SourceShape | None  # Under `--fixed`.
    is_interrupted: bool = False


async def preview_source(args: argparse.Namespace, reader: SourceReader) -> Preview:
    """Wait for the source's first rows if the options depend on them, and settle `args.metric`."""
    if args.fixed is not None:
        check_fixed_name(args)
    elif args.metric is None:
        # A feed may be silent for long, and neither a bad flag nor the kernels should wait for it.
        load_kernels(kernels_for(check_options(**checked_options(args))))
    else:
        return Preview(None)
    is_interrupted = await until_interrupted(reader.read_ahead)
    args.metric = reader.metric
    if args.fixed is None:
        return Preview(None, is_interrupted)
    if is_interrupted:  # There are no centers yet, and so no result to print.
        raise KeyboardInterrupt
    return Preview(SourceShape.of(reader, args.id))
