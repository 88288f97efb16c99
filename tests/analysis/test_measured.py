import json

import numpy as np
import pytest
from scipy.signal import chirp

from cbgen import Sine, chain, estimate, measure, simulate
from cbgen.analysis.measured import Measured

SYSTEM = chain(5, 16)
BAND, LENGTH = SYSTEM.band, 1 << 14
TICKS = np.arange(LENGTH)
TIME = TICKS / LENGTH


def sine(cycles, amplitude=1.0):
    return amplitude * np.sin(2 * np.pi * cycles * TIME + cycles)


def noise(sigma=1e-5):
    return np.random.default_rng(0).normal(0, sigma, LENGTH)


def measured(record, stated=None):
    return Measured.as_stated(SYSTEM, record + noise(), 1, BAND, stated and stated / LENGTH)


def db(ratio):
    return 20 * np.log10(ratio)


@pytest.mark.parametrize(
    ("first", "second", "weaker"),
    [(200.3, 221.9, 0.4), (200.3, 204.1, 0.4), (221.9, 200.3, 0.04), (130.2, 31.7, 0.1)],
    ids=["equal", "close", "unequal", "far apart"],
)
def test_intermodulation_is_as_on_paper(first, second, weaker):
    """u + a2 u² + a3 u³ turns amplitudes A and B into a2 A B at f1 ± f2, and 3/4 a3 A² B at 2 f1 ± f2."""
    u = sine(first, 0.4) + sine(second, weaker)
    result = measured(u + 1e-3 * u**2 + 1e-2 * u**3)
    figures = result.as_dict()
    assert [tone["frequency"] * LENGTH for tone in figures["tones"]] == pytest.approx(sorted([first, second]))
    assert figures["imd2"] == pytest.approx(db(1e-3 * weaker), abs=0.1)
    assert figures["imd3"] == pytest.approx(db(0.75e-2 * 0.4 * weaker), abs=0.1)
    assert figures["snr"] == pytest.approx(10 * np.log10((0.16 + weaker**2) / 2 / (1e-10 / 16)), abs=0.6)
    assert figures["thd"] is None and not result.doubts
    assert {"f1", "f2", "f2-f1", "f1+f2"} <= {line.label for line in result.lines}
    assert dict(result.rows())["IMD3"] == f"{figures['imd3']:.1f} dBc"


def test_products_of_the_fifth_order_are_distortion_and_not_noise():
    u = sine(200.3, 0.4) + sine(210.9, 0.4)
    result = measured(u + 0.01 * u**5)
    assert result.tone.noise_power == pytest.approx(1e-10 / 16, rel=0.15)
    [product] = (line for line in result.lines if line.label == "3f1-2f2")
    assert product.amplitude == pytest.approx(5 / 8 * 0.01 * 0.4**5, rel=0.01)


def test_two_tones_in_a_decimated_band_pass_record_keep_their_true_frequencies():
    u = sine(1.79 * LENGTH, 0.4) + sine(1.8037 * LENGTH, 0.4)
    figures = measure(u + 0.01 * u**3 + noise(), 1, (1.75, 1.85))
    assert [tone.frequency for tone in figures.tones] == pytest.approx([1.79, 1.8037])
    assert figures.imd3 == pytest.approx(db(0.75e-2 * 0.16), abs=0.1)
    assert figures.imd2 is None


def test_products_that_share_a_frequency_give_no_figure():
    """With tones at 2 f and 3 f, f2 - f1 lies on 2 f1 - f2, and 2 f2 - f1 on the second harmonic."""
    u = sine(140, 0.4) + sine(210, 0.4)
    figures = measure(u + 0.01 * u**2 + noise(), 1, (0, 300 / LENGTH))
    assert (figures.imd2, figures.imd3) == (None, None)
    assert figures.snr > 100


def test_imd3_through_a_converter_is_as_on_paper():
    """The converter is linear, so its input is given the products of a cubic of 0.01."""
    product = 0.75 * 0.01 * 0.4**3
    sines = [Sine(0.010, 0.4), Sine(0.0113, 0.4), Sine(0.0087, product), Sine(0.0126, product)]
    record = estimate(SYSTEM, simulate(SYSTEM, 20_000, sines).words, decimate=4)[200:-200]
    assert Measured.of(SYSTEM, record, 1 / 4, BAND).tone.imd3 == pytest.approx(db(product / 0.4), abs=1)


@pytest.mark.parametrize(
    ("record", "labels"),
    [
        (sine(100.3, 0.5) + sine(300.9, 0.1), ["f1", "HD3"]),
        (sine(100.3, 0.5) + sine(163, 0.01), ["f1"]),
        (sine(100.3, 0.003) + sine(163, 0.0007), ["f1"]),
        (sine(100.3, 0.4) + sine(300.9, 0.4), ["f1", "f2"]),
    ],
    ids=["harmonic", "spur", "spur beside a small tone", "equal at a harmonic"],
)
def test_what_is_a_second_tone(record, labels):
    assert [line.label for line in measured(record).lines] == labels


def test_the_idle_tone_of_a_coarse_converter_is_no_second_tone():
    system = chain(2, 8)
    record = sine(100.3, 0.1) + sine(163, 0.02) + noise()
    assert len(measured(record).tones) == 2
    assert Measured.of(system, record, 1, system.band).tone.snr == pytest.approx(db(5), abs=0.1)


def test_a_stated_tone_picks_one_of_two_only_if_they_are_unequal():
    assert len(measured(sine(100.3, 0.4) + sine(163, 0.4), 163).tones) == 2
    picked = measured(sine(100.3, 0.4) + sine(163, 0.1), 100)
    assert picked.tone.snr == pytest.approx(db(4), abs=0.1) and "two tones" in picked.miss


VOWEL = sum(np.sin(2 * np.pi * k * (40 * TIME + np.sin(7 * TIME))) / k for k in range(1, 6)) * np.sin(9 * TIME) ** 4
NO_TONES = {
    "speech": 0.3 * VOWEL,
    "speech over hum": 0.3 * VOWEL + sine(410.5, 0.01),
    "notes": sum(sine(90 * 1.26**k, 0.3) * np.exp(-6 * (TIME - k / 5)) * (k / 5 < TIME) for k in range(4)),
    "a note that fades": sine(100.3, 0.5) * np.exp(-3 * TIME),
    "noise": noise(0.2),
    "ramp": 0.5 * TIME,
    "settling": 0.5 * np.exp(-2 * TIME),
    "step": 0.5 * (TIME > 0.4),
    "pulse": 0.5 * (np.abs(TIME - 0.45) < 0.17),
    "sawtooth": 0.5 * (7.3 * TIME % 1),
    "chirp": 0.5 * chirp(TIME, 20, 1, 400),
    "narrow chirp": 0.5 * chirp(TIME, 100, 1, 110),
    "three tones": sine(100.3, 0.3) + sine(163, 0.3) + sine(371.1, 0.05),
    "three evenly spaced": sine(100, 0.3) + sine(110, 0.3) + sine(120, 0.1),
    "third near a product": sine(100.3, 0.3) + sine(163, 0.3) + sine(226.1, 0.03),
    "many tones": sum(sine(30 * 1.37**k, 0.2 * 0.7**k) for k in range(9)),
}


@pytest.mark.parametrize("name", NO_TONES)
def test_an_input_that_is_no_tone_gets_its_level_and_no_warning(name):
    result = measured(NO_TONES[name])
    figures = json.loads(json.dumps(result.as_dict(), allow_nan=False))
    assert (figures["tones"], figures["snr"], figures["enob_full_scale"], result.doubts) == ([], None, None, [])
    assert figures["level"] == pytest.approx(NO_TONES[name].std() / (4 if name == "noise" else 1), rel=0.06)
    assert "SNR" not in dict(result.rows())
    assert measure(NO_TONES[name] + noise(), 1, BAND) is None


def test_a_tone_under_stronger_noise_is_measured():
    assert measured(sine(100.3, 0.002) + noise(0.01)).tone.snr == pytest.approx(10 * np.log10(2e-6 * 16e4), abs=1)


def test_a_tone_that_wanders_gets_a_warning():
    assert "phase changes" in measured(0.5 * chirp(TIME, 100, 1, 100.5)).miss


@pytest.mark.parametrize("stated", [None, 0.9])
def test_too_few_cycles_are_not_called_no_tone(stated):
    result = measured(sine(0.9, 0.6), stated)
    assert "too few cycles" in result.miss and result.as_dict()["noise"] is None


@pytest.mark.parametrize("amplitude", [0.9, 0.11])
def test_enob_referred_to_full_scale_is_the_quantisers_at_any_level(amplitude):
    record = np.round(sine(201.37, amplitude) * 2048) / 2048
    figures = Measured.of(SYSTEM, record, 1, (0, 0.5)).as_dict()
    assert figures["enob_full_scale"] == pytest.approx(12, abs=0.03)
    assert figures["enob"] == pytest.approx(12 + np.log2(amplitude), abs=0.03)
    assert figures["level_dbfs"] == pytest.approx(db(amplitude), abs=0.01)


def test_silence_has_no_figures():
    figures = Measured.as_stated(SYSTEM, np.zeros(999), 1, BAND, None).as_dict()
    assert (figures["level"], figures["level_dbfs"], figures["noise_dbfs"]) == (0, None, None)
