import re

import numpy as np
import pytest
import references
from real_converter import build, tone_and_snr

from cbgen.analog.signals import Dc, Sine, Waveform
from cbgen.analog.simulation import simulate
from cbgen.analog.topologies import chain, leapfrog
from cbgen.base.arrays import pack, unpack
from cbgen.base.errors import CbgenError, CbgenWarning
from cbgen.calibration.procedure import calibrate

TONE = 0.00213
NOMINAL = chain(5, 32, feedback=True)
UNIT = build(NOMINAL, seed=1)


def record(signal, system=NOMINAL, samples=32768, **options):
    return simulate(build(system, seed=1).circuit, samples, signal, **options).words


@pytest.mark.parametrize("samples", [0, 3000])
def test_too_short_names_a_length_that_is_enough(samples):
    with pytest.raises(CbgenError, match="too short") as refusal:
        calibrate(UNIT.record(TONE, samples=samples), NOMINAL, TONE)
    enough = int(re.search(r"at least ([\d,]+)", str(refusal.value))[1].replace(",", ""))
    assert calibrate(UNIT.record(TONE, samples=enough), NOMINAL, TONE).verdict.helps


def test_too_few_periods():
    with pytest.raises(CbgenError, match="too short.*higher tone"):
        calibrate(record(Sine(1e-4, 0.6)), NOMINAL, 1e-4)


@pytest.mark.parametrize(
    ("system", "tone", "amplitude"),
    [
        (NOMINAL, TONE, 1.3),
        (leapfrog(4, 8), 0.044, 2),
        (chain(3, 16, bits=3), TONE, 1.2),
        (references.system("bandpass_n6_l2"), 3.71e6, 3),
    ],
)
def test_overload(system, tone, amplitude):
    with pytest.warns(CbgenWarning, match="overload"), pytest.raises(CbgenError, match="overloaded"):
        calibrate(record(Sine(tone, amplitude), system), system, tone)


def test_full_scale_is_no_overload():
    assert calibrate(record(Sine(TONE, 1.0)), NOMINAL, TONE).verdict.helps


def test_a_start_up_out_of_control_is_passed_over():
    with pytest.warns(CbgenWarning, match="overload in samples 0 to"):
        result = calibrate(record(Sine(TONE, 0.6), initial_state=[0, 0, 0, 0, 300]), NOMINAL, TONE)
    assert 600 < result.fitted_on.start < 2500
    assert result.verdict.after.snr > 99


@pytest.mark.parametrize(
    ("system", "signal", "stated", "reason"),
    [
        (NOMINAL, (), TONE, "no tone near 0.00213 Hz"),
        (NOMINAL, Sine(TONE, 0.6), 0.009, "no tone near 0.009 Hz .its strongest line is at 0.00213 Hz"),
        (NOMINAL, Sine(TONE, 0.6), TONE / 1000, "no tone near 2.13e-06 Hz .its strongest line is at 0.00213 Hz"),
        (NOMINAL, Sine(TONE / 100, 0.6), TONE / 100, "too short.*or use a higher tone"),
        (chain(5, 32), Dc(0.003), 0.0086, "no tone.*limit cycle"),
        (NOMINAL, Sine(TONE, 0.003), TONE, "too small"),
        (NOMINAL, [Sine(TONE, 0.4), Sine(0.009, 0.3)], TONE, "not one sine"),
        (NOMINAL, Sine(TONE, 0.6), 625, "above half the clock"),
        (NOMINAL, Sine(TONE, 0.6), 0, "above 0"),
        (NOMINAL, Sine(TONE, 0.6), float("nan"), "frequency"),
        (chain(1, 32), Sine(TONE, 0.6), TONE, "has only one"),
    ],
)
def test_refusals_give_the_reason(system, signal, stated, reason):
    with pytest.raises(CbgenError, match=reason):
        calibrate(record(signal, system), system, stated)


def test_a_tone_that_stops():
    ticks = np.arange(32768)
    words = record(Waveform(0.3 * (1 - np.tanh((ticks - 23000) / 300)) * np.sin(2 * np.pi * TONE * ticks), 1))
    with pytest.raises(CbgenError, match="does not last"):
        calibrate(words, NOMINAL, TONE)


@pytest.mark.parametrize("miswire", [lambda words: pack(unpack(words, 5)[:, ::-1]), lambda words: words ^ 2])
def test_miswired_controls(miswire):
    with pytest.warns(CbgenWarning, match="try read_capture"), pytest.raises(CbgenError, match="order of the bits"):
        calibrate(miswire(record(Sine(TONE, 0.6))), NOMINAL, TONE)


@pytest.mark.parametrize("periods", [16, 10])
@pytest.mark.parametrize("topology", [chain, leapfrog])
def test_few_periods_are_enough(topology, periods):
    nominal, tone = topology(6, 16), (periods + 0.003) / 32768
    result = calibrate(record(Sine(tone, 0.6), nominal), nominal, tone)
    true = tone_and_snr(build(nominal, seed=1).circuit, record(Sine(0.0071, 0.6), nominal), 0.0071)[1]
    assert tone_and_snr(result.system, record(Sine(0.0071, 0.6), nominal), 0.0071)[1] > true - 1
    assert result.verdict.helps
    assert result.verdict.after.snr == pytest.approx(true, abs=result.verdict.after.snr_uncertainty + 1)
