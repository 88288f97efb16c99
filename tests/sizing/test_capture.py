"""Cores that are sized from a capture, or without a simulation to trust, behind the real converter."""

import hashlib
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from contract import assert_keeps_contract, outputs_and_reference, tone_and_noise
from op_amps import beyond_guessing, op_amp_converter, shuffled, unstated
from scipy import signal

import cbgen
from cbgen import Dc, Sine
from cbgen.analog.full_scale import full_scale
from cbgen.estimator.estimator_reference import reference_for
from cbgen.sizing.converter import specify
from cbgen.sizing.noise_model import noise_model

CHAIN = cbgen.chain(4, 16)
TONE = Sine(0.0071, 0.6)
SAMPLES = 20_000


def captured(system, source=TONE, **imperfections):
    return cbgen.simulate(system, SAMPLES, source, **imperfections).words


def worst_loss(core, real, **imperfections):
    """In dB, for sines from full scale down."""
    (low, high), amplitude, losses = real.band, full_scale(real), []
    for place, part in [(0.213, 1), (0.887, 0.7), (0.481, 0.05)]:
        tone = Sine(low + place * (high - low), part * amplitude)
        words = cbgen.simulate(real, 60_000, tone, seed=1, **imperfections).words
        own, ideal = (
            tone_and_noise(it[:, 0], real, tone.frequency_hz, core.decimation)[1]
            for it in outputs_and_reference(core, words)
        )
        losses.append(10 * np.log10(own / ideal))
    return max(losses)


@cache
def simulated_core():
    return cbgen.design_core(CHAIN, decimate=4)


@pytest.mark.parametrize(
    "source",
    [
        TONE,
        Sine(0.0071, 0.003),
        [Sine(0.004 * k + 0.0003 * k**0.5, 0.15) for k in range(1, 6)],
        Dc(0.31234),
        [Dc(0.2), TONE],
    ],
    ids=["tone", "small", "five tones", "DC", "tone on DC"],
)
def test_any_signal_gives_the_noise_floor_and_a_core_for_full_scale(source):
    core = cbgen.design_core(CHAIN, decimate=4, capture=captured(CHAIN, source))
    assert -core.capture.noise_floor == pytest.approx(simulated_core().accuracy.reference_snr, abs=1.5)
    assert core.resources.luts < 1.2 * simulated_core().resources.luts
    assert worst_loss(core, CHAIN) < 0.5 and 0 < core.accuracy.gain_error < 0.01


def test_the_snr_is_that_of_the_captures_tone():
    words = captured(CHAIN, noise=1e-3)
    core = cbgen.design_core(CHAIN, decimate=4, capture=words)
    amplitude, noise, _ = tone_and_noise(cbgen.estimate(CHAIN, words)[1000:-1000], CHAIN, TONE.frequency_hz, 1)
    accuracy = core.accuracy
    assert core.capture.has_tone and (accuracy.tone, accuracy.amplitude) == pytest.approx((0.0071, amplitude), rel=2e-3)
    assert accuracy.reference_snr == pytest.approx(10 * np.log10(amplitude**2 / 2 / noise), abs=0.6)
    assert 0 < accuracy.reference_snr - accuracy.core_snr < 0.3
    assert not cbgen.design_core(CHAIN, capture=captured(CHAIN, [TONE, Sine(0.02, 0.2)])).capture.has_tone


@pytest.mark.thorough
@pytest.mark.parametrize("tolerance, noise", [(0.05, None), (0, 3e-3)], ids=["mismatch", "thermal noise"])
def test_a_noisier_converter_gets_a_smaller_core(tolerance, noise):
    system = cbgen.chain(5, 16)
    unit = cbgen.with_mismatch(system, tolerance, seed=1)
    core = cbgen.design_core(system, decimate=4, capture=captured(unit, noise=noise))
    assert core.resources.luts < cbgen.design_core(system, decimate=4).resources.luts
    assert worst_loss(core, unit, noise=noise) < 0.5


def test_a_loadable_core_is_sized_for_the_calibrated_converter():
    unit = cbgen.with_mismatch(CHAIN, 0.03, seed=1)
    core = cbgen.design_core(CHAIN, decimate=8, loadable=True, capture=captured(unit, noise=2e-3))
    loaded = core.with_coefficients(unit)
    assert loaded.capture is None
    assert_keeps_contract(loaded)


@pytest.mark.parametrize(
    "options",
    [
        {"interpolate": 2},
        {"decimate": 8, "post_filter": True},
        {"arch": "batch"},
        {"decimate": 3, "clocks_per_sample": 4},
    ],
    ids=str,
)
def test_other_options_keep_the_contract(options):
    system = cbgen.chain(3, 8)
    core = cbgen.design_core(system, capture=captured(system), **options)
    assert_keeps_contract(replace(core, accuracy=replace(core.accuracy, amplitude=1.0)))


def test_the_units_of_the_input_change_nothing():
    words, in_microvolts = captured(CHAIN), CHAIN.replace(B=CHAIN.B * 1e-6, eta2=CHAIN.eta2 * 1e-12)
    usual, other = (cbgen.design_core(it, decimate=4, capture=words).accuracy for it in (CHAIN, in_microvolts))
    assert other.amplitude == pytest.approx(1e6 * usual.amplitude, rel=0.01)
    assert other.reference_snr == pytest.approx(usual.reference_snr, abs=0.01)


def test_a_capture_without_a_noise_floor_gets_the_noise_model():
    broadband = signal.sosfilt(signal.butter(8, 0.08, output="sos"), np.random.default_rng(0).normal(0, 0.7, SAMPLES))
    cycle = np.resize(np.array([0, 15], np.uint8), SAMPLES)
    for words, reason in ((captured(CHAIN, cbgen.Waveform(broadband)), "broadband"), (cycle, "repeats itself")):
        with pytest.warns(cbgen.CbgenWarning, match=reason):
            core = cbgen.design_core(CHAIN, decimate=4, capture=words)
        assert core.accuracy is None and worst_loss(core, CHAIN) < 0.5


def test_an_idle_loop_that_only_aliases_noise_gives_no_snr():
    system = cbgen.chain(3, 64)
    with pytest.warns(cbgen.CbgenWarning, match="repeats itself"):
        assert cbgen.design_core(system, decimate=64, capture=cbgen.simulate(system, 96_000).words).accuracy is None


def test_a_glitch_is_left_out_and_named():
    words = np.delete(cbgen.simulate(CHAIN, 3 * SAMPLES, TONE).words, SAMPLES)
    with pytest.warns(cbgen.CbgenWarning, match="far noisier"):
        assert worst_loss(cbgen.design_core(CHAIN, decimate=4, capture=words), CHAIN) < 0.5


def test_the_length_that_the_refusal_asks_for_is_enough():
    words = captured(CHAIN)
    with pytest.raises(cbgen.CbgenError, match="too short") as refusal:
        cbgen.design_core(CHAIN, decimate=7, capture=words[:3000])
    needed = int(str(refusal.value).split("at least ")[1].split()[0].replace(",", ""))
    assert worst_loss(cbgen.design_core(CHAIN, decimate=7, capture=words[:needed]), CHAIN) < 0.5


@pytest.mark.parametrize(
    "capture", ["controls.bin", np.full(SAMPLES, 16), np.ones((SAMPLES, 4), int), np.ones(SAMPLES)]
)
def test_what_is_no_capture_is_refused(capture):
    with pytest.raises(cbgen.CbgenError, match="read_capture"):
        cbgen.design_core(CHAIN, capture=capture)


def test_the_manifest_names_the_capture_and_needs_it_no_more(tmp_path):
    words = captured(CHAIN)
    core = cbgen.design_core(CHAIN, decimate=4, capture=words.astype(np.int64))
    core.write(tmp_path)
    loaded, path = cbgen.load_core(tmp_path), tmp_path / "cb_filter.json"
    assert loaded.capture == core.capture and core.capture.sha256 == hashlib.sha256(words).hexdigest()
    assert sum(source.bound for source in loaded.error_sources()) == pytest.approx(core.error_bound, rel=0.01)
    manifest = json.loads(path.read_text())
    manifest["capture"]["sha256"] += "\nmodule"
    path.write_text(json.dumps(manifest))
    with pytest.raises(cbgen.CbgenError, match="damaged"):
        cbgen.load_core(tmp_path)


@pytest.mark.parametrize(
    "real", [shuffled(op_amp_converter(), 0), cbgen.chain(3, 16, bits=3)], ids=["op-amps", "multi-bit"]
)
def test_guessed_comparators_keep_the_promise(real):
    model = unstated(real).replace(ladder=None)
    for capture in (None, captured(real, Sine(0.0071, 0.2))):
        assert worst_loss(cbgen.design_core(model, decimate=8, capture=capture), real) < 0.5


def test_the_promise_holds_where_no_guess_does():
    real = beyond_guessing()
    with pytest.warns(cbgen.CbgenWarning, match="guessed comparators"):
        core = cbgen.design_core(unstated(real), decimate=8)
    assert core.accuracy is None and worst_loss(core, real) < 0.5


@pytest.mark.parametrize(
    "system",
    [
        CHAIN,
        op_amp_converter(3),
        cbgen.System([[0, 0], [1, 0]], [1, 0], [[-1], [-1.5]], 1, Gamma_tildeT=[0, 1], osr=32),
    ],
    ids=["chain", "op-amps", "one loop"],
)
def test_the_noise_model_is_near_the_simulation(system):
    reference = reference_for(system, decimate=4)
    simulated = np.median([record.reference.in_band[0] for record in specify(reference, None).records])
    assert 1 / 8 < simulated / noise_model(reference).power[0] < 2
