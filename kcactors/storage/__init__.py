"""An engine's state in one SQLite file, written whole or kept up to date commit by commit.

Everything here is synchronous and knows no engine; `kcactors.runtime.saving` joins the two.
From the top down:

    log       `StateLog`, a state folder that follows an engine
    arrivals  the index by which a `StateLog` finds an id's row
    files     `write_file` and `read_file`, for whole files
    writer    `FileWriter`, the transactions and checkpoints of a state folder's file
    reader    opens a file for reading, in whatever condition a crash left it
    reserve   disk space that is set aside so that deletions work on a full disk
    locking   keeps a second engine out of a state folder
    stamps    tells whether a write-ahead log belongs to the file beside it
    sidecars  the names of the files that SQLite keeps beside a database
    layout    the tables, and `SavedState`
    settings  options as JSON; `fixed`, `values` and `dates` do so for centers, ids and points

Only SQLite may open a database that could be in use. Closing any other descriptor of that file, or
of its `-shm`, would release every POSIX lock that this process holds on it.
"""

from kcactors.storage.errors import OutcomeUnknown
from kcactors.storage.files import read_file, write_file
from kcactors.storage.layout import SavedState
from kcactors.storage.log import LoggedUpdates, OptionChange, StateLog
from kcactors.storage.settings import without_none
from kcactors.storage.values import check_id

__all__ = [
    "LoggedUpdates",
    "OptionChange",
    "OutcomeUnknown",
    "SavedState",
    "StateLog",
    "check_id",
    "read_file",
    "without_none",
    "write_file",
]
