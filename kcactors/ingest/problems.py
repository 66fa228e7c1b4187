"""What can be wrong with a source, and the limits on its size.

A last row that starts with `Total` is a bad row. A run in which every row was skipped fails. In
`.npy` and Parquet, rows count from 0, and in a JSON document, records count from 1. A fault in a
document's syntax, such as `NaN`, stops the run.

`--skip-bad` does not lift these limits:

- characters in a line, a row or a document's record; bytes in the header of a `.npy`: 1,048,576.
- characters in a CSV field: 131,072.
- columns: 65,536.
- levels of JSON nesting: 32.
- digits in a row, in a JSON document: 3,999.
"""

from collections.abc import Callable, Sequence

import attrs

from kcactors.errors import KCActorsError, brief

MAX_LINE_CHARACTERS = 1_048_576
MAX_FIELD_CHARACTERS = 131_072  # The csv module's own limit.
MAX_NESTING = 32
MAX_COLUMNS = 65_536

# Why a row is bad: it cannot be split into cells, it lacks a value, or a value is unusable.
MALFORMED, INCOMPLETE, INVALID = "malformed", "incomplete", "invalid"

Note = Callable[[str], None]
"""Tells the user of a choice that was made for them."""


def brief_list(names: Sequence[str], most: int) -> str:
    """Show some names in a message, and count the rest."""
    shown, more = ", ".join(map(brief, names[:most])), len(names) - most
    return f"{shown} and {more:,} more" if more > 0 else shown


class InputError(KCActorsError, ValueError):
    """The source cannot be read any further. The message names the cause and the remedy."""


class FeedLost(InputError):
    """A live source broke off. The records before that were sound."""


class HeaderChanged(InputError):
    """The header has come again, with its columns in another order."""


class BadCell(Exception):
    """A value is unusable, so its row is bad. The message completes "'value' ..."."""


class AmbiguousCell(BadCell):
    """A value has two readings. Skipping would lose good rows, so this always stops the run."""


@attrs.define
class BadRows:
    """Stops the run at a bad row or, under --skip-bad, counts it and remembers the first."""

    skip: bool
    count: int = 0
    first: str | None = None
    first_source: str = ""
    source: str = ""
    """The name of the source whose rows are being reported."""

    def report(self, problem: str, cause: str = MALFORMED) -> None:
        if not self.skip:
            raise InputError(f"{problem}. Fix the row, or pass --skip-bad to go on without it")
        self.count += 1
        if self.first is None:
            self.first, self.first_source = problem, self.source
