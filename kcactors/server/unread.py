"""Bounds the memory of the replies that wait for their clients to read.

Receipts, events and results under 128 KB never wait for room. Those that are unread may take 32 MB,
besides the largest. Past that, the clients that have read nothing for longest are closed.
"""

from collections.abc import Callable

_MOST_BYTES = 32 << 20


class UnreadReplies:
    """Counts what each stalled connection holds, apart from its share of `ReplyMemory`.

    Receipts, events and short results exist before anyone knows that they must wait, so they cannot
    queue for room. Past the limit, the clients that have read nothing for longest are closed. The
    largest reply is left out of the sum, so that one of any size can still be read.
    """

    def __init__(self) -> None:
        # By the function that closes the connection, in the order in which they stalled.
        self._sizes: dict[Callable[[], None], int] = {}
        self._total = 0

    def add(self, give_up: Callable[[], None], size: int) -> None:
        self._sizes[give_up] = size
        self._total += size
        while self._total > _MOST_BYTES and self._total - max(self._sizes.values()) > _MOST_BYTES:
            longest_stalled = next(iter(self._sizes))
            self.discard(longest_stalled)
            longest_stalled()

    def discard(self, give_up: Callable[[], None]) -> None:
        self._total -= self._sizes.pop(give_up, 0)
