import numpy as np
import pytest
import references

from cbgen.analysis.metrics import band_power, measure

TICKS = np.arange(60_000)


def sine(frequency, amplitude=1.0):
    return amplitude * np.sin(2 * np.pi * frequency * TICKS + 0.3)


def noise(sigma):
    return np.random.default_rng(0).normal(0, sigma, len(TICKS))


def test_known_tone_harmonics_noise_and_dc():
    record = 3 + sine(0.01234, 0.5) + sine(0.02468, 5e-4) + sine(0.03702, 2.5e-4) + sine(0.4, 0.1) + noise(1e-5)
    figures = measure(record, 1000, (0, 250))
    assert (figures.frequency, figures.amplitude, figures.dc) == pytest.approx((12.34, 0.5, 3), rel=1e-6)
    assert figures.noise_power == pytest.approx(0.5e-10, rel=0.03)
    assert figures.snr == pytest.approx(10 * np.log10(0.125 / 0.5e-10), abs=0.15)
    assert figures.thd == pytest.approx(10 * np.log10(1.25e-6), abs=0.01)
    assert figures.sndr == pytest.approx(-10 * np.log10(1.25e-6 + 4e-10), abs=0.01)
    assert figures.sfdr == pytest.approx(60, abs=0.01)


def test_an_ideal_quantiser_has_its_own_bits():
    assert measure(np.round(sine(0.0123456) * 2048) / 2048, 1, (0, 0.5)).enob == pytest.approx(12, abs=0.02)


def test_a_spur_that_is_no_harmonic_is_noise_and_sets_the_sfdr():
    figures = measure(sine(0.01234) + sine(0.05551, 1e-4), 1, (0, 0.1))
    assert (figures.snr, figures.sfdr) == pytest.approx((80, 80), abs=0.01)
    assert figures.thd < -150
    assert figures.snr_uncertainty < 0.1


@pytest.mark.parametrize("frequency", [7.5e-5, 1 / 3 + 1e-3, 0.25, 0.0123456789])
def test_nothing_of_the_tone_leaks_down_to_200_db(frequency):
    assert measure(sine(frequency) + noise(0.5**0.5 * 1e-10), 1, (0, 0.5)).sndr == pytest.approx(200, abs=0.2)


def test_a_band_above_half_the_rate_is_found_at_its_alias():
    figures = measure(sine(1.85) + noise(1e-3), 1, (1.7, 1.9))
    assert figures.frequency == pytest.approx(1.85)
    assert figures.noise_power == pytest.approx(0.4e-6, rel=0.05)


def test_a_named_tone_is_preferred_to_a_stronger_one():
    figures = measure(sine(0.01) + sine(0.037, 0.1) + noise(1e-4), 1, (0, 0.1), tone=0.0371)
    assert (figures.frequency, figures.amplitude) == pytest.approx((0.037, 0.1), rel=1e-3)


@pytest.mark.parametrize(
    "record",
    [noise(1), np.diff(noise(1), 4), np.zeros(999), np.full(999, 0.3), sine(0.1)[:20], sine(0.3) + noise(1e-3)],
    ids=["white", "shaped", "zero", "DC", "short", "out of band"],
)
def test_no_tone(record):
    assert measure(record, 1, (0, 0.2)) is None


def test_band_power():
    assert band_power(2 + sine(0.1, 0.2) + sine(0.3), 1, (0, 0.2)) == pytest.approx((2, 0.02))


@pytest.mark.parametrize("name", references.NAMES)
def test_agrees_with_the_independent_figures(name):
    system, known = references.system(name), references.expected(name)
    figures = measure(references.estimate(name)[slice(*known["valid_range"]), 0], system.fs, system.band)
    assert figures.frequency == pytest.approx(known["tone_frequency_hz"], rel=1e-6)
    assert figures.sndr == pytest.approx(known["snr_db"], abs=0.2)


@pytest.mark.parametrize("bins", [12, 25, 100])
def test_a_short_record_reads_true_on_average_and_within_its_uncertainty(bins):
    length = 20 * bins
    shaped = np.diff(np.random.default_rng(1).normal(0, 1e-3, len(TICKS) + 3), 3)
    record = sine(0.0137) + shaped
    true = measure(record, 1, (0, 0.05)).snr
    found = [measure(part, 1, (0, 0.05)) for part in record[: 30 * length].reshape(30, -1)]
    errors, printed = np.array([(it.snr - true, it.snr_uncertainty) for it in found]).T
    assert -3 < errors.mean() < 1
    assert np.mean(np.abs(errors) < printed) > 0.8
    assert np.median(printed) < 3.5 * errors.std()


def test_the_noise_that_the_tones_fit_removes_is_added_back():
    """The fit takes about 3 of the band's 24 bins. White noise of power 1e-6 has 24 / 256 of that in the band."""
    random, tone = np.random.default_rng(0), np.sin(2 * np.pi * 13.3 / 512 * np.arange(512))
    powers = [measure(tone + random.normal(0, 1e-3, 512), 512, (0, 24)).noise_power for _ in range(300)]
    assert np.mean(powers) == pytest.approx(1e-6 * 24 / 256, rel=0.07)
