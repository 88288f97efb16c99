"""Sound captures that look faulty get no warning, and a real fault in the same captures still gets one."""

import faults
import field_captures
import numpy as np
import pytest

from cbgen import Dc, Sine, System, Waveform, chain, simulate, with_mismatch
from cbgen.checks.capture_check import check_capture
from cbgen.checks.stages import controls_may_rest

MICROPHONE = System(ABCD=[[1, 0, 1, -1], [1, 1, 1, -2], [0, 1, 0, 0]], osr=128)
# Two states and four controls. The first control pushes both states, and rests while the input is near its peaks.
SHARED = System(
    [[0.1, 0.1], [-0.1, -0.1]],
    [0.2, 0.2],
    [[-0.3, -0.3, -0.3, 0], [-0.3, 0.3, 0, -0.3]],
    1,
    Gamma_tildeT=[[1, 1], [1, -1], [1, 0], [0, 1]],
    osr=32,
)


def recorded(system, wave):
    return simulate(system, len(wave), Waveform(wave)).words


def test_a_consonant_is_no_glitch_but_a_lost_sample_is():
    random, age = np.random.default_rng(0), np.arange(2000) - 1000
    # The sound has a sample in 64 ticks. A burst of noise lasts some ten of them, where a glitch lasts one tick.
    sound = random.normal(size=2000) * (2e-4 + 0.02 * (age >= 0) * np.exp(-np.abs(age) / 10))
    words = simulate(MICROPHONE, 120_000, [Waveform(sound, 1 / 64), Dc(0.01)]).words
    assert check_capture(MICROPHONE, words).messages() == []
    assert check_capture(MICROPHONE, np.delete(words, 30_000)).glitches == pytest.approx([30_000], abs=MICROPHONE.osr)


@pytest.mark.parametrize("system", [chain(5, 32), chain(3, 16, bits=3), MICROPHONE], ids=["chain", "bits", "modulator"])
@pytest.mark.parametrize("settling", [1e-3, 0.7])
def test_a_step_is_no_glitch_but_a_wrong_sample_is(system, settling):
    ticks = np.arange(int(400 * system.osr))
    age = np.maximum(ticks - len(ticks) // 3, 0) / system.osr
    words = recorded(system, -0.213 - 0.5 * np.expm1(-age / settling))
    assert check_capture(system, words).messages() == []
    at = 2 * len(ticks) // 3
    assert check_capture(system, faults.with_glitch(words, "flipped", at)).glitches == pytest.approx(
        [at], abs=system.osr
    )


@pytest.mark.parametrize("system", [chain(5, 32), MICROPHONE], ids=["chain", "modulator"])
def test_a_dropout_in_a_tone_is_a_glitch_although_it_makes_a_step(system):
    words = simulate(system, 40_000, Sine(0.27 * system.band[1], 0.5)).words
    found = check_capture(system, np.delete(words, np.s_[20_000:20_137])).glitches
    assert found == pytest.approx([20_000], abs=2 * system.osr)


def test_only_controls_that_share_their_work_may_rest():
    assert controls_may_rest(SHARED)
    assert not any(map(controls_may_rest, (chain(3, 16, bits=4), chain(4, 16, feedback=True), MICROPHONE)))


@pytest.mark.parametrize("control", range(4))
def test_a_control_that_rests_is_not_stuck_but_a_stuck_one_is(control):
    words = simulate(SHARED, 12_000, Sine(0.0003, 2.6)).words
    assert np.diff(np.flatnonzero(np.diff(words & 1))).max() > 256
    assert check_capture(SHARED, words).messages() == []
    assert [stuck.controls for stuck in check_capture(SHARED, words | 1 << control).stuck] == [(control,)]


def test_controls_that_share_their_work_can_be_overloaded():
    # The controls push the two states by at most 1.2 together, and an input u pushes them by 0.4 u, so the limit is 3.
    assert check_capture(SHARED, simulate(SHARED, 12_000, Sine(0.0003, 6)).words).overloads


def test_no_advice_on_wiring_near_a_limit_cycle():
    system = chain(2, 32, bits=4)
    assert check_capture(system, recorded(system, np.linspace(-0.005, 0.005, 12_800))).messages() == []


def test_no_advice_on_the_timing_of_a_control_that_hardly_switches():
    system = chain(3, 8)
    assert check_capture(system, simulate(with_mismatch(system, 0.01, 2), 12_800, Dc(0.98)).words).miswiring is None


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(60))
def test_no_alarm_on_the_converters_and_inputs_that_users_bring(seed):
    case = field_captures.field_capture(seed)
    assert check_capture(case.system, case.words).messages() == [], str(case)
