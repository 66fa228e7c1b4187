"""The files that SQLite keeps beside a database."""

from pathlib import Path


def wal_of(path: Path) -> Path:
    """The write-ahead log (WAL), which holds commits until a checkpoint copies them to the file."""
    return Path(f"{path}-wal")


def journal_of(path: Path) -> Path:
    """The rollback journal. It is "hot" if its writer died, and SQLite must then play it back."""
    return Path(f"{path}-journal")


def has_journal(path: Path) -> bool:
    """Whether a journal is in force. SQLite writes its first byte before it changes the file."""
    try:
        with journal_of(path).open("rb") as journal:  # SQLite holds no locks on a journal.
            return any(journal.read(1))
    except FileNotFoundError:
        return False


def size_of(path: Path) -> int:
    """A file's size in bytes, or 0 if there is no such file."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
