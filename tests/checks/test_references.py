import numpy as np
import pytest

from cbgen import Dc, Sine, chain, leapfrog, simulate, with_mismatch
from cbgen.checks.capture_check import check_capture

SYSTEM = chain(4, 16, reference=0.1)
TONE = Sine(0.0071, 0.8)


@pytest.mark.parametrize("signal", [(), Dc(0.8), TONE])
@pytest.mark.parametrize("system", [SYSTEM, leapfrog(5, 16, reference=0.1), chain(3, 16, bits=2, reference=0.1)])
def test_a_reference_raises_no_alarm(system, signal):
    assert check_capture(system, simulate(with_mismatch(system, 0.02), 16384, signal).words).messages() == []


def test_a_reference_is_stuck_only_if_it_runs_unrecorded():
    (message,) = check_capture(SYSTEM, simulate(SYSTEM, 16384, TONE).words | 1).messages()
    assert "s1 is stuck throughout" in str(message)
    switched_off = simulate(SYSTEM.without_references(), 16384, [TONE, Dc(-0.1)]).words << 1 | 1
    assert check_capture(SYSTEM, switched_off).messages() == []


def test_a_reference_that_is_recorded_late_is_named():
    words = simulate(SYSTEM, 16384, TONE).words
    (message,) = check_capture(SYSTEM, words & 30 | np.roll(words, 1) & 1).messages()
    assert "s1 a tick late" in str(message)
