"""The vector operations agree with NumPy."""

import numpy as np
import pytest

from kcactors.native import Floats, kernel, lanes
from kcactors.native.lanes import LANES, STRIP, TAG_MASK

pytestmark = pytest.mark.bounds_checked


@kernel
def combine(values: Floats, scalar: float, out: Floats) -> None:
    lanes.prefetch(values, 0)
    a, b = lanes.load(values, 1), lanes.load(values, 1 + LANES)
    lanes.store(out, 0 * LANES, lanes.splat(scalar))
    lanes.store(out, 1 * LANES, abs(a - scalar))
    lanes.store(out, 2 * LANES, a + (b - scalar) * (b - scalar))
    lanes.store(out, 3 * LANES, (a + b) / 2)
    lanes.store(out, 4 * LANES, min(a, b))
    lanes.store(out, 5 * LANES, max(scalar, b))
    lanes.store(out, 6 * LANES, lanes.sqrt(a))
    lanes.store(out, 7 * LANES, lanes.pad(a, 5, scalar))


@kernel
def search(values: Floats, wanted: float, out: Floats) -> None:
    vector = lanes.load(values, 0)
    out[0], out[1], out[2] = lanes.least(vector), lanes.greatest(vector), lanes.find(vector, wanted)
    bits = lanes.bits_of(lanes.least(lanes.tag(vector, 3 * LANES)))
    out[3], out[4] = bits & TAG_MASK, lanes.from_bits(bits & ~TAG_MASK)


def test_operations_on_each_lane():
    # With so few digits every result is exact, whether or not multiply and add are fused.
    values = np.random.default_rng(0).integers(0, 99, 1 + 2 * LANES) / 4
    out, a, b = np.zeros((8, LANES)), values[1 : 1 + LANES], values[1 + LANES :]
    combine(values, 9.5, out)
    expected = [np.full(LANES, 9.5), abs(a - 9.5), a + (b - 9.5) ** 2, (a + b) / 2]
    expected += [np.minimum(a, b), np.maximum(9.5, b), np.sqrt(a), [*a[:5], *[9.5] * (LANES - 5)]]
    assert np.array_equal(out, expected)


def test_operations_across_lanes():
    out = np.zeros(5)
    for lane in range(LANES):
        values = np.roll(np.arange(1.0, LANES + 1), lane)
        search(values, 1.0, out)
        assert out.tolist() == [1, LANES, lane, 3 * LANES + lane, 1]
    search(np.ones(LANES), 1.0, out)
    assert out[2] == 0
    search(np.ones(LANES), 2.0, out)
    assert out[2] == LANES


@kernel
def combine_strips(values: Floats, scalar: float, out: Floats) -> None:
    total = lanes.pad(lanes.splat_strip(1.0), 5, 9.0)
    apart = lanes.load_strip(values, 3) - scalar
    total = total + apart * apart
    lanes.store(out, 0, total)
    out[STRIP] = lanes.bits_of(lanes.least(lanes.tag(total, 3 * STRIP))) & TAG_MASK


def test_operations_take_strips_too():
    values, out = np.random.default_rng(0).random(3 + STRIP), np.zeros(STRIP + 1)
    combine_strips(values, 0.5, out)
    expected = np.where(np.arange(STRIP) < 5, 1, 9) + (values[3:] - 0.5) ** 2
    assert out[:STRIP] == pytest.approx(expected)
    assert out[STRIP] == 3 * STRIP + expected.argmin()
