import numpy as np
import pytest
import references
from real_converter import RealConverter, build, tone_and_snr
from scipy import linalg

from cbgen.analog.signals import Dc, Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.analog.topologies import chain, leapfrog
from cbgen.base.errors import CbgenWarning
from cbgen.calibration.procedure import calibrate
from cbgen.captures.wiring import as_wired
from cbgen.checks.capture_check import CheckedCapture

TONE, OTHER = 0.00213, 0.00717
TOPOLOGIES = {
    "chain": lambda n: chain(n, 32),
    "feedback": lambda n: chain(n, 32, feedback=True),
    "leapfrog": lambda n: leapfrog(n, 32),
}


def against_true_values(unit, *systems, tone=OTHER):
    """Each system's SNR less that of the true values, on a new capture."""
    words = unit.record(tone, 0.7, 32768)
    true, *others = (tone_and_snr(system, words, tone)[1] for system in (unit.true_system, *systems))
    return [snr - true for snr in others]


def assert_restored(unit, nominal, result, tone=OTHER, lost=1):
    before, after = against_true_values(unit, nominal, result.system, tone=tone)
    assert before < -lost
    assert -1 < after < 0.6
    assert result.verdict.helps
    assert not simulate(result.system, 8192, Sine(tone, 0.7)).ran_away


@pytest.mark.parametrize("n", [3, 4, 5, 6])
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_restores_the_snr_at_another_frequency(topology, n):
    nominal = TOPOLOGIES[topology](n)
    unit = build(nominal, seed=1)
    assert_restored(unit, nominal, calibrate(unit.record(TONE), nominal, TONE))


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize(
    ("errors", "cause"), [({"amplifier_gain": 500}, "leak or coupling"), ({"delay": 0.25}, "delay")]
)
def test_covers_leaks_and_delays(topology, errors, cause):
    nominal = TOPOLOGIES[topology](5)
    unit = build(nominal, seed=2, **errors)
    result = calibrate(unit.record(TONE), nominal, TONE)
    assert_restored(unit, nominal, result, lost=10)
    assert cause in {change.cause for change in result.changes}


def test_covers_a_leapfrogs_alpha():
    nominal = leapfrog(5, 32)
    unit = RealConverter(nominal.replace(A=nominal.A + 0.03 * np.triu(nominal.A)))
    result = calibrate(unit.record(TONE), nominal, TONE)
    assert_restored(unit, nominal, result, lost=15)
    assert "leak or coupling" in {change.cause for change in result.changes}


def test_finds_the_values_that_were_changed():
    nominal = chain(4, 32, feedback=True)
    Gamma = nominal.Gamma.copy()
    Gamma[0, 2] *= 1.06
    Gamma[1, 1] *= 0.98
    result = calibrate(RealConverter(nominal.replace(Gamma=Gamma)).record(TONE), nominal, TONE)
    moved = {(change.state, change.control): change for change in result.changes}
    assert moved.keys() == {(0, 1), (0, 2), (0, 3), (1, 1), (2, 2), (3, 3)}
    for at, change in moved.items():
        assert change.fitted == result.system.Gamma[at]
        assert change.relative == pytest.approx({(0, 2): 0.06, (1, 1): -0.02}.get(at, 0), abs=5 * change.error)
    assert moved[0, 2].error < 1e-4


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_signal_transfer_stays_nominal_across_the_band(topology):
    nominal = TOPOLOGIES[topology](5)
    unit = build(nominal, seed=3, amplifier_gain=500)
    fitted = calibrate(unit.record(TONE), nominal, TONE).system
    assert {**fitted.to_dict(), "Gamma": None} == {
        **nominal.to_dict(),
        "Gamma": None,
        "calibrated": True,
        "full_scale": 1,
    }
    # No capture can tell the input's resistor from the first control's.
    gain = (unit.circuit.B[0, 0] / unit.circuit.Gamma[0, 0]) / (nominal.B[0, 0] / nominal.Gamma[0, 0])
    for tone in np.array([0.06, 0.4, 0.75, 0.99]) * nominal.band[1]:
        found, _ = tone_and_snr(fitted, unit.record(tone, 0.6, 16384), tone)
        power = nominal.gain(tone)[0] ** 2
        assert found == pytest.approx(0.6 * gain * power / (power + nominal.eta2) * np.exp(0.7j) / 1j, rel=3e-4)


@pytest.mark.parametrize("stated", [0.82, 1.2])
def test_refines_the_frequency(stated):
    nominal = chain(4, 32, feedback=True, fs=40e3)
    result = calibrate(build(nominal, seed=0).record(123.456, samples=20000), nominal, stated * 123.456)
    assert result.tone.frequency == pytest.approx(123.456, abs=1e-4)
    assert result.tone.amplitude == pytest.approx(0.6, rel=0.04)


def test_held_out_samples_do_not_reach_the_fit():
    nominal = chain(4, 32, feedback=True)
    words = build(nominal, seed=0).record(TONE)
    first = calibrate(words, nominal, TONE)
    assert (first.fitted_on, first.held_out) == (range(49152), range(49152, 65536))
    words[49152:] = RealConverter(nominal).record(TONE)[49152:]
    unchecked = CheckedCapture(nominal, as_wired(words, nominal.controls), "")  # the joint is a glitch
    second = calibrate(unchecked, nominal, TONE)
    assert np.array_equal(first.system.Gamma, second.system.Gamma)
    assert first.verdict.helps
    assert not second.verdict.helps


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_offset_harmonics_and_hum_of_the_source_are_not_taken_for_mismatch(topology):
    nominal = TOPOLOGIES[topology](5)
    unit = build(nominal, seed=1)
    source = [Sine(TONE, 0.6), Dc(0.05), Sine(2 * TONE, 3e-3), Sine(3 * TONE, 1e-3), Sine(0.0007, 1e-3)]
    assert_restored(unit, nominal, calibrate(simulate(unit.circuit, 65536, source).words, nominal, TONE))


def test_thermal_noise_does_not_bias_the_values():
    nominal = chain(5, 32, feedback=True)
    unit = build(nominal, seed=1)
    assert_restored(unit, nominal, calibrate(unit.record(TONE, samples=1 << 18, noise=1e-4), nominal, TONE))


def test_a_tone_that_locks_the_first_control_still_calibrates_with_a_warning():
    nominal = chain(5, 32)
    unit = build(nominal, seed=1)
    with pytest.warns(CbgenWarning, match="control 1 repeats every 256 samples"):
        result = calibrate(unit.record(1 / 256), nominal, 1 / 256)
    assert_restored(unit, nominal, result)


def test_a_gain_that_the_band_edge_hides_counts():
    """A discrete board's case: 68 kΩ of feedback where the file says 64 kΩ, a small tone and a wide band."""
    nominal = references.system("proto_n5").replace(T=25e-6, eta2=1.0, band=[0, 1400])
    Gamma = nominal.Gamma.copy()
    Gamma[0, 1:] *= 64 / 68
    words = simulate(nominal.replace(Gamma=Gamma), 100_000, [Sine(625.3, 0.024), Dc(0.03)], noise=5e-6).words
    result = calibrate(words, nominal, 625)
    assert 16 * result.system.Gamma[0, 0] / result.system.Gamma[0, 1:] == pytest.approx(68, abs=0.5)
    assert result.verdict.after.snr - result.verdict.before.snr < 0.5
    assert result.verdict.helps
    assert result.verdict.part == (0, 350)
    assert result.verdict.part_gain > 10


def test_the_tone_may_lie_above_a_narrowed_band():
    nominal = chain(4, 32, feedback=True)
    unit = build(nominal, seed=1)
    result = calibrate(unit.record(0.0101), nominal.replace(band=[0.0002, 0.007]), 0.01)
    assert abs(against_true_values(unit, result.system.replace(band=nominal.band))[0]) < 1


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_nominal_converter_is_not_helped(topology):
    nominal = TOPOLOGIES[topology](5)
    assert not calibrate(RealConverter(nominal).record(TONE), nominal, TONE).verdict.helps


@pytest.mark.parametrize("channel", [0, 1])
def test_band_pass_with_the_tone_on_either_input(channel):
    nominal = references.system("bandpass_n6_l2")
    unit = build(nominal, seed=1)
    result = calibrate(simulate(unit.circuit, 32768, Sine(3.71e6, 0.7, input=channel)).words, nominal, 3.7e6)
    assert_restored(unit, nominal, result, tone=4.43e6, lost=10)
    for tone in (3.21e6, 4.71e6):
        found, _ = tone_and_snr(result.system, unit.record(tone, samples=8192), tone)
        wanted, _ = tone_and_snr(nominal, RealConverter(nominal).record(tone, samples=8192), tone)
        assert abs(found) == pytest.approx(abs(wanted), rel=0.04)


def test_more_controls_than_states():
    nominal = chain(3, 16, bits=3)
    unit = build(nominal, seed=0)
    assert_restored(unit, nominal, calibrate(unit.record(TONE, samples=32768), nominal, TONE), lost=10)


@pytest.mark.parametrize("crosstalk", [0, 0.004])
def test_an_idle_converter_beside_the_tones_is_left_alone(crosstalk):
    one = chain(3, 32, feedback=True)
    A, B, Gamma = (linalg.block_diag(part, part) for part in (one.A, one.B, one.Gamma))
    A[1, 3] = A[4, 0] = crosstalk
    nominal = System(A, B, Gamma, 1, osr=32)
    words = simulate(build(nominal, seed=0).circuit, 32768, Sine(TONE, 0.6, input=1)).words
    with pytest.warns(CbgenWarning, match="only the part on input 2"):
        result = calibrate(words, nominal, TONE)
    assert result.channel == 1
    assert result.verdict.after.snr > result.verdict.before.snr + 5
    assert min(min(change.state, change.control) for change in result.changes) == 3
