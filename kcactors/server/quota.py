"""`--max-points`, which all the collections of a server share."""

from kcactors.errors import ServerError


class PointQuota:
    """Writers plan at the same time, so each claims its room before its points are live."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._held: dict[object, int] = {}
        self._total = 0

    @property
    def room(self) -> int:
        return self._most - self._total

    def claim(self, owner: object, size: int) -> None:
        """Hold room for so many points, or raise. No owner is refused what it holds already."""
        if (more := size - self._held.get(owner, 0)) > max(0, self.room):
            raise ServerError(
                f"that would make {self._total + more:,} live points, over the limit of "
                f"{self._most:,}; delete some, or raise the server's --max-points",
                "too_many_points",
            )
        if more > 0:
            self.settle(owner, size)

    def settle(self, owner: object, size: int) -> None:
        """An owner has so many points, and plans no more."""
        self._total += size - self._held.pop(owner, 0)
        if size:
            self._held[owner] = size
