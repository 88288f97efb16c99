"""The estimator against its formula, û = -Gᴴ Gs s / (‖G‖² + η²), where Gs leads from the controls to the outputs."""

import warnings

import modulators
import numpy as np
import pytest

import cbgen
from cbgen.estimator.estimator_reference import EstimatorReference, reference_for

FREQUENCIES = np.array([0.0031, 0.02, 0.047, 0.123, 0.26, 0.49])


def formula(system, frequencies):
    z = np.exp(2j * np.pi * frequencies) if system.discrete else 2j * np.pi * frequencies
    paths = system.CT @ np.linalg.inv(z[:, None, None] * np.eye(system.states) - system.A)
    G, Gs = paths @ system.B, paths @ system.Gamma
    if system.discrete:
        G, Gs = G + system.B_tilde, Gs + system.ladder - np.eye(system.dacs)
    else:
        delay, width, tau = (
            np.array(system.timing.get(f"pulse_{key}", usual))
            for key, usual in (("delay", 0), ("width", 1), ("tau", 0))
        )
        rate = z[:, None] + 1 / np.where(tau > 0, tau, np.inf)
        Gs = Gs * (np.exp(-z[:, None] * delay) * (1 - np.exp(-rate * width)) / rate)[:, None]
    adjoint = G.conj().swapaxes(1, 2)
    return -np.linalg.solve(adjoint @ G + system.eta2 * np.eye(system.inputs), adjoint @ Gs)


def spectrum(reference):
    lags = np.arange(-reference.reach, reference.reach + 1)
    return np.tensordot(np.exp(-2j * np.pi * np.outer(FREQUENCIES, lags)), reference.level_response, 1)


@pytest.mark.parametrize("name", [*modulators.NAMES[:10], *modulators.RECORDED])
def test_modulators(name):
    system = modulators.system(name) if name in modulators.NAMES else modulators.recorded(name)[0]
    found = spectrum(reference_for(system, flat=False))
    assert found == pytest.approx(formula(system, FREQUENCIES), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    "timing",
    [
        {"pulse_delay": [0, 0.3, 0.7]},
        {"pulse_delay": [1, 2.5, 3.9], "pulse_width": [1, 0.5, 0.3]},
        {"pulse_delay": 0.6, "pulse_width": [0.2, 0.7, 1], "pulse_tau": [0.1, 0, 2]},
    ],
)
def test_pulses_at_the_ticks_and_between_them(timing):
    # With one output, the response falls fast enough to add up its aliases.
    system = cbgen.chain(3, 8, outputs="last", rho=0.01).replace(**timing)
    found = spectrum(reference_for(system, interpolate=3))
    aliases = FREQUENCIES[:, None] + np.arange(-300, 301)
    parts = formula(system, aliases.ravel()).reshape(*aliases.shape, -1)
    for phase in range(3):
        expected = (parts * np.exp(2j * np.pi * aliases * phase / 3)[..., None]).sum(axis=1)
        assert found[:, phase] == pytest.approx(expected, abs=2e-10)


@pytest.mark.parametrize("name", ["direct mash", "two inputs", "late", "shaped"])
def test_every_form_gives_the_same_estimate(name):
    system = modulators.system(name)
    words = cbgen.simulate(system, 1500, cbgen.Sine(0.011, 0.6)).words
    estimator, estimate = cbgen.design_estimator(system), cbgen.estimate(system, words, flat=False).reshape(1500, -1)
    assert cbgen.parallel_form(estimator, 2).estimate(words) == pytest.approx(estimate, abs=1e-9)
    assert cbgen.estimate(system, words, decimate=6, flat=False).reshape(250, -1) == pytest.approx(estimate[::6])
    taps, levels = EstimatorReference(estimator, flat=False).level_response[:, 0], system.quantisers.levels(words)
    convolved = sum(np.convolve(*pair) for pair in zip(taps.T, levels.T, strict=True))
    assert convolved[len(taps) // 2 :][:1500] == pytest.approx(estimate[:, 0], abs=1e-11)


@pytest.mark.parametrize("name", modulators.RECORDED)
def test_recorded_modulators_are_flat_by_default(name):
    system, words, tone = modulators.recorded(name)
    found = cbgen.measure(cbgen.estimate(system, words)[2000:-2000], 1, system.band)
    assert abs(20 * np.log10(found.amplitude / tone.amplitude)) < 0.05
    assert found.snr > modulators.RECORDED[name] - 0.5 and abs(found.dc) < 1e-6


def test_staggered_clocks_cost_nothing_once_they_are_described():
    plain, phases = cbgen.chain(5, 32), np.arange(5) / 5
    staggered = plain.replace(pulse_delay=phases, sample_delay=phases)

    def snr(built, assumed):
        words = cbgen.simulate(built, 1 << 18, cbgen.Sine(0.00457, 0.7)).words
        return cbgen.measure(cbgen.estimate(assumed, words)[2000:-2000], 1, plain.band).snr

    assert snr(staggered, staggered) > snr(plain, plain) - 0.5 > snr(staggered, plain) + 3


def test_what_has_no_estimator_is_refused():
    twins = [[1, 0, 1, -1, 0], [0, 1, 1, 0, -1], [1, 0, 0, 0, 0], [0, 1, 0, 0, 0]]
    with pytest.raises(cbgen.CbgenError, match="no stable estimator"):
        cbgen.design_estimator(cbgen.System(ABCD=twins, nlev=[2, 2], osr=16))
    with pytest.raises(cbgen.CbgenError, match="no input between its ticks"):
        cbgen.estimate(modulators.system("second order"), [0, 1], interpolate=2)
    with pytest.raises(cbgen.CbgenError, match="in sample 1 .* has the code 3, but its 3 levels"):
        cbgen.estimate(modulators.system("error feedback"), [0, 3])


@pytest.mark.parametrize("timing", [{"pulse_delay": 0.25, "pulse_width": 0.5}, {"pulse_tau": 0.1, "pulse_delay": 0.6}])
@pytest.mark.filterwarnings("ignore:the converter's own gain")
def test_a_flat_filter_passes_none_of_a_pulse_s_images(timing):
    loop = modulators.compensated(0, nlev=17, osr=12).replace(**timing)
    loop = loop.replace(Gamma=-loop.Gamma / loop.unit_Gamma[0], Gamma_tildeT=[1.5 + loop.pulses[0].start / 2, 0.7])
    estimate = cbgen.estimate(loop, cbgen.simulate(loop, 9000, cbgen.Sine(0.0123, 6)).words, flat=True)
    # The images would be 7% and more. Under 1% is left, as the states of so weak a loop follow the signal.
    assert cbgen.measure(estimate[500:-500], 1, loop.band).amplitude == pytest.approx(6, rel=0.012)


def test_decimation_that_folds_a_band_onto_itself_gets_a_warning():
    system = modulators.system("bandpass")
    words = cbgen.simulate(system, 2000, cbgen.Sine(0.252, 1)).words
    with pytest.warns(cbgen.CbgenWarning, match="decimate=4 folds the band onto itself.*use 3"):
        cbgen.estimate(system, words, decimate=4, flat=False)
    with warnings.catch_warnings(action="error"):
        cbgen.estimate(system, words, decimate=5, flat=False)


def test_a_high_pass_takes_its_eta_from_the_lower_edge():
    system = cbgen.System(ABCD=[[-1, 0, 1, -1], [1, -1, 0, 2], [0, 1, 0, 0]], nlev=[9], band=[0.49, 0.5])
    estimate = cbgen.estimate(system, cbgen.simulate(system, 12_000, cbgen.Sine(0.4931, 2)).words)
    assert cbgen.measure(estimate[1500:-1500], 1, system.band).amplitude == pytest.approx(2, rel=0.0057)
