"""Closed-loop simulations with test tones: they set the noise that a core may add, and then judge the core."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from cbgen.analog.full_scale import full_scale
from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.base.arrays import Floats, Words
from cbgen.base.spectrum import hann, in_band, power_spectrum, remove_tone
from cbgen.estimator.reference import Reference
from cbgen.estimator.stream import estimate_words
from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.model import Model

# Place in the band, and part of full scale. The first tone gives the headline SNR.
_TONES = ((0.2976, 1.0), (0.0713, 0.9), (0.9437, 0.8), (0.6131, 0.5), (0.1709, 0.1))
_DEAD_ZONE = 1e-6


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


@dataclass(frozen=True)
class _Trial:
    tone: Sine
    words: Words
    powers: _Powers
    state_density: Floats


class Trials:
    """`amplitude` is None, and there are no tones, for a converter whose states run away."""

    def __init__(self, reference: Reference, snr: float | None) -> None:
        system = self.system = reference.system
        self.reference = reference
        self.amplitude = full_scale(system)
        self._record = int(np.clip(2048 * system.osr, 1 << 14, 1 << 19))
        self._trials: list[_Trial] = []
        low, high = system.band
        for (place, part), driven in product(_TONES if self.amplitude else (), range(system.inputs)):
            self._try(Sine(low + place * (high - low), part * (self.amplitude or 0), input=driven))
        if len({trial.tone.input for trial in self._trials}) < system.inputs:
            self._trials = []
        # The noise of a real converter, beyond the model's, that leaves it with `snr` at full scale.
        floor = (self.amplitude or 1.0) ** 2 / 2 / 10 ** (snr / 10) if snr else 0.0
        own = [trial.powers.in_band[trial.tone.input] for trial in self._trials[:1]]
        self.real_noise = max(floor - float(sum(own)), 0.0)

    @property
    def state_density(self) -> Floats | None:
        """The two-sided density of each state without the tone, from 0 to half the clock."""
        return np.mean([trial.state_density for trial in self._trials], axis=0) if self._trials else None

    def noise(self, channel: int) -> tuple[float, float]:
        """The reference's least noise over the tones on this channel's input, in the band and in all."""
        driven = [trial.powers for trial in self._trials if trial.tone.input == channel % self.system.inputs]
        return min(float(it.in_band[channel]) for it in driven), min(float(it.whole_band[channel]) for it in driven)

    def judge(self, plan: Plan) -> Accuracy | None:
        if not self._trials:
            return None
        cores, losses, excesses, gains = [], [], [], []
        for trial in self._trials:
            outputs = Model(plan).push(np.concatenate([trial.words, np.zeros(plan.delay, trial.words.dtype)]))
            core, own = self._measure(outputs * 2.0**-plan.frac_bits, plan.first_sample, trial.tone), trial.powers
            cores.append(core)
            driven = slice(trial.tone.input, None, self.system.inputs)
            losses += list(((core.in_band + self.real_noise) / (own.in_band + self.real_noise))[driven])
            excesses += list(((core.whole_band + self.real_noise) / (own.whole_band + self.real_noise))[driven])
            gains += list((core.tone / own.tone)[driven])
        first, lane = self._trials[0], self._trials[0].tone.input
        return Accuracy(
            amplitude=first.tone.amplitude,
            tone=first.tone.frequency_hz,
            reference_snr=_decibels(first.powers.tone[lane] / first.powers.in_band[lane]),
            core_snr=_decibels(cores[0].tone[lane] / cores[0].in_band[lane]),
            loss=_decibels(max(losses)),
            gain_error=max(abs(_decibels(gain)) for gain in gains),
            whole_band_excess=_decibels(max(excesses)),
            alias_loss=self._alias_loss(first),
        )

    def _try(self, tone: Sine) -> None:
        run = simulate(self.system, self._record + 2 * self.reference.reach, tone, keep_states=True)
        if run.ran_away or run.states is None:
            return
        powers = self._measure(estimate_words(self.reference, run.words), 0, tone)
        # A tone in the converter's dead zone leaves the idle pattern as it is, and has no SNR to keep.
        if powers.tone[tone.input] > _DEAD_ZONE * tone.amplitude**2:
            density = _state_spectra(run.states, tone.frequency_hz * self.system.T, self.system.osr)
            self._trials.append(_Trial(tone, run.words, powers, density))

    def _alias_loss(self, trial: _Trial) -> float:
        if self.reference.decimation == 1:
            return 0.0
        estimate = estimate_words(replace(self.reference, decimation=1, post_filter=False), trial.words)
        full_rate = self._measure(estimate, 0, trial.tone, decimation=1)
        own, ideal = (powers.in_band[trial.tone.input] + self.real_noise for powers in (trial.powers, full_rate))
        return _decibels(own / ideal)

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
