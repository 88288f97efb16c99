import numpy as np
import pytest

from cbgen import chain
from cbgen.analysis.density import density, folded_band
from cbgen.analysis.tone_test import ToneTest

RATE = 48e3
TIME = np.arange(1 << 16) / RATE
NOISE = 1e-6 * np.random.default_rng(1).standard_normal(len(TIME))


def test_white_noise_has_its_variance_over_half_the_rate():
    assert density(NOISE, RATE).values.mean() == pytest.approx(1e-12 / (RATE / 2), rel=0.03, abs=0)


@pytest.mark.parametrize("known", [True, False])
def test_a_tone_has_its_power_at_its_frequency(known):
    found = density(0.3 * np.sin(2 * np.pi * 1234.5 * TIME) + NOISE, RATE, 1234.5 if known else None)
    assert (found.tone or (1234.5, found.power((1220, 1250)))) == pytest.approx((1234.5, 0.3**2 / 2), rel=1e-3)
    assert (found.tone is not None) == known
    assert found.power((3000, 9000)) == pytest.approx(1e-12 / 4, rel=0.05, abs=0)


@pytest.mark.parametrize("logarithmic", [True, False])
def test_thinning_keeps_the_level(logarithmic):
    thin = density(NOISE, RATE).within((100, 20e3)).thinned(logarithmic, 50)
    assert len(thin.values) == 50
    assert np.trapezoid(thin.values, thin.frequencies) / np.ptp(thin.frequencies) == pytest.approx(
        1e-12 / (RATE / 2), rel=0.03, abs=0
    )


@pytest.mark.parametrize(
    ("band", "rate", "folded"),
    [((0, 1), 8, (0, 1)), ((3, 5), 16, (3, 5)), ((3, 5), 8, (3, 4)), ((3, 5), 4, (0, 1)), ((9, 10), 12, (2, 3))],
)
def test_a_band_folds_to_its_alias(band, rate, folded):
    assert folded_band(band, rate) == folded


def test_snr_counts_dc_and_harmonics_but_nothing_outside_the_band():
    tone_test = ToneTest.of(chain(2, 8, fs=RATE), tone=700.3)

    def sine(frequency, amplitude):
        return amplitude * np.sin(2 * np.pi * frequency * TIME + 1)

    record = sine(700.3, 0.5) + sine(3 * 700.3, 1e-4) + sine(9000, 1e-2) + 1e-4
    assert tone_test.snr(record) == pytest.approx(10 * np.log10(0.125 / (0.5e-8 + 1e-8)), abs=0.01)
    assert tone_test.snr(np.zeros(len(TIME))) == -np.inf
