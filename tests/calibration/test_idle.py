import re
import warnings

import numpy as np
import pytest
import references
from faults import with_amplifiers
from real_converter import RealConverter, build, tone_and_snr
from scipy import linalg, signal

import cbgen
from cbgen import CbgenError, CbgenWarning, Dc, Sine, Waveform, calibrate, chain, leapfrog, simulate
from cbgen.analog.full_scale import nominal_full_scale
from cbgen.calibration.leftovers import notice_signal
from cbgen.calibration.verdict import judge_idle
from cbgen.captures.wiring import WiredRecord, Wiring, as_wired
from cbgen.checks.findings import CheckedCapture
from cbgen.cli.main import main

NOMINAL = chain(4, 32, reference=0.1)
UNIT = build(NOMINAL, seed=2, tolerance=0.05)


def against_true_values(true, *systems, place=0.31):
    tone = true.band[0] + place * (true.band[1] - true.band[0])
    words = simulate(true, 32768, Sine(tone, 0.6), seed=7).words
    best, *others = (tone_and_snr(system, words, tone)[1] for system in (true, *systems))
    return [snr - best for snr in others]


def noise(cutoff, rms):
    wave = signal.sosfilt(signal.butter(8, 2 * cutoff, output="sos"), np.random.default_rng(0).normal(size=32770))
    return Waveform(rms * wave / wave.std())


def band_pass():
    plain = references.system("bandpass_n6_l2")
    return plain.replace(Gamma=np.hstack([0.1 * plain.B[:, :1], plain.Gamma]), references=[1], ladder=None)


@pytest.mark.parametrize(
    "nominal",
    [
        chain(3, 32, reference=0.1),
        chain(6, 16, reference=0.1, feedback=True),
        leapfrog(4, 16, reference=0.1),
        leapfrog(6, 32, reference=0.1),
        band_pass(),
    ],
)
def test_an_idle_capture_restores_the_snr(nominal):
    unit = build(nominal, seed=1, tolerance=0.05)
    result = calibrate(unit.idle(), nominal)
    before, after = against_true_values(unit.circuit, nominal, result.system)
    assert before < -5
    assert after > -1
    assert result.verdict.helps
    assert (result.tone, result.held) == (None, (0,))
    kept = {**nominal.to_dict(), "Gamma": None, "calibrated": True, "full_scale": nominal_full_scale(nominal)}
    assert {**result.system.to_dict(), "Gamma": None} == kept


@pytest.mark.parametrize("tone", [None, 0.00213])
@pytest.mark.parametrize("thermal", [0, 2e-3])
def test_the_reference_gives_the_signals_gain(tone, thermal):
    unit = RealConverter(NOMINAL.replace(Gamma=NOMINAL.Gamma * [1, 1.08, 0.97, 1.03, 1]))
    words = unit.record(tone, noise=thermal) if tone else unit.idle(noise=thermal)
    fitted = calibrate(words, NOMINAL, tone).system
    assert np.array_equal(fitted.Gamma[:, 0], NOMINAL.Gamma[:, 0])
    found = [abs(tone_and_snr(it, unit.record(0.001, samples=16384), 0.001)[0]) for it in (NOMINAL, fitted)]
    assert found == pytest.approx([0.6 / 1.08, 0.6], rel=5e-3 if thermal else 2e-4)


@pytest.mark.parametrize("topology", [chain, leapfrog])
@pytest.mark.parametrize(("gain", "osr"), [(0.75, 1.1), (1.25, 0.9)])
def test_the_nominal_model_may_be_a_guess(topology, gain, osr):
    true = topology(5, 16, gamma=0.4, reference=0.1)
    guess = topology(5, 16 * osr, gamma=0.4 * gain, reference=0.1)
    fitted = calibrate(RealConverter(true).idle(), guess).system
    # The passband stays the guess's, so the true values are given the same one.
    edge = guess.band[1]
    true = true.replace(band=guess.band, eta2=guess.eta2 * (true.gain(edge) / guess.gain(edge))[0] ** 2)
    before, after = against_true_values(true, guess, fitted)
    assert before < -10
    assert after > -1.5


def test_op_amps_that_the_model_leaves_out():
    nominal = leapfrog(4, 16, gamma=0.4, reference=0.1)
    true = with_amplifiers(nominal).replace(references=[1])
    before, after = against_true_values(true, nominal, calibrate(RealConverter(true).idle(), nominal).system)
    assert after > -1 > before


def test_a_trimmable_core_takes_the_result():
    fitted = calibrate(UNIT.idle(), NOMINAL).system
    core = cbgen.design_core(NOMINAL, decimate=16, trimmable=True, tolerance=0.1)
    words = UNIT.record(0.00213, samples=32768)
    before, after = (
        cbgen.measure(it.run(words), 1 / 16, NOMINAL.band).snr for it in (core, core.with_coefficients(fitted))
    )
    assert before + 15 < after == pytest.approx(tone_and_snr(UNIT.circuit, words, 0.00213)[1], abs=1)


@pytest.mark.filterwarnings("ignore:a signal, or much noise")
@pytest.mark.parametrize("tone", [None, 0.00213])
def test_a_fit_is_judged_on_the_held_out_samples_alone(tone):
    """The last quarter comes from the nominal converter, which the values fitted to another unit must harm."""
    nominal = RealConverter(NOMINAL)
    unit, other = (each.record(tone, samples=32768) if tone else each.idle(32768) for each in (UNIT, nominal))
    words = np.append(unit[:24576], other[24576:])
    result = calibrate(CheckedCapture(NOMINAL, as_wired(words, NOMINAL.controls), "two units"), NOMINAL, tone)
    assert (result.fitted_parts, result.held_out) == ((range(24576),), range(24576, 32768))
    assert result.verdict.after.noise_power > 10 * result.verdict.before.noise_power
    assert not result.verdict.helps


def test_the_samples_that_were_used_have_the_files_numbers():
    words = UNIT.idle(20_000)
    result = calibrate(WiredRecord(words, Wiring.straight(NOMINAL.controls), range(3616, 20_000)), NOMINAL)
    assert (result.fitted_on, result.held_out) == (range(3616, 15_904), range(15_904, 20_000))


def test_the_errors_of_a_guess_are_not_bounded_by_a_components_tolerance():
    """Thermal noise hides the last stage, so only the prior bounds its gain. For a guess that must be wide."""
    true = NOMINAL.replace(Gamma=NOMINAL.Gamma * [1, 1.3, 1, 1, 1])
    result = calibrate(RealConverter(true).idle(16_384, noise=5e-3), NOMINAL)
    assert max(change.error for change in result.changes) > 0.06


def test_a_gain_that_the_noise_at_the_bands_edge_hides_counts():
    random = np.random.default_rng(0)
    floor, edge = random.normal(size=(2, 1 << 15))
    edge = 100 * signal.sosfilt(signal.butter(8, [0.027, 0.031], "bandpass", output="sos"), edge)
    verdict = judge_idle((edge + 3 * floor)[:, None], (edge + floor)[:, None], NOMINAL)
    assert verdict.before.noise_power < 1.05 * verdict.after.noise_power
    assert verdict.helps
    assert verdict.part_gain == pytest.approx(9.5, abs=0.5)


def test_a_faint_signal_is_told_from_circuit_noise_by_its_spectrum():
    white = np.random.default_rng(0).normal(size=1 << 15)
    narrow = signal.sosfilt(signal.butter(4, [0.01, 0.014], "bandpass", output="sos"), white)
    levels = {"reference_power": 1e3, "ideal_db": -60}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        notice_signal([white], NOMINAL, 0, **levels)
    with pytest.warns(CbgenWarning, match="a signal, or much noise"):
        notice_signal([white + 5 * narrow], NOMINAL, 0, **levels)


def test_nominal_values_are_not_helped():
    assert not calibrate(RealConverter(NOMINAL).idle(), NOMINAL).verdict.helps


@pytest.mark.parametrize(
    ("left", "message"),
    [
        (Sine(0.00213, 0.5), "a tone at 0.00213 Hz, with amplitude 0.[45]"),
        (Sine(0.0101, 3e-4), "a tone at 0.01"),
        (noise(0.003, 1e-3), "a signal, or much noise"),
    ],
)
def test_a_signal_left_on_the_input_is_noticed_and_left_out(left, message):
    with pytest.warns(CbgenWarning, match=message):
        result = calibrate(simulate(UNIT.circuit, 32768, [left, Dc(0.02)]).words, NOMINAL)
    assert result.verdict.after.dc == pytest.approx(0.02, rel=0.1)
    assert against_true_values(UNIT.circuit, result.system)[0] > -1


def test_a_signal_that_drowns_the_reference_is_refused():
    with pytest.raises(CbgenError, match="not idle"):
        calibrate(simulate(UNIT.circuit, 32768, noise(0.015, 0.1)).words, NOMINAL)


def test_a_reference_that_leaves_a_quantisers_levels_unvisited_is_refused():
    nominal = chain(3, 16, bits=3, gamma=0.7, reference=0.1)
    unit = build(nominal, seed=1)
    with pytest.raises(CbgenError, match="s2, s3 and s4 through too few levels"):
        calibrate(unit.idle(16384), nominal)
    assert against_true_values(unit.circuit, calibrate(unit.record(0.00213), nominal, 0.002).system)[0] > -1


def test_a_reference_that_is_too_weak_is_refused():
    nominal = leapfrog(4, 32, reference=1e-3)
    with pytest.raises(CbgenError, match="raise its gain"):
        calibrate(build(nominal, seed=1, tolerance=0.05).idle(32768), nominal)


def test_a_lost_sample_is_left_out():
    with pytest.warns(CbgenWarning, match="glitch"):
        result = calibrate(np.delete(UNIT.idle(), 20000), NOMINAL)
    assert len(result.fitted_parts) == 2
    assert against_true_values(UNIT.circuit, result.system)[0] > -1


@pytest.mark.filterwarnings("ignore::cbgen.CbgenWarning")
@pytest.mark.parametrize(
    ("spoil", "system", "message"),
    [
        (lambda words: words >> 1, chain(4, 32), "give tone_hz=HZ, or name the reference with chain's reference=GAIN"),
        (lambda words: words | 1, NOMINAL, "s1 is no random bit"),
        (lambda words: words ^ 1, NOMINAL, "order of the bits"),
        (lambda words: words ^ 4, NOMINAL, "order of the bits"),
        (lambda words: words & 30 | np.roll(words, 999) & 1, NOMINAL, "order of the bits"),
        (lambda words: words[:3000], NOMINAL, "too short"),
    ],
)
def test_refusals(spoil, system, message):
    with pytest.raises(CbgenError, match=message):
        calibrate(spoil(UNIT.idle(32768)), system)


@pytest.mark.parametrize("named", [[1, 5], [5]])
def test_each_converter_with_a_reference_is_calibrated(named):
    one = chain(3, 32, reference=0.1)
    A, B, Gamma = (linalg.block_diag(part, part) for part in (one.A, one.B, one.Gamma))
    nominal = cbgen.System(A, B, Gamma, 1, osr=32, references=[1, 5])
    if len(named) == 1:
        nominal = nominal.replace(Gamma=Gamma[:, 1:], references=[4])
    words = build(nominal, seed=0, tolerance=0.05).idle(32768)
    if len(named) == 1:
        with pytest.warns(CbgenWarning, match="no reference reaches input 1"):
            result = calibrate(words, nominal)
    else:
        result = calibrate(words, nominal)
    assert {change.state // 3 for change in result.changes} == {control // 4 for control in named}
    assert result.verdict.after.noise_power < result.verdict.before.noise_power / 3


def test_the_command_needs_no_tone(tmp_path, capsys):
    UNIT.idle().tofile(capture := tmp_path / "idle.bin")
    flags = ["--n", "4", "--osr", "32", "--reference", "0.1"]
    assert main(["calibrate", str(capture), *flags, "-o", str(tmp_path / "unit.toml")]) == 0
    figures = re.search(r"noise +(\S+) dB before, (\S+) dB after, ± (\S+) dB", capsys.readouterr().out)
    before, after, uncertainty = map(float, figures.groups())
    fitted = cbgen.load_system(tmp_path / "unit.toml")
    tone, snr = tone_and_snr(fitted, UNIT.record(0.00213, 0.01), 0.00213)
    assert before - 15 > after == pytest.approx(10 * np.log10(abs(tone) ** 2 / 2) - snr, abs=1.5 * uncertainty)
    assert fitted.references == (1,)
