"""What a profile found, as JSON and as words.

A call may hold several updates. The costliest gets its share of the time by its work, and the
others equal shares of the rest. `--repeat` keeps the source in memory, up to 1 GB, and `--cpu-time`
is too coarse on Windows.

The *least budget held* is found by replaying the stream under about five time budgets, to within
15%. A budget is held if no update passes it in each of three runs, or of `--repeat` if that is
more. Without `--repeat`, only the first 50,000 updates are tried. A check of a given budget, with
`--fail-over-budget`, tries no other.

The keys of `--json` are:

- `updates`, `points`, `seed`, `center_changes`, `runs`: the size of the run.
- `radius`, `max_debt`: the radius at the end, and the most required work that was put off.
- `latency`: `mean`, `p50`, `p90`, `p99`, `p999` and `max`; quantiles are rounded up by at most 1%.
- `max_cpu_time`: the most processor time in one update.
- `max_call_time`: the longest awaited call, in the last run.
- `work`: the `mean` and `max` units, the `budget` of the costliest update, and `overruns` of a work
  budget.
- `actors`: each actor's share of the work.
- `time_budget`, `overruns`: the flag, and the updates that took longer.
- `within_budget`: false if there was an overrun of either kind.
- `held_time_budget`, `held_work_budget`, `held_updates`, `held_radius`: the least budget held, the
  units that it stood for, the updates that were tried, and the radius after them; or null.
- `least_work_budget`, `least_time_budget`: the worst conceivable update at the largest size
  reached; its time on this machine or, if longer, the slowest update seen.
- `centers`, `outliers`: as for `run`.
- `skipped`, `late`, `interrupted`: what was left out.
- `amortized_latency`: with `--report`: `latency` under the amortized setting.
"""

from typing import Any

import attrs

from kcactors import Solution, Stats
from kcactors.cli.output.messages import counted, format_seconds
from kcactors.cli.output.tables import Facts, centers_as_json, outlier_facts
from kcactors.cli.profile.reruns import HeldBudget
from kcactors.cli.profile.trace import ACTORS, Trace
from kcactors.plotting.scene import Scene

LATENCY_HEADINGS = ("mean", "median", "90%", "99%", "99.9%", "max")


@attrs.frozen(eq=False, kw_only=True)
class Findings:
    """All that one profile measured. The terminal, the JSON and the report each show this."""

    source: str
    options: dict[str, Any]
    trace: Trace
    stats: Stats
    solution: Solution
    radius: float
    amortized: Trace | None
    """The same updates with every rebuild done at once; measured only for a report."""
    outliers: int | None
    scene: Scene | None
    axis_names: list[str]
    skipped: int
    interrupted: bool
    runs: int = 1
    """The trace has each update's smallest time of so many."""
    held: HeldBudget | None = None
    """The least that was found by trying. A check of a given budget tries no other."""

    @property
    def fixed_count(self) -> int:
        return len(self.options["fixed"] or ())

    @property
    def within_budget(self) -> bool:
        return not (self.trace.over_time or self.trace.over_work)

    @property
    def least_time_budget(self) -> float:
        """Enough for the worst conceivable update, and for the slowest that was seen."""
        return max(self.stats.required_time, self.trace.overall.max_seconds)

    def actor_shares(self) -> dict[str, float]:
        total = max(sum(self.trace.work_by_actor), 1)
        return {a: work / total for a, work in zip(ACTORS, self.trace.work_by_actor, strict=True)}

    def as_json(self) -> dict[str, Any]:
        trace, overall, held = self.trace, self.trace.overall, self.held
        result = {
            "updates": overall.count,
            "points": self.stats.points,
            "seed": self.stats.seed,
            "latency": trace.latency(),
            "max_cpu_time": trace.max_cpu_seconds,
            "max_call_time": trace.slowest_call[0],
            "work": {
                "mean": sum(trace.work_by_actor) / max(overall.count, 1),
                "max": sum(overall.peak_work),
                "budget": overall.peak_budget,
                "overruns": trace.over_work,
            },
            "actors": self.actor_shares(),
            "center_changes": overall.swaps,
            "time_budget": trace.time_budget,
            "overruns": trace.over_time,
            "within_budget": self.within_budget,
            "runs": self.runs,
            "max_debt": overall.max_debt,
            "radius": self.radius,
            "held_time_budget": held and held.seconds,
            "held_work_budget": held and held.units,
            "held_updates": held and held.updates,
            "held_radius": held and held.radius,
            "least_work_budget": self.stats.required_budget,
            "least_time_budget": self.least_time_budget,
            "skipped": self.skipped,
            "late": self.stats.late,
            "interrupted": self.interrupted,
            "centers": centers_as_json(self.solution, self.fixed_count),
        }
        if self.outliers is not None:
            result["outliers"] = self.outliers
        return result | ({"amortized_latency": self.amortized.latency()} if self.amortized else {})

    def latency_rows(self) -> list[list[str]]:
        traces = {"kcactors": self.trace, "amortized": self.amortized}
        return [
            [name, *map(format_seconds, trace.latency().values())]
            for name, trace in traces.items()
            if trace
        ]

    def facts(self) -> Facts:
        trace, overall, work = self.trace, self.trace.overall, self.as_json()["work"]
        facts = [
            ("updates", f"{overall.count:,}, leaving {self.stats.points:,} points"),
            ("work per update", f"mean {work['mean']:,.0f} units, max {work['max']:,}"),
            (
                "work budget",
                f"{overall.peak_budget:,} units at the costliest update; "
                f"{counted(trace.over_work, 'update')} over",
            ),
            ("work by actor", ", ".join(f"{a} {s:.0%}" for a, s in self.actor_shares().items())),
            ("debt", f"at most {overall.max_debt:,} units"),
            ("center changes", f"{overall.swaps:,}, at most {self.stats.max_swaps} in one update"),
        ]
        if self.runs > 1:
            facts.insert(1, ("runs", f"{self.runs}; each update has its smallest time"))
        if fixed := self.fixed_count:
            facts.append(("centers", f"{len(self.solution.ids) - fixed:,} chosen, {fixed:,} fixed"))
        facts += outlier_facts(self.outliers)
        if trace.time_budget is not None:
            budget = format_seconds(trace.time_budget)
            facts.append(("time budget", f"{budget}; {counted(trace.over_time, 'update')} over"))
        seconds, updates = trace.slowest_call
        facts.append(
            ("slowest call", f"{format_seconds(seconds)}, for {counted(updates, 'update')}")
        )
        if not trace.cpu_only:
            facts.append(
                ("most processor time", f"{format_seconds(trace.max_cpu_seconds)} in one update")
            )
        if self.held is not None:
            facts.append(("least budget held", self._describe_held(self.held)))
        worst = f"{format_seconds(self.least_time_budget)}, or {self.stats.required_budget:,} units"
        return [*facts, ("worst conceivable", worst), ("seed", str(self.stats.seed))]

    def _describe_held(self, held: HeldBudget) -> str:
        found = f"{format_seconds(held.seconds)}, or {held.units:,} units"
        if held.updates < self.trace.overall.count:
            return f"{found}, in the first {held.updates:,} updates; --repeat tries all"
        return f"{found}; the radius is then {held.radius:.4g}, against {self.radius:.4g}"
