"""Comparing a capture's noise with that of the ideal converter.

`ideal_noise` simulates the system as described, with the capture's tones and DC, and measures it in the same way.
Mismatch is called likely if the capture is noisier, and other gains of the controls would lower its noise.
The thresholds in dB are choices of what is worth saying; none has a derivation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.analog.full_scale import input_limit, nominal_full_scale
from cbgen.analog.signals import Dc, Sine, Source
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.analysis.measured import SILENT, Measured
from cbgen.analysis.sine_fit import fit_tones
from cbgen.base.reproducible import settled
from cbgen.checks.findings import CheckedCapture
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.estimator.stream import estimate_words, settling_samples
from cbgen.planner.output_word import OutputWord

# The simulation has so many bins in the band, for a scatter of about 0.4 dB, unless that takes too many samples.
_BINS, _MOST_SAMPLES = 1024, 1 << 18
_DETUNING = 1.0013  # A tone at a simple fraction of the clock would lock an ideal converter into one pattern.
# Without a tone the simulation gets one of this share of the input's limit. An idle ideal converter is in a limit
# cycle, which has no noise.
_SMALL_TONE = 0.1
_APART = 12  # Two simulated tones are at least so many bins apart.
_DC_STEP = 2.0**-20  # The simulated DC is rounded to this share of the input's limit.
_EXCESS = 3  # Fewer dB of excess noise are not worth explaining.
_TOO_NOISY = 6  # A simulation that is so many dB noisier than the real converter is not a model of it.


@dataclass(frozen=True)
class IdealNoise:
    """The ideal converter's in-band noise for one input.

    `level` is in dB, and `remark` then continues the sentence about it. Where the level is not known it is None, and
    `remark` says why.
    """

    level: float | None
    remark: str
    mismatch_likely: bool

    def __str__(self) -> str:
        return self.remark if self.level is None else f"{self.level:.1f} dB of noise{self.remark}"

    @property
    def advice(self) -> str | None:
        return "mismatch is likely; cbgen calibrate can win back what it costs" if self.mismatch_likely else None


def ideal_noise(
    capture: CheckedCapture,
    reference: EstimatorReference,
    band: tuple[float, float],
    inputs: Sequence[Measured],
    word: OutputWord | None = None,
) -> list[IdealNoise]:
    """The ideal converter's noise for each of the `inputs` that were measured on `capture`.

    The simulation is decoded by `reference`, rounded to the output `word` if there is one, and measured in `band`.
    """
    system = reference.system
    levels = _simulated_levels(reference, band, inputs, word) if system.closed_loop().guess_holds else None
    results = []
    for channel, measured in enumerate(inputs):
        level = None if levels is None else levels[channel]
        excess = np.inf if level is None else 10 * np.log10(measured.noise_power + 1e-300) - level
        margin = measured.tone.snr_uncertainty if measured.tone else 0
        if level is None:
            remark = "not known, as the simulated loop runs away on this input"
        elif level < 20 * np.log10(SILENT * nominal_full_scale(system)):
            level, remark = None, "not known, as the simulated loop repeats itself on this input"
        elif excess < -_TOO_NOISY - margin and (measured.tone or system.comparators_in_doubt):
            level, remark = None, "not known, as the simulated loop is far noisier than the capture"
        else:
            conditions = [] if measured.tone else ["a small tone"]
            if system.comparators_in_doubt:
                conditions.append("guessed comparators")
            remark = f" with {' and '.join(conditions)}" if conditions else ""
            if measured.tone and excess > _EXCESS + margin:
                remark += f"; the capture has {excess:.1f} dB more"
        if level is None and system.comparators_in_doubt:
            remark += "; give Gamma_tildeT in the system file"
        if level is not None and not system.comparators_in_doubt:
            likely = excess > _EXCESS + margin and capture.mismatch_gain(channel) > _EXCESS
        else:  # With no sure level to compare with, the fit of the gains alone must show twice as much.
            likely = capture.mismatch_gain(channel) > 2 * _EXCESS
        results.append(IdealNoise(level, remark, bool(likely)))
    return results


def _simulated_levels(
    reference: EstimatorReference, band: tuple[float, float], inputs: Sequence[Measured], word: OutputWord | None
) -> list[float] | None:
    """The simulated in-band noise of each input in dB, or None if the loop runs away or a tone is too high."""
    system = reference.system
    limit, length = input_limit(system), int(min(_BINS * system.fs / (band[1] - band[0]), _MOST_SAMPLES))
    sines = [_sines(system, measured, channel, length) for channel, measured in enumerate(inputs)]
    tones = [sine for of_input in sines for sine in of_input]
    levels = [round(measured.dc / limit / _DC_STEP) * _DC_STEP * limit for measured in inputs]
    sources: list[Source] = [*tones, *(Dc(level, input=channel) for channel, level in enumerate(levels))]
    if any(tone.frequency_hz >= system.fs / 2 for tone in tones):
        return None
    border = settling_samples(reference)
    run = simulate(system, length + 2 * border, sources)
    if run.ran_away:
        return None
    per_tick = reference.interpolation / reference.decimation
    rows = estimate_words(reference, run.words).reshape(-1, system.inputs)
    rows = rows[int(border * per_tick) : len(rows) - int(border * per_tick)]
    rows = word.rounded(rows) if word else rows
    rate = system.fs * per_tick
    powers = []
    for row, of_input in zip(rows.T, sines, strict=True):
        if len(of_input) == 1:
            powers.append(Measured.of(system, row, rate, band, of_input[0].frequency_hz).noise_power)
        else:
            powers.append(fit_tones(row, rate, band, [sine.frequency_hz / rate for sine in of_input]).noise)
    return [float(10 * np.log10(power + 1e-300)) for power in powers]


def _sines(system: System, measured: Measured, channel: int, length: int) -> list[Sine]:
    """The tones that stand for the `measured` input `channel` in a simulation of `length` samples."""
    low, high = system.band
    if not measured.tones:
        return [Sine(low + 0.31 * (high - low), _SMALL_TONE * input_limit(system), input=channel)]
    frequencies = [tone.frequency * _DETUNING for tone in measured.tones]
    if len(frequencies) == 2:  # The simulation may be too short to resolve the tones of a long capture.
        frequencies[1] = max(frequencies[1], frequencies[0] + _APART * system.fs / length)
    # The last bits of a measurement depend on the processor, and the chaotic loop would amplify them. So the tones are
    # rounded, as the DC level is.
    return [
        Sine(settled(frequency, 6), settled(tone.amplitude, 3), input=channel)
        for frequency, tone in zip(frequencies, measured.tones, strict=True)
    ]
