import numpy as np
import pytest

from kcactors.storage.arrivals import ArrivalIndex


@pytest.mark.bounds_checked
@pytest.mark.parametrize("name", [int, lambda i: i << 32, str, lambda i: (i, "x")])
def test_the_index_is_a_dict_that_reuses_its_slots(name):
    random, index, expected = np.random.default_rng(0), ArrivalIndex(), {}
    for _ in range(60):
        ids = [name(number) for number in random.integers(5000, size=300).tolist()]
        arrivals = np.where(random.random(300) < 0.6, random.integers(1 << 40, size=300), -1)
        former = []
        for point_id, arrival in zip(ids, arrivals.tolist(), strict=True):
            former.append(expected.pop(point_id, -1))
            if arrival >= 0:
                expected[point_id] = arrival
        assert index.exchange(ids, arrivals).tolist() == former
        assert index.size == len(expected)
    assert index.slots_used < 3300
