from dataclasses import replace

import numpy as np
import pytest

from cbgen import Dc, Sine, chain, estimate, simulate, with_mismatch
from cbgen.analysis.measured import Measured
from cbgen.checks.capture_check import check_capture
from cbgen.checks.ideal_noise import ideal_noise
from cbgen.estimator.estimator_reference import reference_for
from cbgen.planner.output_word import OutputWord


@pytest.mark.parametrize("moved", ["frequency", "power", "dc"])
def test_the_last_bits_of_a_measurement_leave_the_ideal_noise_alone(moved):
    system = chain(5, 16, fs=1e6)
    words = simulate(system, 20_000, [Sine(7.3e3, 0.7), Dc(0.01)]).words
    capture, reference = check_capture(system, words), reference_for(system)
    here = Measured.of(system, estimate(system, words)[1000:-1000], system.fs, system.band)
    if moved == "dc":
        elsewhere = replace(here, dc=here.dc * (1 + 1e-11))
    else:
        line = replace(here.tones[0], **{moved: getattr(here.tones[0], moved) * (1 + 1e-11)})
        elsewhere = replace(here, tone=replace(here.tone, lines=(line,)))
    [first], [second] = (ideal_noise(capture, reference, system.band, [it]) for it in (here, elsewhere))
    assert first.level == second.level == pytest.approx(-76, abs=3)


def ideal_of(system, words, word=None):
    values = estimate(system, words)[1000:-1000]
    measured = Measured.of(system, word.rounded(values) if word else values, system.fs, system.band)
    reference = reference_for(system)
    return ideal_noise(check_capture(system, words), reference, system.band, [measured], word)[0]


def test_the_ideal_converter_is_rounded_as_the_core_is():
    system = chain(5, 32)
    word = OutputWord.spanning(1, 10)
    level = ideal_of(system, simulate(system, 8000, Sine(0.0073, 0.7)).words, word).level
    # A step of 2 / 2¹⁰ gives a noise of step² / 12, of which the band holds 1 / OSR.
    assert level == pytest.approx(10 * np.log10(2.0**-18 / 12 / 32), abs=1.5)


def test_the_ideal_converter_gets_the_captures_dc():
    system = chain(5, 16)
    words = simulate(system, 8000, Sine(0.0073, 0.5)).words
    measured = Measured.of(system, estimate(system, words)[1000:-1000], system.fs, system.band)
    capture, reference = check_capture(system, words), reference_for(system)
    [ideal] = ideal_noise(capture, reference, system.band, [replace(measured, dc=1.5)])
    assert "runs away" in str(ideal)


def test_mismatch_is_not_blamed_while_the_capture_has_a_fault():
    system = chain(5, 32)
    words = simulate(with_mismatch(system, 0.05, 1), 16_000, Sine(0.004, 0.5)).words
    assert ideal_of(system, words).mismatch_likely
    assert not ideal_of(system, np.delete(words, 13_000)).mismatch_likely
