import pytest

from kcactors import Tuning
from kcactors.budget.costs import UnitCosts
from kcactors.budget.sizing import Sizing


@pytest.mark.parametrize("k", [1, 50, 1000])
def test_a_layer_starts_early_enough_to_lose_a_point_in_every_update_until_it_is_replaced(k):
    sizing = Sizing(k, 0, Tuning(), UnitCosts(4, 4, cache_miss=128, units_per_yield=1))
    for size in (sizing.tail_cap + 1, 2 * sizing.tail_cap, 1000 * sizing.tail_cap):
        lost = sizing.loss_limit(size)
        rebuilt = size + size // 2 + 1 - lost
        waits = 5 * sizing.patience  # Each of a small build's steps and layers may be put off.
        assert lost + waits + rebuilt / 16 + 3 * sizing.transition_updates <= size / 4
