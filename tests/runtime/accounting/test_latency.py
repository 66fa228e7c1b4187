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
