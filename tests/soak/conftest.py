"""Prints the figures of all the streams together, from whichever processes ran them."""

from collections import Counter

import pytest

pytest.register_assert_rewrite("tests.soak.episode", "tests.soak.replay")


def pytest_terminal_summary(terminalreporter):
    counts, worst = Counter(), Counter()
    for report in terminalreporter.getreports("passed"):
        properties = dict(report.user_properties)
        counts.update(properties.get("stream_counts", {}))
        worst |= Counter(properties.get("stream_worst"))
    if counts:
        terminalreporter.section("streams that passed")
        for name, count in counts.items():
            terminalreporter.line(f"{count:>12,}  {name}")
        for name, value in worst.items():
            terminalreporter.line(f"{value:>12.4g}  greatest {name}")
