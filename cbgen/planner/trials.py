"""Closed-loop simulations with test tones: they set the noise that a core may add, and then judge the core."""

from dataclasses import dataclass, replace

import numpy as np

from cbgen.analog.full_scale import full_scale
from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analysis.spectrum import hann, in_band, power_spectrum, remove_tone
from cbgen.arrays import Floats, Words
from cbgen.estimator.reference import Reference
from cbgen.estimator.stream import estimate_words
from cbgen.plan.graph import Plan
from cbgen.plan.model import Model

# Place in the band, and part of full scale. The first tone gives the headline SNR.
_TONES = ((0.2976, 1.0), (0.0713, 0.9), (0.9437, 0.8), (0.6131, 0.5), (0.1709, 0.1))


@dataclass(frozen=True)
class Accuracy:
    """A core against its reference, in dB. The SNRs are those of one `tone` (Hz) of full-scale `amplitude`.

    The other figures are the worst of all test tones. `loss` counts the noise of the real converter where the core
    was sized for one; `alias_loss` is what decimation costs the reference itself.
    """

    amplitude: float
    tone: float
    reference_snr: float
    core_snr: float
    loss: float
    gain_error: float
    whole_band_excess: float
    alias_loss: float


@dataclass(frozen=True)
class _Powers:
    """For each channel."""

    tone: Floats
    in_band: Floats
    whole_band: Floats


class Trials:
    """`amplitude` is None, and there are no tones, for a converter whose states run away."""

    def __init__(self, reference: Reference, snr: float | None) -> None:
        system = self.system = reference.system
        self.reference = reference
        self.amplitude = full_scale(system)
        self._record = int(np.clip(1024 * system.osr, 1 << 14, 1 << 19))
        self._tones: list[Sine] = []
        self._words: list[Words] = []
        spectra = []
        low, high = system.band
        for index, (place, part) in enumerate(_TONES if self.amplitude else ()):
            tone = Sine(low + place * (high - low), part * (self.amplitude or 0), input=index % system.inputs)
            run = simulate(system, self._record + 2 * reference.reach, tone, keep_states=True)
            if not run.ran_away and run.states is not None:
                self._tones.append(tone)
                self._words.append(run.words)
                spectra.append(_state_spectra(run.states, tone.frequency_hz * system.T, system.osr))
        # Two-sided density of each state without the tone, from 0 to half the clock.
        self.state_density: Floats | None = np.mean(spectra, axis=0) if spectra else None
        self._estimates = [estimate_words(reference, words) for words in self._words]
        self._powers = [self._measure(estimate, 0, tone) for estimate, tone in self._with_tones(self._estimates)]
        # The noise of a real converter, beyond the model's, that leaves it with `snr` at full scale.
        floor = (self.amplitude or 1.0) ** 2 / 2 / 10 ** (snr / 10) if snr else 0.0
        self.real_noise = max(floor - float(self._powers[0].in_band.min()), 0.0) if self._powers else floor

    def noise(self, channel: int) -> tuple[float, float]:
        """The reference's least noise over the tones, in the band and in all."""
        return (
            min(float(powers.in_band[channel]) for powers in self._powers),
            min(float(powers.whole_band[channel]) for powers in self._powers),
        )

    def judge(self, plan: Plan) -> Accuracy | None:
        if not self._tones:
            return None
        cores = []
        for words, tone in self._with_tones(self._words):
            flushed = np.concatenate([words, np.zeros(plan.delay, words.dtype)])
            cores.append(self._measure(Model(plan).push(flushed) * 2.0**-plan.frac_bits, plan.first_sample, tone))
        pairs = list(zip(cores, self._powers, strict=True))
        driven = [slice(tone.input, None, self.system.inputs) for tone in self._tones]
        extra, lane = self.real_noise, self._tones[0].input
        return Accuracy(
            amplitude=self._tones[0].amplitude,
            tone=self._tones[0].frequency_hz,
            reference_snr=_decibels(self._powers[0].tone[lane] / self._powers[0].in_band[lane]),
            core_snr=_decibels(cores[0].tone[lane] / cores[0].in_band[lane]),
            loss=_decibels(max(((core.in_band + extra) / (own.in_band + extra)).max() for core, own in pairs)),
            gain_error=max(
                abs(_decibels(ratio))
                for (core, own), lanes in zip(pairs, driven, strict=True)
                for ratio in core.tone[lanes] / own.tone[lanes]
            ),
            whole_band_excess=_decibels(
                max(((core.whole_band + extra) / (own.whole_band + extra)).max() for core, own in pairs)
            ),
            alias_loss=self._alias_loss(),
        )

    def _alias_loss(self) -> float:
        if self.reference.decimation == 1:
            return 0.0
        estimate = estimate_words(replace(self.reference, decimation=1, post_filter=False), self._words[0])
        full_rate = self._measure(estimate, 0, self._tones[0], decimation=1).in_band[0]
        return _decibels((self._powers[0].in_band[0] + self.real_noise) / (full_rate + self.real_noise))

    def _with_tones(self, records: list) -> list[tuple[np.ndarray, Sine]]:
        return list(zip(records, self._tones, strict=True))

    def _measure(self, rows: Floats, first_sample: int, tone: Sine, decimation: int | None = None) -> _Powers:
        step = decimation or self.reference.decimation
        begin = max(-((first_sample - self.reference.reach) // step), 0)
        rows = rows[begin : begin + self._record // step]
        columns = []
        for samples in rows.T:
            amplitude, rest = remove_tone(samples, tone.frequency_hz * self.system.T * step)
            frequencies, power = power_spectrum(rest)
            band = (self.system.band[0] * self.system.T, self.system.band[1] * self.system.T)
            columns.append((abs(amplitude) ** 2 / 2, power[in_band(frequencies / step, band, step)].sum(), power.sum()))
        return _Powers(*np.maximum(np.array(columns).T, 1e-60))


def _state_spectra(states: Floats, frequency: float, osr: float) -> Floats:
    length = 1 << int(8 * osr).bit_length()
    states = states[-64 * length :]
    rest = np.stack([remove_tone(state, frequency)[1] for state in states.T])
    segments = rest[:, : len(states) // length * length].reshape(len(rest), -1, length) * hann(length)
    return (np.abs(np.fft.rfft(segments)) ** 2).mean(axis=1).T / np.sum(hann(length) ** 2)


def _decibels(ratio: float) -> float:
    return round(float(10 * np.log10(ratio)), 4)
