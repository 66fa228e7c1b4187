"""The `kcactors` command.

`main` parses the command line and runs one of `run/`, `profile/`, `demo/` and `serve`. They share
`options/`, which has their common flags, `replay/`, which deals with a source's records, and
`output/`, which prints.
"""

from kcactors.cli.main import main

__all__ = ["main"]
