"""The linear program that finds a proof's weights. It needs HiGHS, and is not trusted.

Put as much weight as possible on the *witnesses*, with at most 1 in any of some balls. The dual
covers each witness by fractions of balls. With z outliers, z times a cap on each weight is lost.
"""

from collections.abc import Generator
from typing import Any, NamedTuple

import highspy
import numpy as np

from kcactors.native import Floats, Int32s

_SLICE_SECONDS = 0.05
_DUAL, _PRIMAL = 1, 4


class Packed(NamedTuple):
    """A solution of the program."""

    value: float
    weights: Floats  # By witness.
    fractions: Floats  # By ball.


def _sparse(lists: list[Any]) -> tuple[int, Int32s, Int32s, Floats]:
    """A matrix of zeros and ones, as HiGHS takes it."""
    lengths = np.array([len(one) for one in lists])
    indices = np.concatenate(lists).astype(np.int32)
    starts = (np.cumsum(lengths) - lengths).astype(np.int32)
    return len(indices), starts, indices, np.ones(len(indices))


class PackingProgram:
    """For one radius. It goes on from its last solution when it gains witnesses or balls."""

    def __init__(self, outliers: int) -> None:
        self._solver: Any = highspy.Highs()
        for name, value in (("output_flag", False), ("presolve", "off"), ("solver", "simplex")):
            self._solver.setOptionValue(name, value)
        self._solver.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._solver.addCol(-outliers, 0, 1, 0, [], [])  # The cap is column 0.
        self._has_cap = outliers > 0
        self._ball_rows = np.zeros(0, np.int32)

    def add_witnesses(self, balls_of_each: list[Int32s]) -> None:
        solver = self._solver
        count, first = len(balls_of_each), solver.getNumCol()
        if not count:
            return
        zeros, ones = np.zeros(count), np.ones(count)
        solver.setOptionValue("simplex_strategy", _PRIMAL)
        rows = [self._ball_rows[balls] for balls in balls_of_each]
        solver.addCols(count, ones, zeros, ones * np.inf, *_sparse(rows))
        if self._has_cap:
            size, starts, columns, _ = _sparse([(0, first + one) for one in range(count)])
            signs = np.tile([-1.0, 1.0], count)
            solver.addRows(count, ones * -np.inf, zeros, size, starts, columns, signs)

    def add_balls(self, witnesses_of_each: list[Int32s]) -> None:
        solver = self._solver
        count, first = len(witnesses_of_each), solver.getNumRow()
        if count:
            solver.setOptionValue("simplex_strategy", _DUAL)
            columns = [witnesses + 1 for witnesses in witnesses_of_each]
            solver.addRows(count, np.full(count, -np.inf), np.ones(count), *_sparse(columns))
            self._ball_rows = np.append(self._ball_rows, first + np.arange(count))

    def solve(self) -> Generator[None, None, Packed | None]:
        """It pauses now and then. None means that the solver has failed."""
        solver = self._solver
        status = highspy.HighsModelStatus.kTimeLimit
        while status == highspy.HighsModelStatus.kTimeLimit:
            yield
            solver.setOptionValue("time_limit", solver.getRunTime() + _SLICE_SECONDS)
            solver.run()
            status = solver.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            return None
        solution = solver.getSolution()
        weights = np.clip(solution.col_value[1:], 0, 1)
        fractions = np.abs(solution.row_dual)[self._ball_rows]
        return Packed(solver.getObjectiveValue(), weights, fractions)
