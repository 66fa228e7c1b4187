"""What becomes of a batch's bad rows: the first is raised, or each is left out and listed."""

import bisect
from collections.abc import Sequence
from typing import Any, Literal

import attrs

from kcactors.errors import InvalidPoint
from kcactors.inputs import checks
from kcactors.records import Receipt, Skipped

OnError = Literal["raise", "skip"]


class RowFaults:
    """Hears of one batch's bad rows, in order."""

    def __init__(self, errors: Any = "raise") -> None:
        checks.choice("errors", errors, ("raise", "skip"))
        self.skips: bool = errors == "skip"
        self.skipped: list[Skipped] = []

    def report(self, index: int, point_id: Any, error: Exception) -> None:
        if self.skips:
            self.skipped.append(Skipped(index, point_id, str(error)))
            return
        if isinstance(error, InvalidPoint):
            error.index = index
        raise error

    def remaining(self, values: Any) -> list[Any]:
        """A column of the batch, without the rows that were skipped."""
        gone = {one.index for one in self.skipped}
        return [value for index, value in enumerate(values) if index not in gone]


def with_omitted(receipt: Receipt, omitted: Sequence[Skipped]) -> Receipt:
    """The receipt of a whole batch, from that of the rows that remained after some were omitted."""
    if not omitted:
        return receipt
    kept_before = [one.index - number for number, one in enumerate(omitted)]
    own = [
        attrs.evolve(one, index=one.index + bisect.bisect(kept_before, one.index))
        for one in receipt.skipped
    ]
    return attrs.evolve(receipt, skipped=tuple(sorted([*omitted, *own], key=lambda one: one.index)))
