import contract
import numpy as np
import pytest
import references

import cbgen
from cbgen.estimator.post_filter import post_filter_taps


@pytest.mark.parametrize(
    "system", [*(cbgen.chain(2, osr) for osr in (2, 7.5, 32, 1024)), references.system("bandpass_n6_l2")]
)
def test_flat_over_the_inner_band(system):
    taps, (low, high) = post_filter_taps(system), system.band
    centre = (low + high) / 2 if low else 0
    frequencies = centre + np.linspace(-0.8, 0.8, 101) * (high - centre)
    gain = np.exp(2j * np.pi * system.T * np.outer(frequencies, np.arange(len(taps)) - len(taps) // 2)) @ taps
    assert np.abs(20 * np.log10(gain.real)).max() < 0.1
    assert np.abs(gain.imag).max() < 1e-9


@pytest.mark.parametrize(("n", "osr"), [(5, 32), (3, 16), (6, 21)])
def test_keeps_the_snr_at_the_nyquist_rate(n, osr):
    system, tone = cbgen.chain(n, osr), 0.157 / osr
    words = cbgen.simulate(system, 4096 * osr, cbgen.Sine(tone, 0.9)).words

    def snr(decimate, post_filter):
        rows = cbgen.estimate(system, words, decimate=decimate, post_filter=post_filter)
        amplitude, noise, _ = contract.tone_and_noise(rows[len(rows) // 32 : -len(rows) // 32], system, tone, decimate)
        return 10 * np.log10(amplitude**2 / noise)

    assert snr(osr, True) > snr(1, False) - 0.5
    assert snr(osr, False) < snr(1, False) - 2
