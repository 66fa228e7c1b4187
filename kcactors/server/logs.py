"""The server's logger, and what it says of the options."""

import logging

from kcactors.options import Options

logger = logging.getLogger("kcactors.server")


def describe_options(options: Options) -> str:
    """The options for the log. The seed is a secret, and fixed centers are users' data."""
    names = ["k", "metric", "window", "max_age"]
    rarer = ("outliers", "dimension", "max_jump", "max_evictions", "work_budget", "time_budget")
    names += [name for name in rarer if getattr(options, name)]
    shown = " ".join(f"{name}={getattr(options, name)}" for name in names)
    return f"{shown} fixed={len(options.fixed)}" if options.fixed else shown
