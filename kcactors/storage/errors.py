"""The errors that only the storage layer raises, and how it reads SQLite's."""

from kcactors.errors import StorageError


class OutcomeUnknown(StorageError):
    """The disk failed during a commit, which may or may not be there after a restart.

    Every other `StorageError` means that nothing changed. So whoever asked for the commit must be
    told neither that it succeeded nor that it was refused.
    """


class NoRoom(StorageError):
    """A transaction changed nothing, and might succeed with more room on the disk."""


class Unreadable(Exception):
    """A file may be sound, but cannot be used here. The message is a clause to follow its path."""


class Damaged(Exception):
    """A file's content is not what was written. Only the code that checks content raises it."""


def from_newer_release(evidence: str) -> Unreadable:
    return Unreadable(f"was written by a newer release, as it has {evidence}; upgrade kcactors")


def sqlite_code(error: BaseException) -> str:
    """SQLite's name for an error, such as "IOERR_FSYNC", or "" if it is not SQLite's."""
    return str(getattr(error, "sqlite_errorname", "")).removeprefix("SQLITE_")
