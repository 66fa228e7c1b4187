"""What a profile keeps of its updates."""

import math

import numpy as np

from kcactors.cli.profile.trace import QUANTILES, Trace


def test_a_trace_keeps_exact_extremes_and_close_quantiles_in_bounded_space():
    random = np.random.default_rng(0)
    times, work = random.lognormal(-9, 1, 5003), random.integers(0, 1000, (5003, 4))
    trace = Trace(time_budget=1e-3, work_budget=None)
    for seconds, units in zip(times.tolist(), work.tolist(), strict=True):
        trace.add(seconds, units, budget=3000, swaps=1, debt=units[0])
    for share in QUANTILES.values():
        exact = np.sort(times)[math.ceil(share * len(times)) - 1]
        assert exact <= trace.histogram.quantile(share) <= 1.01 * exact
    assert (trace.over_time, trace.over_work) == (sum(times > 1e-3), sum(work.sum(axis=1) > 3000))
    assert len(trace.spans) <= 600
    assert sum(span.swaps for span in trace.spans) == 5003
    for span in trace.spans:
        rows = slice(span.end - span.count, span.end)
        assert span.max_seconds == times[rows].max()
        assert span.max_debt == work[rows, 0].max()
        assert span.overruns == sum((times[rows] > 1e-3) | (work[rows].sum(axis=1) > 3000))
        assert sum(span.peak_work) == work[rows].sum(axis=1).max()
