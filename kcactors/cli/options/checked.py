"""The engine's options as a command uses them. Importing this loads NumPy."""

import argparse
from typing import Any

from kcactors.cli.options.engine_flags import engine_options
from kcactors.cli.options.fixed_file import SourceShape
from kcactors.cli.output.messages import UsageError
from kcactors.options import check_options


def checked_options(args: argparse.Namespace, source: SourceShape | None = None) -> dict[str, Any]:
    """Options for `open_engine`, with the seed drawn, so that two engines can share it."""
    options = engine_options(args, source)
    options["metric"] = args.metric or "euclidean"
    try:
        return options | {"seed": check_options(**options).seed}
    except (ValueError, TypeError) as error:
        raise UsageError(str(error)) from error


def has_window(options: dict[str, Any]) -> bool:
    """Whether points leave by themselves, so that a deletion may find its id gone."""
    return options["window"] is not None or options["max_age"] is not None
