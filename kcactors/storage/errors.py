"""The one error of the storage layer that a user of the library never sees."""

from kcactors.errors import StorageError


class OutcomeUnknown(StorageError):
    """The disk failed during a commit, which may or may not be there after a restart.

    Every other `StorageError` means that nothing changed. So whoever asked for the commit must be
    told neither that it succeeded nor that it was refused.
    """
