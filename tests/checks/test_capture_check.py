import functools

import faults
import numpy as np
import pytest
import references

import cbgen
from cbgen import Dc, Sine, Waveform, chain, leapfrog, simulate, with_mismatch
from cbgen.captures.wiring import Wiring
from cbgen.checks.capture_check import check_capture
from cbgen.checks.coarse_estimate import CoarseEstimate

SYSTEMS = {
    "chain": chain(5, 32),
    "low order": chain(2, 16),
    "leapfrog": leapfrog(4, 16, fs=1e6),
    "three bits": chain(3, 16, bits=3),
    "two bits": leapfrog(3, 32, bits=2),
    "op-amps": faults.with_amplifiers(leapfrog(4, 16, gamma=0.4)),
    "band-pass": references.system("bandpass_n6_l2"),
}


def tone(system, amplitude=0.6):
    return Sine(system.band[0] + 0.27 * (system.band[1] - system.band[0]), amplitude)


@functools.cache
def recorded(name):
    system = SYSTEMS[name]
    return system, simulate(with_mismatch(system, 0.005, 1), int(1000 * system.osr), tone(system)).words


@pytest.mark.parametrize("system", [chain(5, 32), chain(3, 100, bits=4), SYSTEMS["band-pass"]])
def test_the_coarse_estimate_is_the_estimate(system):
    coarse, words = CoarseEstimate(cbgen.design_estimator(system)), simulate(system, 6400, tone(system)).words
    exact = cbgen.estimate(system, words, decimate=coarse.decimation)
    assert coarse(words) == pytest.approx(exact.reshape(len(exact), -1), abs=1e-9)


@pytest.mark.parametrize("name", references.NAMES)
@pytest.mark.parametrize("samples", [0, 5, 700, 3000, 16384])
def test_no_alarm_on_the_references_whatever_their_sign(name, samples):
    system, words = references.system(name), references.controls(name)[:samples]
    assert check_capture(system, words).messages() == []
    assert check_capture(system, words ^ (1 << system.controls) - 1).messages() == []


@pytest.mark.parametrize("seed", range(20, 60))
def test_no_alarm_on_units_with_mismatch_and_noise(seed):
    case = faults.sound_capture(seed)
    assert check_capture(case.system, case.words).messages() == [], str(case)


@pytest.mark.parametrize("name", ["chain", "leapfrog", "three bits", "two bits"])
def test_no_alarm_on_an_input_that_holds_controls_still(name):
    system = SYSTEMS[name]
    edge = system.band[1]
    for signal in ((), Dc(0.5), Dc(-0.97), Sine(edge / 70, 0.97), Sine(0.98 * edge, 0.8), [Dc(0.6), tone(system, 0.2)]):
        assert check_capture(system, simulate(system, 8000, signal).words).messages() == []


@pytest.mark.parametrize("level", [0, 0.003, 0.01])
def test_no_alarm_where_a_mismatched_units_limit_cycle_slips(level):
    system = SYSTEMS["chain"]
    assert check_capture(system, simulate(with_mismatch(system, 0.02, 1), 32768, Dc(level)).words).messages() == []


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("kind", ["lost", "repeated", "inverted", "swapped", "reversed"])
def test_each_kind_of_fault_is_named(name, kind):
    system, words = recorded(name)
    fault = faults.random_fault(kind, system, words, np.random.default_rng(3))
    assert fault.is_named_by(check_capture(system, fault.words))


@pytest.mark.parametrize(
    "seed", [10227, 10575, 10767, 10785, 10277], ids=["corner", "slight corner", "burst", "pulse", "locked tone"]
)
def test_no_alarm_on_the_inputs_own_events_or_a_locked_tones_slip(seed):
    case = faults.sound_capture(seed)
    assert check_capture(case.system, case.words).messages() == []


def test_no_alarm_where_a_busy_converter_falls_idle():
    system = faults.side_by_side(chain(4, 64), leapfrog(3, 64))
    words = simulate(with_mismatch(system, 0.01, 69), 38_400, Dc(0.7887781307120195)).words
    assert check_capture(system, words).messages() == []


@pytest.mark.parametrize(
    ("seed", "kind"),
    [
        pytest.param(10524, "lost", id="a quantiser between two levels"),
        pytest.param(10360, "repeated", id="a quantiser's bits that mismatch could not mix so"),
        pytest.param(10360, "shifted", id="a bit that the noise takes for another"),
        pytest.param(10095, "reversed", id="thermal noise"),
        pytest.param(10248, "shifted", id="a short record"),
        pytest.param(10396, "inverted", id="a stretch that fits another error"),
    ],
)
def test_a_fault_that_hides_is_named(seed, kind):
    case = faults.sound_capture(seed)
    fault = faults.each_fault(seed, case)[kind]
    assert fault.is_named_by(check_capture(case.system, fault.words))


@pytest.mark.parametrize(
    ("seed", "kind", "truth"),
    [(10432, "inverted", "s5 inverted"), (10307, "inverted", "s7 inverted"), (10257, "stuck", "s1 stuck")],
)
def test_a_fault_that_has_several_possible_names_gets_them_all(seed, kind, truth):
    case = faults.sound_capture(seed)
    message = check_capture(case.system, faults.each_fault(seed, case)[kind].words).messages()[0].with_flags()
    assert message.startswith("the capture has a faulty line, perhaps ")
    assert "It may instead have" in message
    assert truth in message


def test_a_miswired_quantiser_is_not_taken_for_a_stuck_one():
    system = chain(3, 32, bits=3)
    words = simulate(system, 19_200, Sine(0.0012, 0.9)).words
    [message] = check_capture(system, words ^ 2).messages()
    assert message.with_flags().endswith("try --invert 2")
    assert str(message).endswith("try read_capture's invert=2")


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_stuck_control_is_named(name):
    system, words = recorded(name)
    for control in range(system.controls):
        capture = check_capture(system, words | 1 << control if control % 2 else words ^ (words & 1 << control))
        assert list(map(str, capture.messages())) == [
            f"in the capture, s{control + 1} is stuck throughout; check that line and the comparator"
        ]


@pytest.mark.parametrize(("name", "control"), [("chain", 0), ("chain", 4), ("three bits", 0), ("three bits", 5)])
def test_a_control_that_sticks_for_a_while(name, control):
    system, words = recorded(name)
    words = words.copy()
    words[7000:9000] |= 1 << control
    capture = check_capture(system, words)
    [stuck] = capture.stuck
    assert (stuck.controls, len(capture.messages())) == ((control,), 1)
    assert (stuck.samples.start, stuck.samples.stop) == pytest.approx((7000, 9000), abs=100)


@pytest.mark.parametrize("name", ["chain", "leapfrog", "op-amps"])
def test_every_control_a_tick_early_or_late(name):
    system, words = recorded(name)
    for control in range(system.controls):
        faulty = faults.wired(words, Wiring.straight(system.controls).shifted(control, (-1) ** control))
        miswiring = check_capture(system, faulty).miswiring
        assert str(miswiring) == f"s{control + 1} a tick {'early' if control % 2 else 'late'}"
        assert faults.are_alike(faults.wired(faulty, miswiring.correction), words, system.controls)


@pytest.mark.parametrize("signal", [(), Dc(0.3), tone(chain(5, 32))], ids=["idle", "DC", "tone"])
def test_glitches_all_over_a_long_record(signal):
    system = SYSTEMS["chain"]
    words = simulate(system, 800_000, signal, noise=1e-5).words
    places = [1000, 200_000, 203_000, 400_003, 799_000]  # two lie where the search's blocks meet
    for at, kind in zip(places[::-1], ["lost", "flipped", "repeated", "lost", "flipped"], strict=True):
        words = faults.with_glitch(words, kind, at)
    assert check_capture(system, words).glitches == pytest.approx(places, abs=32)


def test_a_glitch_in_a_short_record_a_wideband_input_and_a_second_input():
    system, pair = SYSTEMS["chain"], faults.side_by_side(chain(3, 16), leapfrog(4, 16))
    wideband = faults.inputs(system, 20_000, np.random.default_rng(0))["wideband"]
    for converter, samples, signal, control in (
        (system, 2400, tone(system), 0),
        (system, 20_000, wideband, 0),
        (pair, 20_000, [tone(pair), Sine(0.011, 0.5, input=1)], 3),
    ):
        words = faults.with_glitch(simulate(converter, samples, signal).words, "flipped", samples // 2, control)
        assert check_capture(converter, words).glitches == pytest.approx([samples // 2], abs=32)


@pytest.mark.parametrize(
    ("name", "amplitude"),
    [("chain", 1.15), ("low order", 1.25), ("op-amps", 1.5), ("three bits", 1.5), ("band-pass", 4)],
)
def test_overload(name, amplitude):
    system = SYSTEMS[name]
    [message] = check_capture(system, simulate(system, 16_000, tone(system, amplitude)).words).messages()
    assert "overload" in str(message)


def test_a_passing_overload_is_placed():
    system, ticks = SYSTEMS["leapfrog"], np.arange(16_000)
    swelling = np.sin(0.05 * ticks) * (0.5 + np.exp(-(((ticks - 8000) / 130) ** 2)))
    capture = check_capture(system, simulate(system, 16_000, Waveform(swelling, system.fs)).words)
    assert len(capture.messages()) == 1
    assert (capture.overloads[0].start, capture.overloads[-1].stop) == pytest.approx((8000, 8000), abs=300)
