"""The `kcactors` command."""

from kcactors.cli.entry import main

__all__ = ["main"]
