"""The paper's predictions of conversion noise, thermal noise and the error from mismatch. Densities are one-sided."""

import numpy as np
from scipy.constants import Boltzmann

from cbgen.analog.signals import Sine
from cbgen.analog.system import System
from cbgen.analysis.density import DC_BINS, Density, segment_frequencies, segment_spectra
from cbgen.analysis.transfer import decibels, ntf, row_power, stf
from cbgen.base.arrays import Complexes, Floats, Words
from cbgen.base.spectrum import remove_tone

# Thermal noise dominates where it has so many times the power of the conversion noise, which then adds at most 0.4 dB.
_DOMINANCE = 10
_FEWEST_BINS = 8  # The mean of fewer bins scatters too much to compare.
_SLIGHT_LEAK = 0.1  # A leak of this share of the band's edge changes a stage's power gain there by 1%.


def band_grid(system: System, points: int = 1000) -> Floats:
    """The midpoints of equal parts of the band: a density's mean over them, times the width, is its power."""
    low, high = system.band
    return low + (high - low) * (np.arange(points) + 0.5) / points


def band_integral(system: System, values: Floats) -> Floats:
    """The power of densities given on `band_grid`."""
    return values.mean(axis=0) * (system.band[1] - system.band[0])


def white_noise_density(system: System, frequencies: Floats, bound: float = 1.0, channel: int = 0) -> Floats:
    """The conversion noise in the estimate `channel`, if each output y were white and uniform within ± `bound`.

    This is the integrand of Section III-B, (27), with the density of Section IV-G, (51), at α = 1.
    """
    return 2 * system.T * bound**2 / 3 * row_power(ntf(system, frequencies), channel)


def formula_snr(system: System, amplitude: float, bound: float = 1.0) -> float | None:
    """The SNR in dB for a sine of `amplitude` and states within ± `bound`, by Section IV-G, (52).

    It takes α = 1, and the product of the stages' gains for γⁿ. The result is None unless the system is a low-pass
    chain with little leak, and with gain throughout the band.
    """
    n, couplings = system.states, np.diag(system.A, -1)
    leaks = np.diag(system.A)
    is_chain = np.array_equal(system.A, np.diag(couplings, -1) + np.diag(leaks)) and not system.B[1:].any()
    gain = abs(system.B[0, 0] * np.prod(couplings)) * np.linalg.norm(system.CT[:, -1]) * system.T**n
    leaky = np.abs(leaks).max() > _SLIGHT_LEAK * 2 * np.pi * system.band[1]
    is_chain = is_chain and not system.is_delta_sigma
    if system.inputs > 1 or system.band[0] > 0 or not is_chain or leaky or gain * (system.osr / np.pi) ** n <= 1:
        return None
    ratio = 1.5 * (amplitude / bound) ** 2 * (2 * n + 1) * (gain / np.pi**n) ** 2 * system.osr ** (2 * n + 1)
    return float(10 * np.log10(ratio))


def resistor_noise(resistance: float, temperature: float) -> float:
    """The noise in V/√Hz at the input of an integrator: 4kTR each from the signal's resistor and the control's."""
    return float(np.sqrt(2 * 4 * Boltzmann * temperature * resistance))


def thermal_density(system: System, frequencies: Floats, noise: Floats, channel: int = 0) -> Floats:
    """What white `noise` per √Hz at each stage's input adds to the estimate, with shape (frequencies, stages).

    The integrand of Section VI-A, (59).
    """
    # A trace of damping keeps a frequency that falls on a pole finite.
    paths = system.to_outputs(np.diag(system.model.stage_gains * noise), frequencies, 1e-12 * system.band[1])
    return np.abs((ntf(system, frequencies) @ paths)[:, channel]) ** 2


def thermal_floors(
    system: System, noise: Floats, quiet: Density, noisy: Density, channel: int = 0
) -> tuple[float, float] | None:
    """The predicted and the simulated floor in dB/Hz, over the part of the band where thermal noise dominates.

    `quiet` and `noisy` are the estimate's noise without and with thermal `noise`. None if there is no such part.
    """
    band = max(system.band[0], DC_BINS * quiet.resolution), system.band[1]
    quiet, noisy = quiet.within(band), noisy.within(band)
    predicted = thermal_density(system, quiet.frequencies, noise, channel).sum(axis=1)
    clear = predicted > _DOMINANCE * quiet.values
    if clear.sum() < _FEWEST_BINS:
        return None
    return float(decibels(predicted[clear].mean())), float(decibels(noisy.values[clear].mean()))


def mismatch_densities(
    nominal: System, built: System, words: Words, span: tuple[float, float], channel: int, tone: float
) -> tuple[Density, Density]:
    """What the controls add to the estimate when the filter assumes `nominal` values, at the frequencies in `span`.

    This is Section VI-B, (69).
    The first result takes the controls as white; the second takes their spectra and cross-spectra from `words`.
    Their part at the input's `tone` is left out, since it only changes the gain.
    """
    frequencies = segment_frequencies(len(words), nominal.fs)
    kept = (frequencies >= span[0]) & (frequencies <= span[1]) & (frequencies > 0)
    paths = _control_errors(nominal, built, frequencies[kept], frequencies[1], channel)
    controls = (remove_tone(levels, tone * nominal.T)[1] for levels in nominal.quantisers.each_levels(words))
    errors = sum(
        path * segment_spectra(control, nominal.fs)[:, kept] for control, path in zip(controls, paths.T, strict=True)
    )
    white = 2 * nominal.T * np.sum(np.abs(paths) ** 2, axis=1)
    return Density(frequencies[kept], white), Density(frequencies[kept], np.mean(np.abs(errors) ** 2, axis=0))


def mismatch_gain(nominal: System, built: System, words: Words, sine: Sine) -> float:
    """The power gain for `sine`, which gave `words`: the changed STF, plus what the controls add at its frequency.

    These are Section VI-B, (67) and (69).
    """
    tone, channel = sine.frequency_hz, sine.input
    controls = [remove_tone(levels, tone * nominal.T)[0] for levels in nominal.quantisers.each_levels(words)]
    added = _control_errors(nominal, built, np.array([tone]), 0.0, channel)[0] @ controls
    applied = -1j * sine.amplitude * np.exp(1j * sine.phase)
    return float(abs(stf(nominal, tone, built)[0, channel, channel] + added / applied) ** 2)


def _control_errors(nominal: System, built: System, frequencies: Floats, resolution: float, channel: int) -> Complexes:
    """The gains from each control to the estimate `channel`, if the converter is `built` but the filter `nominal`."""
    # The loop gives the controls a null at each undamped pole, which a spectrum of finite resolution blurs.
    # Blurring the poles as much keeps their product finite.
    actual, assumed = (system.control_transfer(frequencies, resolution) for system in (built, nominal))
    return (ntf(nominal, frequencies) @ (actual - assumed))[:, channel]
