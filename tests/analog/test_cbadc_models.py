"""`from_cbadc`, on objects with the attributes of cbadc 0.3.2's."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import cbgen

T = 5e-7
KNOWN = cbgen.chain(3, 16, fs=1 / T)


def analog(**changes):
    keys = {name: getattr(KNOWN, name) for name in ("A", "B", "Gamma", "CT", "Gamma_tildeT")}
    zeros = {"D": np.zeros((3, 1)), "B_tilde": np.zeros((3, 1)), "A_tilde": np.zeros((3, 3)), "pre_computable": True}
    return SimpleNamespace(**keys | zeros | changes)


def pulse(t0=0.0, amplitude=1.0, **more):
    def evaluate(t):
        return amplitude * math.exp((t0 - t) / more.get("tau", math.inf)) * (t0 <= t < more.get("t_end", math.inf))

    return SimpleNamespace(t0=t0, amplitude=amplitude, evaluate=evaluate, **more)


def control(*pulses, **changes):
    shapes = list(pulses) + [pulse()] * (3 - len(pulses))
    return SimpleNamespace(
        **{"clock": SimpleNamespace(T=T), "M": 3, "t_delay": 0, "_impulse_response": shapes} | changes
    )


def converted(digital, **changes):
    return cbgen.from_cbadc(analog(**changes), digital, eta2=KNOWN.eta2, band=KNOWN.band)


@pytest.mark.parametrize("clock", [T, SimpleNamespace(T=T), control()])
def test_held_controls(clock):
    assert converted(clock).to_dict() == KNOWN.to_dict()


def test_a_front_end_holds_both():
    both = SimpleNamespace(analog_system=analog(), digital_control=control(t_delay=T / 4))
    assert cbgen.from_cbadc(both, osr=16).timing == {"pulse_delay": (T / 4,) * 3}


def test_pulses_carry_over():
    found = converted(control(pulse(amplitude=2), pulse(T / 4, t_end=T / 2), pulse(T / 2, 3, tau=T / 10)))
    phases = (0, T / 4, T / 2)
    timing = {"pulse_delay": phases, "pulse_width": (T, T / 4, T), "pulse_tau": (0, 0, T / 10), "sample_delay": phases}
    assert found.to_dict() == KNOWN.replace(Gamma=KNOWN.Gamma * [2, 1, 3], **timing).to_dict()


def test_switched_capacitors_give_the_amplitude_of_their_charge():
    system = converted(control(*[pulse(tau=T / 100)] * 3), Gamma=100 * KNOWN.Gamma)
    words = cbgen.simulate(KNOWN, 1 << 14, cbgen.Sine(7e3, 0.7)).words
    assert cbgen.measure(cbgen.estimate(system, words)[500:-500], 1 / T, KNOWN.band).amplitude == pytest.approx(
        0.7, 1e-3
    )


def test_levels_are_one_more_than_cbadc_counts_and_span_its_range():
    found = converted(control(number_of_levels=[4, 1, 2], offsets=np.zeros(3)), B_tilde=[[0.1], [0], [0]])
    assert found.nlev == (5, 2, 3) and found.mean_Gamma == pytest.approx(KNOWN.Gamma)
    # cbadc's thresholds for four are at ±0.25 and ±0.75.
    codes = [cbgen.simulate(found, 1, initial_state=[x, 0, 0]).words[0] & 7 for x in (-0.76, -0.74, 0.24, 0.26, 0.76)]
    assert codes == [0, 1, 2, 3, 4] and found.B_tilde[0] == pytest.approx(0.4)


def test_a_comparator_sees_each_pulse_as_it_stands_when_it_decides():
    found = converted(
        control(pulse(amplitude=2), pulse(T / 2), pulse(T / 2, t_end=0.75 * T)), A_tilde=np.full((3, 3), 0.1)
    )
    assert found.A_tilde == pytest.approx(np.array([[0.2, 0.1, 0], [0, 0.1, 0.1], [0, 0.1, 0.1]]))
    assert found.ladder == pytest.approx(np.array([[0, 0, 0], [0.2, 0, 0], [0.2, 0, 0]]))


def test_a_dither_control_keeps_what_it_wraps():
    inner = SimpleNamespace(t_delay=T / 8, number_of_levels=[2, 1], offsets=[0, 0])
    dither = control(pulse(amplitude=0.1), number_of_random_control=1, dithering=True, _deterministic_control=inner)
    found = converted(dither, Gamma_tildeT=KNOWN.Gamma_tildeT[1:], A_tilde=np.zeros((2, 3)), B_tilde=np.zeros((2, 1)))
    assert (found.references, found.nlev, found.timing) == ((1,), (2, 3, 2), {"pulse_delay": (0, T / 8, T / 8)})


@pytest.mark.parametrize(
    "digital, changes, message",
    [
        (T, {"Gamma": None}, "has no Gamma"),
        (T, {"D": np.ones((3, 1))}, "D is not zero"),
        (T, {"pre_computable": False}, "changes with time"),
        (None, {}, "has no clock"),
        (control(M=2), {}, "does not have the 3 controls"),
        (control(offsets=[0.1, 0, 0]), {}, "offsets"),
        (control(dithering=False), {}, "dithering"),
        (control(T1=0), {}, "SwitchedCapacitorControl"),
        (control(pulse(tau=T), t_delay=T / 4), {}, "t_delay beside"),
        (control(pulse(T)), {}, "outside its period"),
        (control(SimpleNamespace(t0=0, evaluate=lambda t: t / T)), {}, "the shape of a SimpleNamespace"),
    ],
)
def test_what_cannot_carry_over_is_refused_by_name(digital, changes, message):
    with pytest.raises(cbgen.CbgenError, match=message):
        converted(digital, **changes)
