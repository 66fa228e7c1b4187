import numpy as np
import pytest

from kcactors.runtime.accounting.latency import LatencyHistogram


@pytest.mark.parametrize("bits", [4, 7])
def test_quantiles_are_within_a_bucket_above_the_truth(bits):
    times, histogram = np.random.default_rng(0).lognormal(-10, 2, 5000), LatencyHistogram(bits)
    for seconds in times:
        histogram.add(seconds)
    found = histogram.summary()
    exact = np.quantile(times, [0.5, 0.9, 0.99, 0.999], method="inverted_cdf")
    ratios = np.array([found.p50, found.p90, found.p99, found.p999]) / exact
    assert ((ratios >= 1) & (ratios <= 1 + 2**-bits)).all()
    assert (found.count, found.mean, found.max) == (5000, pytest.approx(times.mean()), times.max())


def test_counts_within_a_bound_miss_only_the_times_just_below_it():
    times, histogram = np.random.default_rng(0).lognormal(-9, 1, 3000), LatencyHistogram()
    for seconds in times.tolist():
        histogram.add(seconds)
    bounds = [1e-12, 1e-5, 1e-4, 5e-4, np.inf]
    for bound, count in zip(bounds, histogram.counts_within(bounds), strict=True):
        assert sum(times <= bound * 15 / 16) <= count <= sum(times <= bound)
