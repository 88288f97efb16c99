"""The noise that the system as described would have with the capture's own input, and what explains any more."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cbgen.analog.full_scale import input_limit
from cbgen.analog.signals import Dc, Sine, Source
from cbgen.analog.simulation import simulate
from cbgen.analysis.density import alias
from cbgen.analysis.metrics import Metrics, band_power, meant_tone, measure, unresolved_end
from cbgen.base.arrays import Floats
from cbgen.base.reproducible import settled
from cbgen.checks.capture_check import CheckedCapture
from cbgen.estimator.reference import Reference
from cbgen.estimator.stream import estimate_words, settling_samples
from cbgen.planner.output_word import OutputWord

_BINS, _MOST_SAMPLES = 1024, 1 << 18  # in the band, for a scatter of about 0.4 dB
_DETUNING = 1.0013  # a tone at a simple fraction of the clock would lock an ideal converter into one pattern
_SMALL_TONE = 0.1  # of the input's limit: an idle ideal converter is in a limit cycle, which has no noise
_DC_STEP = 2.0**-20  # of the input's limit
_EXCESS = 3  # dB: less is not worth explaining
_TOO_NOISY = 6  # dB: a model that is noisier than the real converter by this much is not its model
_OVERSHADOWED = 10  # a line with this many times the amplitude of the stated one was probably meant
_SILENT = -280  # dB: the rounding of doubles
_HIDDEN_TONE = 1e-18  # a mean square below this is the filter's settling
_TOO_SHORT = 3  # dB of uncertainty


@dataclass(frozen=True)
class Measured:
    """One input's `tone`, if it has one, its DC level, and the mean square of the rest in the band.

    `miss` says what is there in place of the tone that the user stated, or where one may hide.
    """

    tone: Metrics | None
    dc: float
    noise_power: float
    miss: str | None = None

    @classmethod
    def of(cls, samples: Floats, rate: float, band: tuple[float, float], near: float | None = None) -> "Measured":
        if (tone := measure(samples, rate, band, near)) and tone.amplitude > 10 ** (_SILENT / 20):
            return cls(tone, tone.dc, tone.noise_power)
        return cls(None, *band_power(samples, rate, band))

    @classmethod
    def as_stated(cls, samples: Floats, rate: float, band: tuple[float, float], stated: float | None) -> "Measured":
        """Of the tone that a user means by `stated`, or else of the strongest."""
        strongest = cls.of(samples, rate, band)
        meant = strongest if stated is None else cls.of(samples, rate, band, meant_tone(samples, rate, band, stated))
        if not (strongest.tone or meant.tone) and meant.noise_power > _HIDDEN_TONE:
            if (end := unresolved_end(samples, rate, band)) is not None:
                where = "half the output rate; decimate less, or record more" if end else "DC; record more"
                return replace(meant, miss=f"the noise is nearly all a drift, or a tone that is too close to {where}")
        if stated is None:
            return strongest
        if not (line := strongest.tone):
            return meant if meant.tone else replace(meant, miss=f"no tone is near {stated:g} Hz, nor in the band")
        there = f"the strongest line is at {line.frequency:.6g} Hz, with amplitude {line.amplitude:.2g}"
        # A tone outside the band is filtered out before it could fold onto it.
        folded = (
            meant.tone
            and not band[0] <= meant.tone.frequency <= band[1]
            and _is_alias(meant.tone, line, rate, len(samples))
        )
        if not meant.tone or folded:
            return replace(strongest, miss=f"no tone is near {stated:g} Hz; {there}, and the figures are of that one")
        if line.amplitude > _OVERSHADOWED * meant.tone.amplitude:
            return replace(meant, miss=f"the figures are of a weak line near {stated:g} Hz; {there}")
        return meant

    @property
    def doubts(self) -> list[str]:
        doubts = [self.miss] if self.miss else []
        if self.tone and (uncertainty := self.tone.snr_uncertainty) > _TOO_SHORT:
            doubts.append(f"the SNR is uncertain by {uncertainty:.0f} dB, as its noise fills few bins; record more")
        return doubts


def _is_alias(tone: Metrics, other: Metrics, rate: float, length: int) -> bool:
    """Whether two frequencies differ, but fall into one bin."""
    apart = abs(alias(tone.frequency, rate) - alias(other.frequency, rate))
    return apart < rate / length < abs(tone.frequency - other.frequency)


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
    capture: CheckedCapture,
    reference: Reference,
    band: tuple[float, float],
    inputs: Sequence[Measured],
    word: OutputWord | None = None,
) -> list[IdealNoise]:
    """One for each input. `reference` decodes the simulation, which is rounded to `word` and measured in `band`."""
    system = reference.system
    levels = _simulated_levels(reference, band, inputs, word) if system.guess_holds else None
    results = []
    for channel, measured in enumerate(inputs):
        level = None if levels is None else levels[channel]
        excess = np.inf if level is None else 10 * np.log10(measured.noise_power + 1e-300) - level
        margin = measured.tone.snr_uncertainty if measured.tone else 0
        if level is None:
            remark = "not known, as the simulated loop runs away on this input"
        elif level < _SILENT:
            level, remark = None, "not known, as the simulated loop repeats itself on this input"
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
    reference: Reference, band: tuple[float, float], inputs: Sequence[Measured], word: OutputWord | None
) -> list[float] | None:
    system, (low, high) = reference.system, reference.system.band
    # The last bits of a measurement depend on the processor, and the loop would make other noise of them.
    limit = input_limit(system)
    tones = [
        Sine(settled(it.tone.frequency * _DETUNING, 6), settled(it.tone.amplitude, 3), input=channel)
        if it.tone
        else Sine(low + 0.31 * (high - low), _SMALL_TONE * limit, input=channel)
        for channel, it in enumerate(inputs)
    ]
    levels = [round(it.dc / limit / _DC_STEP) * _DC_STEP * limit for it in inputs]
    sources: list[Source] = [*tones, *(Dc(level, input=channel) for channel, level in enumerate(levels))]
    if any(tone.frequency_hz >= system.fs / 2 for tone in tones):
        return None
    border = settling_samples(reference)
    run = simulate(system, int(min(_BINS * system.fs / (band[1] - band[0]), _MOST_SAMPLES)) + 2 * border, sources)
    if run.ran_away:
        return None
    per_tick = reference.interpolation / reference.decimation
    rows = estimate_words(reference, run.words).reshape(-1, system.inputs)
    rows = rows[int(border * per_tick) : len(rows) - int(border * per_tick)]
    rows = word.rounded(rows) if word else rows
    found = (
        Measured.of(row, system.fs * per_tick, band, it.frequency_hz) for row, it in zip(rows.T, tones, strict=True)
    )
    return [float(10 * np.log10(it.noise_power + 1e-300)) for it in found]
