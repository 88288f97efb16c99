import numpy as np
import pytest
import references
from scipy.integrate import solve_ivp

from cbgen.analog.signals import Dc, Sine, Waveform
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.analog.topologies import chain, leapfrog
from cbgen.analysis.metrics import band_power, measure
from cbgen.base.arrays import pack, unpack
from cbgen.base.errors import CbgenError
from cbgen.estimator.estimator_reference import reference_for
from cbgen.estimator.stream import estimate_words


def decode(system, run, border):
    return estimate_words(reference_for(system), run.words)[border:-border, 0]


@pytest.mark.parametrize("name", ["bandpass_n6_l2", "chain_n3_leaky"])
def test_each_step_solves_the_differential_equation(name):
    system = references.system(name)
    last = system.inputs - 1
    ramp = np.random.default_rng(1).uniform(-0.1, 0.1, 5000)
    signal = [Sine(0.131 * system.fs, 0.3, 0.7), Dc(0.1, last), Waveform(ramp, input=last)]
    run = simulate(system, 4200, signal, keep_states=True)
    controls = unpack(run.words, system.controls)

    def slope(t, x, s):
        u = np.zeros(system.inputs)
        u[0] += 0.3 * np.sin(2 * np.pi * 0.131 * t + 0.7)
        u[last] += 0.1 + np.interp(t, np.arange(5000), ramp)
        return system.T * (system.A @ x + system.B @ u + system.Gamma @ s)

    for k in (0, 1, 4095, 4096, 4198):
        solved = solve_ivp(slope, (k, k + 1), run.states[k], "DOP853", args=(controls[k],), rtol=1e-13, atol=1e-14)
        np.testing.assert_allclose(run.states[k + 1], solved.y[:, -1], rtol=0, atol=1e-11)
    assert np.array_equal(run.words, pack(run.states @ system.Gamma_tildeT.T >= 0))
    assert np.array_equal(run.peaks, np.abs([*run.states, run.final_state]).max(axis=0))


def test_a_sine_at_the_resonance_of_the_system():
    system = System([[0, -0.5], [0.5, 0]], [0.4, 0], -0.5 * np.eye(2), 1, band=(0.07, 0.09))
    at, beside = (simulate(system, 50, Sine(0.5 / (2 * np.pi) + offset, 0.3)).final_state for offset in (0, 1e-12))
    np.testing.assert_allclose(at, beside, atol=1e-8)


@pytest.mark.parametrize("name", ["paper_n5", "proto_n5", "leapfrog_n4", "chain_n3_leaky"])
def test_snr_agrees_with_the_independent_simulator(name):
    system, known = references.system(name), references.expected(name)
    run = simulate(system, 60_000, Sine(known["tone_frequency_hz"], known["tone_amplitude"]))
    assert measure(decode(system, run, 1500), system.fs, system.band).sndr == pytest.approx(known["snr_db"], abs=1.5)


def test_exact_enough_for_a_converter_past_200_db():
    system = chain(8, 96)
    run = simulate(system, 400_000, Sine(0.00123, 0.9))
    assert measure(decode(system, run, 20_000), 1, system.band).sndr > 225


def test_thermal_noise_has_the_stated_density():
    system = chain(4, 32, fs=1e6)
    run = simulate(system, 400_000, noise=[1e-6, 0, 0, 0])
    assert band_power(decode(system, run, 2000), 1e6, (0, 8000))[1] == pytest.approx(1e-12 * 8000, rel=0.08)


def test_noise_through_a_fast_pole_settles_at_its_variance():
    system = System([[-900, 0], [0.4, 0]], [900, 0], [[0], [-0.5]], 1, osr=16)
    states = simulate(system, 20_000, noise=[1e-3, 0], keep_states=True).states
    assert states[:, 0].var() == pytest.approx(1e-6 * 900 / 4, rel=0.05)


def test_dither_stays_within_its_bound_and_out_of_the_estimate():
    system = chain(5, 32).replace(Gamma_tildeT=1e4 * np.eye(5))
    run = simulate(system, 40_000, Sine(0.004, 0.5), dither=0.05, keep_states=True)
    overruled = np.abs(run.states[unpack(run.words, 5) * run.states < 0])
    assert 0.04 < overruled.max() <= 0.05
    assert measure(decode(system, run, 1500), 1, system.band).sndr > 97


def test_a_seed_fixes_the_run_whatever_its_length():
    def words(samples, seed):
        return simulate(chain(3, 16), samples, Sine(0.01, 0.5), dither=0.1, noise=1e-3, seed=seed).words

    assert np.array_equal(words(5000, 1), words(9000, 1)[:5000])
    assert not np.array_equal(words(5000, 1), words(5000, 2))


def test_a_waveform_at_another_rate_is_the_same_signal():
    system = chain(5, 32, fs=1e6)
    samples = 0.5 * np.sin(2 * np.pi * 2000 * np.arange(2000) / 44100)
    figures = measure(decode(system, simulate(system, 40_000, Waveform(samples, 44100)), 1500), 1e6, system.band)
    assert (figures.frequency, figures.amplitude) == pytest.approx((2000, 0.5), rel=1e-4)
    assert figures.sndr > 98


@pytest.mark.parametrize(
    ("system", "signal", "ran_away"),
    [
        (chain(5, 32), Sine(0.004), False),
        (chain(16, 4), Dc(1), False),
        (chain(3, 32, gamma=0.01), Sine(0.0001), False),
        (leapfrog(6, 16), Sine(0.01, 0.9), False),
        (chain(1, 32), Dc(1.1), True),
        (chain(5, 32), Sine(0.002, 1.3), True),
        (chain(5, 32, gamma=1.5), Sine(0.004, 0.5), True),
        (System([[0.5]], [0.4], [-0.1], 1, osr=8), Dc(0.9), True),
    ],
)
def test_running_away(system, signal, ran_away):
    assert simulate(system, 5000, signal).ran_away == ran_away


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: {"signal": Dc(0, input=1)}, "no input 1"),
        (lambda: {"signal": np.zeros(9)}, "a Waveform"),
        (lambda: {"signal": Sine(np.nan)}, "NaN"),
        (lambda: {"signal": Waveform([0, np.inf])}, "sample 1"),
        (lambda: {"noise": -1}, "0 or more"),
        (lambda: {"initial_state": [0, 0]}, "2 values"),
        (lambda: {"seed": -1}, "seed"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(CbgenError, match=message):
        simulate(chain(3, 16), 10, **build())
