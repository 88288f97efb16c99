"""A converter's figures follow the unit of its input: none may take its full scale for 1."""

import numpy as np
import pytest

from cbgen import Sine, System, calibrate, chain, estimate, make_report, simulate, with_mismatch
from cbgen.analysis.measured import Measured
from cbgen.analysis.tone_test import ToneTest
from cbgen.checks.capture_check import check_capture

NOMINAL = chain(5, 16)
TONE = 0.00713
FULL_SCALES = [2.5, 2.0**-50, 2.0**50]


def scaled(full_scale, system=NOMINAL):
    return system.in_units(1 / full_scale)


@pytest.fixture(scope="module")
def words():
    return simulate(with_mismatch(NOMINAL, 0.1, 1), 16_000, Sine(TONE, 0.5)).words


def quick_report(system, **options):
    return make_report(system, samples=4096, runs=1, **options)


@pytest.fixture(scope="module")
def usual(words):
    return quick_report(NOMINAL, capture=words, noise=0).values


@pytest.mark.parametrize("full_scale", FULL_SCALES)
def test_the_report_of_a_capture(words, usual, full_scale):
    report = quick_report(scaled(full_scale), capture=words, noise=0)
    values, shift = report.values, 20 * np.log10(full_scale)
    assert (values["full_scale"], values["amplitude"]) == pytest.approx((full_scale,) * 2, rel=0.01, abs=0)
    for key in ("capture_level_dbfs", "capture_enob"):
        assert values[key] == pytest.approx(usual[key], abs=0.01)
    # A simulation is chaotic, so its figures agree only to their scatter.
    assert values["capture_ideal_noise_db"] - shift == pytest.approx(usual["capture_ideal_noise_db"], abs=1.5)
    assert values["snr_db"] == pytest.approx(usual["snr_db"], abs=2)
    assert any("Mismatch is likely" in notice for notice in report.sections[0].notices)
    assert all(figure.y_span > 0 for figure in report.figures.values() if figure.y_span is not None)


def test_a_loop_that_runs_away_is_tested_at_its_own_full_scale():
    unstable = System([[0.9]], [[0.5]], [[-0.5]], 1, osr=8, eta2=1, full_scale=2.5)
    assert quick_report(unstable).values["amplitude"] == 2.5


@pytest.mark.parametrize("full_scale", FULL_SCALES)
def test_faults_are_named(words, full_scale):
    assert str(check_capture(scaled(full_scale), words ^ 4).miswiring) == "s3 inverted"
    assert check_capture(scaled(full_scale), np.delete(words, 8000)).glitches == pytest.approx([8000], abs=16)


@pytest.mark.parametrize("full_scale", FULL_SCALES)
def test_rounding_is_no_tone_and_a_slow_sine_is_no_noise(full_scale):
    system, ticks = scaled(full_scale), np.arange(4096)
    assert Measured.of(system, 1e-16 * full_scale * np.sin(0.05 * ticks), 1, system.band).tone is None
    assert ToneTest(system, TONE, 4096).snr(1e-16 * full_scale * np.sin(2 * np.pi * TONE * ticks)) == -np.inf
    drift = full_scale * np.sin(2 * np.pi * ticks / 4096)
    assert "too few cycles" in Measured.as_stated(system, 0.1 * drift, 1, system.band, None).miss
    assert Measured.as_stated(system, 1e-11 * drift, 1, system.band, None).miss is None


@pytest.mark.parametrize("full_scale", FULL_SCALES)
def test_a_calibration_finds_the_same_gains(words, full_scale):
    usual, result = (calibrate(words, system, TONE) for system in (NOMINAL, scaled(full_scale)))
    assert result.system.Gamma == pytest.approx(usual.system.Gamma, abs=1e-6)
    assert result.verdict.after.snr == pytest.approx(usual.verdict.after.snr, abs=0.01)
    assert np.abs(estimate(result.system, words)[1000:-1000]).max() / full_scale == pytest.approx(0.5, rel=0.1)
