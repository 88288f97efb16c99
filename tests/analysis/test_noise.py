import numpy as np
import pytest
import references

from cbgen import chain
from cbgen.analog.mismatch import with_mismatch
from cbgen.analysis import noise
from cbgen.analysis.tone_test import ToneTest
from cbgen.analysis.transfer import decibels


def test_the_formula_gives_the_papers_figure():
    assert noise.formula_snr(chain(5, 32), 1.0) == pytest.approx(94.8, abs=0.05)
    assert noise.formula_snr(references.system("paper_n5"), 0.1) == pytest.approx(74.8, abs=0.05)


def test_the_formula_is_the_white_noise_integral_where_eta_is_small():
    system = chain(3, 64, outputs="last").replace(eta2=1e-6)
    power = noise.band_integral(system, noise.white_noise_density(system, noise.band_grid(system)))
    assert decibels(0.5 / power) == pytest.approx(noise.formula_snr(system, 1.0), abs=0.01)


def test_the_formula_is_withheld_where_it_does_not_apply():
    others = [references.system("leapfrog_n4"), references.system("bandpass_n6_l2"), chain(3, 32, rho=0.1), chain(3, 4)]
    assert [noise.formula_snr(system, 1.0) for system in others] == [None] * 4


@pytest.mark.parametrize("name", references.NAMES)
@pytest.mark.parametrize("stage", [0, 1])
def test_thermal_analysis_agrees_with_simulation(name, stage):
    system = references.system(name)
    tone_test = ToneTest.of(system, samples=1 << 17)
    levels = np.eye(system.states)[stage] * 0.03 * np.sqrt(system.T)
    quiet, noisy = (
        tone_test.noise_density(tone_test.run(tone_test.sine(0.5), noise=it).estimate) for it in (None, levels)
    )
    predicted, simulated = noise.thermal_floors(system, levels, quiet, noisy)
    assert simulated == pytest.approx(predicted, abs=1)
    assert noise.thermal_floors(system, 1e-15 * levels, quiet, noisy) is None


@pytest.mark.parametrize("name", references.NAMES)
def test_mismatch_analysis_agrees_with_simulation(name):
    system = references.system(name)
    tone_test, built = ToneTest.of(system, samples=1 << 17), with_mismatch(system, 0.1, seed=3)
    nominal, run = (tone_test.run(tone_test.sine(0.5), unit) for unit in (system, built))
    (_, conversion), (signal, simulated) = tone_test.powers(nominal.estimate), tone_test.powers(run.estimate)
    white, measured = noise.mismatch_densities(system, built, run.words, system.band, 0, tone_test.tone)
    assert simulated > 2 * conversion
    assert decibels(conversion + measured.power(system.band)) == pytest.approx(decibels(simulated), abs=1)
    assert white.power(system.band) > measured.power(system.band)
    gain = noise.mismatch_gain(system, built, run.simulation.words, tone_test.sine(0.5)[0])
    assert abs(gain / tone_test.gain - 1) > 3e-3
    assert gain == pytest.approx(signal / 0.125, rel=1e-3)
