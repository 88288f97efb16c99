"""The noise that the system as described would have with the capture's own input, and what explains any more."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.analog.full_scale import input_limit
from cbgen.analog.signals import Dc, Sine, Source
from cbgen.analog.simulation import simulate
from cbgen.analysis.metrics import Metrics, band_power, measure
from cbgen.base.arrays import Floats
from cbgen.checks.capture_check import CheckedCapture
from cbgen.estimator.reference import Reference
from cbgen.estimator.stream import estimate_words, settling_samples

_BINS, _MOST_SAMPLES = 1024, 1 << 18  # in the band, for a scatter of about 0.4 dB
_DETUNING = 1.0013  # a tone at a simple fraction of the clock would lock an ideal converter into one pattern
_SMALL_TONE = 0.1  # of the input's limit: an idle ideal converter is in a limit cycle, which has no noise
_EXCESS = 3  # dB: less is not worth explaining
_TOO_NOISY = 6  # dB: a model that is noisier than the real converter by this much is not its model
_TOO_SHORT = 3  # dB of uncertainty


@dataclass(frozen=True)
class Measured:
    """One input's `tone`, if it has one, its DC level, and the mean square of the rest in the band."""

    tone: Metrics | None
    dc: float
    noise_power: float

    @classmethod
    def of(cls, samples: Floats, rate: float, band: tuple[float, float], near: float | None = None) -> "Measured":
        tone = measure(samples, rate, band, near)
        return cls(tone, tone.dc, tone.noise_power) if tone else cls(None, *band_power(samples, rate, band))

    @property
    def doubt(self) -> str | None:
        if self.tone is None or self.tone.snr_uncertainty <= _TOO_SHORT:
            return None
        return f"the SNR is uncertain by {self.tone.snr_uncertainty:.0f} dB, as its noise fills few bins; record more"


@dataclass(frozen=True)
class IdealNoise:
    """`level` is in dB, or None where it is not known. `remark` says why, or how the capture compares."""

    level: float | None
    remark: str
    mismatch_likely: bool

    def __str__(self) -> str:
        return self.remark if self.level is None else f"{self.level:.1f} dB of noise{self.remark}"

    @property
    def advice(self) -> str | None:
        return "mismatch is likely; cbgen calibrate can win back what it costs" if self.mismatch_likely else None


def ideal_noise(
    capture: CheckedCapture, reference: Reference, band: tuple[float, float], inputs: Sequence[Measured]
) -> list[IdealNoise]:
    """One for each input. The simulated controls are decoded by `reference`, and measured in `band`."""
    system = reference.system
    levels = _simulated_levels(reference, band, inputs) if system.guess_holds else None
    results = []
    for channel, measured in enumerate(inputs):
        level = None if levels is None else levels[channel]
        excess = np.inf if level is None else 10 * np.log10(measured.noise_power + 1e-300) - level
        margin = measured.tone.snr_uncertainty if measured.tone else 0
        if level is None:
            remark = "not known, as the simulated loop runs away on this input"
        elif excess < -_TOO_NOISY - margin and (measured.tone or system.comparators_in_doubt):
            level, remark = None, "not known, as the simulated loop is far noisier than the capture"
        else:
            remark = "" if measured.tone else " with a small tone"
            remark += " and guessed comparators" if remark and system.comparators_in_doubt else ""
            remark = remark or " with guessed comparators" * system.comparators_in_doubt
            if measured.tone and excess > _EXCESS + margin:
                remark += f"; the capture has {excess:.1f} dB more"
        if level is None and system.comparators_in_doubt:
            remark += "; give Gamma_tildeT in the system file"
        # Without a sure ideal to compare with, the controls alone must make the case.
        sure = level is not None and not system.comparators_in_doubt
        likely = (excess > _EXCESS + margin or not sure) and capture.mismatch_gain(channel) > _EXCESS * (2 - sure)
        results.append(IdealNoise(level, remark, bool(likely)))
    return results


def _simulated_levels(
    reference: Reference, band: tuple[float, float], inputs: Sequence[Measured]
) -> list[float] | None:
    system, (low, high) = reference.system, reference.system.band
    tones = [
        Sine(it.tone.frequency * _DETUNING, it.tone.amplitude, input=channel)
        if it.tone
        else Sine(low + 0.31 * (high - low), _SMALL_TONE * input_limit(system), input=channel)
        for channel, it in enumerate(inputs)
    ]
    sources: list[Source] = [*tones, *(Dc(it.dc, input=channel) for channel, it in enumerate(inputs))]
    if any(tone.frequency_hz >= system.fs / 2 for tone in tones):
        return None
    border = settling_samples(reference)
    run = simulate(system, int(min(_BINS * system.fs / (band[1] - band[0]), _MOST_SAMPLES)) + 2 * border, sources)
    if run.ran_away:
        return None
    per_tick = reference.interpolation / reference.decimation
    rows = estimate_words(reference, run.words).reshape(-1, system.inputs)
    rows = rows[int(border * per_tick) : len(rows) - int(border * per_tick)]
    found = (
        Measured.of(row, system.fs * per_tick, band, it.frequency_hz) for row, it in zip(rows.T, tones, strict=True)
    )
    return [float(10 * np.log10(it.noise_power + 1e-300)) for it in found]
