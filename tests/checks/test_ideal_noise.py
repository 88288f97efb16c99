from dataclasses import replace

import pytest

from cbgen import Dc, Sine, chain, estimate, simulate
from cbgen.checks.capture_check import check_capture
from cbgen.checks.ideal_noise import Measured, ideal_noise
from cbgen.estimator.design import design_estimator
from cbgen.estimator.reference import Reference


@pytest.mark.parametrize("moved", ["frequency", "amplitude", "dc"])
def test_the_last_bits_of_a_measurement_leave_the_ideal_noise_alone(moved):
    system = chain(5, 16, fs=1e6)
    words = simulate(system, 20_000, [Sine(7.3e3, 0.7), Dc(0.01)]).words
    capture, reference = check_capture(system, words), Reference(design_estimator(system))
    here = Measured.of(system, estimate(system, words)[1000:-1000], system.fs, system.band)
    tone = replace(here.tone, **{moved: getattr(here.tone, moved) * (1 + 1e-11)})
    elsewhere = replace(here, tone=tone, dc=tone.dc)
    [first], [second] = (ideal_noise(capture, reference, system.band, [it]) for it in (here, elsewhere))
    assert first.level == second.level == pytest.approx(-76, abs=3)
