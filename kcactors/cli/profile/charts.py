"""The charts of a profile's report. No text of the user's is drawn in them."""

import io

import attrs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullFormatter

from kcactors.cli.output.messages import format_seconds
from kcactors.cli.profile.findings import Findings
from kcactors.cli.profile.trace import ACTORS, Trace
from kcactors.metrics import metric_of
from kcactors.plotting.drawing import draw

# Okabe and Ito's palette, which survives colour blindness.
_BLUE, _ORANGE, _GREEN, _SKY, _AMBER = "#0072b2", "#d55e00", "#009e73", "#56b4e9", "#e69f00"
_INK, _GREY = "#222222", "#999999"


def as_svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def _figure(columns: int = 1, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, height), layout="constrained")
    panels = [figure.add_subplot(1, columns, index + 1) for index in range(columns)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e8e8e8", linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, panels


def _use_updates_axis(axes: Axes, trace: Trace) -> list[int]:
    axes.set_xlabel("update")
    axes.set_xlim(0, trace.overall.count)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    return [span.end for span in trace.spans]


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, borderaxespad=0)


def _compared_traces(findings: Findings) -> list[tuple[str, Trace, str]]:
    settings = [("kcactors", findings.trace, _BLUE), ("amortized", findings.amortized, _ORANGE)]
    return [(name, trace, color) for name, trace, color in settings if trace and trace.spans]


def _budget_to_draw(findings: Findings) -> tuple[str, float | None]:
    if findings.trace.time_budget is None and findings.held is not None:
        return "least held", findings.held.seconds
    return "budget", findings.trace.time_budget


def _seconds_formatter() -> FuncFormatter:
    return FuncFormatter(lambda seconds, _: format_seconds(seconds))


def latency_over_time(findings: Findings) -> Figure:
    settings = _compared_traces(findings)
    figure, panels = _figure(len(settings), height=3.5)
    slowest = max(trace.overall.max_seconds for _, trace, _ in settings)
    for axes, (name, trace, color) in zip(panels, settings, strict=True):
        updates = _use_updates_axis(axes, trace)
        worst = [span.max_seconds for span in trace.spans]
        mean = [span.total_seconds / span.count for span in trace.spans]
        axes.fill_between(updates, worst, step="pre", color=color, linewidth=0.4, label="slowest")
        axes.plot(updates, mean, color=_INK, linewidth=0.8, label="mean")
        label, budget = _budget_to_draw(findings)
        if budget:
            axes.axhline(budget, color=_INK, linestyle="--", linewidth=1, label=label)
        axes.set_ylim(0, 1.18 * max(slowest, budget or 0))
        axes.yaxis.set_major_formatter(EngFormatter("s"))
        worst_time = format_seconds(trace.overall.max_seconds)
        axes.set_title(f"{name}: worst {worst_time}", loc="left", fontweight="bold", color=color)
        axes.legend(loc="upper left", ncols=3, frameon=False)
    panels[0].set_ylabel(findings.trace.time_label)
    return figure


def latency_tail(findings: Findings) -> Figure:
    figure, (axes,) = _figure()
    for name, trace, color in _compared_traces(findings):
        seconds, counts = np.array(trace.histogram.tail()).T
        axes.loglog(
            seconds, counts / trace.overall.count, drawstyle="steps", color=color, label=name
        )
        axes.plot(seconds[-1], counts[-1] / trace.overall.count, "o", color=color)
    label, budget = _budget_to_draw(findings)
    if budget:
        axes.axvline(budget, color=_INK, linestyle="--", linewidth=1, label=label)
    axes.xaxis.set_major_formatter(_seconds_formatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"1 in {1 / share:,.0f}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel=findings.trace.time_label, ylabel="updates at least this slow")
    _legend(axes)
    return figure


def work_by_actor(findings: Findings) -> Figure:
    trace = findings.trace
    figure, (axes,) = _figure()
    updates = _use_updates_axis(axes, trace)
    work = np.array([span.peak_work for span in trace.spans]).T
    colors = (_GREY, _BLUE, _AMBER, _GREEN)
    axes.stackplot(updates, work, labels=ACTORS, colors=colors, step="pre", linewidth=0)
    budgets = [span.peak_budget for span in trace.spans]
    axes.step(updates, budgets, color=_INK, linestyle="--", linewidth=1, label="budget")
    axes.set_ylim(0, None)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set_ylabel("units of work")
    _legend(axes)
    return figure


def overruns_and_debt(findings: Findings) -> Figure:
    trace = findings.trace
    figure, (overruns, debt) = _figure(2)
    so_far = np.cumsum([span.overruns for span in trace.spans])
    overruns.step(_use_updates_axis(overruns, trace), so_far, color=_ORANGE, clip_on=False)
    overruns.set(ylabel="overruns so far", ylim=(0, 1.05 * max(1, so_far[-1])))
    overruns.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    owed = [span.max_debt for span in trace.spans]
    debt.fill_between(_use_updates_axis(debt, trace), owed, step="pre", color=_BLUE, linewidth=0.4)
    debt.set(ylabel="debt in units", ylim=(0, 1.05 * max(1, *owed)))
    debt.yaxis.set_major_formatter("{x:,.0f}")
    return figure


def bounds_and_changes(findings: Findings) -> Figure:
    trace = findings.trace
    figure, (bounds, changes) = _figure(2)
    updates = _use_updates_axis(bounds, trace)
    lower, upper = np.array([span.bounds for span in trace.spans]).T
    bounds.fill_between(updates, lower, upper, color=_SKY, alpha=0.2, linewidth=0)
    bounds.plot(updates, upper, color=_BLUE, label="upper bound")
    bounds.plot(updates, lower, color=_GREEN, label="lower bound")
    unit = metric_of(findings.options["metric"]).unit.strip()
    bounds.set(ylabel=f"radius ({unit})" if unit else "radius", ylim=(0, None))
    _legend(bounds)
    swaps = np.cumsum([span.swaps for span in trace.spans])
    changes.step(_use_updates_axis(changes, trace), swaps, color=_BLUE)
    changes.set(ylabel="center changes so far", ylim=(0, None))
    changes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    return figure


def points_and_centers(findings: Findings) -> Figure:
    assert findings.scene is not None
    figure, (axes,) = _figure(height=5)
    draw(attrs.evolve(findings.scene, center_names=(), axis_names=()), axes)
    return figure
