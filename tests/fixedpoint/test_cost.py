import designs
import pytest

import cbgen


@pytest.mark.parametrize("name", ["direct hybrid", "cascade", "scan in steps", "batch, serial sections"])
@pytest.mark.thorough
def test_the_estimate_is_near_what_synthesis_gives(name, tmp_path):
    core = designs.example(name)
    core.write(tmp_path)
    measured = cbgen.synthesise(tmp_path, "ecp5-85k", route=False)
    assert core.resources.luts == pytest.approx(measured.luts, rel=0.2)
    assert core.resources.ffs == pytest.approx(measured.ffs, rel=0.2)
    assert core.resources.rams == pytest.approx(measured.rams, abs=1)
    assert measured.dsps == 0
