"""The search absorbs a fault in the arithmetic as area, which no test of accuracy notices."""

import pytest
from designs import chain_core

# The README's cores, and a batch core for the backward sections. Each ceiling is about 10% above the estimate.
CEILINGS = {
    "every sample": ({}, 2630),
    "fir": ({"arch": "fir"}, 2040),
    "decimating": ({"decimate": 16}, 1470),
    "time-shared": ({"decimate": 16, "clocks_per_sample": 64}, 375),
    "batch": ({"arch": "batch"}, 4250),
}


@pytest.mark.parametrize("name", CEILINGS)
def test_the_estimated_luts_stay_below_their_ceiling(name):
    options, ceiling = CEILINGS[name]
    assert chain_core(5, 32, **options).resources.luts <= ceiling
