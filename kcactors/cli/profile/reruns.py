"""Further runs of a stream: to steady its times, and to find the least budget that it holds."""

import array
import math
import warnings
from typing import Any, NamedTuple

from kcactors import open_engine
from kcactors.cli.output.messages import format_seconds
from kcactors.cli.profile.streams import AdversaryStream, SourceStream
from kcactors.cli.profile.timer import UpdateTimer
from kcactors.cli.profile.trace import Trace

_LEAST_RUNS_PER_TRY = 3  # With fewer, one stall of the machine would fail a sound budget.
_MOST_OVERRUNS = 100  # A try with more in one run has failed, as they cannot all be stalls.
_FIRST_TRY_IN_TAILS = 1.5  # Times the 99.9% quantile, which stalls seldom reach.
_STRIDE, _PRECISION = 1.5, 1.15
_MOST_TRIES = 12


class HeldBudget(NamedTuple):
    """A `time_budget` under which no update took longer."""

    seconds: float
    units: int  # The `work_budget` that it stood for.
    updates: int  # Those that were tried.
    radius: float  # After them. A budget that leaves no room for polish makes it larger.


class Reruns:
    """Each run has a new engine and the same seed, so it does the same work in each update."""

    def __init__(
        self, stream: SourceStream | AdversaryStream, options: dict[str, Any], cpu_only: bool
    ) -> None:
        self._stream = stream
        self._options = options
        self._cpu_only = cpu_only

    async def _run(
        self,
        options: dict[str, Any],
        limit: int | None,
        least_times: "array.array[float]",
        label: str,
        most_overruns: float = math.inf,
    ) -> tuple[Trace, HeldBudget]:
        with warnings.catch_warnings(action="ignore"):  # The first run has issued them.
            async with open_engine(**options) as engine:
                timer = UpdateTimer(engine, options, limit, self._cpu_only, least_times)
                timer.most_overruns = most_overruns
                await self._stream.play([timer], label)
                await timer.note_bounds()
                units = (await engine.stats()).work_budget or 0
                figures = units, timer.trace.overall.count, await engine.audit()
        return timer.trace, HeldBudget(options["time_budget"], *figures)

    async def repeat(self, limit: int | None, least_times: "array.array[float]") -> Trace:
        """One more run. Its trace has each update's smallest time so far."""
        return (await self._run(self._options, limit, least_times, "repeating"))[0]

    async def _try(self, seconds: float, limit: int | None, runs: int) -> HeldBudget | None:
        options = self._options | {"time_budget": seconds, "work_budget": None}
        least_times, label = array.array("d"), f"trying {format_seconds(seconds)}"
        trace, held = await self._run(options, limit, least_times, label, _MOST_OVERRUNS)
        for _ in range(max(runs, _LEAST_RUNS_PER_TRY) - 1):
            if 0 < trace.over_time <= _MOST_OVERRUNS:
                trace, _ = await self._run(options, trace.last_overrun, least_times, label)
        return None if trace.over_time or not held.updates else held

    async def least_held(self, first: Trace, limit: int | None, runs: int) -> HeldBudget | None:
        """Step until one budget is held and another is not, and then bisect."""
        seconds = _FIRST_TRY_IN_TAILS * first.histogram.quantile(0.999)
        best, failed = None, 0.0
        for _ in range(_MOST_TRIES):
            seconds = float(f"{seconds:.3g}")
            if (held := await self._try(seconds, limit, runs)) is None:
                failed = seconds
            best = held or best
            if best is None:
                seconds *= _STRIDE
            elif failed == 0:
                seconds /= _STRIDE
            elif best.seconds > _PRECISION * failed:
                seconds = math.sqrt(best.seconds * failed)
            else:
                break
        return best
