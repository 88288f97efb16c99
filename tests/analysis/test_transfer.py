import numpy as np
import pytest
import references

from cbgen import chain
from cbgen.analysis.tone_test import ToneTest
from cbgen.analysis.transfer import critical_frequency, ntf, stf


def test_the_ntf_is_the_papers_closed_form():
    system, frequencies = chain(5, 32), np.geomspace(1e-4, 0.4, 20)
    analog = (10 / 21.5 / (2j * np.pi * frequencies[:, None])) ** np.arange(1, 6)
    expected = analog.conj() / (np.sum(np.abs(analog) ** 2, axis=1, keepdims=True) + system.eta2)
    error = np.linalg.norm(ntf(system, frequencies)[:, 0] - expected, axis=1)
    assert np.all(error < 1e-12 * np.linalg.norm(expected, axis=1))


@pytest.mark.parametrize("name", references.NAMES)
def test_the_stf_is_the_gain_of_a_simulated_sine(name):
    system = references.system(name)
    tone_test = ToneTest.of(system, tone=0.97 * system.band[1], samples=1 << 14, channel=system.inputs - 1)
    signal, _ = tone_test.powers(tone_test.run(tone_test.sine(0.5)).estimate)
    gain = abs(stf(system, tone_test.tone)[0, -1, -1])
    assert gain < 0.9
    assert np.sqrt(2 * signal) == pytest.approx(0.5 * gain, rel=0.003)


def test_the_critical_frequency_follows_eta():
    system = chain(4, 32, outputs="last")
    assert critical_frequency(system) == pytest.approx(1 / 64)
    assert critical_frequency(system.replace(eta2=system.eta2 / 2**8)) == pytest.approx(1 / 32)
    assert critical_frequency(system.replace(eta2=1e-30)) is None
