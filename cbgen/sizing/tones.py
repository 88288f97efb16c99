"""Closed-loop simulations with test tones: they set the noise that a core may add, and then judge the core."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.base.arrays import Floats, Words
from cbgen.base.fourier import fft
from cbgen.base.reproducible import squared
from cbgen.base.spectrum import hann, remove_tone
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.estimator.stream import estimate_words
from cbgen.planner.specification import ControlRecord, measure_powers

# Each tone's place in the band, and its part of full scale. No place is a simple fraction, which a loop could lock to.
# The first tone gives the headline SNR.
_TONES = ((0.2976, 1.0), (0.0713, 0.9), (0.9437, 0.8), (0.6131, 0.5), (0.1709, 0.1))
# A tone that comes through with less of its power lies in the converter's dead zone, and has no SNR to keep.
_DEAD_ZONE = 1e-6
# The long record has the length of so many short ones, which gives an SNR to about 0.1 dB, up to a limit in ticks.
_LONG_RECORDS = 8
_MOST_TICKS = 1 << 21


def tone_records(reference: EstimatorReference, full_scale: float) -> tuple[list[ControlRecord], Floats | None]:
    """A record for each test tone on each input, and the noise density of the bounded signals in them.

    The density is two-sided, and runs from 0 to half the clock. There are no records unless the loop stays in
    control of some tone on every input.
    """
    system = reference.system
    low, high = system.band
    length = int(np.clip(2048 * system.osr, 1 << 14, 1 << 19))  # about a thousand bins in the band
    records, densities = [], []
    for (place, part), driven in product(_TONES, range(system.inputs)):
        tone = Sine(low + place * (high - low), part * full_scale, input=driven)
        run = simulate(system, length + 2 * reference.reach, tone, keep_states=True)
        if run.ran_away or run.states is None:
            continue
        record = _measured(reference, run.words, tone, length)
        if record.reference.tone[driven] > _DEAD_ZONE * tone.amplitude**2:
            records.append(record)
            bounded = system.model.bounded_signals(run.states, system.quantisers.levels(run.words))
            densities.append(_state_density(bounded, record.frequency, system.osr))
    if len({record.driven for record in records}) < system.inputs:
        return [], None
    return records, np.mean(densities, axis=0)


def headline_frequency(reference: EstimatorReference) -> float:
    """The frequency of the tone that gives the headline SNR, in cycles per sample."""
    low, high = reference.band
    return low + _TONES[0][0] * (high - low)


def long_record(reference: EstimatorReference, records: Sequence[ControlRecord]) -> ControlRecord | None:
    """A far longer record of the first tone of `records`, or None if the loop does not stay in control that long."""
    if not records:
        return None
    system, first = reference.system, records[0]
    tone = Sine(first.frequency * system.fs, first.amplitude, input=first.driven[0])
    length = min(_LONG_RECORDS * first.segment, _MOST_TICKS)
    run = simulate(system, length + 2 * reference.reach, tone)
    return None if run.ran_away else _measured(reference, run.words, tone, first.segment)


def full_rate_noise(reference: EstimatorReference, record: ControlRecord) -> float:
    """The in-band noise of the record's first driven channel, were no sample dropped."""
    estimate = estimate_words(replace(reference, decimation=1, post_filter=False), record.words)
    powers = measure_powers(estimate, 0, 1, record.window, record.segment, record.frequency, reference.band)
    return float(powers.in_band[record.driven[0]])


def _measured(reference: EstimatorReference, words: Words, tone: Sine, segment: int) -> ControlRecord:
    """The record of `words`, with the reference's powers of `tone` and noise, in segments of so many ticks."""
    frequency, window = tone.frequency_hz * reference.system.T, range(reference.reach, len(words) - reference.reach)
    estimate = estimate_words(reference, words)
    powers = measure_powers(estimate, 0, reference.decimation, window, segment, frequency, reference.band)
    channels = range(tone.input, reference.channels, reference.system.inputs)
    return ControlRecord(words, frequency, tone.amplitude, channels, window, segment, powers)


def _state_density(states: Floats, frequency: float, osr: float) -> Floats:
    """The density of each state without the tone, by Welch's method: 64 segments, with 4 bins or more in the band."""
    length = 1 << int(8 * osr).bit_length()
    states = states[-64 * length :]
    rest = np.stack([remove_tone(state, frequency)[1] for state in states.T])
    segments = rest[:, : len(states) // length * length].reshape(len(rest), -1, length) * hann(length)
    return squared(fft(segments.T)[: length // 2 + 1]).mean(axis=1) / np.sum(hann(length) ** 2)
