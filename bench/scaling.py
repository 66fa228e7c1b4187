"""Counted work of the worst update, by n and k. It involves no clock."""

import itertools
import math

import kcactors
from bench import data
from bench.report import table


def worst_update(n, k):
    """Slide until level 0 has fallen due, and then delete centers."""
    points = data.load("uniform", n + max(n // 5, 1000))
    model = kcactors.KCenter(k, seed=0)
    model.bootstrap(range(n), points[:n], centers=[])
    for start in range(n, len(points), 500):
        ids = range(start, start + 500)
        pairs = ((kcactors.Delete(i - n), kcactors.Insert(i, points[i])) for i in ids)
        model.apply(itertools.chain.from_iterable(pairs))
    for update in itertools.islice(kcactors.adversaries.attack("center", model), 300):
        model.apply([update])
    return model.stats()


def section(quick=False):
    rows = []
    sizes, ks = ([1000], [10]) if quick else ([10**3, 10**4, 10**5, 10**6], [10, 100, 1000])
    for k, n in itertools.product(ks, sizes):
        stats = worst_update(n, k)
        scaled = stats.max_work / (k * math.log2(n) ** 2)
        numbers = k, n, stats.summary_size, stats.max_work, stats.required_budget
        rows.append([*(f"{number:,}" for number in numbers), f"{scaled:.0f}"])
    return table(["k", "n", "Summary", "Worst update", "Reserved", "Worst / (k·log₂²n)"], rows)


if __name__ == "__main__":
    print(section())
