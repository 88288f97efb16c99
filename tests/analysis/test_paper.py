"""The paper's results, by the experiments that docs/paper.md quotes."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

paper = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "examples" / "paper_results.py")))
CHANCE_DB = 6  # the highest of some thousand bins of plain noise stands about 4 dB above its neighbours


@pytest.mark.parametrize("n", [1, 3, 5, 8])
def test_stf_over_ntf_is_eta_at_the_critical_frequency(n):
    _, frequency, ratio = paper.eta_and_ratio(n)
    assert ratio == pytest.approx((10 / 21.5 * 32 / np.pi) ** n, rel=1e-9)
    assert frequency == pytest.approx(1 / 64, rel=0.02)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
def test_snr_rises_with_osr_by_the_order(n):
    snr = paper.snr_against_osr(n)
    assert (snr[-1] - snr[0]) / 2 == pytest.approx((2 * n + 1) * 3.01, abs=1)


def test_snr_collapses_beyond_full_scale():
    snr = paper.snr_against_amplitude()
    assert snr[1.0] - snr[0.5] == pytest.approx(6.02, abs=1)
    assert snr[1.0] == pytest.approx(105.5, abs=1)
    assert snr[1.2] < 30


@pytest.mark.parametrize("kappa", [1.05, 1.0])
def test_a_constant_input_gives_a_limit_cycle(kappa):
    frequency, height = paper.highest_peak(paper.limit_cycle(False, kappa), (0.002, 0.004))
    assert frequency == pytest.approx(0.003 / kappa, rel=0.002)
    assert height > 12


def test_the_extra_feedback_removes_the_limit_cycle():
    assert paper.highest_peak(paper.limit_cycle(True), (0.002, 0.004))[1] < CHANCE_DB


@pytest.mark.parametrize("unit", ["beta", 0, 1, 2])
def test_under_mismatch_the_extra_feedback_removes_the_peaks_but_adds_noise(unit):
    (plain, plain_noise), (fed, fed_noise) = (paper.idle_with_mismatch(feedback, unit) for feedback in (False, True))
    assert paper.highest_peak(plain, (0.001, 1 / 64))[1] > 20
    assert paper.highest_peak(fed, (0.001, 1 / 64))[1] < CHANCE_DB
    assert fed_noise > plain_noise + 10  # the paper reports a net gain


def test_the_prototypes_thermal_floor_agrees_with_simulation():
    predicted, simulated, *_ = paper.prototype_thermal_noise()
    assert predicted == pytest.approx(10 * np.log10(2 * 4 * 1.380649e-23 * 300 * 16e3), abs=0.2)
    assert simulated == pytest.approx(predicted, abs=1)
