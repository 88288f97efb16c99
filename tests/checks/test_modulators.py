import modulators
import numpy as np
import pytest

import cbgen
from cbgen.analog.full_scale import full_scale, input_limit
from cbgen.captures.wiring import WiredRecord, Wiring
from cbgen.checks.capture_check import check_capture


def record(system, amplitude, dc=0.0):
    low, high = system.band
    return cbgen.simulate(system, 16_000, [cbgen.Sine(low + 0.3137 * (high - low), amplitude), cbgen.Dc(dc)]).words


@pytest.mark.parametrize("name", modulators.NAMES)
def test_a_sound_capture_passes_and_a_lost_sample_does_not(name):
    system = modulators.system(name)
    scale = full_scale(system)
    for amplitude, dc in ((0.5, -0.2), (0.1, 0), (0, 0.123)):
        assert check_capture(system, record(system, amplitude * scale, dc * scale)).messages() == []
    [found] = check_capture(system, np.delete(record(system, 0.7 * scale), 8000)).glitches
    assert abs(found - 8000) < 2 * system.osr


@pytest.mark.parametrize("name", ["fourth order", "17 levels", "bandpass", "compensated"])
def test_overload(name):
    system = modulators.system(name)
    assert check_capture(system, record(system, 1.5 * input_limit(system))).overloads


def test_a_stuck_bit_of_a_code():
    system = modulators.system("17 levels")
    assert check_capture(system, record(system, 9) & 0b11101).stuck[0].controls == (1,)


def test_a_code_beyond_the_levels():
    system = modulators.system("17 levels")
    words = record(system, 9)
    words[1234] = 21
    with pytest.raises(cbgen.CbgenError, match="in sample 1,234 of the capture, quantiser 1 has the code 21"):
        check_capture(system, words)
    with pytest.raises(cbgen.CbgenError, match="in sample 1,234 of"):
        check_capture(system, WiredRecord(words, Wiring.straight(system.controls), range(1000, 2000)))
