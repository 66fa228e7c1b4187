"""An engine's state in one SQLite file, written whole or kept up to date commit by commit.

Everything here is synchronous and knows no engine; `kcactors.runtime.saving` joins the two.
docs/saving.md describes the format.
"""

from kcactors.storage.errors import OutcomeUnknown
from kcactors.storage.files import read_file, write_file
from kcactors.storage.layout import Snapshot
from kcactors.storage.log import Entry, StateLog
from kcactors.storage.values import check_id

__all__ = ["Entry", "OutcomeUnknown", "Snapshot", "StateLog", "check_id", "read_file", "write_file"]
