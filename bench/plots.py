"""The pictures on the benchmarks page."""

import numpy as np
from matplotlib.figure import Figure

from bench.replay import Scenario


def _peaks(values, bins=1200):
    """The index of the greatest value in each bin, so that no spike is lost."""
    return np.array(
        [part[values[part].argmax()] for part in np.array_split(np.arange(len(values)), bins)]
    )


def draw(runs, path):
    paced = runs.trace(Scenario("uniform", runs.large))
    amortized = runs.trace(Scenario("uniform", runs.large, amortized=True))
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    over_time, by_work = figure.subplots(1, 2, width_ratios=[3, 2])
    for trace, label, color in (
        (amortized, "amortized", "#d55e00"),
        (paced, "kcactors", "#0072b2"),
    ):
        peaks = _peaks(trace.cpu)
        over_time.plot(peaks, 1e6 * trace.cpu[peaks], color=color, linewidth=0.7, label=label)
    recompute = 1e6 * runs.recompute("uniform", runs.large)
    over_time.axhline(recompute, color="black", linestyle="--", linewidth=1, label="one traversal")
    over_time.set(yscale="log", xlabel="update", ylabel="slowest update nearby (µs)")
    over_time.set_title(f"A sliding window of {runs.large:,} points, k=50")
    over_time.legend(loc="upper right")

    shown = np.union1d(np.arange(0, len(paced.cpu), 40), np.argsort(paced.cpu)[-500:])
    causes = {
        "plain": np.ones(len(paced.cpu), bool),
        "a level's slice": paced.level_work > 0,
        "a transition": paced.summary_changes > 3,
        "a swap": paced.changed > 0,
    }
    cause = np.max([rank * mask for rank, mask in enumerate(causes.values())], axis=0)
    for rank, (label, color) in enumerate(
        zip(causes, ("#999999", "#0072b2", "#009e73", "#d55e00"), strict=True)
    ):
        chosen = shown[cause[shown] == rank]
        by_work.scatter(paced.work[chosen] / 1000, 1e6 * paced.cpu[chosen], 5, color, label=label)
    by_work.set(xlabel="counted work (thousands of units)", ylabel="time (µs)")
    by_work.set_title("What the slow updates did")
    by_work.legend()
    figure.savefig(path, dpi=90)
