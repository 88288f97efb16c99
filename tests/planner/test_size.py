"""The search absorbs a fault in the arithmetic as area, which no test of accuracy notices."""

import modulators
import pytest
from designs import chain_core

import cbgen

pytestmark = pytest.mark.thorough

# The README's cores, and a batch core for the backward sections. Each ceiling is about 10% above the estimate.
CEILINGS = {
    "every sample": ({}, 3350),
    "fir": ({"arch": "fir"}, 3000),
    "decimating": ({"decimate": 16}, 1170),
    "time-shared": ({"decimate": 16, "clocks_per_sample": 64}, 520),
    "faithful": ({"faithful": True}, 5830),
    "four samples a clock": ({"decimate": 16, "samples_per_clock": 4}, 2570),
    "eight samples a clock": ({"decimate": 16, "samples_per_clock": 8}, 4900),
    "batch": ({"arch": "batch"}, 5230),
}


@pytest.mark.parametrize("name", CEILINGS)
def test_the_estimated_cells_stay_below_their_ceiling(name):
    options, ceiling = CEILINGS[name]
    assert chain_core(5, 32, **options).resources.cells <= ceiling


@pytest.mark.parametrize("prime", [23, 29, 31])
def test_a_prime_decimation_is_no_cliff(prime):
    before, own, after = (chain_core(5, 32, decimate=prime + step).resources for step in (-1, 0, 1))
    assert own.luts <= 1.5 * min(before.luts, after.luts) and own.rams == 0
    # A staggered decimator's integrators are all in use at once, so they stay in flip-flops.
    assert own.cells <= 1.6 * min(before.cells, after.cells)


def test_a_one_bit_modulator_gets_a_small_core():
    assert cbgen.design_core(modulators.recorded("crfb5")[0], decimate=16).resources.cells <= 950
